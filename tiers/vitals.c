#include "tiers/vitals.h"

#include <errno.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"

#define DOUBT_SECONDS 1.0

int vitals_allow_wait(struct vitals *vitals, const char *name, double since, bool writes,
                      struct error *error)
{
    double waited = clock_steady() - since, patience = vitals->patience;
    bool hurries = patience > 0 && is_in_a_hurry();

    if (vitals->hang == HANG_ALL)
        return error_posix(error, ERROR_OFFLINE, ETIMEDOUT, "it has stopped answering");
    if (writes && vitals->hang == HANG_WRITES)
        return error_posix(error, ERROR_UNAVAILABLE, EIO, "tier %s has stopped answering writes",
                           name);
    if (waited > DOUBT_SECONDS)
        vitals->doubted = true;
    if (hurries && waited > patience)
        vitals->lagging = vitals->doubted = true;
    if (vitals->lagging && (hurries || (vitals->stopping && patience > 0 && waited > patience)))
        return error_posix(error, ERROR_UNAVAILABLE, EIO, "tier %s is slow to answer", name);
    return 0;
}
