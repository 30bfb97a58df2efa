/*
 * What tierd knows of the tree: inodes, their copies, and work that a volume still has to do.
 * Volumes are named by their position in the store. A lower one is never on a slower tier.
 */
#pragma once

#include <sys/stat.h>

#include "agent/core/placement.h"
#include "common/base/names.h"
#include "tiers/tier.h"

#define ROOT_INODE 0
#define NO_INODE NAME_NONE
#define NO_VOLUME MAX_VOLUMES
#define MAX_COPIES 8

/* A file, folder, symlink or special file. Its id lasts as long as it does. */
struct inode {
    struct version version;      /* of its primary copy: the fastest, which is served */
    int64_t mtime, ctime, atime; /* nanoseconds since 1970; a move changes none of them */
    int64_t btime; /* its birth. Zero in an older catalog, until a scan; it never changes after */
    struct checksum checksum;
    union {
        uint64_t footprint; /* the bytes that the primary takes: less than the size if sparse */
        uint64_t device;    /* of a device file */
    };
    uint32_t id, incarnation; /* an id is used again, with a higher incarnation */
    uint32_t generation;      /* of its content: it rises before the bytes change */
    uint32_t mode, uid, gid;  /* as in stat(2) */
    uint32_t links;           /* its names; for a folder, two and one for each folder in it */
    uint8_t volume, tier;     /* of the primary. A folder has none */
    uint8_t other_count, others[MAX_COPIES - 1]; /* the volumes of its other copies, in order */

    bool damaged : 1;    /* its bytes no longer match its checksum */
    bool durable : 1;    /* its primary is known to have been synced */
    bool owned : 1;      /* its owner and mode are known; a bucket's listing does not give them */
    bool described : 1;  /* the catalog has its extended attributes, or its target */
    bool has_xattrs : 1; /* and there are some */
    bool overrides : 1;  /* its attributes have changed since its object was written */
    bool ahead : 1;      /* and even its primary, or a folder's directory, may have missed that */
    bool made : 1;       /* a client made the folder, so it does not give way to a file */
    bool has_copy_rows : 1; /* index_slots.c lists these flags too */
};

/* daemon/copies/life.h has the life of a copy. The catalog stores these numbers. */
enum copy_role {
    COPY_NEEDED,   /* the primary, or one that `copies` asks for */
    COPY_SPARE,    /* kept until its volume needs the room */
    COPY_LEAVING,  /* removed as soon as that is safe */
    COPY_OUTDATED, /* an earlier generation, kept until the present one is safe */
    /* A commit turns these two into tasks, so no stored copy has them. */
    COPY_STALE,   /* replaced or deleted, and to be removed */
    COPY_DOUBTED, /* not what tierd left there, or outdone by what it did not write: set aside */
};

/* An inode's bytes on one volume. On a disk they have each of the inode's names. */
struct copy {
    struct version version;
    uint64_t footprint;
    int64_t since; /* when it was made, verified or set to leave, in nanoseconds since 1970 */
    uint8_t volume, role;
    bool durable; /* its bytes and its names are known to have been synced */
    uint32_t generation;
    /* An outdated copy has these of its own, for the file to go back to. */
    int64_t mtime;
    struct checksum checksum;
};

struct copy_set {
    bool exists;
    struct inode inode;
    unsigned count;
    struct copy copies[MAX_COPIES + 1]; /* by volume, so fastest first */
};

enum intent_kind {
    INTENT_WRITE,
    INTENT_MOVE,
    INTENT_RENAME, /* an object is copied to its new key. Its checksum may be unknown */
};

/* A journal entry: these bytes are about to be given a name on this volume. */
struct intent {
    enum intent_kind kind;
    unsigned volume;
    uint64_t size;
    int64_t mtime;
    struct checksum checksum;
};

enum task_kind {
    TASK_REMOVE, /* stale bytes. The other kinds change names, and keep their order */
    TASK_RENAME,
    TASK_LINK,
    TASK_REMOVE_FOLDER,
};

/* A committed change that a volume has yet to follow. Its paths are the volume's own. */
struct task {
    int64_t id; /* rising */
    enum task_kind kind;
    unsigned volume;
    const char *path;
    union {
        const char *target; /* of a rename or a link; otherwise "" */
        const char *clue;   /* of a removal: see below; or "" */
    };
    struct version version; /* of the bytes to remove, or of those that a rename replaces */
    union {
        bool replaces;   /* a rename */
        bool sets_aside; /* a removal: into the quarantine */
    };
    uint64_t footprint; /* what a removal frees */
    int64_t since;      /* URLs issued before this time still lead to the bytes; or zero */
    unsigned noted_on;  /* the volume that has its note, or NO_VOLUME */
};

/*
 * A clue tells what a removal is to remove where the version cannot:
 *
 * - A checksum as text, of bytes that may never have arrived. The version has their size and mtime.
 * - CLUE_LIVES_ON for a file that is open or has other names, and so may be written meanwhile. Its
 *   identity on the disk follows in hex, if that is known.
 * - CLUE_UNFINISHED for an empty file, symlink or special file that tierd was making as it died.
 *   The version's tag is the time at which it began.
 */
#define CLUE_LIVES_ON '#'
#define CLUE_UNFINISHED '?'

/* One of WebDAV's dead properties. */
struct property {
    const char *space, *name;
    const char *element; /* the whole of it, as XML that stands alone; NULL to remove it */
};

/* A client's write lock, as in WebDAV class 2. */
struct dav_lock {
    char token[sizeof("urn:uuid:") + 36];
    const char *path;
    const char *owner; /* XML, or "" */
    bool deep, shared;
    int64_t expires; /* in seconds since 1970 */
};

struct volume_set {
    uint64_t bits[(MAX_VOLUMES + 64) / 64];
};

#define ALL_VOLUMES ((struct volume_set){{UINT64_MAX, UINT64_MAX, UINT64_MAX, UINT64_MAX}})
#define NO_VOLUMES ((struct volume_set){{0}})

static inline bool volumes_have(struct volume_set set, unsigned volume)
{
    return set.bits[volume / 64] >> volume % 64 & 1;
}

static inline bool volumes_any(struct volume_set set)
{
    return set.bits[0] | set.bits[1] | set.bits[2] | set.bits[3];
}

static inline struct volume_set volumes_with(struct volume_set set, unsigned volume)
{
    set.bits[volume / 64] |= UINT64_C(1) << volume % 64;
    return set;
}

static inline struct volume_set volumes_without(struct volume_set set, unsigned volume)
{
    set.bits[volume / 64] &= ~(UINT64_C(1) << volume % 64);
    return set;
}

static inline struct volume_set volumes_union(struct volume_set set, struct volume_set more)
{
    for (size_t i = 0; i < sizeof(set.bits) / sizeof(*set.bits); i++)
        set.bits[i] |= more.bits[i];
    return set;
}

static inline struct volume_set volumes_minus(struct volume_set set, struct volume_set less)
{
    for (size_t i = 0; i < sizeof(set.bits) / sizeof(*set.bits); i++)
        set.bits[i] &= ~less.bits[i];
    return set;
}

static inline struct volume_set volume_alone(unsigned volume)
{
    return volumes_with(NO_VOLUMES, volume);
}

static inline tier_set tier_bit(unsigned tier)
{
    return (tier_set)(1U << tier);
}

/* The volume of a copy that can be served. The primary is the first of 1 + `other_count`. */
static inline unsigned inode_volume(const struct inode *inode, unsigned position)
{
    return position ? inode->others[position - 1] : inode->volume;
}

static inline bool inode_is_on(const struct inode *inode, unsigned volume)
{
    for (unsigned i = 0; i <= inode->other_count; i++) {
        if (inode_volume(inode, i) == volume)
            return true;
    }
    return false;
}

/* This holds after the count has wrapped around too. */
static inline bool generation_precedes(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b) < 0;
}

/* True if both describe the same primary copy. */
static inline bool inode_same(const struct inode *a, const struct inode *b)
{
    return a->generation == b->generation && a->volume == b->volume && a->mtime == b->mtime &&
           version_equal(a->version, b->version);
}

/*
 * True if both are the same content of the same file, wherever it is. A file that is being written
 * changes within a generation, so its size and time count too.
 */
static inline bool inode_same_bytes(const struct inode *a, const struct inode *b)
{
    if (a->id != b->id || a->incarnation != b->incarnation || a->generation != b->generation ||
        a->version.size != b->version.size)
        return false;
    if (checksum_known(a->checksum) && checksum_known(b->checksum))
        return checksum_equal(a->checksum, b->checksum);
    return a->mtime == b->mtime && (a->volume != b->volume || a->version.tag == b->version.tag);
}
