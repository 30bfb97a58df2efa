/* Least frequently used. Counts are never forgotten, on any tier. */
#include <math.h>

#include "agent/core/core.h"
#include "agent/policy/policies.h"

/* The fraction breaks ties by recency. */
static double worth(const struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];

    return file->accesses + log1p((double)file->last) / 64;
}

static void decide(struct placement *placement, uint32_t file)
{
    const struct policy_config *config = &placement->config->policy;
    double accesses = placement->files[file].accesses;

    if (accesses >= config->admit_after)
        room_promote(placement, file, config->admit_always ? INFINITY : accesses);
}

const struct policy policy_lfu = {
    .name = "lfu",
    .rule = "An access promotes a file to the fastest tier where files with fewer accesses can "
            "make room.",
    .decide = decide,
    .worth = worth,
};
