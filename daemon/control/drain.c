/*
 * Empties a draining tier. That comes before pins and rules, since the tier is going away, but a
 * file goes to a tier that they allow if there is one.
 */
#include "common/base/clock.h"
#include "daemon/control/controller_state.h"
#include "daemon/watch/watcher.h"

#define QUEUE_AHEAD 256
#define SLICE 20000
#define SECONDS_BETWEEN_PASSES 1.0

static bool can_take(struct controller *controller, unsigned tier, uint64_t size)
{
    const struct tier_terms *terms = &controller->terms[tier];
    struct tier_view view;

    placement_view_tier(controller->placement, tier, &view);
    return !terms->offline && !terms->draining &&
           (terms->capacity == UNLIMITED || view.used + size <= terms->capacity);
}

/* The nearest slower tier with room, or else the nearest faster one; or -1. */
static int find_home(struct controller *controller, const struct file *file, tier_set among)
{
    unsigned count = controller->store->site_count;

    for (unsigned i = 1; i < count; i++) {
        unsigned tier = file->tier + i < count ? file->tier + i : count - 1 - i;

        if ((among & tier_bit(tier)) && can_take(controller, tier, file->version.size))
            return (int)tier;
    }
    return -1;
}

static void evacuate(struct controller *controller, uint32_t id)
{
    const struct file_hold *hold = bounds_last_hold(controller, id);
    struct file file;

    if ((hold && hold->active && hold->failures) ||
        !index_get(controller->store->index, id, &file, &controller->path) || file.damaged)
        return;

    tier_set allowed = bounds_of_file(controller, controller->path.data, &file).allowed;
    /* A rule that only lacks room is waited for. One that allows no other tier gives way. */
    tier_set elsewhere = allowed & (tier_set)((1U << controller->store->site_count) - 1) &
                         (tier_set)~tier_bit(file.tier);
    int home = find_home(
        controller, &file,
        elsewhere ? elsewhere
                  : watched_bounds(store_config(controller->store), controller->path.data, &file));

    if (home < 0) {
        bounds_hold(controller, id, "no other tier has room for it", 0);
        return;
    }
    controller_replan(controller, id, (unsigned)home);
    scheduler_want(controller, id, CAUSE_DRAIN);
}

void drain_plan(struct controller *controller)
{
    struct store *store = controller->store;
    tier_set draining = 0;

    for (unsigned tier = 0; tier < store->site_count; tier++) {
        struct site *site = &store->sites[tier];

        if (site->draining && site->online && site_figures(site).files)
            draining |= tier_bit(tier);
    }
    if (!draining || controller->paused || controller->observing)
        return;
    controller_call_back(controller, SECONDS_BETWEEN_PASSES);
    if (clock_steady() < controller->next_drain_pass)
        return;
    terms_update(controller);

    uint32_t limit = index_limit(store->index);

    for (unsigned looked = 0; looked < SLICE && controller->queued < QUEUE_AHEAD; looked++) {
        uint32_t id = controller->drain_cursor++;

        if (id >= limit) {
            controller->drain_cursor = 0;
            controller->next_drain_pass = clock_steady() + SECONDS_BETWEEN_PASSES;
            return;
        }
        if (placement_has(controller->placement, id) &&
            (draining & tier_bit(placement_tier(controller->placement, id))))
            evacuate(controller, id);
    }
    if (controller->queued < QUEUE_AHEAD)
        controller_call_back(controller, 0);
}
