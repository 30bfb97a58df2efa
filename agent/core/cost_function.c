/* Evaluates a tier's eight fuzzy rules, and trains their outputs by TD(lambda). */
#include "agent/core/cost_function.h"

#include <math.h>

/* The authors' memberships, with s2 over their mean file size of 5,000. */
static const double centres[COST_INPUTS] = {0.3, 0.35, 0.5};
static const double widths[COST_INPUTS] = {0.3, 0.3, 1};

double cost_membership(double x, double centre, double width)
{
    return 1 / (1 + exp(7.33 / width * (centre - x)));
}

/* Small and Large sum to one, so the weights do too, and equation 2 needs no division. */
void cost_shares(const double state[COST_INPUTS], double shares[COST_RULES])
{
    double large[COST_INPUTS];

#pragma GCC unroll 3
    for (unsigned input = 0; input < COST_INPUTS; input++)
        large[input] = cost_membership(state[input], centres[input], widths[input]);
    shares[0] = 1;
#pragma GCC unroll 3
    for (unsigned input = 0; input < COST_INPUTS; input++) {
        unsigned bit = 1U << input;

#pragma GCC unroll 4
        for (unsigned rule = 0; rule < bit; rule++) {
            shares[rule | bit] = shares[rule] * large[input];
            shares[rule] *= 1 - large[input];
        }
    }
}

double cost_value(const struct cost_function *function, const double shares[COST_RULES])
{
    double value = 0;

#pragma GCC unroll 8
    for (unsigned rule = 0; rule < COST_RULES; rule++)
        value += function->outputs[rule] * shares[rule];
    return value;
}

void cost_learn(struct cost_function *restrict function, const struct cost_step *step)
{
    double surprise = step->reward + step->discount * cost_value(function, step->to) -
                      cost_value(function, step->from);

    for (unsigned rule = 0; rule < COST_RULES; rule++) {
        double rate = step->rate / (1 + step->rate_decay * function->visits[rule]);

        function->trace[rule] =
            step->lambda * step->discount * function->trace[rule] + step->from[rule];
        function->outputs[rule] += rate * surprise * function->trace[rule];
        function->visits[rule] += step->from[rule];
    }
}
