/* One line on standard error that shows how far a long job is. Silent unless that is a terminal. */
#pragma once

#include <stdbool.h>

struct meter {
    bool enabled, shown;
    double next_update;
};

/* Nothing appears for the first half second. */
struct meter meter_start(void);
/* A negative `fraction` means that the end is not known. `meter` may be NULL in both. */
void meter_show(struct meter *meter, const char *label, double fraction);
void meter_clear(struct meter *meter);
