/* Least recently used. */
#include <math.h>

#include "agent/core/core.h"
#include "agent/policy/policies.h"

static double worth(const struct placement *placement, uint32_t file)
{
    return (double)placement->files[file].last;
}

static void decide(struct placement *placement, uint32_t file)
{
    if (placement->files[file].accesses >= placement->config->policy.admit_after)
        room_promote(placement, file, INFINITY);
}

const struct policy policy_lru = {
    .name = "lru",
    .rule = "An access promotes a file to the fastest tier, and the files used longest ago make "
            "room.",
    .decide = decide,
    .worth = worth,
};
