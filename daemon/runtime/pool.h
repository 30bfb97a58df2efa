/* Threads for work that blocks. Each tier has pools of its own, so a stall spreads no further. */
#pragma once

#include <stddef.h>

#include "common/base/error.h"

/* Embed this in the work's own struct. `run` may free it. */
struct job {
    void (*run)(struct job *job);
    struct job *next;
};

#define OWNER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

struct pool;

/* Starts one thread, and more as they are needed, up to `most`. */
struct pool *pool_new(const char *name, unsigned most, struct error *error);
/* Runs every job that is queued, then ends the threads. */
void pool_free(struct pool *pool);
void pool_submit(struct pool *pool, struct job *job);
