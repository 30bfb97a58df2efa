#include "daemon/runtime/locks.h"

#include "common/base/clock.h"
#include "common/base/path.h"

#define PATIENCE 30.0

void locks_init(struct locks *locks)
{
    pthread_mutex_init(&locks->mutex, NULL);
    condition_init(&locks->released);
    locks->held = NULL;
}

void locks_destroy(struct locks *locks)
{
    pthread_cond_destroy(&locks->released);
    pthread_mutex_destroy(&locks->mutex);
}

/* The list is no longer than the number of threads. */
static bool is_free(const struct locks *locks, const char *path)
{
    for (const struct path_lock *lock = locks->held; lock; lock = lock->next) {
        if (path_within(path, lock->path) || path_within(lock->path, path))
            return false;
    }
    return true;
}

static void hold(struct locks *locks, struct path_lock *lock, const char *path)
{
    *lock = (struct path_lock){path, locks->held};
    locks->held = lock;
}

/* `second` may be NULL. */
static int take(struct locks *locks, struct path_lock *lock, const char *path, const char *second,
                struct error *error)
{
    double deadline = clock_steady() + PATIENCE;
    bool taken;

    pthread_mutex_lock(&locks->mutex);
    while (!(taken = is_free(locks, path) && (!second || is_free(locks, second))) &&
           condition_wait_until(&locks->released, &locks->mutex, deadline))
        continue;
    if (taken)
        hold(locks, lock, path);
    if (taken && second)
        hold(locks, lock + 1, second);
    pthread_mutex_unlock(&locks->mutex);
    if (!taken)
        return error_set(error, ERROR_BUSY, "another change to %s is not finishing; try again",
                         path);
    return 0;
}

int locks_take(struct locks *locks, struct path_lock *lock, const char *path, struct error *error)
{
    return take(locks, lock, path, NULL, error);
}

int locks_take_both(struct locks *locks, struct path_lock pair[2], const char *first,
                    const char *second, struct error *error)
{
    return take(locks, pair, first, second, error);
}

void locks_release(struct locks *locks, struct path_lock *lock)
{
    struct path_lock **link = &locks->held;

    pthread_mutex_lock(&locks->mutex);
    while (*link != lock)
        link = &(*link)->next;
    *link = lock->next;
    pthread_cond_broadcast(&locks->released);
    pthread_mutex_unlock(&locks->mutex);
}
