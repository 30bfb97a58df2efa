/* Says when and where a written file gets a spare, so that its room can later be had at once. */
#include <assert.h>

#include "agent/core/core.h"
#include "agent/core/tariff.h"

/* Each time that a file is rewritten, it must lie still this many times as long. */
#define REWRITE_PATIENCE 30
/* A tier this full is taken to be giving up files. */
#define FULL_PART 0.9

static bool takes_spare(const struct placement *placement, const struct file *file, unsigned tier)
{
    return tier_in(file->allowed, tier) && keeps_spares(placement, tier) &&
           placement->tiers[tier].used + file->size <= placement->tiers[tier].terms.capacity &&
           !bounds_hold_tier(placement, tier, file->size);
}

/*
 * A spare on a full tier would soon give way, and the file would pass through that tier to a slower
 * one anyway. A tier that costs money gets only the spares that no other takes.
 */
static int choose_tier(const struct placement *placement, const struct file *file)
{
    int chosen = -1;

    for (unsigned to = file->tier + 1; to < placement->tier_count; to++) {
        const struct tier_ledger *tier = &placement->tiers[to];

        if (!takes_spare(placement, file, to) ||
            (chosen >= 0 && tariff_applies(&placement->config->tiers[to])))
            continue;
        chosen = (int)to;
        if ((double)(tier->used + file->size) <= FULL_PART * (double)ledger_limit(tier))
            break;
    }
    return chosen;
}

int placement_write_back(struct placement *placement, uint32_t id, double idle)
{
    assert(has_file(placement, id));

    const struct file *file = &placement->files[id];
    const struct tier_ledger *from = &placement->tiers[file->tier];
    bool full = (double)from->used > FULL_PART * (double)ledger_limit(from);

    if (placement->policy->single_copy || placement->policy->never_evicts ||
        file->copies & tiers_below(file->tier) || !is_ranked(placement, file) ||
        (file->tier > 0 && !full))
        return WRITE_BACK_NEVER;

    int to = choose_tier(placement, file);

    if (to < 0 || file->origin != file->tier || from->terms.offline ||
        idle < WRITE_BACK_IDLE * pow(REWRITE_PATIENCE, MAX_OF((int)file->writes - 1, 0)) ||
        is_asleep(placement, file->tier) || is_asleep(placement, (unsigned)to))
        return WRITE_BACK_LATER;
    placement->tiers[to].moved_today += file->size;
    sleep_note_work(placement, file->tier);
    sleep_note_work(placement, (unsigned)to);
    return to;
}
