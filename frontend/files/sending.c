/*
 * A file's bytes on their way out. What is in memory is read on the loop; the rest on its volume's
 * pool.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/download.h"
#include "frontend/files/files.h"
#include "frontend/guard/file_headers.h"
#include "frontend/http/content_type.h"

struct sending {
    struct download *download;
    struct span span;
    bool partial;

    struct daemon *counted_by; /* NULL if it is no access of its own */
    char *path;
    uint64_t sent;
};

static void describe(struct request *request, const struct inode *file)
{
    reply_validators(request, file);
    reply_text_header(request, "Content-Type", content_type_of(request->rest));
    reply_text_header(request, "Accept-Ranges", "bytes");
    /* A stored page must not run with the dashboard's origin. */
    reply_text_header(request, "Content-Security-Policy", "sandbox");
}

/* True if the request's conditions have settled the reply. */
static bool reply_by_conditions(struct request *request, const struct conditions *conditions,
                                const struct inode *file)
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

int find_served(struct request *request, struct inode *file)
{
    struct error error;
    int volume = store_find(request->store, request->rest, file, &error) == NO_INODE
                     ? -1
                     : store_serving_volume(request->store, file, &error);

    if (volume < 0)
        reply_error(request, &error);
    else
        file->tier = (uint8_t)store_volume_tier(request->store, (unsigned)volume);
    return volume;
}

void reply_head(struct request *request, const struct inode *file)
{
    struct conditions conditions = request_conditions(request);

    if (reply_by_conditions(request, &conditions, file))
        return;
    describe(request, file);
    reply_stream(request, 200, file->version.size, NULL);
}

void route_head(struct request *request)
{
    struct inode file;

    if (find_served(request, &file) >= 0)
        reply_head(request, &file);
}

static struct pool *volume_pool(struct request *request)
{
    const struct sending *sending = request->state;

    return store_pool(request->store, download_file(sending->download)->volume);
}

static void count(const struct sending *sending)
{
    const struct inode *file = download_file(sending->download);

    if (sending->sent >= file->version.size)
        store_count_read(sending->counted_by->store, sending->path, file, 1);
    else
        bursts_add(sending->counted_by->bursts, file, sending->sent);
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
    .pool = volume_pool, .give = give, .give_now = give_now, .lend = lend};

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

    const struct inode *file = download_file(sending->download);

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
    const struct inode *file = download_file(download);
    struct sending *sending = request->state = xmalloc(sizeof(*sending));

    *sending = (struct sending){.download = download};
    request->release = release;
    request->release_on = volume_pool(request);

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
        download_open(request->store, request->rest, request->arrived, &error);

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

static bool wants_whole(const struct request *request, const struct inode *file)
{
    struct conditions conditions = request_conditions(request);
    struct span span;

    return !file->damaged && conditions_judge(&conditions, file, true) == 0 &&
           conditions_range(&conditions, file, &span) == 200;
}

void count_located(const struct request *request, const struct inode *file)
{
    struct conditions conditions = request_conditions(request);
    struct span span;

    if (conditions_range(&conditions, file, &span) == 206 && span.length < file->version.size)
        bursts_add(request->daemon->bursts, file, span.length);
    else
        store_count_read(request->store, request->rest, file, 1);
}

static void send_by(struct request *request, bool counts)
{
    struct store *store = request->store;
    struct inode file;
    int volume = find_served(request, &file);

    if (volume < 0)
        return;
    /* Counted before it is read, the access can start a promotion that this read then feeds. */
    if (counts && file.tier > 0 && wants_whole(request, &file)) {
        store_count_read(store, request->rest, &file, 1);
        counts = false;
    }

    struct pool *pool = store_pool(store, (unsigned)volume);
    struct download *download =
        volume == file.volume ? download_open_cached(store, request->rest, &file, request->arrived)
                              : NULL;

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
