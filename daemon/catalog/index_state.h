/* The index as its own files see it. Everything here needs `mutex`. */
#pragma once

#include <pthread.h>

#include "common/base/mutex.h"
#include "common/base/path.h"
#include "daemon/catalog/index.h"

/* Slots come in chunks, so that growing copies nothing and touches no memory ahead of need. */
#define CHUNK_SLOTS 4096
#define PARENT_DIGITS 5

/* The part of an inode that is the same for very many. Each that occurs is kept once. */
struct profile {
    uint64_t holes; /* the size less the footprint, modulo 2^64 */
    uint32_t mode, uid, gid;
    uint8_t volume, tier, other_count, others[MAX_COPIES - 1];
    uint16_t flags;
};

#define NO_PROFILE 0

/* An inode, packed. There is one for every file, so its size decides how many fit in memory. */
struct slot {
    struct version version;
    int64_t mtime, ctime, atime, btime;
    union {
        struct checksum checksum;
        uint32_t child; /* a folder's first dentry */
    };
    uint32_t profile; /* its id plus one, or NO_PROFILE while the slot is not in use */
    uint32_t incarnation, generation, links;
    uint32_t name; /* its first dentry, which stays so while it exists */
};

struct dentry {
    uint32_t inode;
    uint32_t next_name;      /* of the same inode */
    uint32_t next, previous; /* in the same folder */
};

struct chunks {
    void **items;
    size_t capacity;
};

/* A dentry's key: its parent's id in base 128, its name, and for a folder a slash. */
struct dentry_key {
    char text[PARENT_DIGITS + PATH_MAX_NAME + 2];
};

struct index {
    struct mutex mutex;
    struct bus *bus;
    struct chunks slots, dentries;
    struct names *keys; /* their ids are those of the dentries */
    struct names *profile_keys;
    struct shared_profile {
        struct profile profile;
        uint32_t users;
    } * profiles; /* by the id of the key */
    size_t profile_capacity;
    uint32_t latest_profile;
    struct use {
        uint8_t how, volume;
    } * uses; /* by id */
    size_t use_capacity;
    uint32_t limit, incarnation, file_names;
    uint32_t *unused;
    size_t unused_count, unused_capacity;
    index_watcher *watcher;
    void *context;
};

/* Makes the chunk that holds the item `id`, all zeros, unless there is one. */
void chunks_cover(struct chunks *chunks, uint32_t id, size_t item_size);

static inline struct slot *slot_at(const struct index *index, uint32_t id)
{
    return (struct slot *)index->slots.items[id / CHUNK_SLOTS] + id % CHUNK_SLOTS;
}

static inline struct dentry *dentry_at(const struct index *index, uint32_t id)
{
    return (struct dentry *)index->dentries.items[id / CHUNK_SLOTS] + id % CHUNK_SLOTS;
}

static inline bool slot_in_use(const struct index *index, uint32_t id)
{
    return id < index->limit && slot_at(index, id)->profile != NO_PROFILE;
}

/* These three are for a slot that is in use. */

static inline uint32_t slot_mode(const struct index *index, uint32_t id)
{
    return index->profiles[slot_at(index, id)->profile - 1].profile.mode;
}

static inline uint32_t slot_first_child(const struct index *index, uint32_t id)
{
    return S_ISDIR(slot_mode(index, id)) ? slot_at(index, id)->child : NAME_NONE;
}

struct inode slot_unpack(const struct index *index, uint32_t id);
/* Leaves the slot's names, links and children as they are. A slot that was not in use has none. */
void slot_pack(struct index *index, const struct inode *inode);
/* Only the incarnation stays. */
void slot_vacate(struct index *index, uint32_t id);

void dentry_make_key(struct dentry_key *key, uint32_t parent, const char *name, size_t length,
                     bool folder);
uint32_t dentry_parent(const struct index *index, uint32_t dentry);
/* Appends. */
void dentry_add_name(const struct index *index, uint32_t dentry, struct buffer *out);
/* Overwrites. */
void dentry_path(const struct index *index, uint32_t dentry, struct buffer *path);
