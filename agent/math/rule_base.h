/*
 * A fuzzy rule base that gives the odds of an event. Each input is covered by evenly spaced
 * triangular sets. Rules come in groups: a group has one rule for every pair of sets of its two
 * inputs, so four of its rules fire at a time. The log odds are a prior plus the weighted outputs
 * of all groups, which keeps the rules few where one table over all inputs would have millions.
 */
#pragma once

#include <math.h>
#include <stdint.h>

#include "agent/math/quad.h"
#include "common/base/buffer.h"

#define MOST_INPUTS 16
#define MOST_GROUPS 16
/* For a group's first input, if it has no order and does not apply. The group then does not fire.
 */
#define UNKNOWN INFINITY

struct fuzzy_input {
    float lowest, step; /* the peak of the first set, and the distance to the next */
    unsigned sets;
    const char *words[3]; /* for the low, middle and high sets; NULL if they have no order */
};

/* Saved outputs are only meaningful under the same layout. */
struct rule_layout {
    const struct fuzzy_input *inputs;
    unsigned input_count;
    const uint8_t (*groups)[2]; /* each group's two inputs */
    unsigned group_count;
    float rate; /* of learning */
};

struct rule {
    float output;
    float squares; /* a decaying sum of squared gradients, which sets this rule's step size */
};

struct rule_base {
    const struct rule_layout *layout;
    struct rule *rules;
    unsigned first[MOST_GROUPS + 1]; /* each group's first rule; then the number of rules */
};

/* The rules that fired for one set of inputs, and the odds that they gave: see rule_firing.h. */
struct firing {
    unsigned count;
    float odds;
    struct fired {
        unsigned low, high; /* two neighbouring rules start at each */
    } groups[MOST_GROUPS];
    quad weights[MOST_GROUPS];
};

/* All outputs start at zero, so that the odds are the prior's. */
void rule_base_start(struct rule_base *base, const struct rule_layout *layout);
void rule_base_stop(struct rule_base *base);

/* Moves the rules that fired by a step of AdaGrad: up for a positive `error`. */
void rule_base_learn(struct rule_base *base, const struct firing *firing, float error);

/* Appends each group's strongest rule for and against, one to a line. Returns how many. */
unsigned rule_base_describe(const struct rule_base *base, struct buffer *out);

void rule_base_save(const struct rule_base *base, struct buffer *out);
/*
 * Into a base that has just been started. Groups that were added to the layout's end since the
 * bytes were saved stay untrained. False if the bytes make no sense.
 */
bool rule_base_load(struct rule_base *base, struct cursor *in);
