/*
 * Firing a rule base, which is most of the time that rl takes. It is inline so that the compiler
 * sees the caller's layout, and turns the loops over it into straight code.
 */
#pragma once

#include "agent/math/quick_math.h"
#include "agent/math/rule_base.h"

/* Of base 2, like the outputs. */
#define LEAST_LOG_ODDS (-18.0F)
#define MOST_LOG_ODDS 23.0F

#define ALWAYS_INLINE static inline __attribute__((always_inline))

/* Each of four inputs lies between `set` and the next, and has this membership in the next. */
struct memberships {
    int_quad set;
    quad next;
};

ALWAYS_INLINE struct memberships memberships_of(const struct rule_layout *layout,
                                                const float *inputs, unsigned first)
{
    float values[4] = {0};
    quad lowest = {0}, step = quad_of(1), last = quad_of(1);

#pragma GCC unroll 4
    for (unsigned lane = 0; lane < 4; lane++) {
        if (first + lane < layout->input_count) {
            values[lane] = inputs[first + lane];
            lowest[lane] = layout->inputs[first + lane].lowest;
            step[lane] = layout->inputs[first + lane].step;
            last[lane] = (float)(layout->inputs[first + lane].sets - 1);
        }
    }

    quad place = quad_clamp(((quad){values[0], values[1], values[2], values[3]} - lowest) / step,
                            quad_of(0), last);
    /* A true comparison is -1: the last set's peak counts as the far end of the one before. */
    int_quad set = quad_to_ints(place) + (place == last);

    return (struct memberships){set, place - quad_from_ints(set)};
}

/* Of two inputs' four pairs of sets: (1 - a)(1 - b), (1 - a)b, a(1 - b) and ab. */
static inline quad weights_of(float a, float b)
{
    quad by_a = quad_of(a), by_b = quad_of(b);

    return (quad){1, 0, 0, 0} + by_a * (quad){-1, 0, 1, 0} + by_b * (quad){-1, 1, 0, 0} +
           by_a * (by_b * (quad){1, -1, -1, 1});
}

/*
 * `layout` is the base's own, as a constant. `prior` is the base-2 logarithm of the odds. The
 * result is finite and above zero.
 */
ALWAYS_INLINE void rule_base_fire(const struct rule_base *base, const struct rule_layout *layout,
                                  const float *inputs, float prior, struct firing *firing)
{
    const struct rule *rules = base->rules;
    struct memberships memberships[MOST_INPUTS / 4];
    float sum = prior;
    unsigned count = 0, end = 0;

#pragma GCC unroll 4
    for (unsigned i = 0; i < MOST_INPUTS / 4; i++)
        memberships[i] = memberships_of(layout, inputs, 4 * i);
#pragma GCC unroll 16
    for (unsigned group = 0; group < layout->group_count; group++) {
        unsigned a = layout->groups[group][0], b = layout->groups[group][1];
        unsigned row = layout->inputs[b].sets, first = end;

        end += layout->inputs[a].sets * row;
        if (!layout->inputs[a].words[0] && inputs[a] >= UNKNOWN)
            continue;

        unsigned low = first + (unsigned)memberships[a / 4].set[a % 4] * row +
                       (unsigned)memberships[b / 4].set[b % 4];
        quad weights = weights_of(memberships[a / 4].next[a % 4], memberships[b / 4].next[b % 4]);
        quad terms = weights * __builtin_shufflevector(quad_load(&rules[low]),
                                                       quad_load(&rules[low] + row), 0, 2, 4, 6);

        terms += __builtin_shufflevector(terms, terms, 1, 0, 3, 2);
        sum += terms[0] + terms[2];
        firing->weights[count] = weights;
        firing->groups[count++] = (struct fired){low, low + row};
    }
    firing->count = count;
    firing->odds = quick_exp2(quick_clamp(sum, LEAST_LOG_ODDS, MOST_LOG_ODDS));
}
