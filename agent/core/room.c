/* Plans and prices the demotions that make room on a tier, and then proposes them. */
#include "agent/core/room.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "agent/core/core.h"
#include "agent/core/price.h"
#include "common/base/memory.h"

/* A search for room ends after meeting this many files that have nowhere to go. */
#define MOST_STUCK 32
/* How often the head of a ranking is brought up to date before it is trusted. */
#define MOST_REFRESHES 8

/* See loss_of() and part_charged(). */
#define DEMAND_MARGIN 2.4
#define LEAST_PART 0.02

void plan_free(struct plan *plan)
{
    free(plan->steps);
    free(plan->walk.frontier);
}

/* A tier that is already too full need not pay for that here; it only may not get fuller. */
static uint64_t limit_of(const struct tier_ledger *tier, const struct wish *wish)
{
    uint64_t limit = wish->may_use_headroom ? tier->terms.capacity : ledger_limit(tier);

    return MAX_OF(limit, tier->used);
}

/* The bytes by which the tier would be too full, with the plan so far and `more`. */
static uint64_t overflow(const struct placement *placement, const struct wish *wish,
                         const struct plan *plan, unsigned tier, uint64_t more)
{
    const struct tier_ledger *ledger = &placement->tiers[tier];
    uint64_t used = ledger->used - plan->leaving[tier] + plan->arriving[tier] + more;
    uint64_t limit = limit_of(ledger, wish);

    return used > limit ? used - limit : 0;
}

/* A promoted file holds its room until it has arrived, so only headroom lets another swap with it.
 */
static bool holds_its_room(const struct placement *placement, const struct wish *wish)
{
    const struct file *file = &placement->files[wish->file];

    return !placement->instant_moves && wish->to < file->tier &&
           file->size > placement->tiers[file->tier].headroom;
}

static bool could_fit(const struct placement *placement, const struct wish *wish,
                      const struct plan *plan, unsigned tier, uint64_t size)
{
    const struct tier_ledger *ledger = &placement->tiers[tier];
    const struct file *wisher = &placement->files[wish->file];
    uint64_t fixed = ledger->fixed;

    if (wisher->tier == tier && isinf(ranked_worth(placement, wish->file)))
        fixed -= wisher->size;
    if (wisher->tier == tier && holds_its_room(placement, wish))
        fixed += wisher->size;
    return fixed + plan->arriving[tier] + size <= limit_of(ledger, wish);
}

/*
 * The file that ranks last among many estimates is likely to be underrated, or only in a lull, and
 * to be fetched back. Without a margin for that, files of equal demand would trade places for ever.
 */
static double loss_of(const struct placement *placement, uint32_t file, unsigned to, double demand)
{
    return price_change(placement, file, to, demand * DEMAND_MARGIN) +
           price_move(placement, file, to);
}

/*
 * Room that is left over serves later files, so a wish pays for little more than it needs. So would
 * the free room that it takes, which therefore counts as needed.
 */
static double part_charged(uint64_t needed, uint64_t size)
{
    return LEAST_PART + (1 - LEAST_PART) * (double)MIN_OF(needed, size) / (double)size;
}

/* Files that leave by a copy hold their room meanwhile, which only the headroom can make up for. */
static bool fits_at_once(const struct placement *placement, const struct wish *wish,
                         const struct plan *plan, uint64_t copied)
{
    const struct tier_ledger *tier = &placement->tiers[wish->to];
    uint64_t spare_room = tier->terms.capacity - MIN_OF(limit_of(tier, wish), tier->terms.capacity);

    return plan->copied + MIN_OF(copied, overflow(placement, wish, plan, wish->to, 0)) <=
           spare_room;
}

/*
 * Where a displaced file goes, or -1. A rule sends it to the next tier that will have it. With a
 * known demand it goes where it costs least, counting the room that it takes there.
 */
static int refuge(const struct placement *placement, const struct wish *wish,
                  const struct plan *plan, uint32_t id, bool must_drop, double *loss)
{
    const struct file *file = &placement->files[id];
    double demand = placement->policy->demand ? placement->policy->demand(placement, id) : 0;
    double least = INFINITY;
    int best = -1;

    *loss = 0;
    for (unsigned to = file->tier + 1; to < placement->tier_count; to++) {
        if ((must_drop && ledger_transfer(file, to)) ||
            bounds_hold_move(placement, id, to, plan->arriving[to]) ||
            !could_fit(placement, wish, plan, to, file->size))
            continue;
        if (!placement->policy->demand)
            return (int)to;

        uint64_t lacking = overflow(placement, wish, plan, to, file->size);
        double cost = price_change(placement, id, to, demand);

        if (lacking)
            cost += MIN_OF(lacking, file->size) * ranking_least(&placement->tiers[to].ranking);
        if (best < 0 || cost < least) {
            least = cost;
            best = (int)to;
        }
    }
    if (best >= 0)
        *loss = loss_of(placement, id, (unsigned)best, demand);
    return best;
}

static void plan_count(struct plan *plan, const struct file *file, unsigned to)
{
    plan->leaving[file->tier] += file->size;
    plan->arriving[to] += file->size;
}

static void plan_add(struct plan *plan, const struct placement *placement, uint32_t id, unsigned to)
{
    plan->steps = array_grow(plan->steps, &plan->capacity, plan->count + 1, sizeof(*plan->steps));
    plan->steps[plan->count++] = (struct displacement){id, to};
    plan_count(plan, &placement->files[id], to);
}

static bool plan_tier(const struct placement *placement, const struct wish *wish, struct plan *plan,
                      unsigned tier)
{
    uint64_t lacking = overflow(placement, wish, plan, tier, 0);
    uint64_t free_taken = plan->arriving[tier] - MIN_OF(lacking, plan->arriving[tier]);
    double most_worth = tier == wish->to ? wish->most_worth : INFINITY;
    unsigned stuck = 0;

    if (lacking)
        ranking_walk_start(&plan->walk, &placement->tiers[tier].ranking);
    while (lacking) {
        const struct rank *rank = ranking_walk_next(&plan->walk);

        if (!rank || rank->worth >= most_worth || stuck == MOST_STUCK)
            return false;
        /* Worth is then the least loss per byte, and no later file is cheaper. */
        if (placement->policy->demand && plan->loss + lacking * rank->worth >= wish->most_loss)
            return false;

        const struct file *file = &placement->files[rank->file];
        double loss = 0;
        bool must_drop =
            wish->at_once && tier == wish->to && !fits_at_once(placement, wish, plan, file->size);
        int to = rank->file == wish->file
                     ? -1
                     : refuge(placement, wish, plan, rank->file, must_drop, &loss);

        plan->hurried |= must_drop;
        if (to < 0) {
            stuck++;
            continue;
        }
        plan_add(plan, placement, rank->file, (unsigned)to);
        if (ledger_transfer(file, (unsigned)to) && tier == wish->to)
            plan->copied += MIN_OF(lacking, file->size);
        plan->loss += loss * part_charged(free_taken + lacking, file->size);
        lacking -= MIN_OF(lacking, file->size);
    }
    return plan->loss < wish->most_loss;
}

static void plan_clear(struct plan *plan)
{
    plan->count = 0;
    plan->loss = 0;
    plan->hurried = false;
    plan->copied = 0;
    memset(plan->arriving, 0, sizeof(plan->arriving));
    memset(plan->leaving, 0, sizeof(plan->leaving));
}

bool room_plan(const struct placement *placement, const struct wish *wish, struct plan *plan)
{
    const struct file *file = &placement->files[wish->file];

    plan_clear(plan);
    if (!could_fit(placement, wish, plan, wish->to, file->size))
        return false;
    plan_count(plan, file, wish->to);
    if (holds_its_room(placement, wish))
        plan->leaving[file->tier] = 0;
    for (unsigned tier = wish->to; tier < placement->tier_count; tier++) {
        if (!plan_tier(placement, wish, plan, tier))
            return false;
    }
    return true;
}

static void refresh_head(struct placement *placement, unsigned tier)
{
    const struct ranking *ranking = &placement->tiers[tier].ranking;

    if (!placement->policy->worth_drifts || !ranking->count)
        return;
    for (unsigned i = 0; i < MOST_REFRESHES; i++) {
        uint32_t head = ranking->ranks[0].file;

        ledger_rerank(placement, head);
        if (ranking->ranks[0].file == head)
            break;
    }
}

static void displace(struct placement *placement, uint32_t id, unsigned to)
{
    const struct file *file = &placement->files[id];

    if (placement->policy->displaced)
        placement->policy->displaced(placement, file->tier, ranked_worth(placement, id));
    ledger_move(placement, id, to);
}

/* The lowest moves go first, so that a driver working in order finds each one's room made. */
static void plan_commit(struct placement *placement, const struct plan *plan)
{
    for (size_t i = plan->count; i-- > 0;)
        displace(placement, plan->steps[i].file, plan->steps[i].to);
}

bool room_move(struct placement *placement, const struct wish *wish)
{
    if (wish->to == placement->files[wish->file].tier ||
        bounds_hold_move(placement, wish->file, wish->to, 0) ||
        !room_plan(placement, wish, &placement->plan))
        return false;
    plan_commit(placement, &placement->plan);
    ledger_move(placement, wish->file, wish->to);
    return true;
}

bool room_admit(struct placement *placement, const struct wish *wish)
{
    struct wish fill = *wish;

    fill.at_once = true;
    return (can_fill(placement, wish->file) && room_move(placement, &fill)) ||
           room_move(placement, wish);
}

void room_promote(struct placement *placement, uint32_t file, double most_worth)
{
    for (unsigned to = 0; to < placement->files[file].tier; to++) {
        struct wish wish = room_wish(file, to);

        wish.most_worth = most_worth;
        if (room_admit(placement, &wish))
            return;
    }
}

/* Demotes the tier's least worthy file that has somewhere to go. */
static bool demote_one(struct placement *placement, unsigned tier, struct ranking_walk *walk)
{
    struct plan *plan = &placement->plan;

    refresh_head(placement, tier);
    ranking_walk_start(walk, &placement->tiers[tier].ranking);
    for (unsigned stuck = 0; stuck < MOST_STUCK; stuck++) {
        const struct rank *rank = ranking_walk_next(walk);

        if (!rank || isinf(rank->worth))
            return false;

        struct wish wish = room_wish(rank->file, tier);
        const struct tier_ledger *ledger = &placement->tiers[tier];
        double loss = 0;

        /* Being over capacity is worse than another tier being short of headroom. */
        plan_clear(plan);
        int to = refuge(placement, &wish, plan, wish.file, false, &loss);

        if (to < 0 && ledger->used > ledger->terms.capacity) {
            wish.may_use_headroom = true;
            to = refuge(placement, &wish, plan, wish.file, false, &loss);
        }
        wish.to = (unsigned)to;
        if (to >= 0 && room_plan(placement, &wish, plan)) {
            plan_commit(placement, plan);
            displace(placement, wish.file, wish.to);
            return true;
        }
    }
    return false;
}

/* The fastest tier on which the file could be left without a transfer, or -1. */
static int fastest_spare(const struct placement *placement, const struct plan *plan, uint32_t id)
{
    const struct file *file = &placement->files[id];

    for (unsigned to = file->tier + 1; file->origin == file->tier && to < placement->tier_count;
         to++) {
        const struct tier_ledger *tier = &placement->tiers[to];

        if (tier_in(file->copies, to) && !bounds_hold_move(placement, id, to, 0) &&
            tier->used + plan->arriving[to] + file->size <= tier->terms.capacity)
            return (int)to;
    }
    return -1;
}

bool placement_make_room(struct placement *placement, unsigned tier, uint32_t replaced,
                         uint64_t size, uint64_t lacking)
{
    const struct policy *policy = placement->policy;
    struct plan *plan = &placement->plan;

    if (policy->single_copy || policy->never_evicts || tier + 1 >= placement->tier_count ||
        size > ledger_limit(&placement->tiers[tier]))
        return false;

    refresh_head(placement, tier);
    plan_clear(plan);
    ranking_walk_start(&plan->walk, &placement->tiers[tier].ranking);
    for (unsigned stuck = 0; lacking;) {
        const struct rank *rank = ranking_walk_next(&plan->walk);

        if (!rank || isinf(rank->worth) || stuck == MOST_STUCK)
            return false;

        uint32_t id = rank->file;
        uint64_t freed = placement->files[id].size;
        int to = id == replaced ? -1 : fastest_spare(placement, plan, id);

        if (to < 0) {
            stuck++;
            continue;
        }
        plan_add(plan, placement, id, (unsigned)to);
        lacking -= MIN_OF(lacking, freed);
    }
    plan_commit(placement, plan);
    return true;
}

void room_restore(struct placement *placement)
{
    struct ranking_walk walk = {0};

    if (placement->policy->never_evicts || bounds_hold_all(placement))
        return;
    for (unsigned tier = placement->tier_count; tier-- > 0;) {
        const struct tier_ledger *ledger = &placement->tiers[tier];

        /* Once half of the headroom is gone, writes cannot wait for a disk to wake by itself. */
        placement->may_wake =
            ledger->used >
            ledger->terms.capacity - (ledger->terms.capacity - ledger_limit(ledger)) / 2;
        while (!ledger->terms.offline && ledger->used > ledger_limit(ledger) &&
               demote_one(placement, tier, &walk))
            ;
    }
    placement->may_wake = false;
    free(walk.frontier);
}
