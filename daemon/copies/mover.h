/* The migration worker: carries out one move order, and posts its result on the bus. */
#pragma once

#include "daemon/volumes/store.h"

/* From this size up a move has a lane of its own, and makes way for clients. */
#define LARGE_MOVE_BYTES (32 << 20)

struct order {
    struct job job;
    struct store *store;
    struct throttle *throttle;

    uint32_t file;
    char *path;
    unsigned from, to;
    uint64_t size; /* reserved on `to` by whoever gave the order, and released by the worker */

    atomic_uint_fast64_t copied; /* so far */
    double seconds;
    struct error error; /* ERROR_NONE if the file is on `to` */
    bool destination_failed;
};

void mover_run(struct job *job);
