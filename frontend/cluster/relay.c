/* A frontend passes on to the controller whatever is not about a file's bytes. */
#include <stdlib.h>
#include <strings.h>

#include "common/base/memory.h"
#include "frontend/cluster/roles.h"

#define LARGEST_BODY (64 << 10)

/* The server adds these by itself. */
static bool is_the_servers(const char *name)
{
    static const char *const names[] = {"Content-Length", "Connection", "Transfer-Encoding", "Date",
                                        "X-Content-Type-Options"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (strcasecmp(names[i], name) == 0)
            return true;
    }
    return false;
}

static void repeat_reply(struct request *request, struct relay *relay)
{
    struct cursor headers = cursor_over(&relay->headers);
    uint64_t length = relay->body.length;

    while (headers.left) {
        const char *name = cursor_string(&headers), *value = cursor_string(&headers);

        if (!length && strcasecmp(name, "Content-Length") == 0) /* of a HEAD or a 304 */
            length = strtoull(value, NULL, 10);
        if (!is_the_servers(name) && *value)
            reply_header(request, name, "%s", value);
    }
    buffer_add(&request->reply.body, relay->body.data, relay->body.length);
    reply_stream(request, relay->status, length, NULL);
}

static void pass_on(struct request *request)
{
    struct peer *controller = request_cluster(request)->controller;
    struct relay relay = {request->method, request->path, request->query, .body = request->body};
    request_step *fallback = request->fallback;
    struct error error;

    request->body = (struct buffer){0};
    request->fallback = NULL;
    peers_copy_conditions(request, &relay.headers);
    if (!(fallback && peer_seems_down(controller)) && peer_relay(controller, &relay, &error) == 0)
        repeat_reply(request, &relay);
    else if (fallback)
        fallback(request);
    else
        reply_problem(request, 503, "controller_down", "%s", error.message);
    buffer_free(&relay.headers);
    buffer_free(&relay.body);
}

static void hand_to_pool(struct request *request)
{
    request_defer(request, request_cluster(request)->calls, pass_on);
}

void relay_request(struct request *request, request_step *fallback)
{
    request->fallback = fallback;
    request_collect(request, LARGEST_BODY, hand_to_pool);
}
