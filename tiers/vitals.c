#include "tiers/vitals.h"

#include <errno.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/memory.h"
#include "common/base/pool.h"

#define DOUBT_SECONDS 1.0
/* Once tierd is stopping, a call waits for this long, or for `patience` if that is more. */
#define STOPPING_SECONDS 2.0
/* The mount has several times as many threads. */
#define MOST_LONG_WAITS 1024

static atomic_uint long_waits;
static _Thread_local bool is_prober;

void wait_as_prober(void)
{
    is_prober = true;
}

void wait_end(struct wait *wait)
{
    if (!wait->is_long)
        return;
    long_waits--;
    pool_resume();
}

/* A pool's job stands aside, since those that are queued behind it may do without this storage. */
static bool is_one_too_many(struct wait *wait, double waited)
{
    if (wait->is_long || is_prober || !wait->vitals->lagging || waited < VITALS_POLL_SECONDS)
        return false;
    wait->is_long = true;

    bool has_thread = ++long_waits <= MOST_LONG_WAITS;

    return !pool_stand_aside() || !has_thread;
}

int wait_go_on(struct wait *wait, struct error *error)
{
    struct vitals *vitals = wait->vitals;
    const char *name = wait->name;
    double waited = clock_steady() - wait->since, patience = vitals->patience;
    bool hurries = patience > 0 && (waited > patience || vitals->lagging) && is_in_a_hurry();
    bool ends = vitals->stopping && patience > 0 && waited > MAX_OF(patience, STOPPING_SECONDS);

    if (vitals->hang == HANG_ALL)
        return error_posix(error, ERROR_OFFLINE, ETIMEDOUT, "it has stopped answering");
    if (wait->writes && vitals->hang == HANG_WRITES)
        return error_posix(error, ERROR_UNAVAILABLE, EIO, "tier %s has stopped answering writes",
                           name);
    if (waited > DOUBT_SECONDS)
        vitals->doubted = true;

    if (ends || (hurries && waited > patience))
        vitals->lagging = vitals->doubted = true;
    if (ends || (hurries && vitals->lagging))
        return error_posix(error, ERROR_UNAVAILABLE, EIO, "tier %s is slow to answer", name);
    if (is_one_too_many(wait, waited))
        return error_posix(error, ERROR_UNAVAILABLE, EIO,
                           "tier %s is slow to answer, and too many calls are waiting already",
                           name);
    return 0;
}
