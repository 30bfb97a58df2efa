/* The queue of path locks. It is no longer than the number of threads. */
#include "daemon/runtime/locks.h"

#include <assert.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "common/base/pool.h"
#include "common/base/step.h"
#include "common/base/thread.h"

/*
 * For this long a waiter goes before those who came later, so that a busy folder can be renamed.
 * After that it is behind a stall, which it must not spread.
 */
#define PRECEDENCE_SECONDS 0.5

void locks_init(struct locks *locks)
{
    mutex_init(&locks->mutex, LOCK_PATH_QUEUE);
    condition_init(&locks->released);
    locks->queue = NULL;
}

void locks_destroy(struct locks *locks)
{
    assert(!locks->queue);
    pthread_cond_destroy(&locks->released);
    mutex_destroy(&locks->mutex);
}

static bool overlap(const struct path_lock *a, const struct path_lock *b)
{
    EACH_PATH (ours, &a->paths) {
        EACH_PATH (theirs, &b->paths) {
            if (path_within(ours, theirs) || path_within(theirs, ours))
                return true;
        }
    }
    return false;
}

/* With `waits`, whoever is in the way is told so. */
static bool is_free(const struct locks *locks, const struct path_lock *lock, double now, bool waits)
{
    bool earlier = true;

    for (struct path_lock *other = locks->queue; other; other = other->next) {
        if (other == lock)
            earlier = false;
        else if ((other->held || (earlier && now < other->asked + PRECEDENCE_SECONDS)) &&
                 overlap(lock, other)) {
            other->wanted |= waits;
            return false;
        }
    }
    return true;
}

static struct path_lock **link_to(struct locks *locks, const struct path_lock *lock)
{
    struct path_lock **link = &locks->queue;

    while (*link != lock)
        link = &(*link)->next;
    return link;
}

static void wait_for(struct locks *locks, struct path_lock *lock, double deadline)
{
    step_reached("lock.waiting");
    if (pool_stand_aside()) {
        for (double now;
             !(lock->held = is_free(locks, lock, now = clock_steady(), true)) && now < deadline;)
            condition_wait_until(&locks->released, &locks->mutex,
                                 MIN_OF(deadline, now + PRECEDENCE_SECONDS));
    }
    pool_resume();
}

int locks_take(struct locks *locks, struct path_lock *lock, double patience, struct error *error)
{
    assert(lock->paths.text.length && !lock->held);
    if (patience > 0)
        lock_check_order(LOCK_PATHS);
    lock->next = NULL;
    mutex_lock(&locks->mutex);
    lock->asked = clock_steady();
    *link_to(locks, NULL) = lock;
    lock->held = is_free(locks, lock, lock->asked, false);
    if (!lock->held && patience > 0)
        wait_for(locks, lock, lock->asked + patience);
    if (!lock->held)
        *link_to(locks, lock) = lock->next;
    mutex_unlock(&locks->mutex);
    lock_note_held(LOCK_PATHS, lock->held);
    if (lock->held) {
        hurry_watch(&lock->wanted);
        return 0;
    }
    return error_set(error, ERROR_BUSY, "another change to %s is not finishing; try again",
                     lock->paths.text.data);
}

void locks_release(struct locks *locks, struct path_lock *lock)
{
    if (lock->held) {
        mutex_lock(&locks->mutex);
        *link_to(locks, lock) = lock->next;
        lock->held = false;
        hurry_watch(NULL);
        lock_note_held(LOCK_PATHS, -1);
        pthread_cond_broadcast(&locks->released);
        mutex_unlock(&locks->mutex);
    }
    paths_free(&lock->paths);
}
