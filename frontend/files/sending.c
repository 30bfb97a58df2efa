/* A file's bytes on their way out. What is in memory is read on the loop; the rest on its tier's
 * pool. */
#include <inttypes.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/download.h"
#include "frontend/http/content_type.h"
#include "frontend/guard/file_headers.h"
#include "frontend/routes.h"

struct sending {
    struct download *download;
    struct span span;
    bool partial;

    struct daemon *counted_by; /* NULL if it is no access of its own */
    char *path;
    uint64_t sent;
};

static void describe(struct request *request, const struct file *file)
{
    reply_validators(request, file);
    reply_text_header(request, "Content-Type", content_type_of(request->rest));
    reply_text_header(request, "Accept-Ranges", "bytes");
    /* A stored page must not run with the dashboard's origin. */
    reply_text_header(request, "Content-Security-Policy", "sandbox");
}

/* True if the request's conditions have settled the reply. */
static bool reply_by_conditions(struct request *request, const struct conditions *conditions,
                                const struct file *file)
{
    unsigned status = conditions_judge(conditions, file, true);

    if (status == 412) {
        reply_problem(request, status, "precondition_failed",
                      "%s is not the version that the request expects", request->rest);
    } else if (status) {
        reply_validators(request, file);
        reply_stream(request, status, file->version.size, NULL);
    }
    return status != 0;
}

static bool find_online(struct request *request, struct file *file)
{
    struct store *store = request_store(request);
    struct error error;

    if (store_find(store, request->rest, file, &error) != NAME_NONE &&
        site_require_online(&store->sites[file->tier], &error) == 0)
        return true;
    reply_error(request, &error);
    return false;
}

void reply_head(struct request *request, const struct file *file)
{
    struct conditions conditions = request_conditions(request);

    if (reply_by_conditions(request, &conditions, file))
        return;
    describe(request, file);
    reply_stream(request, 200, file->version.size, NULL);
}

void route_head(struct request *request)
{
    struct file file;

    if (find_online(request, &file))
        reply_head(request, &file);
}

static struct pool *tier_pool(struct request *request)
{
    const struct sending *sending = request->state;

    return request_store(request)->sites[download_file(sending->download)->tier].pool;
}

static void count(const struct sending *sending)
{
    struct store *store = sending->counted_by->store;
    struct file file;
    uint32_t id = index_find(store->index, sending->path, &file);

    if (id != NAME_NONE && sending->sent >= file.version.size)
        store_count_read(store, id, sending->path, &file, 1);
    else
        bursts_add(sending->counted_by->bursts, sending->path, sending->sent);
}

/* Only now is it known how much was wanted: players ask for all the rest, and hang up. */
static void release(void *state)
{
    struct sending *sending = state;

    if (sending->counted_by)
        count(sending);
    download_close(sending->download);
    free(sending->path);
    free(sending);
}

/* Returns 1 for success, or 0 if it may not block and would. */
static int read_span(struct request *request, void *data, size_t length, uint64_t offset, bool last,
                     bool may_block, struct error *error)
{
    struct sending *sending = request->state;
    struct download *download = sending->download;
    uint64_t at = sending->span.start + offset;
    int result = !may_block ? download_read_cached(download, data, length, at, last, error)
                 : download_read(download, data, length, at, last, error) < 0 ? -1
                                                                              : 1;

    sending->sent += result ? length : 0;
    if (result && last && download_closes_at_once(download))
        request->release_on = NULL;
    return result;
}

static int give_piece(struct request *request, void *data, size_t length, uint64_t offset,
                      bool last, bool may_block)
{
    struct error error;
    int result = read_span(request, data, length, offset, last, may_block, &error);

    if (result < 0)
        log_warning("a download was cut short: %s", error.message);
    return result;
}

static int give(struct request *request, void *data, size_t length, uint64_t offset, bool last)
{
    return give_piece(request, data, length, offset, last, true);
}

static int give_now(struct request *request, void *data, size_t length, uint64_t offset, bool last)
{
    return give_piece(request, data, length, offset, last, false);
}

static int lend(struct request *request, uint64_t offset, uint64_t *start)
{
    struct sending *sending = request->state;
    uint64_t length = sending->span.length - offset;
    int descriptor = download_lend(sending->download, length);

    if (descriptor >= 0) {
        *start = sending->span.start + offset;
        sending->sent += length;
        request->release_on = NULL;
    }
    return descriptor;
}

static const struct body_source file_source = {
    .pool = tier_pool, .give = give, .give_now = give_now, .lend = lend};

/*
 * The first piece is read before the status goes out, so that a small file can fail properly. False
 * if it may not block and would.
 */
static bool start_body(struct request *request, bool may_block)
{
    const struct sending *sending = request->state;
    struct span span = sending->span;
    size_t length = may_block || span.length <= BODY_PIECE ? MIN_OF(span.length, BODY_PIECE) : 0;
    struct error error;

    buffer_truncate(&request->reply.body, 0);

    int result = read_span(request, buffer_extend(&request->reply.body, length), length, 0,
                           length == span.length, may_block, &error);

    if (result < 0)
        reply_error(request, &error);
    if (result <= 0)
        return result < 0;

    const struct file *file = download_file(sending->download);

    describe(request, file);
    if (sending->partial)
        reply_header(request, "Content-Range", "bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64, span.start,
                     span.start + span.length - 1, file->version.size);
    reply_stream(request, sending->partial ? 206 : 200, span.length, &file_source);
    return true;
}

/* With nothing left to read, the access is counted before the client has its reply. */
static void release_if_read(struct request *request)
{
    if (request->reply.source && request->reply.body.length < request->reply.length)
        return;
    release(request->state);
    request->release = NULL;
}

/* False if the request's conditions have settled the reply. */
static bool prepare(struct request *request, struct download *download, bool counts)
{
    struct conditions conditions = request_conditions(request);
    const struct file *file = download_file(download);
    struct sending *sending = request->state = xmalloc(sizeof(*sending));

    *sending = (struct sending){.download = download};
    request->release = release;
    request->release_on = tier_pool(request);

    unsigned status = conditions_range(&conditions, file, &sending->span);

    if (reply_by_conditions(request, &conditions, file))
        return false;
    if (status == 416) {
        reply_problem(request, status, "bad_range", "the file has only %" PRIu64 " bytes",
                      file->version.size);
        reply_header(request, "Content-Range", "bytes */%" PRIu64, file->version.size);
        return false;
    }
    sending->partial = status == 206;
    sending->counted_by = counts ? request->daemon : NULL;
    sending->path = counts ? xstrdup(request->rest) : NULL;
    return true;
}

static void read_and_reply(struct request *request)
{
    if (!request->reply.status)
        start_body(request, true);
    release_if_read(request);
}

static void open_and_reply(struct request *request, bool counts)
{
    struct error error;
    struct download *download =
        download_open(request_store(request), request->rest, request->arrived, &error);

    if (!download) {
        reply_error(request, &error);
        return;
    }
    prepare(request, download, counts);
    read_and_reply(request);
}

static void send_uncounted(struct request *request)
{
    open_and_reply(request, false);
}

static void send_counted(struct request *request)
{
    open_and_reply(request, true);
}

static void send_by(struct request *request, bool counts)
{
    struct store *store = request_store(request);
    struct file file;

    if (!find_online(request, &file))
        return;

    struct pool *pool = store->sites[file.tier].pool;
    struct download *download = download_open_cached(store, request->rest, &file, request->arrived);

    if (!download)
        request_defer(request, pool, counts ? send_counted : send_uncounted);
    else if (prepare(request, download, counts) && !start_body(request, false))
        request_defer(request, pool, read_and_reply);
    else if (!request->release_on)
        release_if_read(request);
}

void send_file(struct request *request)
{
    send_by(request, false);
}

void send_and_count(struct request *request)
{
    send_by(request, true);
}
