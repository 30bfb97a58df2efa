/* /metrics, in Prometheus's text format. Tier names need no escaping: the config sees to that. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "frontend/api/api.h"
#include "frontend/http/server.h"

struct scrape {
    struct request *request;
    struct store *store;
    struct controller_view view;
    struct overview tiers[MAX_TIERS];
    struct volume_list list;
    struct overview *volumes; /* in the order of the list */
    struct buffer out;
};

static void declare(struct scrape *scrape, const char *name, const char *type, const char *help)
{
    buffer_printf(&scrape->out, "# HELP tierd_%s %s\n# TYPE tierd_%s %s\n", name, help, name, type);
}

static const char *type_of(const char *name)
{
    return strstr(name, "_total") ? "counter" : "gauge";
}

static void single(struct scrape *scrape, const char *name, double value, const char *help)
{
    declare(scrape, name, type_of(name), help);
    buffer_printf(&scrape->out, "tierd_%s %.15g\n", name, value);
}

static double known(uint64_t bytes)
{
    return bytes == UINT64_MAX ? NAN : (double)bytes;
}

struct metric {
    const char *name;
    double value; /* NAN: the tier has none */
    const char *help;
};

/* False past the last. */
static bool tier_metric(const struct scrape *scrape, unsigned tier, size_t position,
                        struct metric *metric)
{
    const struct overview *view = &scrape->tiers[tier];
    const struct figures *figures = &view->figures;
    const struct metric metrics[] = {
        {"tier_online", view->online, "1 if any of its volumes is reachable."},
        {"tier_draining", view->draining, "1 if the tier is being emptied."},
        {"tier_files", figures->files, "Files that have their fastest copy on the tier."},
        {"tier_used_bytes", figures->used, "Bytes in those files."},
        {"tier_copy_bytes", figures->copy_bytes, "Bytes in all other copies, stale ones included."},
        {"tier_spare_bytes", figures->spare_bytes,
         "The part of those that gives way when room is needed."},
        {"tier_rebalancing", (scrape->view.rebalancing & tier_bit(tier)) != 0,
         "1 while its volumes are being evened out."},
        {"tier_accessed_reads_total", scrape->view.benefit.reads_since_start[tier],
         "Reads that found their file on it, by any way of access."},
        {"tier_capacity_bytes", known(figures->capacity), "The configured capacity."},
        {"tier_available_bytes", known(figures->available), "Free space on its file system."},
        {"tier_damaged_files", figures->damaged, "Files that do not match their checksum."},
        {"tier_quarantined_files", view->quarantined_files, "Files in its quarantine."},
        {"tier_quarantined_bytes", view->quarantined_bytes, "Bytes in those files."},
        {"tier_held_bytes", view->held_bytes, "Bytes in moved files kept for removal_grace."},
        {"tier_unmovable_files", scrape->view.unmovable[tier], "Files held by a failed move."},
        {"tier_slowdown_ratio", scrape->view.tiers[tier].slowdown,
         "The learned price of a request, over the unloaded one."},
        {"tier_moved_today_bytes", scrape->view.tiers[tier].moved_today,
         "Bytes counted against its daily budget."},
        {"tier_read_bytes_total", figures->served_bytes, "Bytes that tierd has served from it."},
        {"tier_money_total", scrape->view.tally.money[tier],
         "Requests and egress, by the configured prices."},
    };

    if (position < COUNT_OF(metrics))
        *metric = metrics[position];
    return position < COUNT_OF(metrics);
}

static void write_tiers(struct scrape *scrape)
{
    struct metric metric;

    for (size_t position = 0; tier_metric(scrape, 0, position, &metric); position++) {
        declare(scrape, metric.name, type_of(metric.name), metric.help);
        for (unsigned tier = 0; tier < request_tier_count(scrape->request); tier++) {
            if (tier_metric(scrape, tier, position, &metric) && !isnan(metric.value))
                buffer_printf(&scrape->out, "tierd_%s{tier=\"%s\"} %.15g\n", metric.name,
                              request_tier_name(scrape->request, tier), metric.value);
        }
    }
}

static bool volume_metric(const struct scrape *scrape, unsigned volume, size_t position,
                          struct metric *metric)
{
    const struct overview *view = &scrape->volumes[volume];
    const struct figures *figures = &view->figures;
    const struct metric metrics[] = {
        {"volume_online", view->online, "1 if the volume is reachable."},
        {"volume_draining", view->draining, "1 if the volume is being emptied."},
        {"volume_files", figures->files, "Files that have their fastest copy on the volume."},
        {"volume_used_bytes", figures->used, "Bytes in those files."},
        {"volume_copy_bytes", figures->copy_bytes, "Bytes in all other copies."},
        {"volume_available_bytes", known(figures->available), "Free space on its file system."},
        {"volume_damaged_files", figures->damaged, "Files that do not match their checksum."},
        {"volume_moves_pending", scrape->view.waiting[scrape->list.positions[volume]],
         "Moves from it that are queued or running."},
        {"volume_tasks", view->tasks, "Removals and renames that it has yet to follow."},
        {"volume_wake_ups_total", view->is_remote ? NAN : (double)view->wake_ups,
         "Times that tierd used it after it had been idle for sleep_after."},
        {"volume_timed_reads_total", timed_reads(figures), "Reads that tierd has served from it."},
        {"volume_read_bytes_total", figures->served_bytes, "The bytes of those reads."},
        {"volume_read_seconds_total", figures->response_seconds, "The time that they took."},
    };

    if (position < COUNT_OF(metrics))
        *metric = metrics[position];
    return position < COUNT_OF(metrics);
}

static void add_label_value(struct buffer *out, const char *text)
{
    for (; *text; text++) {
        if (strchr("\\\"\n", *text))
            buffer_add_char(out, '\\');
        buffer_add_char(out, *text == '\n' ? 'n' : *text);
    }
}

static void write_volumes(struct scrape *scrape)
{
    struct metric metric;

    for (size_t position = 0; volume_metric(scrape, 0, position, &metric); position++) {
        declare(scrape, metric.name, type_of(metric.name), metric.help);
        for (unsigned volume = 0; volume < scrape->list.count; volume++) {
            if (!volume_metric(scrape, volume, position, &metric) || isnan(metric.value))
                continue;

            json_t *place = describe_place(scrape->request, scrape->list.positions[volume]);

            buffer_printf(&scrape->out, "tierd_%s{tier=\"%s\",volume=\"", metric.name,
                          request_tier_name(scrape->request, scrape->volumes[volume].tier));
            add_label_value(&scrape->out, json_string_value(place));
            buffer_printf(&scrape->out, "\"} %.15g\n", metric.value);
            json_decref(place);
        }
    }
}

/* Gauges, since they cover the last 30 days. */
static void write_savings(struct scrape *scrape)
{
    const struct account *total = &scrape->view.benefit.total;

    declare(scrape, "savings_read_ratio", "gauge",
            "The tier's share of the reads in the last 30 days.");
    for (unsigned tier = 0; tier < request_tier_count(scrape->request); tier++)
        buffer_printf(&scrape->out, "tierd_savings_read_ratio{tier=\"%s\"} %.6g\n",
                      request_tier_name(scrape->request, tier),
                      (double)total->tier_reads[tier] / (double)MAX_OF(total->reads, 1));
    single(scrape, "savings_waited_seconds", total->waited_seconds,
           "What those reads took, by the tiers' latency and bandwidth.");
    single(scrape, "savings_saved_seconds", total->slowest_seconds - total->waited_seconds,
           "How much longer they would have taken on the slowest tier.");
    single(scrape, "savings_moved_bytes", total->moved_bytes,
           "Bytes copied between volumes in that time.");
    single(scrape, "savings_move_seconds", total->move_seconds,
           "The tiers' time that the copying took.");
}

static void write_shadows(struct scrape *scrape)
{
    static const struct metric metrics[] = {
        {"shadow_fast_ratio", 0, "The fastest tier's share of the reads in a shadow run."},
        {"shadow_saved_seconds", 0, "The waiting that the run would have saved."},
        {"shadow_moved_bytes", 0, "The bytes that it would have copied."},
    };
    const struct account *total = &scrape->view.benefit.total;

    for (size_t i = 0; i < COUNT_OF(metrics); i++) {
        declare(scrape, metrics[i].name, "gauge", metrics[i].help);
        for (enum shadow_kind kind = 0; total->sampled_reads && kind < SHADOW_KINDS; kind++) {
            struct estimate estimate = account_estimate(total, kind);
            double values[] = {estimate.fast_share,
                               total->slowest_seconds - estimate.waited_seconds,
                               estimate.moved_bytes};

            buffer_printf(&scrape->out, "tierd_%s{run=\"%s\"} %.15g\n", metrics[i].name,
                          shadow_names[kind], values[i]);
        }
    }
}

static void write_response_times(struct scrape *scrape)
{
    declare(scrape, "tier_read_seconds", "histogram", "The time that a tier took over a read.");
    for (unsigned tier = 0; tier < request_tier_count(scrape->request); tier++) {
        const struct figures *figures = &scrape->tiers[tier].figures;
        const char *name = request_tier_name(scrape->request, tier);
        uint64_t count = 0;

        for (size_t i = 0; i <= RESPONSE_BUCKETS; i++) {
            count += figures->responses[i];
            buffer_printf(&scrape->out, "tierd_tier_read_seconds_bucket{tier=\"%s\",le=\"", name);
            if (i < RESPONSE_BUCKETS)
                buffer_printf(&scrape->out, "%g\"} %" PRIu64 "\n", response_bounds[i], count);
            else
                buffer_printf(&scrape->out, "+Inf\"} %" PRIu64 "\n", count);
        }
        buffer_printf(&scrape->out,
                      "tierd_tier_read_seconds_sum{tier=\"%s\"} %.9g\n"
                      "tierd_tier_read_seconds_count{tier=\"%s\"} %" PRIu64 "\n",
                      name, figures->response_seconds, name, count);
    }
}

static void write_moves(struct scrape *scrape)
{
    const struct tally *tally = &scrape->view.tally;
    unsigned count = request_tier_count(scrape->request);
    bool observing = scrape->request->settings->config->server.mode == MODE_OBSERVE;

    declare(scrape, "moves_total", "counter", "Moves that were completed.");
    for (unsigned pair = 0; pair < count * count; pair++) {
        unsigned from = pair / count, to = pair % count;

        if (from != to)
            buffer_printf(&scrape->out, "tierd_moves_total{from=\"%s\",to=\"%s\"} %" PRIu64 "\n",
                          request_tier_name(scrape->request, from),
                          request_tier_name(scrape->request, to), tally->transfers[from][to]);
    }
    single(scrape, "moves_failed_total", tally->failed, "Moves that were given up.");
    single(scrape, "moved_bytes_total", tally->moved_bytes, "Bytes copied between volumes.");
    single(scrape, "fills_total", tally->fills, "Promotions that were begun by a read.");
    single(scrape, "prefetches_total", tally->prefetches,
           "Promotions of files that were expected.");
    single(scrape, "drops_total", tally->drops, "Demotions that had nothing to copy.");
    single(scrape, "write_backs_total", tally->write_backs,
           "Written files that were copied down ahead of need.");
    single(scrape, "replicas_total", tally->replicas,
           "Copies that were made because the config asks for them.");
    single(scrape, "moves_pending", scrape->view.pending, "Moves that are queued or running.");
    single(scrape, "moves_paused", scrape->view.paused, "1 after tierctl pause.");
    single(scrape, "observe_mode", observing, "1 with mode = observe.");
    if (!observing)
        return;
    single(scrape, "observed_moves_total", tally->would_move, "Moves that would have been made.");
    single(scrape, "observed_saved_seconds", tally->waited_seconds - tally->would_wait_seconds,
           "Waiting that those moves would have saved.");
}

static void write_daemon(struct scrape *scrape)
{
    struct http_figures http = http_figures(scrape->request->http);
    struct scrub_view scrub = scrub_view(scrape->request->daemon->scrub);
    struct store_totals totals = store_totals(scrape->store);

    declare(scrape, "build_info", "gauge", "Always 1; the label has the version.");
    buffer_add_text(&scrape->out, "tierd_build_info{version=\"" PACKAGE_VERSION "\"} 1\n");
    single(scrape, "accesses_total", scrape->view.tally.accesses, "Accesses that the agents saw.");
    single(scrape, "rounds_total", scrape->view.tally.rounds, "Decision rounds.");
    single(scrape, "scrub_finished_timestamp_seconds", scrub.finished,
           "When a scrub last ended; 0 if none has.");
    single(scrape, "memory_cache_bytes", totals.cache_bytes, "Held in copies of busy files.");
    single(scrape, "memory_cache_hits_total", totals.cache_hits, "Reads served from those copies.");
    single(scrape, "http_connections", http.connections, "Open connections.");
    declare(scrape, "http_replies_total", "counter", "Replies, by the class of their status.");
    for (unsigned class = 2; class < COUNT_OF(http.replies); class ++)
        buffer_printf(&scrape->out, "tierd_http_replies_total{code=\"%uxx\"} %" PRIu64 "\n", class,
                      http.replies[class]);
    declare(scrape, "findings_total", "counter", "What scans, scrubs and recovery have turned up.");
    for (size_t i = 0; i < FINDING_KINDS; i++)
        buffer_printf(&scrape->out, "tierd_findings_total{kind=\"%s\"} %" PRIu64 "\n",
                      finding_names[i], totals.findings[i]);
}

/* Every code has a sample, so that a graph of it has no gaps. */
static void write_problems(struct scrape *scrape)
{
    struct problems *problems = scrape->request->daemon->problems;
    struct alerts_view alerts = problems_view_alerts(problems);
    json_t *list = problems_list(problems, &scrape->view), *entry;

    declare(scrape, "problems", "gauge", "Entries in the list of problems, by their code.");
    for (enum problem_code code = 0; code < PROBLEM_CODES; code++) {
        size_t count = 0, i;

        json_array_foreach (list, i, entry)
            count +=
                !strcmp(json_string_value(json_object_get(entry, "code")), problem_codes[code]);
        buffer_printf(&scrape->out, "tierd_problems{code=\"%s\"} %zu\n", problem_codes[code],
                      count);
    }
    json_decref(list);
    single(scrape, "alerts_sent_total", alerts.sent, "Posts that reached alert_url.");
    single(scrape, "alerts_failed_total", alerts.failed, "Posts that did not.");
}

void route_metrics(struct request *request)
{
    struct scrape scrape = {request, .store = request->store};

    controller_view(request->daemon->controller, &scrape.view);
    for (unsigned tier = 0; tier < request_tier_count(request); tier++)
        store_view_tier(scrape.store, tier, &scrape.tiers[tier]);
    scrape.list = store_list_volumes(scrape.store);
    scrape.volumes = xcalloc(scrape.list.count, sizeof(*scrape.volumes));
    for (unsigned volume = 0; volume < scrape.list.count; volume++)
        store_view_volume(scrape.store, scrape.list.positions[volume], &scrape.volumes[volume]);
    write_savings(&scrape);
    write_shadows(&scrape);
    write_problems(&scrape);
    single(&scrape, "files_at_risk", scrape.view.at_risk,
           "Files with fewer copies than the config asks for.");
    write_tiers(&scrape);
    write_volumes(&scrape);
    free(scrape.volumes);
    write_response_times(&scrape);
    write_moves(&scrape);
    write_daemon(&scrape);
    add_member_metrics(request, &scrape.out);
    reply_buffer(request, 200, "text/plain; version=0.0.4; charset=utf-8", &scrape.out);
}
