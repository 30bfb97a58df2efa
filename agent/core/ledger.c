/* Which file is where, each tier's running sums, and the queue of proposed moves. */
#include <assert.h>
#include <math.h>

#include "agent/core/core.h"
#include "common/base/memory.h"

/* The part of its headroom that a tier never lends, if files leave it by a copy. */
#define HEADROOM_KEPT 0.2

/* Infinite for a file whose leaving is forbidden, or would free nothing. */
static double worth_of(const struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];
    unsigned existing = (1U << placement->tier_count) - 1;

    if (!file->size || !((file->allowed & existing) >> (file->tier + 1)))
        return INFINITY;
    return placement->policy->worth(placement, id);
}

void ledger_enter(struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];
    struct tier_ledger *tier = &placement->tiers[file->tier];

    if (placement->policy->entering)
        placement->policy->entering(placement, id);

    double worth = worth_of(placement, id);

    if (is_ranked(placement, file))
        ranking_add(&tier->ranking, placement->slots, id, worth);
    tier->files++;
    tier->used += file->size;
    if (isinf(worth))
        tier->fixed += file->size;
    tier->temperature_sum += file->temperature;
    tier->weighted_sum += (double)file->temperature * file->size;
}

void ledger_leave(struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];
    struct tier_ledger *tier = &placement->tiers[file->tier];

    assert(tier->files > 0 && tier->used >= file->size);
    if (placement->policy->leaving)
        placement->policy->leaving(placement, id);
    if (isinf(ranked_worth(placement, id)))
        tier->fixed -= file->size;
    if (is_ranked(placement, file))
        ranking_remove(&tier->ranking, placement->slots, id);
    tier->files--;
    tier->used -= file->size;
    tier->temperature_sum -= file->temperature;
    tier->weighted_sum -= (double)file->temperature * file->size;
    if (!tier->temperature_sum)
        tier->weighted_sum = 0; /* sheds the rounding errors */
}

void ledger_rerank(struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];
    struct ranking *ranking = &placement->tiers[file->tier].ranking;

    if (!isinf(ranked_worth(placement, id)))
        ranking_update(ranking, placement->slots, id, placement->policy->worth(placement, id));
}

uint64_t ledger_transfer(const struct file *file, unsigned tier)
{
    return tier == file->origin || tier_in(file->copies, tier) ? 0 : file->size;
}

void ledger_cancel(struct placement *placement, uint32_t id)
{
    struct file *file = &placement->files[id];
    uint64_t *spent = &placement->tiers[file->tier].moved_today;
    uint64_t refund = ledger_transfer(file, file->tier);

    *spent -= MIN_OF(*spent, refund);
    file->origin = file->tier;
    file->prefetching = false;
}

/* Moves of one file that the driver has not taken merge into one, or into none. */
void ledger_move(struct placement *placement, uint32_t id, unsigned to)
{
    struct file *file = &placement->files[id];
    uint8_t origin = file->origin;

    assert(file->present && to < placement->tier_count && to != file->tier);
    ledger_cancel(placement, id);
    ledger_leave(placement, id);
    file->origin = origin;
    file->tier = (uint8_t)to;
    ledger_enter(placement, id);
    placement->tiers[to].moved_today += ledger_transfer(file, to);
    if (ledger_transfer(file, to)) {
        sleep_note_work(placement, origin);
        sleep_note_work(placement, to);
    }
    if (!file->queued)
        file_list_add(&placement->queue, id);
    file->queued = true;
}

static enum move_kind kind_of(const struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];

    if (file->tier > file->origin)
        return MOVE_KIND_PLAIN;
    if (can_fill(placement, id))
        return MOVE_KIND_FILL;
    return file->prefetching ? MOVE_KIND_PREFETCH : MOVE_KIND_PLAIN;
}

/* The plan counts on the spare that a promotion will leave, until the driver says otherwise. */
static void hand_over(struct placement *placement, uint32_t id)
{
    struct file *file = &placement->files[id];
    tier_set left = (tier_set)(keeps_spares(placement, file->origin) << file->origin);

    file->origin = file->tier;
    file->prefetching = false;
    placement_set_copies(placement, id, (file->copies | left) & tiers_below(file->tier));
}

bool ledger_take(struct placement *placement, struct move *move)
{
    while (placement->queue_head < placement->queue.count) {
        uint32_t id = placement->queue.ids[placement->queue_head++];
        struct file *file = &placement->files[id];

        file->queued = false;
        if (file->present && file->origin != file->tier) {
            *move = (struct move){id, file->origin, file->tier, kind_of(placement, id)};
            hand_over(placement, id);
            return true;
        }
    }
    placement->queue.count = placement->queue_head = 0;
    return false;
}

void ledger_set_headroom(struct placement *placement)
{
    for (unsigned i = 0; i < placement->tier_count; i++) {
        struct tier_ledger *tier = &placement->tiers[i];
        double whole = (double)tier->terms.headroom;
        /* A promotion's victims hold their room until they have been copied down. */
        double kept =
            placement->recent_writing + (i + 2 < placement->tier_count ? HEADROOM_KEPT * whole : 0);

        tier->headroom = tier->terms.lends_headroom && placement->policy->demand && kept < whole
                             ? (uint64_t)kept
                             : tier->terms.headroom;
    }
}

uint64_t ledger_limit(const struct tier_ledger *tier)
{
    return tier->terms.capacity - MIN_OF(tier->headroom, tier->terms.capacity);
}

uint64_t ledger_bytes(const struct placement *placement)
{
    uint64_t bytes = 0;

    for (unsigned tier = 0; tier < placement->tier_count; tier++)
        bytes += placement->tiers[tier].used;
    return bytes;
}
