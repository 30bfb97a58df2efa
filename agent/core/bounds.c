/* The bounds that every policy works within: pauses, hours, budgets, pins and tier health. */
#include <math.h>

#include "agent/core/core.h"

/* Keeps a round O(1) however many files cannot go where they are confined to. */
#define STRAY_FAILURES_PER_PASS 64

const char *placement_hold_name(enum hold hold)
{
    static const char *const names[] = {
        [HOLD_NONE] = "none",     [HOLD_PAUSED] = "paused",   [HOLD_HOURS] = "hours",
        [HOLD_FILE] = "file",     [HOLD_OFFLINE] = "offline", [HOLD_DRAINING] = "draining",
        [HOLD_BUDGET] = "budget", [HOLD_ASLEEP] = "asleep",
    };

    return names[hold];
}

void bounds_set_clock(struct placement *placement, double now)
{
    if (!(fabs(now) < 1e15))
        return;

    const struct hours *hours = &placement->config->policy.move_hours;
    double local = now + placement->utc_offset, day = floor(local / DAY_SECONDS);

    /* A step back over midnight must not grant a second budget; a corrected clock may. */
    if (day > placement->day || day < placement->day - 1) {
        placement->day = day;
        for (unsigned tier = 0; tier < placement->tier_count; tier++)
            placement->tiers[tier].moved_today = 0;
    }
    if (!placement->clock_known) {
        placement->round_began = now;
        for (unsigned tier = 0; tier < placement->tier_count; tier++)
            placement->tiers[tier].sleep.last_busy = now;
    }
    placement->now = now;
    placement->clock_known = true;
    placement->within_hours =
        !hours->count || hours_contain(hours, (unsigned)fmax(0, (local - day * DAY_SECONDS) / 60));
}

enum hold bounds_hold_all(const struct placement *placement)
{
    if (placement->paused)
        return HOLD_PAUSED;
    if (placement->config->policy.move_hours.count && !placement->within_hours)
        return HOLD_HOURS;
    return HOLD_NONE;
}

enum hold bounds_hold_tier(const struct placement *placement, unsigned tier, uint64_t bytes)
{
    const struct tier_ledger *ledger = &placement->tiers[tier];
    uint64_t budget = placement->config->tiers[tier].daily_budget;

    if (ledger->terms.offline)
        return HOLD_OFFLINE;
    if (ledger->terms.draining)
        return HOLD_DRAINING;
    if (budget && bytes && (bytes > budget || ledger->moved_today > budget - bytes))
        return HOLD_BUDGET;
    return bounds_hold_all(placement);
}

enum hold bounds_hold_move(const struct placement *placement, uint32_t id, unsigned to,
                           uint64_t planned)
{
    const struct file *file = &placement->files[id];
    uint64_t bytes = ledger_transfer(file, to);

    if (!tier_in(file->allowed, to))
        return HOLD_FILE;
    if (placement->tiers[file->tier].terms.offline)
        return HOLD_OFFLINE;

    enum hold hold = bounds_hold_tier(placement, to, bytes ? bytes + planned : 0);

    if (!hold && bytes && !placement->may_wake &&
        (is_asleep(placement, file->origin) || is_asleep(placement, to)))
        return HOLD_ASLEEP;
    return hold;
}

static bool is_stray(const struct file *file)
{
    return file->present && file->allowed && !tier_in(file->allowed, file->tier);
}

void bounds_check_file(struct placement *placement, uint32_t id)
{
    struct file *file = &placement->files[id];

    if (is_stray(file) && !file->listed_stray) {
        file->listed_stray = true;
        file_list_add(&placement->strays, id);
    }
}

/* To the nearest allowed tier that has or can make room; into its headroom as a last resort. */
static bool return_stray(struct placement *placement, uint32_t file)
{
    int from = placement->files[file].tier, count = (int)placement->tier_count;

    for (int pass = 0; pass < 2; pass++) {
        for (int step = 2; step < 2 * count; step++) {
            int to = step % 2 ? from - step / 2 : from + step / 2;

            if (to < 0 || to >= count)
                continue;

            struct wish wish = room_wish(file, (unsigned)to);

            wish.may_use_headroom = pass == 1;
            if (room_move(placement, &wish))
                return true;
        }
    }
    return false;
}

void bounds_return_strays(struct placement *placement)
{
    struct file_list *strays = &placement->strays;
    size_t failures = 0;

    placement->new_strays = false;
    if (bounds_hold_all(placement))
        return;
    placement->may_wake = true;
    while (failures < strays->count && failures < STRAY_FAILURES_PER_PASS) {
        size_t at = placement->stray_cursor % strays->count;
        uint32_t id = strays->ids[at];

        if (is_stray(&placement->files[id]) && !return_stray(placement, id)) {
            placement->stray_cursor = at + 1;
            failures++;
            continue;
        }
        placement->files[id].listed_stray = false;
        strays->ids[at] = strays->ids[--strays->count];
        placement->stray_cursor = at;
    }
    placement->may_wake = false;
}
