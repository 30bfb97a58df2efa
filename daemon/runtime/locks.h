/*
 * One change to a path at a time. A lock also excludes the paths above and below its own, so that
 * "a" and "a/b" cannot both become files. Readers take no lock.
 */
#pragma once

#include "common/base/thread.h"

/* Lives with its holder. */
struct path_lock {
    const char *path;
    struct path_lock *next;
};

struct locks {
    pthread_mutex_t mutex;
    pthread_cond_t released;
    struct path_lock *held;
};

void locks_init(struct locks *locks);
void locks_destroy(struct locks *locks);
/* ERROR_BUSY after half a minute, which means that the holder's tier is stalling. */
int locks_take(struct locks *locks, struct path_lock *lock, const char *path, struct error *error);
/* Takes two at once, since one after the other could deadlock. Release each. */
int locks_take_both(struct locks *locks, struct path_lock pair[2], const char *first,
                    const char *second, struct error *error);
void locks_release(struct locks *locks, struct path_lock *lock);
