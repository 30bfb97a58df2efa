/* The routes that tell the daemon what to do. */
#include <assert.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/upkeep/replacement.h"
#include "daemon/upkeep/volume_monitor.h"
#include "frontend/api/api.h"

#define DEFAULT_PREFETCH 3600.0
#define LONGEST_PREFETCH (366 * 86400.0)

/* A request's body, read as far as its keys are common to all. */
struct command {
    struct request *request;
    struct controller *controller;
    const json_t *body;
    struct buffer path;
    int tier; /* -1 if none was given */
};

/* Returns the reply's body, or NULL with the error set. */
typedef json_t *command_action(struct command *command, struct error *error);

static int read_command(struct command *command, bool has_path, struct error *error)
{
    const json_t *tier = json_object_get(command->body, "tier");

    if (has_path && json_get_path(command->body, &command->path, error) < 0)
        return -1;
    if (!tier || json_is_null(tier))
        return 0;
    if (!json_is_string(tier))
        return error_set(error, ERROR_INVALID, "\"tier\" must be a tier's name");
    command->tier =
        config_find_tier(command->request->settings->config, json_string_value(tier), error);
    return command->tier < 0 ? -1 : 0;
}

/* A command that takes a path lists it first among its keys. */
static void perform(struct request *request, const char *const *keys, command_action *action,
                    unsigned status)
{
    struct error error;
    json_t *body = request_json(request, keys, &error), *reply = NULL;
    struct command command = {request, request->daemon->controller, body, .tier = -1};

    if (body && read_command(&command, keys[0] && strcmp(keys[0], "path") == 0, &error) == 0)
        reply = action(&command, &error);
    if (reply)
        reply_json(request, status, reply);
    else
        reply_error(request, &error);
    buffer_free(&command.path);
    json_decref(body);
}

#define KEYS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define PATH_KEYS "path", "encoded_path"

static int require_tier(const struct command *command, struct error *error)
{
    return command->tier < 0 ? error_set(error, ERROR_INVALID, "the body needs \"tier\"") : 0;
}

static json_t *move(struct command *command, struct error *error)
{
    const char *path = buffer_text(&command->path);

    if (require_tier(command, error) < 0 ||
        controller_move(command->controller, path, (unsigned)command->tier, error) < 0)
        return NULL;
    return json_merge(
        json_for_path(path),
        json_pack("{ss}", "tier", request_tier_name(command->request, command->tier)));
}

void route_move(struct request *request)
{
    perform(request, KEYS(PATH_KEYS, "tier"), move, 202);
}

static json_t *describe_pin(const struct request *request, const struct pin *pin)
{
    return json_merge(json_for_path(pin->path),
                      json_pack("{ss so sb so}", "tier", request_tier_name(request, pin->tier),
                                "expires", pin->expires ? json_integer(pin->expires) : json_null(),
                                "met", !*pin->trouble, "trouble",
                                json_text(*pin->trouble ? pin->trouble : NULL)));
}

static json_t *pin_until(struct command *command, int64_t expires, struct error *error)
{
    struct pin pin = {buffer_text(&command->path), command->tier, .expires = expires};

    if (controller_pin(command->controller, &pin, error) < 0)
        return NULL;
    return json_merge(
        describe_pin(command->request, &pin),
        json_pack("{so so}", "files", json_count(pin.files), "bytes", json_count(pin.bytes)));
}

static json_t *pin(struct command *command, struct error *error)
{
    return pin_until(command, 0, error);
}

void route_pin(struct request *request)
{
    perform(request, KEYS(PATH_KEYS, "tier"), pin, 202);
}

static json_t *prefetch(struct command *command, struct error *error)
{
    const json_t *given = json_object_get(command->body, "seconds");
    double seconds = given ? json_number_value(given) : DEFAULT_PREFETCH;

    if (seconds < 1 || seconds > LONGEST_PREFETCH) {
        error_set(error, ERROR_INVALID, "\"seconds\" must be a number from 1 to %.0f",
                  LONGEST_PREFETCH);
        return NULL;
    }
    return pin_until(command, (int64_t)(clock_wall() + seconds) + 1, error);
}

void route_prefetch(struct request *request)
{
    perform(request, KEYS(PATH_KEYS, "tier", "seconds"), prefetch, 202);
}

static json_t *unpin(struct command *command, struct error *error)
{
    const char *path = buffer_text(&command->path);

    return controller_unpin(command->controller, path, error) < 0 ? NULL : json_for_path(path);
}

void route_unpin(struct request *request)
{
    perform(request, KEYS(PATH_KEYS), unpin, 200);
}

static void add_pin(void *context, const struct pin *pin)
{
    const struct request *request = context;

    json_push(request->state, describe_pin(request, pin));
}

void route_pins(struct request *request)
{
    request->state = must(json_array());
    controller_each_pin(request->daemon->controller, add_pin, request);
    reply_json(request, 200, json_pack("{so}", "pins", (json_t *)request->state));
}

static json_t *pause_or_resume(struct command *command, struct error *error)
{
    bool paused = strcmp(command->request->path, "/v1/pause") == 0;

    if (controller_pause(command->controller, paused, error) < 0)
        return NULL;
    return must(json_pack("{sb}", "paused", paused));
}

void route_pause(struct request *request)
{
    perform(request, KEYS(NULL), pause_or_resume, 200);
}

/* "volume" names one by its path or its name, and "tier" all of a tier's. With neither, `usual`. */
static int read_volumes(const struct command *command, struct volume_set usual,
                        struct volume_set *volumes, struct error *error)
{
    const json_t *volume = json_object_get(command->body, "volume");
    struct request *request = command->request;

    *volumes = usual;
    if (!volume || json_is_null(volume))
        return command->tier < 0
                   ? 0
                   : store_name_volumes(request->store, request_tier_name(request, command->tier),
                                        volumes, error);
    if (!json_is_string(volume) || command->tier >= 0)
        return error_set(error, ERROR_INVALID,
                         "give \"volume\" as a path or a name, and without \"tier\"");
    return store_name_volumes(request->store, json_string_value(volume), volumes, error);
}

static unsigned first_of(struct volume_set volumes)
{
    unsigned volume = 0;

    assert(volumes_any(volumes));
    while (!volumes_have(volumes, volume))
        volume++;
    return volume;
}

static json_t *drain(struct command *command, struct error *error)
{
    const json_t *cancel = json_object_get(command->body, "cancel");
    struct request *request = command->request;
    struct volume_set volumes;
    struct overview view;

    if (cancel && !json_is_boolean(cancel)) {
        error_set(error, ERROR_INVALID, "\"cancel\" must be true or false");
        return NULL;
    }
    if (read_volumes(command, NO_VOLUMES, &volumes, error) < 0 ||
        (!volumes_any(volumes) &&
         error_set(error, ERROR_INVALID, "the body needs \"tier\" or \"volume\"")) ||
        controller_drain(command->controller, volumes, !json_is_true(cancel), error) < 0)
        return NULL;

    unsigned first = first_of(volumes);

    store_view_tier(request->store, store_volume_tier(request->store, first), &view);

    bool is_part = view.volume_count > 1 && !volumes_any(volumes_without(volumes, first));

    if (is_part)
        store_view_volume(request->store, first, &view);
    return must(json_pack("{ss so ss}", "tier", request_tier_name(request, view.tier), "volume",
                          is_part ? describe_place(request, first) : json_null(), "state",
                          view.state));
}

void route_drain(struct request *request)
{
    perform(request, KEYS("tier", "volume", "cancel"), drain, 202);
}

static json_t *name_tiers(const struct request *request, tier_set tiers)
{
    json_t *names = must(json_array());

    for (unsigned tier = 0; tier < request_tier_count(request); tier++) {
        if (tiers & tier_bit(tier))
            json_push(names, json_text(request_tier_name(request, tier)));
    }
    return must(json_pack("{so}", "tiers", names));
}

static json_t *replace(struct command *command, struct error *error)
{
    struct store *store = command->request->store;
    struct volume_set volumes;

    if (read_volumes(command, NO_VOLUMES, &volumes, error) < 0)
        return NULL;
    if (!volumes_any(volumes) || volumes_any(volumes_without(volumes, first_of(volumes)))) {
        error_set(error, ERROR_INVALID, "name one disk, by its path; tierctl status lists them");
        return NULL;
    }
    if (replacement_begin(store, first_of(volumes), error) < 0)
        return NULL;
    return name_tiers(command->request, tier_bit(store_volume_tier(store, first_of(volumes))));
}

void route_replace(struct request *request)
{
    perform(request, KEYS("tier", "volume"), replace, 202);
}

static json_t *rebalance(struct command *command, struct error *error)
{
    const struct config *config = store_config(command->request->store);
    tier_set tiers = 0;

    for (int tier = 0; tier < (int)config->tier_count; tier++) {
        if (tier_volume_count(&config->tiers[tier]) > 1 &&
            (command->tier < 0 || command->tier == tier))
            tiers |= tier_bit((unsigned)tier);
    }
    if (!tiers && command->tier >= 0)
        error_set(error, ERROR_REFUSED, "%s has one volume, so there is nothing to even out",
                  config->tiers[command->tier].name);
    else if (!tiers)
        error_set(error, ERROR_REFUSED,
                  "no tier has more than one path, so there is nothing to even out");
    else if (controller_rebalance(command->controller, tiers, error) == 0)
        return name_tiers(command->request, tiers);
    return NULL;
}

void route_rebalance(struct request *request)
{
    perform(request, KEYS("tier"), rebalance, 202);
}

/* Those of the volumes asked for that are online. If some were named, one at least must be. */
static json_t *choose_online(const struct command *command, struct volume_set usual,
                             struct volume_set *chosen, struct error *error)
{
    struct store *store = command->request->store;
    bool named = command->tier >= 0 || json_is_string(json_object_get(command->body, "volume"));
    struct volume_list list = store_list_volumes(store);
    struct volume_set asked;
    tier_set tiers = 0;

    *chosen = NO_VOLUMES;
    if (read_volumes(command, usual, &asked, error) < 0)
        return NULL;
    for (unsigned i = 0; i < list.count; i++) {
        unsigned volume = list.positions[i];
        struct overview view;

        if (!volumes_have(asked, volume))
            continue;
        store_view_volume(store, volume, &view);
        if (view.online) {
            tiers |= tier_bit(view.tier);
            *chosen = volumes_with(*chosen, volume);
        } else {
            error_set(error, ERROR_OFFLINE, "tier %s is offline: %s", view.name, view.trouble);
        }
    }
    return named && !tiers ? NULL : name_tiers(command->request, tiers);
}

static json_t *rescan(struct command *command, struct error *error)
{
    struct store *store = command->request->store;
    struct volume_set volumes;
    json_t *reply = choose_online(command, ALL_VOLUMES, &volumes, error);

    for (unsigned volume = 0; reply && volume < store_position_count(store); volume++) {
        if (volumes_have(volumes, volume))
            monitor_rescan(store, volume);
    }
    return reply;
}

void route_rescan(struct request *request)
{
    perform(request, KEYS("tier", "volume"), rescan, 202);
}

static json_t *scrub(struct command *command, struct error *error)
{
    struct volume_set volumes;
    json_t *reply = choose_online(command, store_disks(command->request->store), &volumes, error);

    if (reply)
        scrub_request(command->request->daemon->scrub, volumes);
    return reply;
}

void route_scrub(struct request *request)
{
    perform(request, KEYS("tier", "volume"), scrub, 202);
}

static json_t *dismiss(struct command *command, struct error *error)
{
    uint64_t count;

    if (problems_dismiss(command->request->daemon->problems, &count, error) < 0)
        return NULL;
    return must(json_pack("{so}", "missing", json_count(count)));
}

void route_dismiss(struct request *request)
{
    perform(request, KEYS(NULL), dismiss, 200);
}
