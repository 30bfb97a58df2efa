/*
 * Greedy-Dual-Size-Frequency. A file is worth its accesses times the price of a miss, per byte, on
 * top of an inflation that its tier had reached when the file was last used. The inflation is the
 * worth of the last file displaced, so files that are no longer used sink.
 */
#include <math.h>

#include "agent/core/core.h"
#include "agent/policy/policies.h"
#include "common/base/memory.h"

struct inflation {
    double tiers[MAX_TIERS];
};

static double credit(const struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];
    const struct tier_ledger *slowest = &placement->tiers[placement->tier_count - 1];
    double size = MAX_OF(file->size, 1);

    return file->accesses * (slowest->latency + size / slowest->bandwidth) / size;
}

/* Asked only on an access or a move, which is when the inflation is to be read. */
static double worth(const struct placement *placement, uint32_t file)
{
    const struct inflation *inflation = placement->shared;

    return inflation->tiers[placement->files[file].tier] + credit(placement, file);
}

static void displaced(struct placement *placement, unsigned tier, double displaced_worth)
{
    struct inflation *inflation = placement->shared;

    inflation->tiers[tier] = fmax(inflation->tiers[tier], displaced_worth);
}

static void decide(struct placement *placement, uint32_t file)
{
    const struct policy_config *config = &placement->config->policy;
    const struct inflation *inflation = placement->shared;

    if (placement->files[file].accesses < config->admit_after)
        return;
    for (unsigned to = 0; to < placement->files[file].tier; to++) {
        struct wish wish = room_wish(file, to);

        if (!config->admit_always)
            wish.most_worth = inflation->tiers[to] + credit(placement, file);
        room_admit(placement, &wish);
    }
}

const struct policy policy_gdsf = {
    .name = "gdsf",
    .rule = "An access promotes a file to the fastest tier where files with fewer recent accesses "
            "per byte can make room.",
    .shared_bytes = sizeof(struct inflation),
    .decide = decide,
    .worth = worth,
    .displaced = displaced,
};
