/* What tiering has saved and cost in the last 30 days, and what the shadow runs would have, as
 * JSON. */
#include "common/base/memory.h"
#include "frontend/api/api.h"

static json_t *share(uint64_t part, uint64_t whole)
{
    return whole ? json_measure((double)part / (double)whole) : json_null();
}

static json_t *describe_account(const struct request *request, const struct account *account)
{
    json_t *tiers = must(json_array());

    for (unsigned tier = 0; tier < request_tier_count(request); tier++)
        json_push(tiers, json_pack("{ss so so}", "name", request_tier_name(request, tier), "reads",
                                   json_count(account->tier_reads[tier]), "share",
                                   share(account->tier_reads[tier], account->reads)));
    return must(json_pack("{sf sf so so so so sf}", "waited_seconds", account->waited_seconds,
                          "saved_seconds", account->slowest_seconds - account->waited_seconds,
                          "reads", json_count(account->reads), "tiers", tiers, "moves",
                          json_count(account->moves), "moved_bytes",
                          json_count(account->moved_bytes), "move_seconds", account->move_seconds));
}

static json_t *describe_shadows(const struct account *account)
{
    if (!account->sampled_reads)
        return json_null();

    json_t *object =
        must(json_pack("{so}", "sample", share(account->sampled_reads, account->reads)));

    for (enum shadow_kind kind = 0; kind < SHADOW_KINDS; kind++) {
        struct estimate estimate = account_estimate(account, kind);

        json_put(object, shadow_names[kind],
                 json_pack("{so so so so}", "fast_share", json_measure(estimate.fast_share),
                           "waited_seconds", json_measure(estimate.waited_seconds), "saved_seconds",
                           json_measure(account->slowest_seconds - estimate.waited_seconds),
                           "moved_bytes", json_count((uint64_t)estimate.moved_bytes)));
    }
    return object;
}

json_t *describe_savings(const struct request *request, const struct benefit_view *view)
{
    json_t *object = describe_account(request, &view->total);

    json_put(object, "since", json_integer(view->since));
    json_put(object, "shadows", describe_shadows(&view->total));
    return object;
}

struct day_list {
    const struct request *request;
    json_t *days;
};

static void add_day(void *context, int64_t start, const struct account *account)
{
    const struct day_list *list = context;
    json_t *object = describe_account(list->request, account);

    json_put(object, "since", json_integer(start));
    json_put(object, "shadows", describe_shadows(account));
    json_push(list->days, object);
}

void route_savings(struct request *request)
{
    struct day_list list = {request, must(json_array())};

    controller_each_day(request->daemon->controller, add_day, &list);
    reply_json(request, 200, json_pack("{so}", "days", list.days));
}
