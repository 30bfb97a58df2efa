/* Groups the reads of a file into crowds, and keeps the mean size of each file's crowds. */
#include "agent/policy/crowds.h"

#include "agent/policy/rl.h"

/* A crowd lasts this part of a read from the last tier. Later readers gain from a fill under way.
 */
#define CROWD_WINDOW 0.5
/* The mean is over about this many crowds. */
#define CROWDS_REMEMBERED 4

static struct crowd *crowd_of(const struct placement *placement, uint32_t id)
{
    return &((struct rl *)placement->shared)->crowds[id % CROWDS];
}

/* The horizon ends a crowd even if the clock stands still or is set back. */
static bool is_open(const struct placement *placement, const struct crowd *crowd, uint32_t id)
{
    return crowd->file == id + 1 && placement->now < crowd->ends &&
           (uint32_t)placement->requests - crowd->began < placement->policy->horizon(placement);
}

static struct crowd begin(const struct placement *placement, uint32_t id)
{
    const struct tier_ledger *last = &placement->tiers[placement->tier_count - 1];
    const struct rl_file *file = policy_file(placement, id);
    double seconds = last->latency + (double)placement->files[id].size / last->bandwidth;
    /* A file that has never been read counts as having had one crowd of one. */
    float weight = 1 / MIN_OF(file->history.counts[SCALE_LONG] + 2, CROWDS_REMEMBERED);

    return (struct crowd){.file = placement->access.write ? 0 : id + 1,
                          .began = (uint32_t)placement->requests,
                          .mean = (1 - weight) * crowd_size(file->crowd),
                          .weight = weight,
                          .ends = placement->now + CROWD_WINDOW * seconds};
}

bool crowds_join(struct placement *placement, uint32_t id)
{
    if (placement->instant_moves)
        return false;

    struct crowd *crowd = crowd_of(placement, id);
    struct rl_file *file = policy_file(placement, id);
    bool joins = !placement->access.write && is_open(placement, crowd, id);

    if (!joins)
        *crowd = begin(placement, id);
    crowd->mean += crowd->weight;
    /* Rounded a little down, so that a mean near 1 reaches it. */
    file->crowd = (unsigned)quick_clamp(8 * quick_log2(crowd->mean) + 0.3F, 0, MOST_CROWD_LEVEL);
    return joins;
}

void crowds_forget(struct placement *placement, uint32_t id)
{
    struct crowd *crowd = crowd_of(placement, id);

    if (crowd->file == id + 1)
        crowd->file = 0;
}
