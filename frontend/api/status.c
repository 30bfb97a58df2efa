/* How the daemon, its tiers, its moves and its agents are doing, as JSON. */
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "frontend/cluster/roles.h"
#include "frontend/http/json.h"
#include "frontend/routes.h"

#define DEFAULT_CELLS 400
#define MOST_CELLS 2000

static uint64_t response_count(const struct site_figures *figures)
{
    uint64_t count = 0;

    for (size_t i = 0; i < COUNT_OF(figures->responses); i++)
        count += figures->responses[i];
    return count;
}

static json_t *describe_tier(const struct request *request, const struct controller_view *view,
                             unsigned tier, const struct site_figures *figures)
{
    struct site *site = &request_store(request)->sites[tier];
    const struct tier_config *config = &request->settings->config->tiers[tier];
    json_t *object = must(json_object());

    json_put(object, "name", json_text(config->name));
    json_put(object, "state", json_text(site_state(site)));
    json_put(object, "files", json_count(figures->files));
    json_put(object, "used", json_count(figures->used));
    json_put(object, "capacity", json_count(figures->capacity));
    json_put(object, "type", json_text(tier_type_names[config->type]));
    json_put(object, "trouble", json_text(site->online ? NULL : figures->trouble));
    json_put(object, "scanning", json_boolean(site->scans_done != site->scans_wanted));
    json_put(object, "headroom", json_count(view->terms[tier].headroom));
    json_put(object, "available", json_count(figures->available));
    json_put(object, "copies", json_count(figures->copies));
    json_put(object, "copy_bytes", json_count(figures->copy_bytes));
    json_put(object, "damaged", json_count(figures->damaged));
    json_put(object, "unmovable", json_count(view->unmovable[tier]));
    json_put(object, "latency", json_measure(view->terms[tier].latency));
    json_put(object, "bandwidth", json_measure(view->terms[tier].bandwidth));
    json_put(object, "slowdown", json_measure(view->tiers[tier].slowdown));
    json_put(object, "reads", json_count(response_count(figures)));
    json_put(object, "read_bytes", json_count(figures->served_bytes));
    json_put(object, "read_seconds", json_measure(figures->response_seconds));
    json_put(object, "moved_today", json_count(view->tiers[tier].moved_today));
    json_put(object, "hold", json_text(placement_hold_name(view->tiers[tier].hold)));
    json_put(
        object, "money_per_month",
        json_measure(config->price_gb_month * (double)(figures->used + figures->copy_bytes) / 1e9));
    json_put(object, "money_spent", json_measure(view->tally.money[tier]));
    return object;
}

static json_t *describe_observed(const struct request *request, const struct tally *tally)
{
    const struct config *config = request->settings->config;
    double saved = tally->waited_seconds - tally->would_wait_seconds;

    if (config->server.mode != MODE_OBSERVE)
        return json_null();
    return json_pack("{so so sf sf sf sf}", "moves", json_count(tally->would_move), "moved_bytes",
                     json_count(tally->would_move_bytes), "move_seconds", tally->would_move_seconds,
                     "waited_seconds", tally->waited_seconds, "saved_seconds", saved,
                     "net_saved_seconds",
                     saved - config->policy.move_cost * tally->would_move_seconds);
}

static json_t *describe_findings(struct store *store)
{
    json_t *object = must(json_object());

    for (size_t i = 0; i < FINDING_KINDS; i++)
        json_put(object, finding_names[i], json_count(store->findings[i]));
    return object;
}

static json_t *describe_scrub(struct scrub *scrub)
{
    struct scrub_view view = scrub_view(scrub);

    return json_pack("{sb so so so so}", "running", view.running, "passes", json_count(view.passes),
                     "files", json_count(view.files), "bytes", json_count(view.bytes), "finished",
                     view.finished ? json_integer(view.finished) : json_null());
}

void route_status(struct request *request)
{
    struct store *store = request_store(request);
    const struct config *config = request->settings->config;
    json_t *object = must(json_object()), *tiers = must(json_array());
    struct controller_view view;

    controller_view(request->daemon->controller, &view);
    for (unsigned tier = 0; tier < store->site_count; tier++) {
        struct site_figures figures = site_figures(&store->sites[tier]);

        json_push(tiers, describe_tier(request, &view, tier, &figures));
    }
    json_put(object, "files", json_count(index_count(store->index)));
    json_put(object, "moves",
             json_pack("{so so so so sb}", "done", json_count(view.tally.done), "failed",
                       json_count(view.tally.failed), "pending", json_count(view.pending), "bytes",
                       json_count(view.tally.moved_bytes), "paused", view.paused));
    json_put(object, "tiers", tiers);
    json_put(object, "version", json_text(PACKAGE_VERSION));
    json_put(object, "policy", json_text(config->policy.name));
    json_put(object, "mode", json_text(config->server.mode == MODE_OBSERVE ? "observe" : "active"));
    json_put(object, "uptime", json_measure(clock_steady() - request->daemon->started));
    json_put(object, "accesses", json_count(view.tally.accesses));
    json_put(object, "rounds", json_count(view.tally.rounds));
    json_put(object, "observed", describe_observed(request, &view.tally));
    json_put(object, "findings", describe_findings(store));
    json_put(object, "scrub", describe_scrub(request->daemon->scrub));
    json_put(object, "cluster", overview_json(request));
    reply_json(request, 200, object);
}

struct gathering {
    const struct request *request;
    json_t *list;
};

static void add_move(void *context, const struct move_record *move)
{
    static const char *const states[] = {"running", "done", "failed", "observed"};
    const struct gathering *gathering = context;
    json_t *object = json_for_path(move->path);

    json_put(object, "number", move->number ? json_count(move->number) : json_null());
    json_put(object, "state", json_text(states[move->state]));
    json_put(object, "from", json_text(request_tier_name(gathering->request, move->from)));
    json_put(object, "to", json_text(request_tier_name(gathering->request, move->to)));
    json_put(object, "size", json_count(move->size));
    json_put(object, "copied", json_count(move->copied));
    json_put(object, "cause", json_text(move->cause));
    json_put(object, "time", json_measure(move->time));
    json_put(object, "seconds", json_measure(move->seconds));
    json_put(object, "failure", json_text(move->failure));
    json_push(gathering->list, object);
}

void route_moves(struct request *request)
{
    uint64_t after = 0;
    struct error error;

    if (request_query_count(request, "after", &after, &error) < 0) {
        reply_error(request, &error);
        return;
    }

    struct gathering gathering = {request, must(json_array())};

    controller_each_move(request->daemon->controller, after, add_move, &gathering);
    reply_json(request, 200, json_pack("{so}", "moves", gathering.list));
}

static json_t *measures(const double *numbers, size_t count)
{
    json_t *array = must(json_array());

    for (size_t i = 0; i < count; i++)
        json_push(array, json_measure(numbers[i]));
    return array;
}

void route_agents(struct request *request)
{
    json_t *tiers = must(json_array());
    struct controller_view view;
    struct buffer words = {0};

    controller_view(request->daemon->controller, &view);
    controller_describe(request->daemon->controller, &words);
    for (unsigned tier = 0; tier < request_store(request)->site_count; tier++) {
        const struct tier_view *agent = &view.tiers[tier];

        json_push(tiers,
                  json_pack("{ss so so so so}", "name", request_tier_name(request, tier), "state",
                            measures(agent->state, COUNT_OF(agent->state)), "rules",
                            measures(agent->rules, COST_RULES), "cost", json_measure(agent->cost),
                            "slowdown", json_measure(agent->slowdown)));
    }
    reply_json(request, 200,
               json_pack("{so so so}", "policy", json_text(request->settings->config->policy.name),
                         "tiers", tiers, "description", json_text(buffer_text(&words))));
    buffer_free(&words);
}

static void add_cell(void *context, const char *path, const struct file *file, double temperature)
{
    json_t *tier = json_array_get(context, file->tier);

    json_push(
        json_object_get(tier, "files"),
        json_merge(json_for_path(path), json_pack("{so so}", "size", json_count(file->version.size),
                                                  "temperature", json_measure(temperature))));
}

void route_heatmap(struct request *request)
{
    uint64_t most = DEFAULT_CELLS;
    struct error error;

    if (request_query_count(request, "limit", &most, &error) < 0) {
        reply_error(request, &error);
        return;
    }

    json_t *tiers = must(json_array());

    for (unsigned tier = 0; tier < request_store(request)->site_count; tier++)
        json_push(tiers, json_pack("{ss s[]}", "name", request_tier_name(request, tier), "files"));
    controller_sample(request->daemon->controller, MIN_OF(MAX_OF(most, 1), MOST_CELLS), add_cell,
                      tiers);
    reply_json(request, 200, json_pack("{so}", "tiers", tiers));
}
