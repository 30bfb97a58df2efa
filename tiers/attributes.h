/* What a file has besides its bytes, in a form that any tier can carry. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <time.h>

#include "common/base/buffer.h"

struct attributes {
    bool known; /* false for what tierd creates, or finds in a bucket: defaults apply */
    uint32_t uid, gid, mode;
    int64_t mtime; /* nanoseconds since 1970; set for a file even if the rest is not known */
    /* Extended attributes, ACLs among them. Each is a name, a NUL, a u32 length and the value. */
    struct buffer xattrs;
    /* The true time where `mtime` is clamped, or zero. Only directories of one host pass it on. */
    struct timespec far_mtime;
};

/* A file's attributes and those of the directories above it. All zeros is an empty one. */
struct path_attrs {
    struct attributes file;
    struct attributes *parents; /* outermost first; one for each slash in the path, or none */
    size_t parent_count;
    uint64_t edition; /* for whoever read the parents, to tell if they have changed since */
};

/* Replaces `to` with `from`, which is left empty. */
void attributes_move(struct attributes *to, struct attributes *from);
/* Sets ERROR_REFUSED for a move that would clamp the mtime, and returns -1. */
int attributes_refuse_far_mtime(struct error *error);
/* Replaces `to` with a copy that shares nothing. */
void path_attrs_copy(struct path_attrs *to, const struct path_attrs *from);
void path_attrs_free(struct path_attrs *path_attrs);

#define ACCESS_ACL "system.posix_acl_access"
#define DEFAULT_ACL "system.posix_acl_default"

struct xattr {
    const char *name;
    const void *value; /* NULL if there is none */
    uint32_t length;
};

/* Takes the next one off a cursor over `attributes.xattrs`. False at the end, or on an overrun. */
bool xattrs_next(struct cursor *cursor, struct xattr *xattr);
struct xattr xattrs_find(const struct buffer *xattrs, const char *name);
/* True if some file system that has extended attributes at all could be unable to hold these. */
static inline bool xattrs_are_large(const struct buffer *xattrs)
{
    return xattrs->length > 900; /* ext4 with blocks of 1 KiB */
}

/* In any order. */
bool xattrs_match(const struct buffer *ours, const struct buffer *theirs);
/* Adds or replaces it, or with no value removes it. The value must not lie within `xattrs`. */
void xattrs_set(struct buffer *xattrs, struct xattr xattr);

/* A change to some of a file's attributes. They are made in this order. */
struct alteration {
    bool has_uid, has_gid, has_mode, has_mtime, has_atime;
    uint32_t uid, gid, mode;
    struct xattr xattr; /* unless its name is NULL */
    int64_t mtime, atime;
};

/* acl.c: what a file system does about POSIX ACLs, for files that are on none. */

/* Makes the change, and keeps the mode and the access ACL in agreement. */
void attributes_alter(struct attributes *attributes, const struct alteration *alteration);

/* Who makes something new. */
struct maker {
    uint32_t uid, gid, umask;
};

/* What open(2) or mkdir(2) with `mode`, which includes the type, would give it in `folder`. */
struct attributes attributes_inherit(const struct attributes *folder, struct maker maker,
                                     uint32_t mode);
