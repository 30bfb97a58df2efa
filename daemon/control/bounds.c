/*
 * Where a file may be. A pin names its tier; else the rules narrow its tiers, and a prefetch
 * narrows them further if it can. Whatever they say, only a rule lets a file leave the watched
 * tiers, and none goes so far down that its copies would not fit on different volumes.
 */
#include "common/base/memory.h"
#include "daemon/control/controller_state.h"

static struct bounds bounds_asked(const struct controller *controller, const char *path,
                                  uint64_t size, struct ages ages, int *landing)
{
    const struct config *config = store_config(controller->store);
    struct ruling ruling = rules_apply(config, path, size, ages);
    struct bounds bounds = {ALL_TIERS, BOUND_BY_NOTHING, .name = ""};
    uint32_t id = pins_find(controller, path);

    *landing = ruling.landing;
    if (ruling.rule >= 0)
        bounds = (struct bounds){ruling.allowed, BOUND_BY_RULE, config->rules[ruling.rule].name,
                                 FIRST_RULE_CLAIMANT + (uint32_t)ruling.rule};
    if (id == NAME_NONE)
        return bounds;

    const struct pin_entry *pin = &controller->pins.entries[id];
    const char *name = names_text(controller->pins.paths, id);
    tier_set high_enough = bounds.allowed & (tier_set)((2U << pin->tier) - 1);

    if (!pin->expires) {
        *landing = (int)pin->tier;
        return (struct bounds){tier_bit(pin->tier), BOUND_BY_PIN, name, FIRST_PIN_CLAIMANT + id};
    }
    return high_enough
               ? (struct bounds){high_enough, BOUND_BY_PREFETCH, name, FIRST_PIN_CLAIMANT + id}
               : bounds;
}

struct bounds bounds_asked_of(const struct controller *controller, const char *path,
                              const struct inode *file)
{
    int landing;

    return bounds_asked(controller, path, file->version.size, inode_ages(file), &landing);
}

static struct bounds keep_in_sight(const struct controller *controller, struct bounds bounds,
                                   const char *path, const struct inode *file)
{
    tier_set in_sight = watched_bounds(store_config(controller->store), path, file);
    tier_set allowed = bounds.allowed & in_sight;

    if (!(bounds.allowed & ~in_sight & every_tier(controller)))
        return bounds;
    return (struct bounds){allowed ? allowed : in_sight, BOUND_BY_WATCH, .name = ""};
}

struct bounds bounds_of_new(const struct controller *controller, const char *path, uint64_t size,
                            int *landing)
{
    struct bounds bounds = bounds_asked(controller, path, size, (struct ages){0}, landing);
    struct inode old;

    if (!watched_tiers(store_config(controller->store)) ||
        index_find_file(controller->store->index, path, &old) == NO_INODE)
        return bounds;
    return keep_in_sight(controller, bounds, path, &old);
}

/* The primary is the fastest copy, so all the others must find a volume on its tier or below. */
static struct bounds leave_room_for_copies(const struct controller *controller,
                                           struct bounds bounds, const char *path,
                                           const struct inode *file)
{
    unsigned wanted = MIN_OF(copies_wanted(store_config(controller->store), path, file),
                             controller->view.copies_possible[0]);
    unsigned lowest = controller->store->tier_count - 1;

    while (wanted > 1 && controller->view.copies_possible[lowest] < wanted)
        lowest--;

    tier_set high_enough = (tier_set)((2U << lowest) - 1), allowed = bounds.allowed & high_enough;

    if (!(bounds.allowed & ~high_enough & every_tier(controller)))
        return bounds;
    if (allowed && bounds.source != BOUND_BY_NOTHING)
        return (struct bounds){allowed, bounds.source, bounds.name, bounds.claimant};
    return (struct bounds){allowed ? allowed : tier_bit(lowest), BOUND_BY_COPIES, .name = ""};
}

struct bounds bounds_of_file(const struct controller *controller, const char *path,
                             const struct inode *file)
{
    struct bounds asked = bounds_asked_of(controller, path, file);

    return leave_room_for_copies(controller, keep_in_sight(controller, asked, path, file), path,
                                 file);
}

struct bounds bounds_of_policy(const struct controller *controller, const char *path,
                               const struct inode *file)
{
    if (index_use(controller->store->index, file->id) >= USE_TIED)
        return (struct bounds){0, BOUND_BY_USE, .name = ""};

    struct bounds bounds = bounds_of_file(controller, path, file);
    tier_set own = tier_bit(file->tier), pointless = controller->view.equals[file->tier] & ~own;

    if (controller->view.crowded & own) /* then a slower one of them has room to offer */
        pointless &= own - 1;
    if (!(bounds.allowed & own) || !(bounds.allowed & pointless))
        return bounds;
    bounds.allowed &= (tier_set)~pointless;
    if (bounds.source == BOUND_BY_NOTHING)
        bounds.source = BOUND_BY_EQUALS;
    return bounds;
}
