/*
 * A tier's cost function C(s): eight fuzzy rules over three inputs, trained by TD(lambda).
 * Equation numbers are those of Zhang, Toor and Hellander.
 */
#pragma once

#include "agent/core/placement.h"

#define COST_INPUTS 3

/* In rule i, input j is Large if bit j of i is set, and Small otherwise. */
struct cost_function {
    double outputs[COST_RULES]; /* p */
    double trace[COST_RULES];   /* z */
    double visits[COST_RULES];  /* the sum of each rule's share over past steps */
};

/* How Large `x` is: 1 / (1 + a e^(-b x)), with b = 7.33 / width and a = e^(b centre). */
double cost_membership(double x, double centre, double width);
/* phi: each rule's share of the state. s2 and s3 are given without units; see tier_agent.c. */
void cost_shares(const double state[COST_INPUTS], double shares[COST_RULES]);
/* Equation 2. */
double cost_value(const struct cost_function *function, const double shares[COST_RULES]);

struct cost_step {
    const double *from, *to; /* the shares of the two states */
    double reward;
    double discount; /* e^(-beta tau) */
    double lambda;
    double rate, rate_decay; /* alpha_i = rate / (1 + rate_decay * visits_i) */
};

/* Equations 4 and 5: one step of TD(lambda). */
void cost_learn(struct cost_function *function, const struct cost_step *step);
