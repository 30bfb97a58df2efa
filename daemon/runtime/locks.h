/*
 * One change to an inode at a time. An inode's lock is a lock on all of its names, and a lock on a
 * name also excludes the names above and below it. So a held inode keeps its path, and "a" and
 * "a/b" cannot both become files. Readers take no lock.
 *
 * Take all the names that are needed in one call, since one call after another could deadlock.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "common/base/error.h"
#include "common/base/mutex.h"
#include "daemon/runtime/paths.h"

/* A lock that is not to be had in this time is held by a change whose volume is stalling. */
#define LOCK_PATIENCE 30.0

/* Lives with its holder, who fills in `paths`. */
struct path_lock {
    struct paths paths;
    bool held;
    atomic_bool wanted; /* another is waiting for it */
    double asked;       /* on the steady clock */
    struct path_lock *next;
};

struct locks {
    struct mutex mutex;
    pthread_cond_t released;
    struct path_lock *queue; /* holders and waiters, in the order that they came */
};

void locks_init(struct locks *locks);
void locks_destroy(struct locks *locks);

/* ERROR_BUSY after `patience` seconds. While it waits, the caller takes no place in its pool. */
int locks_take(struct locks *locks, struct path_lock *lock, double patience, struct error *error);
/* Frees the paths too. The lock need not be held. */
void locks_release(struct locks *locks, struct path_lock *lock);
