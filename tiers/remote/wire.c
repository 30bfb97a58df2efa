/* Writes and reads the fields of calls and messages. */
#include "tiers/remote/wire.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/base/path.h"

void wire_add_outcome(struct buffer *out, const struct error *error)
{
    buffer_add_u32(out, error ? error->code : ERROR_NONE);
    if (error)
        buffer_add_string(out, error->message);
}

int wire_take_outcome(struct cursor *in, struct error *error)
{
    uint32_t code = cursor_u32(in);

    if (code == ERROR_NONE)
        return wire_check(in, error);
    return error_set(error, code > ERROR_UNAVAILABLE ? ERROR_IO : code, "%s", cursor_string(in));
}

void wire_add_checksum(struct buffer *out, struct checksum checksum)
{
    buffer_add(out, checksum.bytes, sizeof(checksum.bytes));
}

struct checksum wire_take_checksum(struct cursor *in)
{
    struct checksum checksum = {0};
    const void *bytes = cursor_bytes(in, sizeof(checksum.bytes));

    if (bytes)
        memcpy(checksum.bytes, bytes, sizeof(checksum.bytes));
    return checksum;
}

void wire_add_version(struct buffer *out, struct version version)
{
    buffer_add_u64(out, version.size);
    buffer_add_u64(out, version.tag);
}

struct version wire_take_version(struct cursor *in)
{
    uint64_t size = cursor_u64(in);

    return (struct version){size, cursor_u64(in)};
}

void wire_add_stored(struct buffer *out, const struct stored *stored)
{
    wire_add_version(out, stored->version);
    buffer_add_u64(out, (uint64_t)stored->mtime);
    wire_add_checksum(out, stored->checksum);
}

struct stored wire_take_stored(struct cursor *in)
{
    struct stored stored = {.version = wire_take_version(in)};

    stored.mtime = (int64_t)cursor_u64(in);
    stored.checksum = wire_take_checksum(in);
    return stored;
}

static void add_attributes(struct buffer *out, const struct attributes *attributes)
{
    buffer_add_u32(out, attributes->known);
    buffer_add_u32(out, attributes->uid);
    buffer_add_u32(out, attributes->gid);
    buffer_add_u32(out, attributes->mode);
    buffer_add_u64(out, (uint64_t)attributes->mtime);
    buffer_add_u32(out, (uint32_t)attributes->xattrs.length);
    buffer_add(out, attributes->xattrs.data, attributes->xattrs.length);
}

static void take_attributes(struct cursor *in, struct attributes *attributes)
{
    attributes->known = cursor_u32(in);
    attributes->uid = cursor_u32(in);
    attributes->gid = cursor_u32(in);
    attributes->mode = cursor_u32(in);
    attributes->mtime = (int64_t)cursor_u64(in);

    uint32_t length = cursor_u32(in);
    const void *xattrs = cursor_bytes(in, length);

    if (xattrs && length)
        buffer_add(&attributes->xattrs, xattrs, length);
}

void wire_add_path_attrs(struct buffer *out, const struct path_attrs *path_attrs)
{
    add_attributes(out, &path_attrs->file);
    buffer_add_u32(out, (uint32_t)path_attrs->parent_count);
    for (size_t i = 0; i < path_attrs->parent_count; i++)
        add_attributes(out, &path_attrs->parents[i]);
}

void wire_take_path_attrs(struct cursor *in, struct path_attrs *path_attrs)
{
    take_attributes(in, &path_attrs->file);

    uint32_t count = cursor_u32(in);

    in->overrun |= count > PATH_MAX_DEPTH;
    if (in->overrun)
        return;
    path_attrs->parents = xcalloc(count, sizeof(*path_attrs->parents));
    while (path_attrs->parent_count < count)
        take_attributes(in, &path_attrs->parents[path_attrs->parent_count++]);
}

const char *wire_take_path(struct cursor *in)
{
    const char *path = cursor_string(in);
    struct error ignored;

    in->overrun |= path_check(path, &ignored) < 0;
    return path;
}

int wire_check(const struct cursor *in, struct error *error)
{
    if (in->overrun)
        return error_set(error, ERROR_INVALID, "a message from another role is malformed");
    return 0;
}
