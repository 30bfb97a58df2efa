/* Pins and prefetches: paths that are held on a tier. Each is stored before it takes effect. */
#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "common/text/units.h"
#include "daemon/control/controller_state.h"

#define MOST_PINS 100000

uint32_t pins_find(const struct controller *controller, const char *path)
{
    uint32_t prefetch = NAME_NONE;
    char folder[PATH_MAX_BYTES + 1];

    if (!names_count(controller->pins.paths))
        return NAME_NONE;
    snprintf(folder, sizeof(folder), "%s", path);
    for (;;) {
        uint32_t id = names_find(controller->pins.paths, folder);
        char *slash = strrchr(folder, '/');

        if (id != NAME_NONE && !controller->pins.entries[id].expires)
            return id;
        if (prefetch == NAME_NONE)
            prefetch = id;
        if (!*folder)
            return prefetch;
        *(slash ? slash : folder) = '\0';
    }
}

/* Their rows are left for the next pin to clear away. */
void pins_expire(struct controller *controller)
{
    for (uint32_t id = 0; id < names_limit(controller->pins.paths); id++) {
        int64_t expires = controller->pins.entries[id].expires;

        if (names_text(controller->pins.paths, id) && expires && expires <= (int64_t)clock_wall()) {
            names_remove(controller->pins.paths, id);
            review_all(controller);
        }
    }
}

static void set_pin(struct controller *controller, const struct pin *pin)
{
    uint32_t id = names_add(controller->pins.paths, pin->path, NULL);

    controller->pins.entries = xgrow(controller->pins.entries, &controller->pins.capacity,
                                     (size_t)id + 1, sizeof(*controller->pins.entries));
    controller->pins.entries[id] = (struct pin_entry){(unsigned)pin->tier, pin->expires};
}

void pins_move(struct controller *controller, const char *from, const char *to)
{
    size_t length = strlen(from);
    struct paths moved = {0};

    for (uint32_t id = 0; id < names_limit(controller->pins.paths); id++) {
        const char *path = names_text(controller->pins.paths, id);

        if (path && strncmp(path, from, length) == 0 && (!path[length] || path[length] == '/'))
            paths_add(&moved, path);
    }
    EACH_PATH (path, &moved) {
        uint32_t id = names_find(controller->pins.paths, path);
        struct pin_entry entry = controller->pins.entries[id];
        char *renamed = xasprintf("%s%s", to, path + length);

        names_remove(controller->pins.paths, id);
        set_pin(controller, &(struct pin){renamed, (int)entry.tier, .expires = entry.expires});
        free(renamed);
    }
    if (moved.text.length)
        review_all(controller);
    paths_free(&moved);
}

static int load_pin(void *context, const char *path, unsigned tier, int64_t expires,
                    struct error *error)
{
    (void)error;
    set_pin(context, &(struct pin){path, (int)tier, .expires = expires});
    return 0;
}

int pins_load(struct controller *controller, struct error *error)
{
    return catalog_each_pin(controller->store->catalog, load_pin, controller, error);
}

static int count_file(void *context, const char *path, const struct inode *inode,
                      struct error *error)
{
    struct pin *pin = context;

    (void)path, (void)error;
    if (S_ISREG(inode->mode)) {
        pin->files++;
        pin->bytes += inode->footprint;
    }
    return 0;
}

static int measure_pin(struct store *store, struct pin *pin, struct error *error)
{
    struct inode file;

    pin->files = pin->bytes = 0;
    if (index_find_file(store->index, pin->path, &file) != NO_INODE)
        return count_file(pin, pin->path, &file, error);
    if (index_find_folder(store->index, pin->path, NULL) == NO_INODE)
        return error_set(error, ERROR_NOT_FOUND, "there is no file or folder /%s", pin->path);
    return index_walk(store->index, pin->path, count_file, pin, error);
}

static int choose_pin_tier(struct store *store, struct pin *pin, struct error *error)
{
    unsigned first = pin->tier < 0 ? 0 : (unsigned)pin->tier;
    unsigned last =
        pin->tier < 0 && pin->expires && store->tier_count > 1 ? store->tier_count - 2 : first;

    for (unsigned tier = first; tier <= last; tier++) {
        uint64_t capacity = tier_figures(store, tier).capacity;

        pin->tier = (int)tier;
        if (control_require_open(store, tier, error) < 0)
            continue;
        if (pin->bytes <= capacity)
            return 0;
        error_set(error, ERROR_NO_SPACE, "/%s takes %s, and tier %s holds only %s", pin->path,
                  units_size((double)pin->bytes).text, store_config(store)->tiers[tier].name,
                  units_size((double)capacity).text);
    }
    return -1;
}

static int check_pin_table(struct controller *controller, const struct pin *pin,
                           struct error *error)
{
    controller_enter(controller);
    uint32_t id = names_find(controller->pins.paths, pin->path);
    bool full = id == NAME_NONE && names_count(controller->pins.paths) >= MOST_PINS;
    bool pinned = id != NAME_NONE && !controller->pins.entries[id].expires;
    controller_leave(controller);

    if (full)
        return error_set(error, ERROR_REFUSED, "there are %d pins; pin folders, or write a rule",
                         MOST_PINS);
    if (pinned && pin->expires)
        return error_set(error, ERROR_REFUSED, "/%s is pinned; unpin it first", pin->path);
    return 0;
}

static int review_covered(void *context, const char *path, const struct inode *inode,
                          struct error *error)
{
    struct controller *controller = context;

    (void)path;
    mutex_lock(&controller->mutex);
    review_file(controller, inode->id);
    mutex_unlock(&controller->mutex);
    return store_require_running(controller->store, error);
}

/* Needs no mutex. It takes that for one file at a time, so a large folder holds nobody up. */
static void apply_pin(struct controller *controller, const char *path)
{
    struct index *index = controller->store->index;
    uint32_t id = index_find_file(index, path, NULL);
    struct error stopping; /* then the next start applies it */

    if (id == NO_INODE) {
        index_walk(index, path, review_covered, controller, &stopping);
        return;
    }
    controller_enter(controller);
    if (placement_has(controller->placement, id)) {
        hold_release(controller, id);
        review_file(controller, id);
    }
    controller_leave(controller);
}

static void find_trouble(struct controller *controller, uint32_t id, struct pin *pin)
{
    struct unmet unmet;

    if (id == NAME_NONE || !unmet_judge(controller, FIRST_PIN_CLAIMANT + id, &unmet))
        return;
    snprintf(pin->trouble, sizeof(pin->trouble), "%s %s", buffer_text(&unmet.cause),
             buffer_text(&unmet.remedy));
    unmet_free(&unmet);
}

int controller_pin(struct controller *controller, struct pin *pin, struct error *error)
{
    struct store *store = controller->store;

    if (check_pin_table(controller, pin, error) < 0 || measure_pin(store, pin, error) < 0 ||
        choose_pin_tier(store, pin, error) < 0 ||
        catalog_put_pin(store->catalog, pin->path, (unsigned)pin->tier, pin->expires, error) < 0)
        return -1;
    controller_enter(controller);
    terms_update(controller);
    set_pin(controller, pin);
    controller_leave(controller);
    apply_pin(controller, pin->path);

    /* The round comes before the answer, so that the room goes to the pins in their order. */
    controller_enter(controller);
    review_slice(controller);
    if (controller->review.cursor == NO_INODE)
        intake_run_round(controller);
    else
        controller->loop.round_wanted = true;
    find_trouble(controller, names_find(controller->pins.paths, pin->path), pin);
    controller_leave(controller);
    return 0;
}

int controller_unpin(struct controller *controller, const char *path, struct error *error)
{
    if (catalog_drop_pin(controller->store->catalog, path, error) < 0)
        return -1;
    controller_enter(controller);
    uint32_t id = names_find(controller->pins.paths, path);
    if (id != NAME_NONE)
        names_remove(controller->pins.paths, id);
    controller_leave(controller);
    if (id == NAME_NONE)
        return error_set(error, ERROR_NOT_FOUND,
                         "/%s has no pin of its own; tierctl pins lists them", path);
    apply_pin(controller, path);
    return 0;
}

void controller_each_pin(struct controller *controller,
                         void (*visit)(void *context, const struct pin *pin), void *context)
{
    controller_enter(controller);
    for (uint32_t id = 0; id < names_limit(controller->pins.paths); id++) {
        struct pin pin = {names_text(controller->pins.paths, id),
                          (int)controller->pins.entries[id].tier,
                          .expires = controller->pins.entries[id].expires};

        if (!pin.path)
            continue;
        find_trouble(controller, id, &pin);
        visit(context, &pin);
    }
    controller_leave(controller);
}
