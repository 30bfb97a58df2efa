/*
 * Where a file may be. Strongest first: damage or a recent failure holds it in place; a pin names
 * its tier; the rules narrow its tiers; a prefetch narrows them further if it can. Whatever they
 * say, only a rule lets a file leave the watched tiers.
 */
#include <stdlib.h>

#include "agent/core/rules.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/control/controller_state.h"
#include "daemon/watch/watcher.h"

#define REVIEW_SLICE 10000
/* Rules by age are applied again at about this many files a second. */
#define REVIEW_RATE 20000.0
#define FIRST_RETRY 2.0
#define LONGEST_RETRY 3600.0

/* The nearest pin, or else the nearest prefetch, at or above the path. */
static uint32_t find_pin(const struct controller *controller, const char *path)
{
    uint32_t prefetch = NAME_NONE;
    char folder[PATH_MAX_BYTES + 1];

    if (!names_count(controller->pin_paths))
        return NAME_NONE;
    snprintf(folder, sizeof(folder), "%s", path);
    for (;;) {
        uint32_t id = names_find(controller->pin_paths, folder);
        char *slash = strrchr(folder, '/');

        if (id != NAME_NONE && !controller->pins[id].expires)
            return id;
        if (prefetch == NAME_NONE)
            prefetch = id;
        if (!*folder)
            return prefetch;
        *(slash ? slash : folder) = '\0';
    }
}

static struct bounds bounds_asked(const struct controller *controller, const char *path,
                                  uint64_t size, double age, int *landing)
{
    const struct config *config = store_config(controller->store);
    struct ruling ruling = rules_apply(config, path, size, age);
    struct bounds bounds = {ALL_TIERS, BOUND_BY_NOTHING, ""};
    uint32_t id = find_pin(controller, path);

    *landing = ruling.landing;
    if (ruling.rule >= 0)
        bounds = (struct bounds){ruling.allowed, BOUND_BY_RULE, config->rules[ruling.rule].name};
    if (id == NAME_NONE)
        return bounds;

    const struct pin_entry *pin = &controller->pins[id];
    const char *name = names_text(controller->pin_paths, id);
    tier_set high_enough = bounds.allowed & (tier_set)((2U << pin->tier) - 1);

    if (!pin->expires) {
        *landing = (int)pin->tier;
        return (struct bounds){tier_bit(pin->tier), BOUND_BY_PIN, name};
    }
    return high_enough ? (struct bounds){high_enough, BOUND_BY_PREFETCH, name} : bounds;
}

struct bounds bounds_of(const struct controller *controller, const char *path, uint64_t size,
                        double age, int *landing)
{
    const struct config *config = store_config(controller->store);
    struct bounds bounds = bounds_asked(controller, path, size, age, landing);
    struct file file;

    if (!watched_tiers(config) || index_find(controller->store->index, path, &file) == NAME_NONE)
        return bounds;

    tier_set in_sight = watched_bounds(config, path, &file);
    tier_set allowed = bounds.allowed & in_sight;

    if (!(bounds.allowed & ~in_sight & ((1U << config->tier_count) - 1)))
        return bounds;
    return (struct bounds){allowed ? allowed : in_sight, BOUND_BY_WATCH, ""};
}

struct bounds bounds_of_file(const struct controller *controller, const char *path,
                             const struct file *file)
{
    int landing;

    return bounds_of(controller, path, file->version.size, clock_wall() - (double)file->mtime / 1e9,
                     &landing);
}

const struct file_hold *bounds_last_hold(const struct controller *controller, uint32_t id)
{
    uint32_t place = controller->tracked[id].hold;

    return place ? &controller->holds[place - 1] : NULL;
}

void bounds_apply(struct controller *controller, uint32_t id)
{
    struct file file;

    if (!placement_has(controller->placement, id) ||
        !index_get(controller->store->index, id, &file, &controller->path))
        return;

    const struct file_hold *hold = bounds_last_hold(controller, id);
    bool stays = file.damaged || (hold && hold->active);

    placement_confine(controller->placement, id,
                      stays ? 0 : bounds_of_file(controller, controller->path.data, &file).allowed);
}

void bounds_review_all(struct controller *controller)
{
    controller->review_cursor = 0;
    memset(controller->rule_matched, 0, sizeof(controller->rule_matched));
    controller_call_back(controller, 0);
}

/* Only by the glob: a size or an age that no file has yet is no mistake. */
static void note_matches(struct controller *controller, const struct config *config)
{
    for (size_t i = 0; i < config->rule_count; i++) {
        struct rule_config glob = {.match = config->rules[i].match};

        if (!controller->rule_matched[i])
            controller->rule_matched[i] = rule_matches(&glob, controller->path.data, 0, 0);
    }
}

static void end_review(struct controller *controller, const struct config *config, uint32_t files)
{
    for (size_t i = 0; !controller->rules_checked && i < config->rule_count; i++) {
        if (config->rules[i].match && !controller->rule_matched[i])
            log_warning("[rule %s] matches no file; check its glob, %s", config->rules[i].name,
                        config->rules[i].match);
    }
    controller->rules_checked = true;
    controller->review_cursor = NAME_NONE;
    controller->next_review = clock_steady() + MAX_OF(1.0, files / REVIEW_RATE);
}

void bounds_review_slice(struct controller *controller)
{
    const struct config *config = store_config(controller->store);
    uint32_t limit = index_limit(controller->store->index);

    if (controller->review_cursor == NAME_NONE)
        return;
    for (unsigned done = 0; done < REVIEW_SLICE && controller->review_cursor < limit; done++) {
        uint32_t id = controller->review_cursor++;

        buffer_truncate(&controller->path, 0);
        bounds_apply(controller, id);
        if (!controller->rules_checked && controller->path.length)
            note_matches(controller, config);
    }
    if (controller->review_cursor < limit)
        controller_call_back(controller, 0);
    else
        end_review(controller, config, limit);
}

void bounds_hold(struct controller *controller, uint32_t id, const char *reason, double seconds)
{
    struct tracked *tracked = controller_track(controller, id);

    if (!tracked->hold) {
        controller->holds = xgrow(controller->holds, &controller->hold_capacity,
                                  controller->hold_count + 1, sizeof(*controller->holds));
        controller->holds[controller->hold_count++] = (struct file_hold){.file = id};
        tracked->hold = (uint32_t)controller->hold_count;
    }

    struct file_hold *hold = &controller->holds[tracked->hold - 1];

    if (seconds == 0) {
        seconds = MIN_OF(FIRST_RETRY * (1U << MIN_OF(hold->failures, 16)), LONGEST_RETRY);
        hold->failures++;
    }
    free(hold->reason);
    hold->reason = xstrdup(reason);
    hold->active = true;
    hold->until = clock_steady() + seconds;
    hold->forget_at = hold->until + (hold->failures ? LONGEST_RETRY : 0);
    bounds_apply(controller, id);
}

void bounds_release(struct controller *controller, uint32_t id)
{
    uint32_t place = controller->tracked[id].hold;

    if (!place)
        return;
    free(controller->holds[place - 1].reason);
    controller->holds[place - 1] = controller->holds[--controller->hold_count];
    controller->tracked[controller->holds[place - 1].file].hold = place;
    controller->tracked[id].hold = 0;
    bounds_apply(controller, id);
}

static void expire_holds(struct controller *controller, double now)
{
    for (size_t i = controller->hold_count; i-- > 0;) {
        struct file_hold *hold = &controller->holds[i];

        if (now >= hold->forget_at) {
            bounds_release(controller, hold->file);
        } else if (hold->active && now >= hold->until) {
            hold->active = false;
            bounds_apply(controller, hold->file);
        }
    }
}

/* Their rows are left for the next pin to clear away. */
static void expire_prefetches(struct controller *controller)
{
    for (uint32_t id = 0; id < names_limit(controller->pin_paths); id++) {
        int64_t expires = controller->pins[id].expires;

        if (names_text(controller->pin_paths, id) && expires && expires <= (int64_t)clock_wall()) {
            names_remove(controller->pin_paths, id);
            bounds_review_all(controller);
        }
    }
}

void bounds_expire(struct controller *controller)
{
    double now = clock_steady();

    if (now < controller->next_hold_review)
        return;
    controller->next_hold_review = now + 0.25 + (double)controller->hold_count / 1e5;
    expire_holds(controller, now);
    expire_prefetches(controller);
    if (controller->review_cursor == NAME_NONE && now >= controller->next_review &&
        rules_depend_on_age(store_config(controller->store)))
        bounds_review_all(controller);
}

void bounds_set_pin(struct controller *controller, const struct pin *pin)
{
    uint32_t id = names_add(controller->pin_paths, pin->path, NULL);

    controller->pins = xgrow(controller->pins, &controller->pin_capacity, (size_t)id + 1,
                             sizeof(*controller->pins));
    controller->pins[id] = (struct pin_entry){(unsigned)pin->tier, pin->expires};
}

/* The files themselves are bound afresh as each is renamed. */
void controller_follow_pin(void *context, const char *from, const char *to)
{
    struct controller *controller = context;

    pthread_mutex_lock(&controller->mutex);
    uint32_t id = names_find(controller->pin_paths, from);
    if (id != NAME_NONE && to)
        bounds_set_pin(controller, &(struct pin){to, (int)controller->pins[id].tier,
                                                 .expires = controller->pins[id].expires});
    else if (id != NAME_NONE)
        names_remove(controller->pin_paths, id);
    pthread_mutex_unlock(&controller->mutex);
}

static int load_pin(void *context, sqlite3_stmt *row, struct error *error)
{
    struct controller *controller = context;
    struct pin pin = {sql_string(row, 0),
                      catalog_tier_in(controller->store->catalog, row, 1, error),
                      .expires = sqlite3_column_int64(row, 2)};

    if (pin.tier < 0)
        return -1;
    bounds_set_pin(controller, &pin);
    return 0;
}

int bounds_load_pins(struct controller *controller, struct error *error)
{
    return catalog_read(controller->store->catalog,
                        "SELECT path, tier, expires FROM pins WHERE expires = 0 OR expires > ?",
                        SQL_WITH(SQL_INTEGER(clock_wall())), load_pin, controller, error);
}

void bounds_free(struct controller *controller)
{
    for (size_t i = 0; i < controller->hold_count; i++)
        free(controller->holds[i].reason);
    free(controller->holds);
    free(controller->pins);
    names_free(controller->pin_paths);
}
