/*
 * Evens out a tier's volumes. Files go from those that are fuller than the mean to those that are
 * emptier, and only if the source stays at least as full as the destination becomes. So every move
 * helps, and it ends with the first pass that finds none.
 */
#include "common/base/log.h"
#include "daemon/control/controller_state.h"

#define SLICE 20000

static bool is_open(const struct volume *volume)
{
    return volume_is_open(volume);
}

static double load_after(struct controller *controller, struct volume *volume, int64_t more)
{
    return volume_load(volume,
                       more - (int64_t)controller->scheduler.traffic[volume->position].leaving);
}

static double mean_load(struct controller *controller, unsigned tier)
{
    unsigned count = 0;
    double sum = 0;

    EACH_VOLUME_OF (volume, controller->store, tier) {
        sum += is_open(volume) ? load_after(controller, volume, 0) : 0;
        count += is_open(volume);
    }
    return count ? sum / count : 0;
}

/* False if the file should move, and must wait for a lane. */
static bool shift(struct controller *controller, uint32_t id)
{
    struct store *store = controller->store;
    struct volume_set avoid = NO_VOLUMES;
    struct route route;
    struct inode file;

    if (!placement_has(controller->placement, id) ||
        !(controller->emptying.rebalancing & tier_bit(placement_tier(controller->placement, id))) ||
        !intake_look_up(controller, id, &file))
        return true;

    const struct tracked *tracked = &controller->tracked[id];
    struct volume *from = &store->volumes[file.volume];
    double mean = mean_load(controller, file.tier),
           left = load_after(controller, from, -(int64_t)file.footprint);

    if (tracked->queued || tracked->running || !file.footprint || file.damaged || !is_open(from) ||
        hold_follows_failure(controller, id) || index_use(store->index, id) >= USE_TIED ||
        load_after(controller, from, 0) <= mean)
        return true;
    EACH_VOLUME_OF (volume, store, file.tier) {
        if (volume_load(volume, 0) >= mean || volume_load(volume, (int64_t)file.footprint) > left)
            avoid = volumes_with(avoid, volume->position);
    }
    if (!route_to_shift(controller, &file, avoid, &route))
        return true;
    if (!migration_has_lane(controller, &file, &route, CAUSE_REBALANCE)) {
        route_abandon(controller, &route);
        return false;
    }
    migration_start(controller, &file, &route, CAUSE_REBALANCE, MOVE_KIND_PLAIN);
    controller->emptying.rebalanced_any = true;
    return true;
}

void rebalance_dispatch(struct controller *controller)
{
    uint32_t limit = controller->emptying.rebalancing ? index_limit(controller->store->index) : 0;

    if (!controller->emptying.rebalancing || controller->paused)
        return;
    for (unsigned looked = 0; looked < SLICE && controller->emptying.rebalance_cursor < limit;
         looked++) {
        if (!shift(controller, controller->emptying.rebalance_cursor))
            return;
        controller->emptying.rebalance_cursor++;
    }
    if (controller->emptying.rebalance_cursor >= limit) {
        if (controller->migrations.running_for[CAUSE_REBALANCE][0] ||
            controller->migrations.running_for[CAUSE_REBALANCE][1])
            return;
        if (!controller->emptying.rebalanced_any) {
            controller->emptying.rebalancing = 0;
            log_info("the volumes are as even as they can be made");
        }
        controller->emptying.rebalance_cursor = 0;
        controller->emptying.rebalanced_any = false;
    }
    controller_call_back(controller, 0);
}
