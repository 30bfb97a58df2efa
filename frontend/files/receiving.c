/* PUT and DELETE of a file: each reads the request, and makes its calls to the namespace. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/namespace/tree.h"
#include "frontend/files/files.h"
#include "frontend/guard/request_guard.h"

struct receiving {
    const struct upload_way *way;
    struct upload_terms terms;
    struct pool *first_pool;
    struct upload *upload; /* NULL before it has begun, and once it is over */
    uint64_t received;
};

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
    struct error error;

    if (!receiving->upload)
        receiving->upload = receiving->way->begin(request, receiving->terms, &error);
    if (!receiving->upload)
        reply_refusal(request, &error);
    return receiving->upload != NULL;
}

static void finish(struct request *request, const struct receiving *receiving)
{
    struct error error;
    struct inode file;
    bool created;

    if (receiving->way->finish(request, receiving->upload, &file, &created, &error) < 0) {
        reply_refusal(request, &error);
        return;
    }
    reply_validators(request, &file);
    if (receiving->terms.has_mtime)
        reply_text_header(request, MTIME_HEADER, "accepted");
    reply_empty(request, created ? 201 : 204);
}

static void take(struct request *request, const void *data, size_t length, bool last)
{
    struct receiving *receiving = request->state;
    struct error error;

    receiving->received += length;
    if (!refuse_oversized(request, receiving->received) && begin(request, receiving)) {
        if (upload_write(receiving->upload, data, length, &error) < 0)
            reply_error(request, &error);
        else if (last)
            finish(request, receiving);
    }
    if (request->reply.status && receiving->upload) { /* nothing is left when the client hears */
        upload_close(receiving->upload);
        receiving->upload = NULL;
        request->release_on = NULL;
    }
}

/* False if it has replied. */
static bool read_terms(struct request *request, struct upload_terms *terms)
{
    struct error error;
    int dated = request_mtime(request, &terms->mtime, &error);

    terms->has_mtime = dated > 0;
    terms->size = request->body_length == LENGTH_UNKNOWN ? SIZE_UNKNOWN : request->body_length;
    if (!request->has_length)
        reply_problem(request, 411, "length_required", "send a Content-Length, or chunks");
    else if (request_header(request, "Content-Range"))
        reply_problem(request, 400, "bad_request", "a PUT brings the whole file; send no range");
    else if (dated < 0)
        reply_error(request, &error);
    else if (terms->size != SIZE_UNKNOWN)
        refuse_oversized(request, terms->size);
    return !request->reply.status;
}

void receive_upload(struct request *request, const struct upload_way *way, struct pool *pool)
{
    static const struct body_sink sink = {choose_pool, take};
    struct upload_terms terms = {0};

    if (!read_terms(request, &terms))
        return;

    struct receiving *receiving = request->state = xmalloc(sizeof(*receiving));

    *receiving = (struct receiving){way, terms, .first_pool = pool};
    request->release = release;
    if (pool || begin(request, receiving))
        request_stream_body(request, &sink);
}

/* The guard is judged here only to spare the client the upload. upload_finish() decides. */
static struct upload *begin_here(struct request *request, struct upload_terms terms,
                                 struct error *error)
{
    struct request_guard guard;
    struct inode old;
    bool exists = tree_look(request->store, request->rest, &old) && !S_ISDIR(old.mode);
    bool allowed = request_guard_read(&guard, request, error) == 0 &&
                   guard_check(request->store, &guard.guard, exists ? &old : NULL, request->rest,
                               exists ? REACH_ITSELF : REACH_BINDING, error) == 0;

    request_guard_free(&guard);
    return allowed ? upload_new(request->store, request->rest, terms, error) : NULL;
}

static struct upload *begin_in_folder(struct request *request, struct upload_terms terms,
                                      struct error *error)
{
    terms.needs_parent = true;
    return begin_here(request, terms, error);
}

static int finish_here(struct request *request, struct upload *upload, struct inode *file,
                       bool *created, struct error *error)
{
    struct request_guard guard;
    int result = request_guard_read(&guard, request, error) < 0
                     ? -1
                     : upload_finish(upload, &guard.guard, file, created, error);

    request_guard_free(&guard);
    return result;
}

void route_put(struct request *request)
{
    static const struct upload_way way = {begin_here, finish_here};

    receive_upload(request, &way, NULL);
}

void receive_into_folder(struct request *request)
{
    static const struct upload_way way = {begin_in_folder, finish_here};

    receive_upload(request, &way, NULL);
}

static void delete_and_reply(struct request *request)
{
    struct request_guard guard;
    struct error error;

    if (request_guard_read(&guard, request, &error) < 0 ||
        tree_delete_file(request->store, request->rest, &guard.guard, &error) < 0)
        reply_refusal(request, &error);
    else
        reply_empty(request, 204);
    request_guard_free(&guard);
}

/* Even without a file there may be an earlier delete to finish. */
void route_delete(struct request *request)
{
    struct inode file;
    bool exists = tree_look(request->store, request->rest, &file) && S_ISREG(file.mode);
    unsigned slowest = exists ? inode_volume(&file, file.other_count) : 0;

    request_defer(request, store_pool(request->store, slowest), delete_and_reply);
}
