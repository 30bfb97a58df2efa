/*
 * Empties a draining volume of its primaries: onto its tier's other volumes, or else another tier.
 * That comes before pins and rules, since the volume is going away, but a file goes to a tier that
 * they allow if there is one. Its other copies are replicas.c's to replace, and its monitor's to
 * drop.
 */
#include "common/base/clock.h"
#include "daemon/control/controller_state.h"

#define QUEUE_AHEAD 256
#define SLICE 20000
#define SECONDS_BETWEEN_PASSES 1.0

static bool can_take(struct controller *controller, const struct inode *file, unsigned tier)
{
    const struct tier_terms *terms = &controller->view.terms[tier];
    struct tier_view view;
    struct route route;

    if (terms->offline || terms->draining)
        return false;
    if (tier != file->tier) {
        placement_view_tier(controller->placement, tier, &view);
        return terms->capacity == UNLIMITED || view.used + file->footprint <= terms->capacity;
    }
    if (!route_to_tier(controller, file, tier, YIELD_SPARES, &route))
        return false;
    route_abandon(controller, &route);
    return true;
}

/* Its own tier, or the nearest slower one with room, or else the nearest faster one; or -1. */
static int find_home(struct controller *controller, const struct inode *file, tier_set among)
{
    unsigned count = controller->store->tier_count;

    for (unsigned i = 0; i < count; i++) {
        unsigned tier = file->tier + i < count ? file->tier + i : count - 1 - i;

        if ((among & tier_bit(tier)) && can_take(controller, file, tier))
            return (int)tier;
    }
    return -1;
}

static void evacuate(struct controller *controller, uint32_t id)
{
    struct store *store = controller->store;
    struct inode file;

    if (!placement_has(controller->placement, id) ||
        !index_get_file(store->index, id, &file, NULL) || !store->volumes[file.volume].draining ||
        !store->volumes[file.volume].online || file.damaged || controller->tracked[id].queued ||
        controller->tracked[id].running || hold_follows_failure(controller, id) ||
        !intake_look_up(controller, id, &file))
        return;

    tier_set allowed = bounds_of_file(controller, controller->path.data, &file).allowed, open = 0;

    EACH_VOLUME (volume, store)
        open |= volume->draining ? 0 : tier_bit(volume->tier);

    /* A rule that only lacks room is waited for. One that allows no open tier gives way. */
    int home = find_home(controller, &file,
                         allowed & open
                             ? allowed
                             : watched_bounds(store_config(store), controller->path.data, &file));

    if (home < 0) {
        hold_file(controller, id, "no other tier has room for it", 0);
        return;
    }
    intake_replan(controller, id, (unsigned)home);
    scheduler_want(controller, id, CAUSE_DRAIN);
}

void drain_plan(struct controller *controller)
{
    struct store *store = controller->store;
    bool has_work = false;

    EACH_VOLUME (volume, store)
        has_work |= volume->draining && volume->online && volume_figures(volume).files;
    if (!has_work || controller->paused)
        return;
    controller_call_back(controller, SECONDS_BETWEEN_PASSES);
    if (clock_steady() < controller->emptying.next_drain_pass)
        return;
    terms_update(controller);

    uint32_t limit = index_limit(store->index);

    for (unsigned looked = 0; looked < SLICE && controller->scheduler.queued < QUEUE_AHEAD;
         looked++) {
        uint32_t id = controller->emptying.drain_cursor++;

        if (id >= limit) {
            controller->emptying.drain_cursor = 0;
            controller->emptying.next_drain_pass = clock_steady() + SECONDS_BETWEEN_PASSES;
            return;
        }
        evacuate(controller, id);
    }
    if (controller->scheduler.queued < QUEUE_AHEAD)
        controller_call_back(controller, 0);
}
