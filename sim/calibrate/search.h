/*
 * Finds the point of the unit cube at which a simulator comes closest to a record, by the mean
 * absolute percentage error, in few evaluations.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

#define SEARCH_MAX_DIMENSIONS 32
#define SEARCH_MAX_EVALUATIONS 1000

struct search {
    size_t dimensions, observations, evaluations;
    const double *start; /* the first point tried */
    uint64_t seed;
    bool random; /* plain random search, to compare with */
    /* Gives each observation's simulated time over its recorded one. */
    int (*evaluate)(void *context, const double *point, double *ratios, struct error *error);
    void *context;
};

/* Gives the best point that it evaluated. */
int search_run(const struct search *search, double *best, struct error *error);
