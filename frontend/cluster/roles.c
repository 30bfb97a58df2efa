/*
 * A frontend hands out URLs and takes uploads itself, and passes the rest on. The controller does
 * all but touch a file's bytes. A node only honours URLs.
 */
#include "frontend/cluster/roles.h"

#include "common/base/clock.h"
#include "common/base/escape.h"
#include "daemon/cluster/replica.h"
#include "daemon/cluster/reporter.h"
#include "frontend/api/api.h"
#include "frontend/auth/signer.h"
#include "frontend/dashboard/page.h"
#include "frontend/files/files.h"

#define RESOLVE_TRIES 3

static void add_node_url(const struct cluster *cluster, unsigned tier, struct buffer *url)
{
    const struct tier_config *config = &cluster->config->tiers[tier];

    buffer_add_text(url, config->public_node ? config->public_node : config->node);
    if (url->data[url->length - 1] == '/')
        buffer_truncate(url, url->length - 1);
}

static void send_to_node(struct request *request, const struct inode *file)
{
    struct cluster *cluster = request_cluster(request);
    struct location location = {.file = *file};
    struct error error;

    if (inode_require_sound(file, request->rest, &error) < 0) {
        reply_error(request, &error);
        return;
    }
    location.expires = (int64_t)(clock_wall() + request->settings->config->server.url_lifetime);
    add_node_url(cluster, file->tier, &location.url);
    signer_add_target(cluster->url_signer, request->rest, location.expires, &location.url);
    if (cluster->reporter)
        reporter_add_access(cluster->reporter, request->rest);
    reply_location(request, &location);
}

static void with_resolved(struct request *request,
                          void (*reply)(struct request *, const struct inode *))
{
    struct error error;
    struct inode file;

    if (cluster_resolve(request_cluster(request), request->rest, &file, &error) < 0)
        reply_error(request, &error);
    else
        reply(request, &file);
}

static void resolve_location(struct request *request)
{
    with_resolved(request, send_to_node);
}

static void resolve_head(struct request *request)
{
    with_resolved(request, reply_head);
}

static void resolve_stat(struct request *request)
{
    with_resolved(request, reply_stat);
}

/* The local table is trusted only when it has good news. */
static void locate_from_frontend(struct request *request)
{
    struct error ignored;
    struct inode file;
    int volume =
        replica_find(request_cluster(request)->replica, request->rest, &file) && !file.damaged
            ? store_serving_volume(request->store, &file, &ignored)
            : -1;

    if (volume < 0) {
        request_defer(request, request_cluster(request)->calls, resolve_location);
        return;
    }
    file.tier = (uint8_t)store_volume_tier(request->store, (unsigned)volume);
    send_to_node(request, &file);
}

static void locate_from_controller(struct request *request)
{
    struct inode file;

    if (find_served(request, &file) < 0)
        return;
    count_located(request, &file);
    send_to_node(request, &file);
}

/* A node that lacks the file sends the client on, with the same signature. */
static void send_elsewhere(struct request *request)
{
    struct cluster *cluster = request_cluster(request);
    struct buffer url = {0};
    struct error error;
    struct inode file;

    for (int try = 0; try < RESOLVE_TRIES; try++) {
        if (cluster_resolve(cluster, request->rest, &file, &error) < 0) {
            reply_error(request, &error);
            return;
        }
        if (file.tier == cluster->own_tier && !node_store_with(cluster, request->rest))
            continue;
        add_node_url(cluster, file.tier, &url);
        buffer_add_text(&url, "/data/");
        escape_url(&url, request->rest, true);
        reply_header(request, "Location", "%s?%s", url.data, request->query);
        reply_empty(request, 307);
        buffer_free(&url);
        return;
    }
    reply_problem(request, 503, "busy", "%s is not where the controller has it; run tierctl rescan",
                  request->rest);
}

static bool frontend_diverts(struct request *request, request_step *usual)
{
    if (usual == route_locate)
        locate_from_frontend(request);
    else if (usual == route_put)
        cluster_put(request);
    else if (usual == route_backup)
        reply_problem(request, 421, "wrong_role", "take the backup from the controller");
    else
        relay_request(request, usual == route_head   ? resolve_head
                               : usual == route_stat ? resolve_stat
                                                     : NULL);
    return true;
}

static bool controller_diverts(struct request *request, request_step *usual)
{
    if (usual == route_locate)
        locate_from_controller(request);
    else if (usual == route_put)
        reply_problem(request, 421, "wrong_role", "this is the controller; upload to a frontend");
    return usual == route_locate || usual == route_put;
}

bool role_diverts(struct request *request, request_step *usual)
{
    struct cluster *cluster = request_cluster(request);

    if (cluster->part == PART_WHOLE || usual == route_health ||
        (usual == route_dashboard && cluster->part != PART_NODE))
        return false;
    if (cluster->part == PART_NODE && usual == route_data) {
        request->store = node_store_with(cluster, request->rest) ?: request->store;
        request->fallback = send_elsewhere;
        request->fallback_pool = cluster->calls;
        return false;
    }
    if (cluster->part == PART_NODE || usual == route_data)
        reply_problem(request, 421, "wrong_role", "this is a %s; file URLs come from a frontend",
                      cluster->part == PART_NODE ? "tier node" : part_names[cluster->part]);
    else
        return (cluster->part == PART_FRONTEND ? frontend_diverts : controller_diverts)(request,
                                                                                        usual);
    return true;
}
