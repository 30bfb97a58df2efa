/* Gaussian processes for many outputs of one function, which share a Matérn 5/2 kernel. */
#pragma once

#include <stddef.h>

struct surrogate;

/*
 * Fits `count` points, each a row of `dimensions` inputs and a row of `width` outputs, choosing the
 * kernel's length and noise by marginal likelihood. The inputs must outlive it.
 */
struct surrogate *surrogate_fit(const double *inputs, size_t dimensions, const double *outputs,
                                size_t width, size_t count);
void surrogate_free(struct surrogate *surrogate);
/* Gives each output's posterior mean, and returns the mean of their standard deviations. */
double surrogate_predict(struct surrogate *surrogate, const double *input, double *means);
