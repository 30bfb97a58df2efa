/* Calls from the other roles. tiers/remote/peer.h describes them. */
#include <openssl/crypto.h>

#include "common/base/memory.h"
#include "daemon/cluster/feed.h"
#include "daemon/cluster/node.h"
#include "frontend/cluster/roles.h"
#include "tiers/remote/wire.h"

static const struct {
    const char *name;
    call_handler *serve;
} controller_calls[] = {
    {"resolve", resolve_serve}, {"changes", feed_serve_changes}, {"snapshot", feed_serve_snapshot},
    {"plan", put_serve_plan},   {"commit", put_serve_commit},
};

bool call_is_authentic(const struct request *request)
{
    const struct cluster *cluster = request_cluster(request);
    const char *given =
        cluster->part == PART_WHOLE ? NULL : request_header(request, CREDENTIAL_HEADER);

    return given && strlen(given) == strlen(cluster->credential) &&
           CRYPTO_memcmp(given, cluster->credential, strlen(given)) == 0;
}

static int dispatch(struct cluster *cluster, const char *name, struct cursor *in,
                    struct buffer *out, struct error *error)
{
    if (cluster->part == PART_NODE)
        return node_serve(cluster->node, name, in, out, error);
    for (size_t i = 0; cluster->part == PART_CONTROLLER && i < COUNT_OF(controller_calls); i++) {
        if (strcmp(controller_calls[i].name, name) == 0)
            return controller_calls[i].serve(cluster, in, out, error);
    }
    return error_set(error, ERROR_OFFLINE, "a %s has no call \"%s\"; check the URLs in the config",
                     part_names[cluster->part], name);
}

static void serve(struct request *request)
{
    struct cursor in = cursor_over(&request->body);
    struct buffer out = {0};
    struct error error;

    wire_add_outcome(&out, NULL);
    if (dispatch(request_cluster(request), request->rest, &in, &out, &error) < 0) {
        buffer_truncate(&out, 0);
        wire_add_outcome(&out, &error);
    }
    reply_buffer(request, 200, "application/octet-stream", &out);
}

/* These must be answered even while a stalled disk holds every other thread. */
static bool is_quick(const char *name)
{
    static const char *const names[] = {"attach", "check", "find", "resolve", "changes"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (strcmp(names[i], name) == 0)
            return true;
    }
    return false;
}

static void hand_to_pool(struct request *request)
{
    const struct cluster *cluster = request_cluster(request);

    request_defer(request, is_quick(request->rest) ? cluster->quick_calls : cluster->calls, serve);
}

bool call_is_served(struct request *request)
{
    if (request_cluster(request)->part == PART_WHOLE || !request_is(request, "POST") ||
        strncmp(request->path, CALL_PREFIX, strlen(CALL_PREFIX)) != 0)
        return false;
    request->rest = request->path + strlen(CALL_PREFIX);
    if (!call_is_authentic(request))
        reply_problem(request, 401, "unauthorized", "only the cluster's own roles may call this");
    else if (!request->daemon->ready)
        reply_problem(request, 503, "starting", "tierd is starting; try again shortly");
    else
        request_collect(request, CALL_MOST_BYTES, hand_to_pool);
    return true;
}
