/* Threads, and waiting with a deadline on the steady clock. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

#include "common/base/error.h"
#include "common/base/mutex.h"

/* The thread gets no signals: the event loop takes them all. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument,
                 struct error *error);
/* From now on the calling thread gives way to the others. That cannot be undone. */
void thread_lower_priority(void);

/*
 * For work that nobody awaits. With a period, thread_await_company() sleeps until the clock's next
 * multiple of it, so that such threads come to their syncs together and share them. Zero ends that.
 */
void thread_set_sync_period(double seconds);
void thread_await_company(void);

/* What a thread that works on another's behalf takes over from it. */
struct thread_manner {
    char name[16];
    bool is_lowered;
    double sync_period;
};

struct thread_manner thread_manner(void);
void thread_adopt(const struct thread_manner *manner);

/* Those that this process may use. */
unsigned thread_count_cores(void);

void condition_init(pthread_cond_t *condition);
/* False once clock_steady() has passed `deadline`. */
bool condition_wait_until(pthread_cond_t *condition, struct mutex *mutex, double deadline);

/* Lets a background thread sleep until its time comes or someone rings. */
struct bell {
    struct mutex mutex;
    pthread_cond_t condition;
    bool rung;
};

void bell_init(struct bell *bell);
void bell_destroy(struct bell *bell);
void bell_ring(struct bell *bell);
void bell_wait(struct bell *bell, double seconds);
