/* Threads for work that blocks. Each volume has pools of its own, so a stall spreads no further. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "common/base/error.h"

/* Embed this in the work's own struct. `run` may free it. */
struct job {
    void (*run)(struct job *job);
    struct job *next;
};

#define OWNER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

struct pool;

/* Starts one thread, and more as they are needed. At most `most` jobs are at work at once. */
struct pool *pool_new(const char *name, unsigned most, struct error *error);
/* Runs every job that is queued, then ends the threads. */
void pool_free(struct pool *pool);
void pool_submit(struct pool *pool, struct job *job);

/*
 * A job that is about to wait for something other than its pool's volume, such as a lock or a
 * bucket, gives its place to the next job until it calls pool_resume(). False if too many have
 * done so already. The calls nest, and do nothing on a thread that is no pool's.
 */
bool pool_stand_aside(void);
void pool_resume(void);
