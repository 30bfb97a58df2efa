/* PUT and DELETE. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/namespace/tree.h"
#include "frontend/dav/dav.h"
#include "frontend/guard/file_headers.h"
#include "frontend/http/json.h"
#include "frontend/routes.h"

struct receiving {
    const struct upload_way *way;
    struct pool *first_pool;
    struct upload *upload; /* NULL before it has begun, and once it is over */
    uint64_t received;
    bool needs_folder; /* and that is still to be checked */
};

/* Judged under the path's lock too. If it is false, the request has been replied to. */
static bool may_change(void *context, const struct file *file)
{
    struct request *request = context;
    struct conditions conditions = request_conditions(request);

    if (conditions_judge(&conditions, file, false) == 0)
        return dav_permits(request, request->rest,
                           file && request_is(request, "PUT") ? REACH_ITSELF : REACH_BINDING);
    reply_problem(request, 412, "precondition_failed",
                  "%s is not the version that the request expects", request->rest);
    return false;
}

static void reply_failure(struct request *request, const struct error *error)
{
    if (!request->reply.status)
        reply_error(request, error);
}

static void release(void *state)
{
    struct receiving *receiving = state;

    if (receiving->upload)
        upload_close(receiving->upload);
    free(receiving);
}

static struct pool *choose_pool(struct request *request, bool last)
{
    const struct receiving *receiving = request->state;

    return request->release_on =
               receiving->upload ? upload_pool(receiving->upload, last) : receiving->first_pool;
}

static bool refuse_oversized(struct request *request, uint64_t size)
{
    uint64_t most = request->settings->config->server.max_upload;

    if (size > most)
        reply_problem(request, 413, "too_large", "a file may be at most %s; see max_upload",
                      units_size((double)most).text);
    return size > most;
}

static bool begin(struct request *request, struct receiving *receiving)
{
    uint64_t size = request->body_length == LENGTH_UNKNOWN ? SIZE_UNKNOWN : request->body_length;
    struct error error;

    if (!receiving->upload)
        receiving->upload = receiving->way->begin(request, size, &error);
    if (!receiving->upload)
        reply_failure(request, &error);
    return receiving->upload != NULL;
}

static void finish(struct request *request, const struct receiving *receiving)
{
    struct error error;
    struct file file;
    bool created;

    if (receiving->way->finish(request, receiving->upload, &file, &created, &error) < 0) {
        reply_failure(request, &error);
        return;
    }
    reply_validators(request, &file);
    reply_empty(request, created ? 201 : 204);
}

static void take(struct request *request, const void *data, size_t length, bool last)
{
    struct receiving *receiving = request->state;
    struct error error;

    receiving->received += length;
    if (!refuse_oversized(request, receiving->received) && begin(request, receiving)) {
        if ((receiving->needs_folder &&
             tree_require_parent(request_store(request), request->rest, &error) < 0) ||
            upload_write(receiving->upload, data, length, &error) < 0)
            reply_error(request, &error);
        else if (last)
            finish(request, receiving);
    }
    receiving->needs_folder = false;
    if (request->reply.status && receiving->upload) { /* nothing is left when the client hears */
        upload_close(receiving->upload);
        receiving->upload = NULL;
        request->release_on = NULL;
    }
}

static bool is_acceptable(struct request *request)
{
    if (!request->has_length)
        reply_problem(request, 411, "length_required", "send a Content-Length, or chunks");
    else if (request_header(request, "Content-Range"))
        reply_problem(request, 400, "bad_request", "a PUT brings the whole file; send no range");
    else if (request->body_length != LENGTH_UNKNOWN)
        refuse_oversized(request, request->body_length);
    return !request->reply.status;
}

void receive_upload(struct request *request, const struct upload_way *way, struct pool *pool)
{
    static const struct body_sink sink = {choose_pool, take};

    if (!is_acceptable(request))
        return;

    struct receiving *receiving = request->state = xcalloc(1, sizeof(*receiving));

    receiving->way = way;
    receiving->first_pool = pool;
    request->release = release;
    if (pool || begin(request, receiving))
        request_stream_body(request, &sink);
}

static struct upload *begin_here(struct request *request, uint64_t size, struct error *error)
{
    struct store *store = request_store(request);
    struct file file;
    bool exists = index_find(store->index, request->rest, &file) != NAME_NONE;

    if (!may_change(request, exists ? &file : NULL))
        return NULL;
    return upload_new(store, request->rest, size,
                      controller_landing(request->daemon->controller, request->rest, size), error);
}

static int finish_here(struct request *request, struct upload *upload, struct file *file,
                       bool *created, struct error *error)
{
    return upload_finish(upload, &(struct precondition){may_change, request}, file, created, error);
}

void route_put(struct request *request)
{
    static const struct upload_way way = {begin_here, finish_here};

    receive_upload(request, &way, NULL);
}

void receive_into_folder(struct request *request)
{
    route_put(request);
    if (!request->reply.status)
        ((struct receiving *)request->state)->needs_folder = true;
}

static void delete_and_reply(struct request *request)
{
    struct error error;

    if (store_delete(request_store(request), request->rest,
                     &(struct precondition){may_change, request}, &error) < 0)
        reply_failure(request, &error);
    else
        reply_empty(request, 204);
}

void route_delete(struct request *request)
{
    struct store *store = request_store(request);
    struct file file = {0}; /* even without a file there may be an earlier delete to finish */

    index_find(store->index, request->rest, &file);

    unsigned slowest = 31 - (unsigned)__builtin_clz(tier_bit(file.tier) | file.copies);

    request_defer(request, store->sites[slowest].pool, delete_and_reply);
}
