/* The numeric settings that a calibration varies, each over a range. */
#pragma once

#include "common/text/units.h"
#include "sim/calibrate/recording.h"
#include "sim/calibrate/search.h"

struct parameter {
    char *key;
    const struct option_row *row;
    void *settings;
    double low, high;
};

/* They point into one config. All zeros is empty. */
struct parameters {
    struct parameter at[SEARCH_MAX_DIMENSIONS];
    size_t count;
};

/* Adds KEY=LOW..HIGH. */
int parameters_add(struct parameters *parameters, struct config *config, const char *text,
                   struct error *error);
/* Adds the latencies and bandwidths that the recorded requests bear on, with ranges from them. */
int parameters_suggest(struct parameters *parameters, struct config *config,
                       const struct recording *recording, struct error *error);
void parameters_free(struct parameters *parameters);

double parameter_get(const struct parameter *parameter);
/* Rounds the value as parameter_text() does, so that a written config gives the very same run. */
int parameter_set(const struct parameter *parameter, double value, struct error *error);
/* As a config would have it. */
struct units_text parameter_text(const struct parameter *parameter, double value);
/* The range as 0 to 1: logarithmic, if it lies above zero. */
double parameter_from_unit(const struct parameter *parameter, double unit);
double parameter_to_unit(const struct parameter *parameter, double value);
