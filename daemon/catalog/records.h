/* What tierd knows of a path. Tiers are named by their position in the config. */
#pragma once

#include "agent/core/placement.h"
#include "tiers/tier.h"

/* The file, by its primary copy: the one that is served and moved. */
struct file {
    struct version version;
    int64_t mtime; /* nanoseconds since 1970; stays the same as the file moves */
    struct checksum checksum;
    tier_set copies; /* the other tiers that hold the same bytes */
    uint8_t tier;
    bool damaged; /* its bytes no longer match its checksum */
};

/* Anything else that tierd knows to be at the path on some tier. */
struct copy {
    bool present;
    bool current; /* the same bytes as the file; otherwise replaced or deleted ones */
    bool keep;    /* a spare; otherwise it is removed as soon as that is safe */
    struct version version;
    int64_t since; /* when it stopped being the primary, in seconds since 1970 */
};

enum intent_kind {
    INTENT_WRITE,
    INTENT_MOVE,
    INTENT_RENAME, /* its checksum may be unknown */
};

/* A journal entry: these bytes are about to be given the path's name on this tier. */
struct intent {
    enum intent_kind kind;
    unsigned tier;
    uint64_t size;
    int64_t mtime;
    struct checksum checksum;
};

struct holding {
    bool exists;
    struct file file;
    struct copy copies[MAX_TIERS];
    tier_set unsettled; /* the tiers with a journal entry for the path */
};

static inline tier_set tier_bit(unsigned tier)
{
    return (tier_set)(1U << tier);
}

/* True if both describe the same primary copy. */
static inline bool file_same(const struct file *a, const struct file *b)
{
    return a->tier == b->tier && a->mtime == b->mtime && version_equal(a->version, b->version);
}
