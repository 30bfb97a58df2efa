/* Weighs a file's moves by the cost inequality, and ranks files by what demoting them loses. */
#include "agent/core/inequality.h"

#include <math.h>

#include "agent/core/core.h"
#include "agent/core/price.h"

static double worth_at(const struct placement *placement, uint32_t id, double demand)
{
    const struct file *file = &placement->files[id];
    double here = price_stay(placement, id, file->tier, demand), least = INFINITY;

    for (unsigned to = file->tier + 1; to < placement->tier_count; to++) {
        if (!tier_in(file->allowed, to))
            continue;

        double change = price_change_from(placement, id, to, demand, here);

        least = MIN_OF(change, least);
    }
    return least / file->size;
}

double inequality_worth(const struct placement *placement, uint32_t file)
{
    return worth_at(placement, file, placement->policy->demand(placement, file));
}

void inequality_rerank(struct placement *placement, uint32_t file, double demand)
{
    if (!isinf(ranked_worth(placement, file)))
        ranking_update(&placement->tiers[placement->files[file].tier].ranking, placement->slots,
                       file, worth_at(placement, file, demand));
}

/* The wish becomes the best if its gain, less the loss on the files it displaces, is greater. */
static void weigh_room(struct placement *placement, struct wish wish, double gain,
                       struct wish *best, double *best_gain)
{
    wish.most_loss = gain - *best_gain;
    if (room_plan(placement, &wish, &placement->plan)) {
        *best_gain = gain - placement->plan.loss;
        *best = wish;
    }
}

void inequality_decide(struct placement *placement, uint32_t file, double demand)
{
    unsigned from = placement->files[file].tier;
    struct wish best = room_wish(file, from);
    double here = price_stay(placement, file, from, demand), best_gain = 0;

    for (unsigned to = 0; to < placement->tier_count; to++) {
        if (to == from)
            continue;

        double gain = -price_change_from(placement, file, to, demand, here);

        if (!(gain > best_gain) || bounds_hold_move(placement, file, to, 0))
            continue;

        struct wish wish = room_wish(file, to);

        wish.at_once = to < from && can_fill(placement, file);
        weigh_room(placement, wish, gain, &best, &best_gain);
        /* Waiting for its room may displace less, but the file must then be read again. */
        if (wish.at_once && placement->plan.hurried) {
            wish.at_once = false;
            weigh_room(placement, wish, gain - price_rereading(placement, file), &best, &best_gain);
        }
    }
    if (best.to != from)
        room_move(placement, &best);
}

bool inequality_prefetch(struct placement *placement, uint32_t id, double demand)
{
    struct file *file = &placement->files[id];
    unsigned from = file->tier;

    inequality_rerank(placement, id, demand);
    inequality_decide(placement, id, demand);
    file->prefetching |= file->tier < from;
    return file->tier < from;
}

void inequality_fill(struct placement *placement, uint32_t file, double demand)
{
    for (unsigned to = 0; to < placement->files[file].tier; to++) {
        const struct tier_ledger *tier = &placement->tiers[to];
        struct wish wish = room_wish(file, to);

        if (tier->used + placement->files[file].size <= ledger_limit(tier) / 2 &&
            price_change(placement, file, to, demand) < 0)
            room_move(placement, &wish);
    }
}

void inequality_review(struct placement *placement)
{
    for (unsigned i = 0; i + 1 < placement->tier_count; i++) {
        struct tier_ledger *tier = &placement->tiers[i];

        if (!tier->ranking.count)
            continue;
        tier->review_slot = (tier->review_slot + 1) % tier->ranking.count;
        if (tier->review_slot + 1 < tier->ranking.count)
            warm_memory(placement, tier->ranking.ranks[tier->review_slot + 1].file);
        ledger_rerank(placement, tier->ranking.ranks[tier->review_slot].file);
        ledger_rerank(placement, tier->ranking.ranks[0].file);

        /* A negative worth: the file would cost less lower down, even after the move. */
        uint32_t head = tier->ranking.ranks[0].file;

        if (tier->ranking.ranks[0].worth < 0)
            inequality_decide(placement, head, placement->policy->demand(placement, head));
    }
}
