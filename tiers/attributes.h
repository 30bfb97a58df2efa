/* What a file has besides its bytes, in a form that any tier can carry. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "common/base/buffer.h"

struct attributes {
    bool known; /* false for what tierd creates, or finds in a bucket: defaults apply */
    uint32_t uid, gid, mode;
    int64_t mtime; /* nanoseconds since 1970; set for a file even if the rest is not known */
    /* Extended attributes, ACLs among them. Each is a name, a NUL, a u32 length and the value. */
    struct buffer xattrs;
};

/* A file's attributes and those of the directories above it. All zeros is an empty one. */
struct lineage {
    struct attributes file;
    struct attributes *parents; /* outermost first; one for each slash in the path, or none */
    size_t parent_count;
};

/* Replaces `to` with `from`, which is left empty. */
void attributes_move(struct attributes *to, struct attributes *from);
void lineage_free(struct lineage *lineage);
