/*
 * Locks, and the one order in which they are taken. A thread may wait for a lock only if it comes
 * later in `enum lock_rank` than all that the thread holds. With `checks_enabled`, any other wait
 * ends the program, whether or not it would have deadlocked this time.
 */
#pragma once

#include <pthread.h>
#include <stdbool.h>

#include "common/base/checks.h"

enum lock_rank {
    /* A cluster's roles, and tierctl. */
    LOCK_CREW,
    LOCK_NODE_FENCE,
    LOCK_REPORTER,
    LOCK_REPLICA,
    LOCK_REPLICA_READING,
    LOCK_MEMBERS,

    /* Held for a whole change, and so while volumes and the catalog are waited for. */
    LOCK_HELD_PASS, /* a disk looks through the sources of moves that it holds */
    LOCK_FOLLOWING, /* a watcher follows another program's rename */
    LOCK_OPEN_FILE,
    LOCK_PATHS, /* daemon/runtime/locks.h; all of a change's paths are taken in one step */
    LOCK_MAKING_FOLDERS,
    LOCK_RUNNING_TASKS,
    LOCK_NOTING_TASKS,
    LOCK_SAVING_LOSSES,

    /* The controller, and the mount's tables. */
    LOCK_BURSTS,
    LOCK_CONTROLLER,
    LOCK_DESCRIPTORS,
    LOCK_LISTINGS,
    LOCK_VNODES,

    /* The catalog. Its visitors may use all that follows. */
    LOCK_CATALOG_COPYING,
    LOCK_CATALOG_WRITER,
    LOCK_CATALOG_READER,

    /* The store's memory. */
    LOCK_DAV_LOCKS,
    LOCK_ORDERS,
    LOCK_FIGURES,
    LOCK_INDEX,
    LOCK_FEED,
    LOCK_SEQUENCER,
    LOCK_NODE,
    LOCK_FILLS,
    LOCK_PATH_QUEUE,
    LOCK_SCRUB,
    LOCK_BUS,

    /* Within one volume. */
    LOCK_NAMING,
    LOCK_KEYRING_FILE,
    LOCK_ATTACHMENT,
    LOCK_DISPATCHER,

    LOCK_LEAF, /* all others: nothing is taken while one of these is held */
};

/* For a lock of another kind than those below. A try that cannot wait does not need the first. */
void lock_check_order(enum lock_rank rank);
void lock_note_held(enum lock_rank rank, int change);
/* True if the calling thread holds such a lock, or if checks are off. For assertions. */
bool lock_is_held(enum lock_rank rank);

struct mutex {
    pthread_mutex_t raw;
    enum lock_rank rank;
};

#define MUTEX_INITIALIZER(rank)         \
    {                                   \
        PTHREAD_MUTEX_INITIALIZER, rank \
    }

void mutex_init(struct mutex *mutex, enum lock_rank rank);
void mutex_destroy(struct mutex *mutex);
void mutex_lock(struct mutex *mutex);
/* True if it has been taken. */
bool mutex_try(struct mutex *mutex);
bool mutex_try_for(struct mutex *mutex, double seconds);
void mutex_unlock(struct mutex *mutex);

struct rwlock {
    pthread_rwlock_t raw;
    enum lock_rank rank;
};

void rwlock_init(struct rwlock *lock, enum lock_rank rank);
void rwlock_destroy(struct rwlock *lock);
void rwlock_read(struct rwlock *lock);
void rwlock_write(struct rwlock *lock);
void rwlock_unlock(struct rwlock *lock);
