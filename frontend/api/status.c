/* How the daemon, its tiers and their volumes are doing, as JSON. */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "frontend/api/api.h"
#include "frontend/mount/mount.h"

void route_health(struct request *request)
{
    const char *point = request->settings->config->server.mount;

    if (point && !mount_view(request->mount).mounted)
        reply_error(
            request,
            &(struct error){
                ERROR_OFFLINE,
                .message = "the tree is not mounted; if tierd has finished starting, restart it"});
    else
        reply_json(request, 200, json_pack("{ss}", "status", "ok"));
}

static json_t *describe_mount(const struct request *request)
{
    const char *point = request->settings->config->server.mount;
    struct mount_view view = mount_view(request->mount);

    if (!point)
        return json_null();
    return json_pack("{so sb sb sb}", "path", json_text(point), "mounted", view.mounted,
                     "passthrough", view.passthrough, "all_users", view.shared);
}

uint64_t timed_reads(const struct figures *figures)
{
    uint64_t count = 0;

    for (size_t i = 0; i < COUNT_OF(figures->responses); i++)
        count += figures->responses[i];
    return count;
}

/* Reads on a watched tier, or by the kernel through the mount, are seen but cannot be timed. */
uint64_t tier_reads(const struct request *request, const struct controller_view *view,
                    const struct overview *tier)
{
    const struct config *config = store_config(request->store);
    bool sees_more = config->tiers[tier->tier].watch || config->server.mount;

    return MAX_OF(timed_reads(&tier->figures),
                  sees_more ? view->benefit.reads_since_start[tier->tier] : 0);
}

json_t *describe_place(const struct request *request, unsigned volume)
{
    if (volume == NO_VOLUME)
        return json_null();

    char *text = store_volume_place(request->store, volume);
    json_t *place = json_text(text);

    free(text);
    return place;
}

/* A node does not pass on what its volumes count by themselves. */
static json_t *local_count(const struct overview *view, uint64_t count)
{
    return view->is_remote ? json_null() : json_count(count);
}

/* What a tier and a volume have in common. */
static json_t *describe_overview(const struct overview *view)
{
    const struct figures *figures = &view->figures;
    json_t *object = must(json_object());

    json_put(object, "name", json_text(view->name));
    json_put(object, "state", json_text(view->state));
    json_put(object, "health", json_text(health_names[view->health]));
    json_put(object, "files", json_count(figures->files));
    json_put(object, "used", json_count(figures->used));
    json_put(object, "capacity", json_count(figures->capacity));
    json_put(object, "trouble", json_text(view->online ? NULL : view->trouble));
    json_put(object, "scanning", json_boolean(view->scanning));
    json_put(object, "total", json_count(figures->total));
    json_put(object, "available", json_count(figures->available));
    json_put(object, "copies", json_count(figures->copies));
    json_put(object, "needed_copies", json_count(figures->needed_copies));
    json_put(object, "copy_bytes", json_count(figures->copy_bytes));
    json_put(object, "spare_bytes", json_count(figures->spare_bytes));
    json_put(object, "special_files", json_count(figures->special_files));
    json_put(object, "damaged", json_count(figures->damaged));
    json_put(object, "tasks", json_count(view->tasks));
    json_put(object, "quarantined", local_count(view, view->quarantined_files));
    json_put(object, "quarantined_bytes", local_count(view, view->quarantined_bytes));
    json_put(object, "held", local_count(view, view->held_files));
    json_put(object, "held_bytes", local_count(view, view->held_bytes));
    json_put(object, "wake_ups", local_count(view, view->wake_ups));
    json_put(object, "presigned_until",
             (double)view->presigned_until > clock_wall() ? json_integer(view->presigned_until)
                                                          : json_null());
    json_put(object, "timed_reads", json_count(timed_reads(figures)));
    json_put(object, "read_bytes", json_count(figures->served_bytes));
    json_put(object, "read_seconds", json_measure(figures->response_seconds));
    return object;
}

static json_t *describe_volumes(const struct request *request, const struct controller_view *view,
                                const struct overview *tier)
{
    struct volume_list list = store_list_volumes(request->store);
    json_t *volumes = must(json_array());

    for (unsigned n = 0; n < list.count; n++) {
        unsigned i = list.positions[n];
        struct overview volume;

        if (store_volume_tier(request->store, i) != tier->tier)
            continue;
        store_view_volume(request->store, i, &volume);

        json_t *object = json_merge(must(json_pack("{so}", "path", describe_place(request, i))),
                                    describe_overview(&volume));

        json_put(object, "pending", json_count(view->waiting[i]));
        json_push(volumes, object);
    }
    return volumes;
}

static json_t *describe_equals(const struct request *request, unsigned tier, tier_set equals)
{
    json_t *names = must(json_array());

    for (unsigned other = 0; other < request_tier_count(request); other++) {
        if (other != tier && (equals & tier_bit(other)))
            json_push(names, json_text(request_tier_name(request, other)));
    }
    return names;
}

static json_t *describe_tier(const struct request *request, const struct controller_view *view,
                             unsigned tier)
{
    const struct tier_config *config = &request->settings->config->tiers[tier];
    struct overview overview;

    store_view_tier(request->store, tier, &overview);

    const struct figures *figures = &overview.figures;
    json_t *object = describe_overview(&overview);

    json_put(object, "type", json_text(tier_type_names[config->type]));
    json_put(object, "headroom", json_count(view->terms[tier].headroom));
    json_put(object, "watched_by",
             json_text(config->watch ? watch_method_names[overview.watched_by] : NULL));
    json_put(object, "unmovable", json_count(view->unmovable[tier]));
    json_put(object, "latency", json_measure(view->terms[tier].latency));
    json_put(object, "bandwidth", json_measure(view->terms[tier].bandwidth));
    json_put(object, "slowdown", json_measure(view->tiers[tier].slowdown));
    json_put(object, "reads", json_count(tier_reads(request, view, &overview)));
    json_put(object, "moved_today", json_count(view->tiers[tier].moved_today));
    json_put(object, "hold", json_text(placement_hold_name(view->tiers[tier].hold)));
    json_put(
        object, "money_per_month",
        json_measure(config->price_gb_month * (double)(figures->used + figures->copy_bytes) / 1e9));
    json_put(object, "money_spent", json_measure(view->tally.money[tier]));
    json_put(object, "rebalancing", json_boolean(view->rebalancing & tier_bit(tier)));
    json_put(object, "as_fast_as", describe_equals(request, tier, view->equals[tier]));
    json_put(object, "volumes", describe_volumes(request, view, &overview));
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

static json_t *describe_findings(const struct store_totals *totals)
{
    json_t *object = must(json_object());

    for (size_t i = 0; i < FINDING_KINDS; i++)
        json_put(object, finding_names[i], json_count(totals->findings[i]));
    return object;
}

static json_t *describe_scrub(struct scrub *scrub)
{
    struct scrub_view view = scrub_view(scrub);

    return json_pack("{sb so so so so}", "running", view.running, "passes", json_count(view.passes),
                     "files", json_count(view.files), "bytes", json_count(view.bytes), "finished",
                     view.finished ? json_integer(view.finished) : json_null());
}

static json_t *describe_moves(const struct controller_view *view)
{
    const struct tally *tally = &view->tally;
    json_t *object = must(json_object());

    json_put(object, "done", json_count(tally->done));
    json_put(object, "failed", json_count(tally->failed));
    json_put(object, "pending", json_count(view->pending));
    json_put(object, "bytes", json_count(tally->moved_bytes));
    json_put(object, "paused", json_boolean(view->paused));
    json_put(object, "fills", json_count(tally->fills));
    json_put(object, "prefetches", json_count(tally->prefetches));
    json_put(object, "drops", json_count(tally->drops));
    json_put(object, "write_backs", json_count(tally->write_backs));
    json_put(object, "replicas", json_count(tally->replicas));
    return object;
}

static json_t *describe_alerts(const struct request *request)
{
    struct alerts_view view = problems_view_alerts(request->daemon->problems);

    if (!request->settings->config->server.alert_url)
        return json_null();
    return json_pack("{so so so}", "sent", json_count(view.sent), "failed", json_count(view.failed),
                     "trouble", json_text(*view.trouble ? view.trouble : NULL));
}

void route_status(struct request *request)
{
    const struct config *config = request->settings->config;
    json_t *object = must(json_object()), *tiers = must(json_array());
    struct controller_view view;

    controller_view(request->daemon->controller, &view);

    struct store_totals totals = store_totals(request->store);

    for (unsigned tier = 0; tier < request_tier_count(request); tier++)
        json_push(tiers, describe_tier(request, &view, tier));
    json_put(object, "problems", problems_list(request->daemon->problems, &view));
    json_put(object, "alerts", describe_alerts(request));
    json_put(object, "savings", describe_savings(request, &view.benefit));
    json_put(object, "files", json_count(totals.files));
    json_put(object, "at_risk", json_count(view.at_risk));
    json_put(object, "same_drive", json_count(view.same_drive));
    json_put(object, "moves", describe_moves(&view));
    json_put(object, "tiers", tiers);
    json_put(object, "version", json_text(PACKAGE_VERSION));
    json_put(object, "policy", json_text(config->policy.name));
    json_put(object, "mode", json_text(config->server.mode == MODE_OBSERVE ? "observe" : "active"));
    json_put(object, "uptime", json_measure(clock_steady() - request->daemon->started));
    json_put(object, "accesses", json_count(view.tally.accesses));
    json_put(object, "rounds", json_count(view.tally.rounds));
    json_put(object, "observed", describe_observed(request, &view.tally));
    json_put(object, "findings", describe_findings(&totals));
    json_put(object, "scrub", describe_scrub(request->daemon->scrub));
    json_put(object, "mount", describe_mount(request));
    json_put(object, "cluster", describe_members(request));
    reply_json(request, 200, object);
}
