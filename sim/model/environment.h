/* The air around the devices, over time. Each reading holds until the next. */
#pragma once

#include <stddef.h>

#include "common/base/error.h"

enum condition {
    CONDITION_TEMPERATURE, /* degrees Celsius */
    CONDITION_HUMIDITY,
    CONDITION_PRESSURE,
    CONDITION_VIBRATION,
    CONDITIONS,
};

extern const char *const condition_names[CONDITIONS];

struct climate {
    double time;               /* seconds after the first reading */
    double values[CONDITIONS]; /* NaN for what was not measured */
};

struct environment {
    struct climate *readings; /* at least one */
    size_t count, capacity;
};

/* With a NULL `path`, nothing was measured. `environment` starts as zeros. */
int environment_read(struct environment *environment, const char *path, struct error *error);
void environment_free(struct environment *environment);
/* The position of the reading that holds at `time`. */
size_t environment_find(const struct environment *environment, double time);
