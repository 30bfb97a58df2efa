#include "common/base/mutex.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"

static _Thread_local int held[LOCK_LEAF + 1];

void lock_check_order(enum lock_rank rank)
{
    for (unsigned other = rank; checks_enabled && other <= LOCK_LEAF; other++) {
        if (held[other]) {
            fprintf(stderr, "lock order: waiting for rank %u while holding rank %u\n", rank, other);
            abort();
        }
    }
}

void lock_note_held(enum lock_rank rank, int change)
{
    if (checks_enabled)
        held[rank] += change;
}

bool lock_is_held(enum lock_rank rank)
{
    return !checks_enabled || held[rank];
}

void mutex_init(struct mutex *mutex, enum lock_rank rank)
{
    pthread_mutex_init(&mutex->raw, NULL);
    mutex->rank = rank;
}

void mutex_destroy(struct mutex *mutex)
{
    pthread_mutex_destroy(&mutex->raw);
}

void mutex_lock(struct mutex *mutex)
{
    lock_check_order(mutex->rank);
    pthread_mutex_lock(&mutex->raw);
    lock_note_held(mutex->rank, 1);
}

bool mutex_try(struct mutex *mutex)
{
    if (pthread_mutex_trylock(&mutex->raw) != 0)
        return false;
    lock_note_held(mutex->rank, 1);
    return true;
}

bool mutex_try_for(struct mutex *mutex, double seconds)
{
    struct timespec deadline = clock_from_nanos(clock_wall_nanos() + (int64_t)(seconds * 1e9));

    if (pthread_mutex_timedlock(&mutex->raw, &deadline) != 0)
        return false;
    lock_note_held(mutex->rank, 1);
    return true;
}

void mutex_unlock(struct mutex *mutex)
{
    lock_note_held(mutex->rank, -1);
    pthread_mutex_unlock(&mutex->raw);
}

void rwlock_init(struct rwlock *lock, enum lock_rank rank)
{
    pthread_rwlock_init(&lock->raw, NULL);
    lock->rank = rank;
}

void rwlock_destroy(struct rwlock *lock)
{
    pthread_rwlock_destroy(&lock->raw);
}

void rwlock_read(struct rwlock *lock)
{
    lock_check_order(lock->rank);
    pthread_rwlock_rdlock(&lock->raw);
    lock_note_held(lock->rank, 1);
}

void rwlock_write(struct rwlock *lock)
{
    lock_check_order(lock->rank);
    pthread_rwlock_wrlock(&lock->raw);
    lock_note_held(lock->rank, 1);
}

void rwlock_unlock(struct rwlock *lock)
{
    lock_note_held(lock->rank, -1);
    pthread_rwlock_unlock(&lock->raw);
}
