#include "common/base/thread.h"

#include <errno.h>
#include <math.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"

/* About a thirtieth of an ordinary thread's share, so one that holds a lock still gets on. */
#define YIELDING_NICENESS 15
#define MOST_NICENESS 19
/* Far above the usual few milliseconds. */
#define YIELDING_SLICE_NANOS UINT64_C(20000000)

/* The first version of the kernel's struct sched_attr, which glibc declares only from 2.41. */
struct scheduling {
    uint32_t size, policy;
    uint64_t flags;
    int32_t niceness;
    uint32_t priority;
    uint64_t runtime, deadline, period;
};

static _Thread_local struct thread_manner own;

struct start {
    void *(*run)(void *);
    void *argument;
    char name[16];
};

static void *begin(void *context)
{
    struct start start = *(struct start *)context;

    free(context);
    prctl(PR_SET_NAME, start.name); /* only for top(1) */
    return start.run(start.argument);
}

int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument,
                 struct error *error)
{
    struct start *start = xmalloc(sizeof(*start));
    sigset_t all, before;

    *start = (struct start){run, .argument = argument};
    snprintf(start->name, sizeof(start->name), "%.15s", name);
    sigfillset(&all);
    /* A fault whose signal is blocked would end the process without its handler. */
    sigdelset(&all, SIGSEGV);
    sigdelset(&all, SIGBUS);
    sigdelset(&all, SIGFPE);
    sigdelset(&all, SIGILL);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int result = pthread_create(thread, NULL, begin, start);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (result == 0)
        return 0;
    free(start);
    errno = result;
    return error_errno(error, "cannot start the thread \"%s\"", name);
}

/*
 * Niceness alone lets a thread finish its slice while others wait. From Linux 6.12 a thread that
 * wakes takes the core from one that has asked for a longer slice; earlier kernels ignore the wish.
 * SCHED_IDLE does as well, but on a busy machine would starve a thread that holds a lock.
 */
void thread_lower_priority(void)
{
    if (own.is_lowered)
        return;
    own.is_lowered = true;
    errno = 0;

    int niceness =
        MIN_OF(getpriority(PRIO_PROCESS, (id_t)getpid()) + YIELDING_NICENESS, MOST_NICENESS);
    struct scheduling batch = {sizeof(batch), SCHED_BATCH, .niceness = niceness,
                               .runtime = YIELDING_SLICE_NANOS};

    if (errno || setpriority(PRIO_PROCESS, (id_t)gettid(), niceness) < 0 ||
        (sched_getscheduler(0) == SCHED_OTHER && syscall(SYS_sched_setattr, 0, &batch, 0) < 0))
        log_debug("cannot lower a thread's priority: %s", strerror(errno));
}

void thread_set_sync_period(double seconds)
{
    own.sync_period = seconds;
}

void thread_await_company(void)
{
    if (own.sync_period > 0)
        clock_sleep(own.sync_period - fmod(clock_steady(), own.sync_period));
}

struct thread_manner thread_manner(void)
{
    if (!*own.name)
        prctl(PR_GET_NAME, own.name);
    return own;
}

void thread_adopt(const struct thread_manner *manner)
{
    if (strcmp(own.name, manner->name) != 0) {
        memcpy(own.name, manner->name, sizeof(own.name));
        prctl(PR_SET_NAME, own.name);
    }
    if (manner->is_lowered)
        thread_lower_priority();
    own.sync_period = manner->sync_period;
}

unsigned thread_count_cores(void)
{
    cpu_set_t cores;

    return sched_getaffinity(0, sizeof(cores), &cores) == 0 ? (unsigned)CPU_COUNT(&cores) : 1;
}

void condition_init(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;

    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

bool condition_wait_until(pthread_cond_t *condition, struct mutex *mutex, double deadline)
{
    struct timespec until = clock_from_nanos((int64_t)(deadline * 1e9));

    return pthread_cond_timedwait(condition, &mutex->raw, &until) == 0;
}

void bell_init(struct bell *bell)
{
    mutex_init(&bell->mutex, LOCK_LEAF);
    condition_init(&bell->condition);
    bell->rung = false;
}

void bell_destroy(struct bell *bell)
{
    pthread_cond_destroy(&bell->condition);
    mutex_destroy(&bell->mutex);
}

void bell_ring(struct bell *bell)
{
    mutex_lock(&bell->mutex);
    bell->rung = true;
    pthread_cond_signal(&bell->condition);
    mutex_unlock(&bell->mutex);
}

void bell_wait(struct bell *bell, double seconds)
{
    double deadline = clock_steady() + seconds;

    mutex_lock(&bell->mutex);
    while (!bell->rung && condition_wait_until(&bell->condition, &bell->mutex, deadline))
        continue;
    bell->rung = false;
    mutex_unlock(&bell->mutex);
}
