#include "tiers/vitals.h"

#include <errno.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/memory.h"

#define DOUBT_SECONDS 1.0
/* Once tierd is stopping, a call waits for this long, or for `patience` if that is more. */
#define STOPPING_SECONDS 2.0

int vitals_allow_wait(struct vitals *vitals, const char *name, double since, bool writes,
                      struct error *error)
{
    double waited = clock_steady() - since, patience = vitals->patience;
    bool hurries = patience > 0 && (waited > patience || vitals->lagging) && is_in_a_hurry();
    bool ends = vitals->stopping && patience > 0 && waited > MAX_OF(patience, STOPPING_SECONDS);

    if (vitals->hang == HANG_ALL)
        return error_posix(error, ERROR_OFFLINE, ETIMEDOUT, "it has stopped answering");
    if (writes && vitals->hang == HANG_WRITES)
        return error_posix(error, ERROR_UNAVAILABLE, EIO, "tier %s has stopped answering writes",
                           name);
    if (waited > DOUBT_SECONDS)
        vitals->doubted = true;

    if (ends || (hurries && waited > patience))
        vitals->lagging = vitals->doubted = true;
    if (ends || (hurries && vitals->lagging))
        return error_posix(error, ERROR_UNAVAILABLE, EIO, "tier %s is slow to answer", name);
    return 0;
}
