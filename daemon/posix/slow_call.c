/* Waiting for a bucket in a way that a fatal signal can end. The work itself goes on. */
#include <assert.h>
#include <errno.h>

#include "common/base/clock.h"
#include "daemon/posix/posix_state.h"

/* A call that is merely slow is let finish, even while tierd stops. */
#define UNINTERRUPTED_SECONDS 1.0

int caller_require_waiting(const struct caller *caller, double began, struct error *error)
{
    if (!caller || clock_steady() - began < UNINTERRUPTED_SECONDS ||
        !caller->interrupted(caller->context))
        return 0;
    return error_posix(error, ERROR_BUSY, EINTR, "the wait was interrupted");
}

static void end_slow_call(struct slow_call *slow_call)
{
    pthread_cond_destroy(&slow_call->ended);
    mutex_destroy(&slow_call->mutex);
    slow_call->discard(slow_call);
}

static void run_job(struct job *job)
{
    struct slow_call *slow_call = OWNER_OF(job, struct slow_call, job);

    slow_call->run(slow_call);
    mutex_lock(&slow_call->mutex);

    bool abandoned = slow_call->abandoned;

    slow_call->done = true;
    pthread_cond_signal(&slow_call->ended);
    mutex_unlock(&slow_call->mutex);
    if (abandoned)
        end_slow_call(slow_call);
}

void slow_call_start(struct posix *posix, struct slow_call *slow_call)
{
    mutex_init(&slow_call->mutex, LOCK_LEAF);
    condition_init(&slow_call->ended);
    slow_call->job.run = run_job;
    pool_submit(posix->workers, &slow_call->job);
}

int slow_call_await(struct slow_call *slow_call, const struct caller *caller, struct error *error)
{
    double began = clock_steady();
    int result = 0;

    mutex_lock(&slow_call->mutex);
    assert(!slow_call->abandoned);
    while (!slow_call->done && (result = caller_require_waiting(caller, began, error)) == 0)
        condition_wait_until(&slow_call->ended, &slow_call->mutex,
                             clock_steady() + INTERRUPT_POLL_SECONDS);
    mutex_unlock(&slow_call->mutex);
    return result;
}

void slow_call_release(struct slow_call *slow_call)
{
    mutex_lock(&slow_call->mutex);
    assert(!slow_call->abandoned);

    bool done = slow_call->done;

    slow_call->abandoned = true;
    mutex_unlock(&slow_call->mutex);
    if (done)
        end_slow_call(slow_call);
}
