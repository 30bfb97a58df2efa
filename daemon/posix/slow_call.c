/* Waiting for a bucket in a way that a signal can end. The work itself is never cut short. */
#include <errno.h>

#include "common/base/clock.h"
#include "daemon/posix/posix_state.h"

/* Programs do not expect EINTR from a file, so a wait that is merely slow ignores signals. */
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
    if (abandoned) {
        end_slow_call(slow_call);
        slow_call->discard(slow_call);
    }
}

int slow_call_run(struct posix *posix, struct slow_call *slow_call, const struct caller *caller,
                  struct error *error)
{
    double began = clock_steady();
    bool abandoned = false;

    mutex_init(&slow_call->mutex, LOCK_LEAF);
    condition_init(&slow_call->ended);
    slow_call->job.run = run_job;
    pool_submit(posix->workers, &slow_call->job);
    mutex_lock(&slow_call->mutex);
    while (!slow_call->done && !(abandoned = caller_require_waiting(caller, began, error) < 0))
        condition_wait_until(&slow_call->ended, &slow_call->mutex,
                             clock_steady() + INTERRUPT_POLL_SECONDS);
    slow_call->abandoned = abandoned;
    mutex_unlock(&slow_call->mutex);
    if (abandoned)
        return -1;
    end_slow_call(slow_call);
    return 0;
}
