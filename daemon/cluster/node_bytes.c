/* The calls and orders that read and write bytes on a node. Each can be repeated without harm. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "daemon/cluster/node.h"
#include "tiers/remote/wire.h"

#define LARGEST_PIECE (1 << 20)

static int require(bool holds, struct error *error)
{
    return holds ? 0 : error_set(error, ERROR_INVALID, "the call does not suit the transfer");
}

static int hand_out(struct node_call *call, struct handle *handle, bool opened)
{
    handle->dropped = !opened;
    call->handle = handle; /* so that it is released */
    buffer_add_u64(call->out, handle->id);
    return opened ? 0 : -1;
}

int node_open(struct node_call *call, struct error *error)
{
    struct tier *tier = call->node->volume->storage;
    const char *path = wire_take_path(call->in);
    uint32_t purpose = cursor_u32(call->in);
    struct handle *handle = wire_check(call->in, error) < 0
                                ? NULL
                                : handles_add(call->node, path, call->session, error);

    if (!handle)
        return -1;
    handle->reader = tier->ops->open(tier, path, MIN_OF(purpose, READ_MOVE), error);

    /* The controller takes each name for a file of its own, so a move would part them. */
    bool is_linked = handle->reader && purpose >= READ_MOVE && handle->reader->stored.links > 1;

    if (is_linked)
        error_set(error, ERROR_REFUSED, "%s has hard links, which a cluster does not move", path);
    if (hand_out(call, handle, handle->reader && !is_linked) < 0)
        return -1;

    struct stored stored = handle->reader->stored;

    node_recall(call->node, path, &stored);
    wire_add_stored(call->out, &stored);
    buffer_add_u32(call->out, handle->reader->sparse);
    return 0;
}

/* Reads the span that the call names, from an open file or back from a stage. */
static int read_span(struct node_call *call, struct buffer *into, uint64_t *offset,
                     struct error *error)
{
    struct handle *handle = call->handle;
    uint64_t size = handle->reader ? handle->reader->stored.version.size : handle->hashed;

    *offset = cursor_u64(call->in);

    uint64_t length = cursor_u64(call->in);

    if (require(length <= LARGEST_PIECE && *offset <= size && length <= size - *offset, error) < 0)
        return -1;
    if (!handle->reader && (!handle->stage->ops->read || handle->sealed))
        return error_set(error, ERROR_NO_SPACE, "tier %s cannot pass an upload on to another tier",
                         call->node->volume->name);
    volume_take_time(call->node->volume, *offset == 0, length);

    void *data = buffer_extend(into, length);

    return handle->reader ? handle->reader->ops->read(handle->reader, data, length, *offset, error)
                          : handle->stage->ops->read(handle->stage, data, length, *offset, error);
}

int node_read(struct node_call *call, struct error *error)
{
    uint64_t offset;

    return read_span(call, call->out, &offset, error);
}

int node_digest(struct node_call *call, struct error *error)
{
    struct handle *handle = call->handle;
    struct buffer piece = {0};
    uint64_t offset = 0;
    int result = require(handle->reader, error) < 0 ? -1 : read_span(call, &piece, &offset, error);

    if (result == 0 && offset == handle->hashed) {
        hasher_add(handle->hasher, piece.data, piece.length);
        handle->hashed += piece.length;
    }
    if (result == 0)
        result = require(offset + piece.length == handle->hashed, error);
    buffer_free(&piece);
    if (result < 0)
        return -1;
    if (handle->hashed == handle->reader->stored.version.size)
        node_note_checksum(call->node, handle->path, handle->reader->stored.version,
                           hasher_result(handle->hasher));
    wire_add_checksum(call->out, hasher_result(handle->hasher));
    return 0;
}

int node_confirm(struct node_call *call, struct error *error)
{
    struct reader *reader = call->handle->reader;

    return require(reader, error) < 0 ? -1 : reader->ops->confirm(reader, error);
}

int node_describe(struct node_call *call, struct error *error)
{
    struct reader *reader = call->handle->reader;
    struct path_attrs path_attrs = {0};
    int result =
        require(reader, error) < 0 ? -1 : reader->ops->describe(reader, &path_attrs, error);

    wire_add_path_attrs(call->out, &path_attrs);
    path_attrs_free(&path_attrs);
    return result;
}

int node_stage(struct node_call *call, struct error *error)
{
    struct tier *tier = call->node->volume->storage;
    struct handle *handle = handles_add(call->node, wire_take_path(call->in), call->session, error);

    if (!handle)
        return -1;
    handle->plan =
        (struct stage_plan){handle->path, cursor_u64(call->in), .path_attrs = &handle->path_attrs};
    handle->plan.checksum = wire_take_checksum(call->in);
    handle->plan.faithful = cursor_u32(call->in);
    handle->plan.sparse = cursor_u32(call->in);
    wire_take_path_attrs(call->in, &handle->path_attrs);
    if (wire_check(call->in, error) == 0)
        handle->stage = tier->ops->stage(tier, &handle->plan, error);
    return hand_out(call, handle, handle->stage);
}

static int append(struct node *node, struct handle *handle, const void *data, size_t length)
{
    volume_take_time(node->volume, !handle->hashed, length);
    if (handle->stage->ops->write(handle->stage, data, length, &handle->failure) < 0)
        return volume_failed(node->volume, &handle->failure);
    handle->failure.code = ERROR_NONE;
    hasher_add(handle->hasher, data, length);
    handle->hashed += length;
    return 0;
}

/* Returns 1 if the span comes next, 0 if it has just been written, or -1. */
static int judge_span(const struct handle *handle, uint64_t offset, uint64_t length,
                      struct error *error)
{
    if (handle->failure.code != ERROR_NONE) {
        *error = handle->failure;
        return -1;
    }
    if (require(handle->stage && !handle->sealed &&
                    (offset == handle->hashed || offset + length == handle->hashed),
                error) < 0)
        return -1;
    return offset == handle->hashed;
}

int node_write(struct node_call *call, struct error *error)
{
    uint64_t offset = cursor_u64(call->in), length = cursor_u64(call->in);
    const void *data = cursor_bytes(call->in, length);
    int next =
        wire_check(call->in, error) < 0 ? -1 : judge_span(call->handle, offset, length, error);

    if (next > 0 && append(call->node, call->handle, data, length) < 0)
        return judge_span(call->handle, offset, length, error);
    return next < 0 ? -1 : 0;
}

/* The checksum was made by whoever first had the bytes, so this checks the whole way here. */
int node_seal(struct node_call *call, struct error *error)
{
    struct handle *handle = call->handle;
    const char *path = wire_take_path(call->in);
    struct checksum checksum = wire_take_checksum(call->in);
    int64_t mtime = (int64_t)cursor_u64(call->in);

    if (wire_check(call->in, error) < 0 ||
        require(handle->stage && strcmp(path, handle->path) == 0, error) < 0)
        return -1;
    if (handle->failure.code != ERROR_NONE ||
        !checksum_equal(checksum, hasher_result(handle->hasher)))
        return error_set(error, ERROR_IO, "%s did not reach tier %s intact", path,
                         call->node->volume->name);
    if (handle->sealed)
        return 0;
    handle->session = call->session;
    handle->path_attrs.file.mtime = mtime;
    if (handle->stage->ops->seal(handle->stage, checksum, error) < 0) {
        handle->failure = *error;
        return -1;
    }
    handle->sealed = true;
    return 0;
}

int node_close(struct node_call *call, struct error *error)
{
    (void)error;
    call->handle->dropped = true;
    return 0;
}

struct copying {
    struct job job;
    struct node *node;
    struct tier *source;
    struct handle *handle;
    struct copy_order order;
    struct error error;
};

static void fetch(struct copying *copying)
{
    const struct copy_order *order = &copying->order;
    struct handle *handle = copying->handle;
    char *piece = xmalloc(MIN_OF(order->length, LARGEST_PIECE));

    for (uint64_t done = 0, length; done < order->length; done += length) {
        length = MIN_OF(order->length - done, LARGEST_PIECE);
        if (remote_read(copying->source, order->reader, piece, length, order->offset + done,
                        &handle->failure) < 0) {
            /* The controller must not take the source's trouble for this tier's. */
            if (handle->failure.code != ERROR_CHANGED)
                handle->failure.code = ERROR_BUSY;
            break;
        }
        if (append(copying->node, handle, piece, length) < 0)
            break;
    }
    free(piece);
}

static void carry_out(struct job *job)
{
    struct copying *copying = OWNER_OF(job, struct copying, job);
    const struct copy_order *order = &copying->order;
    struct handle *handle = copying->handle;
    struct buffer result = {0};

    if (judge_span(handle, order->offset, order->length, &copying->error) > 0)
        fetch(copying);
    buffer_add_u64(&result, order->stage);
    buffer_add_u64(&result, order->offset);
    wire_add_outcome(&result, judge_span(handle, order->offset, order->length, &copying->error) == 0
                                  ? NULL
                                  : &copying->error);
    wire_add_checksum(&result, hasher_result(handle->hasher));
    handles_release(copying->node, handle);
    post_send(&copying->node->cluster->post, TOPIC_RESULTS, &result);
    buffer_free(&result);
    free(copying);
}

static struct tier *remote_named(const struct cluster *cluster, const char *name)
{
    for (unsigned i = 0; i < cluster->remote_count; i++) {
        if (strcmp(cluster->remotes[i]->name, name) == 0)
            return cluster->remotes[i];
    }
    return NULL;
}

/* An order for a stage that is gone or at work is dropped, so at most one a stage is ever queued.
 */
int node_receive_order(void *context, struct cursor *fields, int64_t offset)
{
    struct cluster *cluster = context;
    struct copy_order order = {.to = cursor_string(fields)};
    struct node *node = node_named(cluster, order.to);
    struct error error;

    (void)offset;
    if (!node)
        return 0;

    struct tier *source = remote_named(cluster, cursor_string(fields));

    order.reader = cursor_u64(fields);
    order.stage = cursor_u64(fields);
    order.offset = cursor_u64(fields);
    order.length = cursor_u64(fields);
    if (!source || fields->overrun || !order.length)
        return -1;

    struct handle *handle = handles_take(node, order.stage, false, &error);

    if (handle) {
        struct copying *copying = xmalloc(sizeof(*copying));

        *copying = (struct copying){{carry_out, NULL}, node, source, handle, .order = order};
        pool_submit(node->copiers, &copying->job);
    }
    return 0;
}
