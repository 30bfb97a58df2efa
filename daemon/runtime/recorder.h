/*
 * Records requests as a trace for the simulator. When the file reaches half of `limit` it becomes
 * PATH.1 and a new one starts. Requests never wait for it: if its disk stalls, rows are dropped.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "common/base/error.h"

struct recorder;

struct timing {
    const char *tier;
    double began; /* on the steady clock */
    double seconds;
};

/* A `timed` trace has the columns tier and seconds too, and takes only timed rows. */
struct recorder *recorder_start(const char *path, uint64_t limit, bool timed, struct error *error);
/* These do nothing if `recorder` is NULL. */
void recorder_add(struct recorder *recorder, const char *op, const char *path, uint64_t size);
void recorder_add_timed(struct recorder *recorder, const char *op, const char *path, uint64_t size,
                        const struct timing *timing);
void recorder_stop(struct recorder *recorder);
