/* /metrics, in Prometheus's text format. Tier names need no escaping: the config sees to that. */
#include <inttypes.h>
#include <math.h>

#include "common/base/memory.h"
#include "frontend/cluster/roles.h"

struct scrape {
    struct request *request;
    struct store *store;
    struct controller_view view;
    struct site_figures figures[MAX_TIERS];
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

struct tier_metric {
    const char *name;
    double value; /* NAN: the tier has none */
    const char *help;
};

/* False past the last. */
static bool tier_metric(const struct scrape *scrape, unsigned tier, size_t position,
                        struct tier_metric *metric)
{
    const struct site *site = &scrape->store->sites[tier];
    const struct site_figures *figures = &scrape->figures[tier];
    const struct tier_metric metrics[] = {
        {"tier_online", site->online, "1 if the tier is reachable."},
        {"tier_draining", site->draining, "1 if the tier is being emptied."},
        {"tier_files", figures->files, "Files on the tier."},
        {"tier_used_bytes", figures->used, "Bytes in those files."},
        {"tier_copy_bytes", figures->copy_bytes, "Bytes in spare and leftover copies."},
        {"tier_capacity_bytes", known(figures->capacity), "The configured capacity."},
        {"tier_available_bytes", known(figures->available), "Free space on its file system."},
        {"tier_damaged_files", figures->damaged, "Files that do not match their checksum."},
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
    struct tier_metric metric;

    for (size_t position = 0; tier_metric(scrape, 0, position, &metric); position++) {
        declare(scrape, metric.name, type_of(metric.name), metric.help);
        for (unsigned tier = 0; tier < scrape->store->site_count; tier++) {
            if (tier_metric(scrape, tier, position, &metric) && !isnan(metric.value))
                buffer_printf(&scrape->out, "tierd_%s{tier=\"%s\"} %.15g\n", metric.name,
                              request_tier_name(scrape->request, tier), metric.value);
        }
    }
}

static void write_response_times(struct scrape *scrape)
{
    declare(scrape, "tier_read_seconds", "histogram", "The time that a tier took over a read.");
    for (unsigned tier = 0; tier < scrape->store->site_count; tier++) {
        const struct site_figures *figures = &scrape->figures[tier];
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
    unsigned count = scrape->store->site_count;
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
    single(scrape, "moved_bytes_total", tally->moved_bytes, "Bytes copied by completed moves.");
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
    struct http_figures http = http_figures(scrape->request->frontend->http);
    struct scrub_view scrub = scrub_view(scrape->request->daemon->scrub);
    struct shelf_figures shelf = shelf_figures(scrape->store->shelf);

    declare(scrape, "build_info", "gauge", "Always 1; the label has the version.");
    buffer_add_text(&scrape->out, "tierd_build_info{version=\"" PACKAGE_VERSION "\"} 1\n");
    single(scrape, "accesses_total", scrape->view.tally.accesses, "Accesses that the agents saw.");
    single(scrape, "rounds_total", scrape->view.tally.rounds, "Decision rounds.");
    single(scrape, "scrub_finished_timestamp_seconds", scrub.finished,
           "When a scrub last ended; 0 if none has.");
    single(scrape, "memory_cache_bytes", shelf.bytes, "Held in copies of busy files.");
    single(scrape, "memory_cache_hits_total", shelf.hits, "Reads served from those copies.");
    single(scrape, "http_connections", http.connections, "Open connections.");
    declare(scrape, "http_replies_total", "counter", "Replies, by the class of their status.");
    for (unsigned class = 2; class < COUNT_OF(http.replies); class ++)
        buffer_printf(&scrape->out, "tierd_http_replies_total{code=\"%uxx\"} %" PRIu64 "\n", class,
                      http.replies[class]);
    declare(scrape, "findings_total", "counter", "What scans, scrubs and recovery have turned up.");
    for (size_t i = 0; i < FINDING_KINDS; i++)
        buffer_printf(&scrape->out, "tierd_findings_total{kind=\"%s\"} %" PRIu64 "\n",
                      finding_names[i], (uint64_t)scrape->store->findings[i]);
}

void route_metrics(struct request *request)
{
    struct scrape scrape = {request, .store = request_store(request)};

    controller_view(request->daemon->controller, &scrape.view);
    for (unsigned tier = 0; tier < scrape.store->site_count; tier++)
        scrape.figures[tier] = site_figures(&scrape.store->sites[tier]);
    write_tiers(&scrape);
    write_response_times(&scrape);
    write_moves(&scrape);
    write_daemon(&scrape);
    overview_metrics(request, &scrape.out);
    reply_buffer(request, 200, "text/plain; version=0.0.4; charset=utf-8", &scrape.out);
}
