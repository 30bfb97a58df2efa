/* Moves that administrators ask for, and pausing. What lasts is stored before it takes effect. */
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/control/controller_state.h"

static int require_active(const struct controller *controller, struct error *error)
{
    if (controller->observing)
        return error_set(error, ERROR_REFUSED,
                         "tierd is in observe mode and moves no file; set mode = active");
    return 0;
}

int control_require_open(struct store *store, unsigned tier, struct error *error)
{
    const char *name = store_config(store)->tiers[tier].name;

    EACH_VOLUME_OF (volume, store, tier) {
        if (!volume->draining)
            return 0;
    }
    return error_set(error, ERROR_REFUSED,
                     "tier %s is draining; tierctl drain --cancel %s opens it again", name, name);
}

static int require_online(struct store *store, unsigned tier, struct error *error)
{
    EACH_VOLUME_OF (volume, store, tier) {
        if (volume_require_online(volume, error) == 0)
            return 0;
    }
    return -1;
}

static int check_bounds(struct controller *controller, const char *path, const struct inode *file,
                        unsigned tier, struct error *error)
{
    struct bounds bounds = bounds_of_file(controller, path, file);
    const char *name = store_config(controller->store)->tiers[tier].name;

    if (bounds.allowed & tier_bit(tier))
        return 0;
    if (bounds.source == BOUND_BY_WATCH)
        return error_set(error, ERROR_REFUSED,
                         "%s stays off tier %s; only a rule with may_leave_watched lets it leave "
                         "the watched tiers",
                         path, name);
    if (bounds.source == BOUND_BY_COPIES ||
        (bounds.allowed < tier_bit(tier) &&
         controller->view.copies_possible[tier] <
             copies_wanted(store_config(controller->store), path, file) &&
         controller->view.copies_possible[tier] < controller->view.copies_possible[0]))
        return error_set(error, ERROR_REFUSED,
                         "%s would have fewer copies than it should on tier %s and below; add a "
                         "disk, or lower copies",
                         path, name);
    if (bounds.source == BOUND_BY_RULE)
        return error_set(error, ERROR_REFUSED, "[rule %s] keeps %s off tier %s", bounds.name, path,
                         name);
    return error_set(error, ERROR_REFUSED, "the %s of /%s keeps %s off tier %s; unpin it first",
                     bounds.source == BOUND_BY_PIN ? "pin" : "prefetch", bounds.name, path, name);
}

static int check_room(struct controller *controller, const struct inode *file, unsigned tier,
                      struct error *error)
{
    uint64_t capacity = controller->view.terms[tier].capacity, size = file->footprint;
    struct tier_view view;

    placement_view_tier(controller->placement, tier, &view);
    if (capacity == UNLIMITED || (inode_other_tiers(controller->store, file) & tier_bit(tier)) ||
        view.used + size <= capacity)
        return 0;
    return error_set(error, ERROR_NO_SPACE, "tier %s has %s to spare, and the file takes %s%s",
                     store_config(controller->store)->tiers[tier].name,
                     units_size(capacity > view.used ? (double)(capacity - view.used) : 0).text,
                     units_size((double)size).text,
                     size <= capacity ? "; tierctl pin or prefetch would make room" : "");
}

static int queue_move(struct controller *controller, const char *path, unsigned tier,
                      struct error *error)
{
    struct store *store = controller->store;
    struct inode file;
    uint32_t id = store_find(store, path, &file, error);

    if (id == NO_INODE || require_active(controller, error) < 0)
        return -1;
    intake_file(controller, id, false);
    terms_update(controller);
    if (file.tier != tier &&
        (volume_require_online(&store->volumes[file.volume], error) < 0 ||
         require_online(store, tier, error) < 0 || control_require_open(store, tier, error) < 0 ||
         inode_require_sound(&file, path, error) < 0 ||
         check_bounds(controller, path, &file, tier, error) < 0 ||
         (placement_tier(controller->placement, id) != tier &&
          check_room(controller, &file, tier, error) < 0)))
        return -1;
    hold_release(controller, id);
    intake_replan(controller, id, tier);
    hold_file(controller, id, ON_REQUEST, PEACE_SECONDS);
    scheduler_want(controller, id, CAUSE_REQUEST);
    return 0;
}

int controller_move(struct controller *controller, const char *path, unsigned tier,
                    struct error *error)
{
    controller_enter(controller);
    int result = queue_move(controller, path, tier, error);
    controller_leave(controller);
    return result;
}

int controller_pause(struct controller *controller, bool paused, struct error *error)
{
    const char *word = paused ? "yes" : "no";

    if (catalog_set_state(controller->store->catalog, "paused", word, strlen(word), error) < 0)
        return -1;
    controller_enter(controller);
    controller->paused = paused;
    intake_pace(controller);
    controller_leave(controller);
    log_info(paused ? "moves are paused" : "moves go on");
    return 0;
}

int controller_drain(struct controller *controller, struct volume_set volumes, bool draining,
                     struct error *error)
{
    struct store *store = controller->store;
    unsigned open = 0;

    EACH_VOLUME (volume, store)
        open += !volumes_have(volumes, volume->position) && !volume->draining;
    if (draining && require_active(controller, error) < 0)
        return -1;
    if (draining && !open)
        return error_set(error, ERROR_REFUSED,
                         "every other tier is draining, so the files have nowhere to go");
    EACH_VOLUME (volume, store) {
        if (!volumes_have(volumes, volume->position))
            continue;
        if (catalog_set_draining(store->catalog, volume->position, draining, error) < 0)
            return -1;
        volume->draining = draining;
        volume->untidy = true;
        bell_ring(&volume->bell);
        log_info("tier %s is %s", volume->name,
                 !volume->online ? "offline"
                 : draining      ? "draining"
                                 : "online");
    }
    controller_enter(controller);
    terms_update(controller);
    controller->emptying.next_drain_pass = 0;
    controller_leave(controller);
    return 0;
}

int controller_rebalance(struct controller *controller, tier_set tiers, struct error *error)
{
    if (require_active(controller, error) < 0)
        return -1;
    EACH_VOLUME (volume, controller->store) {
        if (volume->online && (tiers & tier_bit(volume->tier)))
            volume_refresh(volume, &(struct error){0}); /* one that fails takes no part */
    }
    controller_enter(controller);
    controller->emptying.rebalancing |= tiers;
    controller->emptying.rebalanced_any =
        controller->emptying.rebalance_cursor > 0; /* so that a whole pass follows */
    controller_leave(controller);
    return 0;
}
