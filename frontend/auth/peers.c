/* Tells the requests that another role of the cluster has signed from all others. */
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "frontend/auth/access.h"

void peers_copy_conditions(const struct request *request, struct buffer *headers)
{
    static const char *const names[] = {"If-Match", "If-None-Match", "If-Modified-Since",
                                        "If-Unmodified-Since"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const char *value = request_header(request, names[i]);

        if (value && !strpbrk(value, "\r\n")) {
            buffer_add_string(headers, names[i]);
            buffer_add_string(headers, value);
        }
    }
}

/* No role calls a frontend. */
static bool is_signed_for_us(const struct request *request)
{
    const struct cluster *cluster = request_cluster(request);
    bool is_node = cluster->part == PART_NODE;
    const char *signature = is_node || cluster->part == PART_CONTROLLER
                                ? request_header(request, SIGNATURE_HEADER)
                                : NULL;
    struct buffer headers = {0};

    if (!signature)
        return false;
    peers_copy_conditions(request, &headers);

    struct signed_head head = {is_node ? cluster->config->tiers[cluster->own_tier].name : "",
                               request->method, request->path, request->query, &headers};
    bool accepted = signature_accept(cluster->call_signer, signature, &head, (int64_t)clock_wall());

    buffer_free(&headers);
    return accepted;
}

void peers_identify(struct request *request)
{
    request->from_peer = is_signed_for_us(request);
}

bool peers_require(struct request *request)
{
    if (!request->from_peer)
        reply_problem(request, 401, "unauthorized", "only the cluster's own roles may call this");
    return request->from_peer;
}

bool peers_check_body(struct request *request)
{
    if (!request->from_peer)
        return true;
    request->from_peer =
        signature_covers_body(request_cluster(request)->call_signer,
                              request_header(request, SIGNATURE_HEADER), &request->body);
    return peers_require(request);
}

static void body_collected(struct request *request)
{
    peers_check_body(request); /* unless it replies, the step that was deferred comes next */
}

void peers_collect(struct request *request, size_t most)
{
    request_collect(request, most, body_collected);
}
