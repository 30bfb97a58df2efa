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

static void end_errand(struct errand *errand)
{
    pthread_cond_destroy(&errand->ended);
    pthread_mutex_destroy(&errand->mutex);
}

static void run_job(struct job *job)
{
    struct errand *errand = OWNER_OF(job, struct errand, job);

    errand->run(errand);
    pthread_mutex_lock(&errand->mutex);

    bool abandoned = errand->abandoned;

    errand->done = true;
    pthread_cond_signal(&errand->ended);
    pthread_mutex_unlock(&errand->mutex);
    if (abandoned) {
        end_errand(errand);
        errand->discard(errand);
    }
}

int errand_run(struct posix *posix, struct errand *errand, const struct caller *caller,
               struct error *error)
{
    double began = clock_steady();
    bool abandoned = false;

    pthread_mutex_init(&errand->mutex, NULL);
    condition_init(&errand->ended);
    errand->job.run = run_job;
    pool_submit(posix->errands, &errand->job);
    pthread_mutex_lock(&errand->mutex);
    while (!errand->done && !(abandoned = caller_require_waiting(caller, began, error) < 0))
        condition_wait_until(&errand->ended, &errand->mutex,
                             clock_steady() + INTERRUPT_POLL_SECONDS);
    errand->abandoned = abandoned;
    pthread_mutex_unlock(&errand->mutex);
    if (abandoned)
        return -1;
    end_errand(errand);
    return 0;
}
