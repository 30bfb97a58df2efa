/* Readers and stages on a node, which are known here by their handles. */
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "tiers/remote/session.h"

struct remote_reader {
    struct reader reader;
    struct tier *tier;
    uint64_t handle, digested;
};

struct remote_stage {
    struct stage stage;
    struct tier *tier;
    const struct stage_plan *plan;
    uint64_t handle, written;
};

static struct buffer *begin_on(struct remote_call *call, struct tier *tier, const char *name,
                               uint64_t handle)
{
    struct buffer *out = remote_begin(call, tier, name);

    buffer_add_u64(out, handle);
    return out;
}

static void close_handle(struct tier *tier, uint64_t handle)
{
    struct remote_call call;
    struct error ignored; /* then the node drops it, with the session or after a while */

    begin_on(&call, tier, "close", handle);
    call.call.abandon = NULL; /* worth a moment even while stopping */
    remote_finish(&call, 1, &ignored);
}

int remote_read(struct tier *tier, uint64_t reader, void *data, size_t length, uint64_t offset,
                struct error *error)
{
    struct remote_call call;
    struct buffer *out = begin_on(&call, tier, "read", reader);

    buffer_add_u64(out, offset);
    buffer_add_u64(out, length);

    struct cursor *in = remote_send(&call, 0, error);
    const void *bytes = in ? cursor_bytes(in, length) : NULL;

    if (bytes)
        memcpy(data, bytes, length);
    return remote_end(&call, in, error);
}

static int reader_read(struct reader *reader, void *data, size_t length, uint64_t offset,
                       struct error *error)
{
    const struct remote_reader *remote = (struct remote_reader *)reader;

    return remote_read(remote->tier, remote->handle, data, length, offset, error);
}

static int reader_digest(struct reader *reader, size_t length, struct checksum *so_far,
                         struct error *error)
{
    struct remote_reader *remote = (struct remote_reader *)reader;
    struct remote_call call;
    struct buffer *out = begin_on(&call, remote->tier, "digest", remote->handle);

    buffer_add_u64(out, remote->digested);
    buffer_add_u64(out, length);
    remote->digested += length;

    struct cursor *in = remote_send(&call, 0, error);

    if (in)
        *so_far = wire_take_checksum(in);
    return remote_end(&call, in, error);
}

static int reader_confirm(struct reader *reader, struct error *error)
{
    const struct remote_reader *remote = (struct remote_reader *)reader;
    struct remote_call call;

    begin_on(&call, remote->tier, "confirm", remote->handle);
    return remote_finish(&call, 0, error);
}

static int reader_describe(struct reader *reader, struct path_attrs *path_attrs,
                           struct error *error)
{
    const struct remote_reader *remote = (struct remote_reader *)reader;
    struct remote_call call;

    begin_on(&call, remote->tier, "describe", remote->handle);

    struct cursor *in = remote_send(&call, 0, error);

    if (in)
        wire_take_path_attrs(in, path_attrs);
    return remote_end(&call, in, error);
}

static void reader_close(struct reader *reader)
{
    struct remote_reader *remote = (struct remote_reader *)reader;

    close_handle(remote->tier, remote->handle);
    free(remote);
}

static const struct reader_ops reader_ops = {
    .read = reader_read,
    .confirm = reader_confirm,
    .describe = reader_describe,
    .close = reader_close,
    .digest = reader_digest,
};

struct reader *remote_open(struct tier *tier, const char *path, enum read_purpose purpose,
                           struct error *error)
{
    struct remote_call call;
    struct buffer *out = remote_begin(&call, tier, "open");
    struct remote_reader *remote = xcalloc(1, sizeof(*remote));

    buffer_add_string(out, path);
    buffer_add_u32(out, purpose);

    struct cursor *in = remote_send(&call, 0, error);

    remote->reader.ops = &reader_ops;
    remote->tier = tier;
    if (in) {
        remote->handle = cursor_u64(in);
        remote->reader.stored = wire_take_stored(in);
        remote->reader.sparse = cursor_u32(in);
    }
    if (remote_end(&call, in, error) == 0)
        return &remote->reader;
    free(remote);
    return NULL;
}

static int stage_write(struct stage *stage, const void *data, size_t length, struct error *error)
{
    struct remote_stage *remote = (struct remote_stage *)stage;
    struct remote_call call;
    struct buffer *out = begin_on(&call, remote->tier, "write", remote->handle);

    buffer_add_u64(out, remote->written);
    buffer_add_u64(out, length);
    buffer_add(out, data, length);
    remote->written += length;
    return remote_finish(&call, 0, error);
}

static int stage_read(struct stage *stage, void *data, size_t length, uint64_t offset,
                      struct error *error)
{
    const struct remote_stage *remote = (struct remote_stage *)stage;

    return remote_read(remote->tier, remote->handle, data, length, offset, error);
}

static int stage_fill(struct stage *stage, struct reader *reader, size_t length,
                      struct checksum *so_far, struct error *error)
{
    struct remote_stage *remote = (struct remote_stage *)stage;
    const struct remote_reader *source = (struct remote_reader *)reader;
    const struct remote_link *link = ((struct remote *)remote->tier)->link;
    struct copy_order order = {source->tier->name, remote->tier->name, source->handle,
                               remote->handle,     remote->written,    length};

    remote->written += length;
    return link->order(link->context, &order, so_far, error);
}

static int stage_seal(struct stage *stage, struct checksum checksum, struct error *error)
{
    const struct remote_stage *remote = (struct remote_stage *)stage;
    struct remote_call call;
    struct buffer *out = begin_on(&call, remote->tier, "seal", remote->handle);

    buffer_add_string(out, remote->plan->path);
    wire_add_checksum(out, checksum);
    buffer_add_u64(out, (uint64_t)remote->plan->path_attrs->file.mtime);
    return remote_finish(&call, ENDLESS, error);
}

static int stage_publish(struct stage *stage, bool replace, struct stored *stored,
                         struct error *error)
{
    const struct remote_stage *remote = (struct remote_stage *)stage;
    struct remote_call call;

    buffer_add_u32(begin_on(&call, remote->tier, "publish", remote->handle), replace);

    struct cursor *in = remote_send(&call, ENDLESS, error);

    if (in)
        *stored = wire_take_stored(in);
    return remote_end(&call, in, error);
}

static void stage_close(struct stage *stage)
{
    struct remote_stage *remote = (struct remote_stage *)stage;

    close_handle(remote->tier, remote->handle);
    free(remote);
}

static const struct stage_ops stage_ops = {
    .write = stage_write,
    .read = stage_read,
    .seal = stage_seal,
    .publish = stage_publish,
    .close = stage_close,
    .fill = stage_fill,
};

struct stage *remote_stage_take_over(struct tier *tier, uint64_t handle,
                                     const struct stage_plan *plan)
{
    struct remote_stage *remote = xmalloc(sizeof(*remote));

    *remote = (struct remote_stage){{&stage_ops}, tier, plan, .handle = handle};
    return &remote->stage;
}

uint64_t remote_stage_handle(const struct stage *stage)
{
    return ((const struct remote_stage *)stage)->handle;
}

struct stage *remote_stage(struct tier *tier, const struct stage_plan *plan, struct error *error)
{
    struct remote_call call;
    struct buffer *out = remote_begin(&call, tier, "stage");

    buffer_add_string(out, plan->path);
    buffer_add_u64(out, plan->size);
    wire_add_checksum(out, plan->checksum);
    buffer_add_u32(out, plan->faithful);
    buffer_add_u32(out, plan->sparse);
    wire_add_path_attrs(out, plan->path_attrs);

    struct cursor *in = remote_send(&call, 0, error);
    uint64_t handle = in ? cursor_u64(in) : 0;

    return remote_end(&call, in, error) < 0 ? NULL : remote_stage_take_over(tier, handle, plan);
}
