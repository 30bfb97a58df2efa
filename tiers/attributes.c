#include "tiers/attributes.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

void attributes_move(struct attributes *to, struct attributes *from)
{
    buffer_free(&to->xattrs);
    *to = *from;
    *from = (struct attributes){0};
}

int attributes_refuse_far_mtime(struct error *error)
{
    return error_set(error, ERROR_REFUSED,
                     "its mtime is not between the years 1678 and 2262, and would be lost on the "
                     "way to that tier; touch the file to let it move");
}

static struct attributes attributes_copy(const struct attributes *from)
{
    struct attributes copy = *from;

    copy.xattrs = (struct buffer){0};
    if (from->xattrs.length)
        buffer_add(&copy.xattrs, from->xattrs.data, from->xattrs.length);
    return copy;
}

void path_attrs_copy(struct path_attrs *to, const struct path_attrs *from)
{
    path_attrs_free(to);
    to->file = attributes_copy(&from->file);
    to->parent_count = from->parent_count;
    to->parents = from->parent_count ? xcalloc(from->parent_count, sizeof(*to->parents)) : NULL;
    for (size_t i = 0; i < from->parent_count; i++)
        to->parents[i] = attributes_copy(&from->parents[i]);
}

void path_attrs_free(struct path_attrs *path_attrs)
{
    buffer_free(&path_attrs->file.xattrs);
    for (size_t i = 0; i < path_attrs->parent_count; i++)
        buffer_free(&path_attrs->parents[i].xattrs);
    free(path_attrs->parents);
    *path_attrs = (struct path_attrs){0};
}

bool xattrs_next(struct cursor *cursor, struct xattr *xattr)
{
    if (!cursor->left)
        return false;
    xattr->name = cursor_string(cursor);
    xattr->length = cursor_u32(cursor);
    xattr->value = cursor_bytes(cursor, xattr->length);
    return !cursor->overrun;
}

struct xattr xattrs_find(const struct buffer *xattrs, const char *name)
{
    struct xattr xattr;

    for (struct cursor cursor = cursor_over(xattrs); xattrs_next(&cursor, &xattr);) {
        if (strcmp(xattr.name, name) == 0)
            return xattr;
    }
    return (struct xattr){.name = name};
}

static void append(struct buffer *xattrs, struct xattr xattr)
{
    buffer_add_string(xattrs, xattr.name);
    buffer_add_u32(xattrs, xattr.length);
    buffer_add(xattrs, xattr.value, xattr.length);
}

void xattrs_set(struct buffer *xattrs, struct xattr xattr)
{
    struct buffer changed = {0};
    struct xattr other;

    for (struct cursor cursor = cursor_over(xattrs); xattrs_next(&cursor, &other);) {
        if (strcmp(other.name, xattr.name) != 0)
            append(&changed, other);
    }
    if (xattr.value)
        append(&changed, xattr);
    buffer_free(xattrs);
    *xattrs = changed;
}

bool xattrs_match(const struct buffer *ours, const struct buffer *theirs)
{
    struct cursor next = cursor_over(ours);

    for (struct xattr one; xattrs_next(&next, &one);) {
        struct xattr other = xattrs_find(theirs, one.name);

        if (!other.value || other.length != one.length ||
            memcmp(one.value, other.value, one.length) != 0)
            return false;
    }
    return ours->length == theirs->length;
}
