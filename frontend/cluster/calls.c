/* Calls from the other roles. tiers/remote/peer.h describes them. */
#include <string.h>

#include "common/base/memory.h"
#include "frontend/cluster/roles.h"
#include "tiers/remote/wire.h"

static int dispatch(struct cluster *cluster, const char *name, struct cursor *in,
                    struct buffer *out, struct error *error)
{
    if (cluster->part == PART_CONTROLLER && strcmp(name, "plan") == 0)
        return put_serve_plan(cluster, in, out, error);
    if (cluster->part == PART_CONTROLLER && strcmp(name, "commit") == 0)
        return put_serve_commit(cluster, in, out, error);
    return cluster_serve(cluster, name, in, out, error);
}

static void serve(struct request *request)
{
    struct cursor in = cursor_over(&request->body);
    struct buffer out = {0};
    struct error error;

    if (!peers_check_body(request))
        return;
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
    peers_identify(request);
    if (request_cluster(request)->part == PART_WHOLE || !request_is(request, "POST") ||
        strncmp(request->path, CALL_PREFIX, strlen(CALL_PREFIX)) != 0)
        return false;
    request->rest = request->path + strlen(CALL_PREFIX);
    if (!peers_require(request))
        return true;
    if (!request->daemon->ready)
        reply_problem(request, 503, "starting", "tierd is starting; try again shortly");
    else
        request_collect(request, CALL_MOST_BYTES, hand_to_pool);
    return true;
}
