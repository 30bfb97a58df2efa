/*
 * Follows disks that spin down when idle: whether each is asleep, and how often an access has to
 * wake it. It goes by the work that it hears of, and never asks the disk.
 */
#include "agent/core/core.h"

/* The part of accesses that wake a disk is a mean over about 1 / this many. */
#define WAKING_RATE 0.1

void sleep_note_work(struct placement *placement, unsigned tier)
{
    struct tier_sleep *sleep = &placement->tiers[tier].sleep;

    if (is_asleep(placement, tier)) {
        sleep->woke = true;
        sleep->woke_at = placement->now;
    }
    sleep->last_busy = placement->now;
}

void sleep_note_access(struct placement *placement, unsigned tier)
{
    struct tier_sleep *sleep = &placement->tiers[tier].sleep;

    sleep_note_work(placement, tier);
    sleep->waking_part += WAKING_RATE * (sleep->woke - sleep->waking_part);
    sleep->woke = false;
}

double sleep_note_response(struct placement *placement, unsigned tier, double seconds)
{
    const struct tier_ledger *ledger = &placement->tiers[tier];

    sleep_note_work(placement, tier);
    if (ledger->terms.sleep_after > 0 &&
        placement->now - seconds <= ledger->sleep.woke_at + ledger->terms.spin_up)
        return within(seconds - ledger->terms.spin_up, 0, seconds);
    return seconds;
}
