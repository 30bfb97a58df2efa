/* What administrators ask of the controller. Each request is stored before it takes effect. */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/control/controller_state.h"
#include "daemon/copies/verify.h"

#define MOST_PINS 100000

static int require_active(const struct controller *controller, struct error *error)
{
    if (controller->observing)
        return error_set(error, ERROR_REFUSED,
                         "tierd is in observe mode and moves no file; set mode = active");
    return 0;
}

static int require_open(struct site *site, struct error *error)
{
    if (site->draining)
        return error_set(error, ERROR_REFUSED,
                         "tier %s is draining; tierctl drain --cancel %s opens it again",
                         site->tier->name, site->tier->name);
    return 0;
}

static int check_bounds(struct controller *controller, const char *path, const struct file *file,
                        unsigned tier, struct error *error)
{
    struct bounds bounds = bounds_of_file(controller, path, file);
    const char *name = controller->store->sites[tier].tier->name;

    if (bounds.allowed & tier_bit(tier))
        return 0;
    if (bounds.source == BOUND_BY_WATCH)
        return error_set(error, ERROR_REFUSED,
                         "%s stays off tier %s; only a rule with may_leave_watched lets it leave "
                         "the watched tiers",
                         path, name);
    if (bounds.source == BOUND_BY_RULE)
        return error_set(error, ERROR_REFUSED, "[rule %s] keeps %s off tier %s", bounds.name, path,
                         name);
    return error_set(error, ERROR_REFUSED, "the %s of /%s keeps %s off tier %s; unpin it first",
                     bounds.source == BOUND_BY_PIN ? "pin" : "prefetch", bounds.name, path, name);
}

static int check_room(struct controller *controller, const struct file *file, unsigned tier,
                      struct error *error)
{
    uint64_t capacity = controller->terms[tier].capacity, size = file->version.size;
    struct tier_view view;

    placement_view_tier(controller->placement, tier, &view);
    if (capacity == UNLIMITED || (file->copies & tier_bit(tier)) || view.used + size <= capacity)
        return 0;
    return error_set(error, ERROR_NO_SPACE, "tier %s has %s to spare, and the file takes %s%s",
                     controller->store->sites[tier].tier->name,
                     units_size(capacity > view.used ? (double)(capacity - view.used) : 0).text,
                     units_size((double)size).text,
                     size <= capacity ? "; tierctl pin or prefetch would make room" : "");
}

static int queue_move(struct controller *controller, const char *path, unsigned tier,
                      struct error *error)
{
    struct store *store = controller->store;
    struct file file;
    uint32_t id = store_find(store, path, &file, error);

    if (id == NAME_NONE || require_active(controller, error) < 0)
        return -1;
    controller_take_in(controller, id, false);
    terms_update(controller);
    if (file.tier != tier && (site_require_online(&store->sites[file.tier], error) < 0 ||
                              site_require_online(&store->sites[tier], error) < 0 ||
                              require_open(&store->sites[tier], error) < 0 ||
                              verify_require_sound(&file, path, error) < 0 ||
                              check_bounds(controller, path, &file, tier, error) < 0 ||
                              (placement_tier(controller->placement, id) != tier &&
                               check_room(controller, &file, tier, error) < 0)))
        return -1;
    bounds_release(controller, id);
    controller_replan(controller, id, tier);
    bounds_hold(controller, id, ON_REQUEST, PEACE_SECONDS);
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
    placement_pause(controller->placement, paused);
    controller_leave(controller);
    log_info(paused ? "moves are paused" : "moves go on");
    return 0;
}

int controller_drain(struct controller *controller, unsigned tier, bool draining,
                     struct error *error)
{
    struct store *store = controller->store;
    struct site *site = &store->sites[tier];
    unsigned open = 0;

    for (unsigned other = 0; other < store->site_count; other++)
        open += other != tier && !store->sites[other].draining;
    if (draining && require_active(controller, error) < 0)
        return -1;
    if (draining && !open)
        return error_set(error, ERROR_REFUSED,
                         "every other tier is draining, so the files have nowhere to go");
    if (catalog_run(
            store->catalog, DURABLE, "UPDATE tiers SET draining = ? WHERE id = ?",
            SQL_WITH(SQL_INTEGER(draining), SQL_INTEGER(catalog_tier_id(store->catalog, tier))),
            error) < 0)
        return -1;
    site->draining = draining;
    site->untidy = true;
    bell_ring(&site->bell);
    controller_enter(controller);
    terms_update(controller);
    controller->next_drain_pass = 0;
    controller_leave(controller);
    log_info("tier %s is %s", site->tier->name, site_state(site));
    return 0;
}

static int measure_pin(struct store *store, struct pin *pin, struct error *error)
{
    struct file file;

    if (index_find(store->index, pin->path, &file) != NAME_NONE) {
        pin->files = 1;
        pin->bytes = file.version.size;
        return 0;
    }
    if (catalog_total_below(store->catalog, pin->path, &pin->files, &pin->bytes, error) < 0)
        return -1;
    if (!pin->files)
        return error_set(error, ERROR_NOT_FOUND, "there is no file or folder /%s", pin->path);
    return 0;
}

static int choose_pin_tier(struct store *store, struct pin *pin, struct error *error)
{
    unsigned first = pin->tier < 0 ? 0 : (unsigned)pin->tier;
    unsigned last = pin->tier < 0 && pin->expires ? store->site_count - 2 : first;

    for (unsigned tier = first; tier <= last; tier++) {
        struct site *site = &store->sites[tier];
        uint64_t capacity = site_figures(site).capacity;

        pin->tier = (int)tier;
        if (require_open(site, error) < 0)
            continue;
        if (pin->bytes <= capacity)
            return 0;
        error_set(error, ERROR_NO_SPACE, "/%s takes %s, and tier %s holds only %s", pin->path,
                  units_size((double)pin->bytes).text, site->tier->name,
                  units_size((double)capacity).text);
    }
    return -1;
}

static int store_pin(struct sql *sql, void *context, struct error *error)
{
    const struct sql_value *row = context;

    if (sql_run(sql, "DELETE FROM pins WHERE expires BETWEEN 1 AND ?",
                SQL_WITH(SQL_INTEGER(clock_wall())), error) < 0)
        return -1;
    return sql_run(sql, "REPLACE INTO pins VALUES (?, ?, ?)", row, error);
}

static int check_pin_table(struct controller *controller, const struct pin *pin,
                           struct error *error)
{
    controller_enter(controller);
    uint32_t id = names_find(controller->pin_paths, pin->path);
    bool full = id == NAME_NONE && names_count(controller->pin_paths) >= MOST_PINS;
    bool pinned = id != NAME_NONE && !controller->pins[id].expires;
    controller_leave(controller);

    if (full)
        return error_set(error, ERROR_REFUSED, "there are %d pins; pin folders, or write a rule",
                         MOST_PINS);
    if (pinned && pin->expires)
        return error_set(error, ERROR_REFUSED, "/%s is pinned; unpin it first", pin->path);
    return 0;
}

/* One file takes effect at once; a folder as the review reaches its files. */
static void apply_pin(struct controller *controller, const char *path)
{
    uint32_t id = index_find(controller->store->index, path, NULL);

    if (id == NAME_NONE) {
        bounds_review_all(controller);
    } else if (placement_has(controller->placement, id)) {
        bounds_release(controller, id);
        bounds_apply(controller, id);
    }
}

int controller_pin(struct controller *controller, struct pin *pin, struct error *error)
{
    struct catalog *catalog = controller->store->catalog;

    if (check_pin_table(controller, pin, error) < 0 ||
        measure_pin(controller->store, pin, error) < 0 ||
        choose_pin_tier(controller->store, pin, error) < 0)
        return -1;

    struct sql_value row[] = {SQL_PATH(pin->path),
                              SQL_INTEGER(catalog_tier_id(catalog, (unsigned)pin->tier)),
                              SQL_INTEGER(pin->expires),
                              {.type = VALUE_END}};

    if (catalog_write(catalog, DURABLE, store_pin, row, error) < 0)
        return -1;
    controller_enter(controller);
    bounds_set_pin(controller, pin);
    apply_pin(controller, pin->path);
    controller->round_wanted = true; /* someone is waiting for the files */
    controller_call_back(controller, 0);
    controller_leave(controller);
    return 0;
}

int controller_unpin(struct controller *controller, const char *path, struct error *error)
{
    if (catalog_run(controller->store->catalog, DURABLE, "DELETE FROM pins WHERE path = ?",
                    SQL_WITH(SQL_PATH(path)), error) < 0)
        return -1;
    controller_enter(controller);
    uint32_t id = names_find(controller->pin_paths, path);
    if (id != NAME_NONE) {
        names_remove(controller->pin_paths, id);
        apply_pin(controller, path);
    }
    controller_leave(controller);
    if (id == NAME_NONE)
        return error_set(error, ERROR_NOT_FOUND,
                         "/%s has no pin of its own; tierctl pins lists them", path);
    return 0;
}

void controller_each_pin(struct controller *controller,
                         void (*visit)(void *context, const struct pin *pin), void *context)
{
    controller_enter(controller);
    for (uint32_t id = 0; id < names_limit(controller->pin_paths); id++) {
        struct pin pin = {names_text(controller->pin_paths, id), (int)controller->pins[id].tier,
                          .expires = controller->pins[id].expires};

        if (pin.path)
            visit(context, &pin);
    }
    controller_leave(controller);
}
