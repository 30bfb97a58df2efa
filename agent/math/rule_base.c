/* Trains a fuzzy rule base, puts its rules into words, and saves and loads it. */
#include "agent/math/rule_base.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"

/* Old gradients fade at this rate, so that a rule never stops following the workload. */
#define FORGETTING 3e-4F
/* A rule that changes the odds by less than this factor is not worth a line. */
#define NOTABLE 1.1
#define WORD_PAIRS 9

void rule_base_start(struct rule_base *base, const struct rule_layout *layout)
{
    assert(layout->input_count <= MOST_INPUTS && layout->group_count <= MOST_GROUPS);
    *base = (struct rule_base){.layout = layout};
    for (unsigned group = 0; group < layout->group_count; group++) {
        const uint8_t *pair = layout->groups[group];

        base->first[group + 1] =
            base->first[group] + layout->inputs[pair[0]].sets * layout->inputs[pair[1]].sets;
    }
    base->rules = xcalloc(base->first[layout->group_count], sizeof(*base->rules));
}

void rule_base_stop(struct rule_base *base)
{
    free(base->rules);
}

void rule_base_learn(struct rule_base *base, const struct firing *firing, float error)
{
    struct rule *rules = base->rules;
    float rate = base->layout->rate;

    for (unsigned group = 0, count = firing->count; group < count; group++) {
        struct fired fired = firing->groups[group];
        quad low = quad_load(&rules[fired.low]), high = quad_load(&rules[fired.high]);
        quad outputs = __builtin_shufflevector(low, high, 0, 2, 4, 6);
        quad squares = __builtin_shufflevector(low, high, 1, 3, 5, 7);
        quad weights = firing->weights[group], gradients = error * weights;

        squares += gradients * gradients - FORGETTING * weights * squares;
        outputs += rate * gradients * quad_inverse_root(1 + squares);
        quad_store(&rules[fired.low], __builtin_shufflevector(outputs, squares, 0, 4, 1, 5));
        quad_store(&rules[fired.high], __builtin_shufflevector(outputs, squares, 2, 6, 3, 7));
    }
}

/* Which of the input's three words covers the set. */
static unsigned word_for(const struct fuzzy_input *input, unsigned set)
{
    return (3 * set + 1) / input->sets;
}

/* Rules that the same words cover are merged, each counting as much as it has been trained. */
static void merge_by_words(const struct rule_base *base, unsigned group, double factors[WORD_PAIRS])
{
    const struct fuzzy_input *a = &base->layout->inputs[base->layout->groups[group][0]];
    const struct fuzzy_input *b = &base->layout->inputs[base->layout->groups[group][1]];
    double sums[WORD_PAIRS] = {0}, weights[WORD_PAIRS] = {0};

    for (unsigned i = 0; i < a->sets * b->sets; i++) {
        const struct rule *rule = &base->rules[base->first[group] + i];
        unsigned pair = 3 * word_for(a, i / b->sets) + word_for(b, i % b->sets);

        sums[pair] += (double)rule->squares * rule->output;
        weights[pair] += rule->squares;
    }
    for (unsigned pair = 0; pair < WORD_PAIRS; pair++)
        factors[pair] = weights[pair] > 0 ? exp2(sums[pair] / weights[pair]) : 1;
}

static unsigned describe_group(const struct rule_base *base, unsigned group, struct buffer *out)
{
    const struct fuzzy_input *a = &base->layout->inputs[base->layout->groups[group][0]];
    const struct fuzzy_input *b = &base->layout->inputs[base->layout->groups[group][1]];
    double factors[WORD_PAIRS];
    unsigned most = 0, least = 0, lines = 0;

    merge_by_words(base, group, factors);
    for (unsigned pair = 0; pair < WORD_PAIRS; pair++) {
        most = factors[pair] > factors[most] ? pair : most;
        least = factors[pair] < factors[least] ? pair : least;
    }
    for (unsigned pair = 0; pair < WORD_PAIRS && a->words[0]; pair++) {
        if ((pair == most && factors[pair] > NOTABLE) ||
            (pair == least && factors[pair] < 1 / NOTABLE)) {
            buffer_printf(out, "  If %s and %s: %.2f times the odds.\n", a->words[pair / 3],
                          b->words[pair % 3], factors[pair]);
            lines++;
        }
    }
    return lines;
}

unsigned rule_base_describe(const struct rule_base *base, struct buffer *out)
{
    unsigned lines = 0;

    for (unsigned group = 0; group < base->layout->group_count; group++)
        lines += describe_group(base, group, out);
    return lines;
}

void rule_base_save(const struct rule_base *base, struct buffer *out)
{
    unsigned count = base->first[base->layout->group_count];

    buffer_add_u32(out, count);
    for (unsigned i = 0; i < count; i++) {
        buffer_add_f32(out, base->rules[i].output);
        buffer_add_f32(out, base->rules[i].squares);
    }
}

bool rule_base_load(struct rule_base *base, struct cursor *in)
{
    unsigned count = cursor_u32(in), groups = base->layout->group_count;

    while (groups && base->first[groups] != count)
        groups--;
    if (!groups)
        return false;
    for (unsigned i = 0; i < count; i++) {
        struct rule *rule = &base->rules[i];

        rule->output = cursor_f32(in);
        rule->squares = cursor_f32(in);
        if (!isfinite(rule->output) || !isfinite(rule->squares) || rule->squares < 0)
            return false;
    }
    return !in->overrun;
}
