/* Sharing a rate, and sleeping in a way that a shutdown can end. */
#include "daemon/volumes/throttle.h"

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/volumes/store.h"

#define LONGEST_NAP 0.1

double throttle_claim(struct throttle *throttle, double rate, size_t bytes)
{
    double now = clock_steady(), was = throttle->free_at, until;

    if (rate <= 0)
        return 0;
    do
        until = MAX_OF(was, now) + (double)bytes / rate;
    while (!atomic_compare_exchange_weak(&throttle->free_at, &was, until));
    return until - now;
}

int throttle_sleep(struct store *store, double seconds, struct error *error)
{
    double until = clock_steady() + seconds;

    while (seconds > 0 && store_require_running(store, error) == 0) {
        clock_sleep(MIN_OF(seconds, LONGEST_NAP));
        seconds = until - clock_steady();
    }
    return store_require_running(store, error);
}
