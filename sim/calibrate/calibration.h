/* Fits a config's parameters to a recording, and scores the result. After FIVES, section VI. */
#pragma once

#include <jansson.h>

#include "sim/calibrate/parameter.h"
#include "sim/workload/meter.h"

/* A recording, with the seconds that the fitted model gives for each row. */
struct comparison {
    struct recording *recording;
    double *simulated;
};

/* Set the fields down to `meter`, and leave the rest zero. */
struct calibration {
    struct reenactment how; /* its config is the one that the parameters point into */
    struct parameters parameters;
    struct comparison fitted;
    struct comparison predicted; /* another recording, if there is one, that the fit never sees */
    size_t evaluations;
    bool random, by_class;
    struct meter *meter;

    /* Without `by_class`, only the regular class has values, and they serve every row. */
    double values[CLASSES][SEARCH_MAX_DIMENSIONS];
};

extern const char *const pace_class_names[CLASSES];

int calibration_run(struct calibration *calibration, struct error *error);
/* Frees the recordings and the parameters too. */
void calibration_free(struct calibration *calibration);

enum row_set {
    ROWS_TRAINING,
    ROWS_HELD_OUT,
    ROWS_HELD_OUT_WITH_OUTLIERS,
    ROWS_PREDICTED,
    ROW_SETS,
};

struct score {
    size_t count;
    double mape, pearson; /* NaN without enough rows */
    double recorded_mean, simulated_mean;
};

/* Scores the set's rows of one class, or with CLASSES all of them. */
struct score calibration_score(const struct calibration *calibration, enum row_set set,
                               enum pace_class pace);

/* calibration_output.c. The caller checks `out` for errors. */

void calibration_print(const struct calibration *calibration, FILE *out);
json_t *calibration_json(const struct calibration *calibration);
/* Simulated against recorded seconds, as SVG. */
void calibration_plot(const struct calibration *calibration, FILE *out);
/* One HTML page with the plot and the figures. */
void calibration_report(const struct calibration *calibration, FILE *out);
