/* A function given by points: straight between them, and level beyond the ends. */
#pragma once

#include <stddef.h>

#include "common/base/error.h"

#define CURVE_MAX_POINTS 64

/* With no points, it is zero everywhere. */
struct curve {
    double x[CURVE_MAX_POINTS], y[CURVE_MAX_POINTS];
    size_t count;
};

/* Reads "1:1, 4:0.8", or NULL for no points. x must rise, and y lie from `least` to `most`. */
int curve_parse(struct curve *curve, const char *text, double least, double most,
                struct error *error);
double curve_at(const struct curve *curve, double x);
