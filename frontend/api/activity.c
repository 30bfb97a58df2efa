/* What the controller is doing, as JSON: its moves, what its agents have learned, and the heat map.
 */
#include "common/base/memory.h"
#include "frontend/api/api.h"

#define DEFAULT_CELLS 400
#define MOST_CELLS 2000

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
    json_put(object, "from_volume", describe_place(gathering->request, move->from_volume));
    json_put(object, "to_volume", describe_place(gathering->request, move->to_volume));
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
    for (unsigned tier = 0; tier < request_tier_count(request); tier++) {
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

static void add_cell(void *context, const char *path, const struct inode *file, double temperature)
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

    for (unsigned tier = 0; tier < request_tier_count(request); tier++)
        json_push(tiers, json_pack("{ss s[]}", "name", request_tier_name(request, tier), "files"));
    controller_sample(request->daemon->controller, MIN_OF(MAX_OF(most, 1), MOST_CELLS), add_cell,
                      tiers);
    reply_json(request, 200, json_pack("{so}", "tiers", tiers));
}
