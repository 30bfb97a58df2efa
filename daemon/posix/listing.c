/*
 * Reading a folder in pieces. A name's position is a hash of that name alone. So a reader misses
 * nothing and sees nothing twice, however the folder changes and though tierd restarts, and needs
 * no state here. A hash that fitted a 32-bit off_t would often collide in a large folder.
 */
#include <assert.h>
#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "daemon/posix/posix_state.h"

#define KEPT_SNAPSHOTS 16
/* A position is a positive off_t, with room for the dots and for collisions. */
#define HASH_BITS 62
#define AFTER_DOTS 2

struct listed {
    uint64_t position;
    size_t name; /* in `names` */
};

/* A folder's names, sorted, for the pieces after the first. */
struct snapshot {
    vnode_id folder;
    unsigned references;
    struct listed *items;
    size_t count, capacity;
    struct buffer names;
};

struct listings {
    struct mutex mutex;
    struct snapshot *kept[KEPT_SNAPSHOTS]; /* the last to be used comes first */
};

struct listings *listings_new(void)
{
    struct listings *listings = xcalloc(1, sizeof(*listings));

    mutex_init(&listings->mutex, LOCK_LISTINGS);
    return listings;
}

static void release(struct snapshot *snapshot)
{
    if (!snapshot || --snapshot->references)
        return;
    buffer_free(&snapshot->names);
    free(snapshot->items);
    free(snapshot);
}

void listings_free(struct listings *listings)
{
    for (size_t i = 0; i < KEPT_SNAPSHOTS; i++)
        release(listings->kept[i]);
    mutex_destroy(&listings->mutex);
    free(listings);
}

static uint64_t position_of(const char *name)
{
    uint64_t hash;

    memcpy(&hash, checksum_of(name, strlen(name)).bytes, sizeof(hash));
    return AFTER_DOTS + 1 + (be64toh(hash) >> (64 - HASH_BITS));
}

static bool add_child(void *context, const char *name, const struct inode *unused_inode)
{
    struct snapshot *snapshot = context;

    (void)unused_inode;
    snapshot->items =
        xgrow(snapshot->items, &snapshot->capacity, snapshot->count + 1, sizeof(struct listed));
    snapshot->items[snapshot->count++] = (struct listed){position_of(name), snapshot->names.length};
    buffer_add_string(&snapshot->names, name);
    return true;
}

static int by_position(const void *a, const void *b, void *names)
{
    const struct listed *left = a, *right = b;

    if (left->position != right->position)
        return left->position < right->position ? -1 : 1;
    return strcmp((const char *)names + left->name, (const char *)names + right->name);
}

/*
 * The kernel may stop after any name, so each needs a position of its own. Names whose hashes
 * collide take the next ones. Until a scan has renamed it, a file may also have a folder's name,
 * and that is listed once.
 */
static void separate_positions(struct snapshot *snapshot)
{
    const char *names = snapshot->names.data;
    struct listed *last = snapshot->items;

    assert(snapshot->count);
    for (struct listed *item = last + 1; item < snapshot->items + snapshot->count; item++) {
        if (item->position <= last->position && strcmp(names + item->name, names + last->name) == 0)
            continue;
        item->position = MAX_OF(item->position, last->position + 1);
        *++last = *item;
    }
    snapshot->count = (size_t)(last + 1 - snapshot->items);
}

static struct snapshot *take_snapshot(struct posix *posix, vnode_id folder)
{
    struct snapshot *snapshot = xcalloc(1, sizeof(*snapshot));

    snapshot->folder = folder;
    snapshot->references = 1;
    index_each_child(posix->store->index, vnode_key(folder).id, add_child, snapshot);
    if (!snapshot->count)
        return snapshot;
    qsort_r(snapshot->items, snapshot->count, sizeof(struct listed), by_position,
            snapshot->names.data);
    separate_positions(snapshot);
    return snapshot;
}

/* Where the folder's snapshot is kept, or else the place that is the first to be given up. */
static size_t place_of(const struct listings *listings, vnode_id folder)
{
    size_t place = 0;

    while (place < KEPT_SNAPSHOTS - 1 &&
           !(listings->kept[place] && listings->kept[place]->folder == folder))
        place++;
    return place;
}

/* It is taken under the mutex, so that an older one never replaces a newer. */
static struct snapshot *get_snapshot(struct posix *posix, vnode_id folder, bool fresh)
{
    struct listings *listings = posix->listings;

    mutex_lock(&listings->mutex);

    size_t place = place_of(listings, folder);
    struct snapshot *snapshot = listings->kept[place];

    if (fresh || !snapshot || snapshot->folder != folder) {
        release(snapshot);
        snapshot = take_snapshot(posix, folder);
    }
    memmove(listings->kept + 1, listings->kept, place * sizeof(struct snapshot *));
    listings->kept[0] = snapshot;
    snapshot->references++;
    mutex_unlock(&listings->mutex);
    return snapshot;
}

static void put_snapshot(struct listings *listings, struct snapshot *snapshot, bool finished)
{
    mutex_lock(&listings->mutex);

    size_t place = place_of(listings, snapshot->folder);

    if (finished && listings->kept[place] == snapshot) {
        listings->kept[place] = NULL;
        snapshot->references--;
    }
    release(snapshot);
    mutex_unlock(&listings->mutex);
}

static size_t first_after(const struct snapshot *snapshot, uint64_t position)
{
    size_t low = 0, high = snapshot->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (snapshot->items[middle].position <= position)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct entry bare_entry(uint32_t id, uint32_t mode)
{
    return (struct entry){.status = {.st_ino = (ino_t)id + 1, .st_mode = mode}};
}

struct visit {
    struct posix *posix;
    uint32_t folder;
    bool with_nodes;
    entry_visitor *visit;
    void *context;
};

/* The name may have gone, or may lead to another inode, since the snapshot was taken. */
static bool visit_name(const struct visit *visit, const struct snapshot *snapshot, size_t at)
{
    const struct listed *item = &snapshot->items[at];
    const char *name = snapshot->names.data + item->name;
    struct inode inode;

    if (index_find_child(visit->posix->store->index, visit->folder, name, &inode) == NO_INODE)
        return true;

    struct entry entry = bare_entry(inode.id, inode.mode);
    bool counted = visit->with_nodes && vnode_enter(visit->posix, vnode_of(&inode), &entry);

    if (visit->visit(visit->context, name, &entry, item->position))
        return true;
    if (counted)
        posix_forget(visit->posix, entry.node, 1);
    return false;
}

/*
 * The kernel may have cached the first part of an earlier listing. Once any reader has added the
 * rest, it serves the whole to those under way, without asking whether the folder has changed.
 */
static void drop_partial_listing(struct posix *posix, vnode_id folder)
{
    int result = posix->kernel.drop_listing(posix->kernel.context, folder);

    if (result < 0 && result != -ENOENT)
        log_debug("cannot drop a cached listing: %s", strerror(-result));
}

int posix_list(struct posix *posix, vnode_id folder, uint64_t from, bool with_nodes,
               entry_visitor *visitor, void *context, struct error *error)
{
    struct visit visit = {posix, vnode_key(folder).id, with_nodes, visitor, context};
    struct inode inode;

    if (vnode_get(posix, folder, &inode, NULL, error) < 0)
        return 0; /* a folder that has been removed is empty */
    if (from == 0)
        drop_partial_listing(posix, folder);

    struct entry self = bare_entry(inode.id, S_IFDIR);
    struct entry above = bare_entry(index_parent(posix->store->index, inode.id), S_IFDIR);
    struct snapshot *snapshot = get_snapshot(posix, folder, from == 0);
    size_t first = first_after(snapshot, from), at = first;

    if ((from >= 1 || visitor(context, ".", &self, 1)) &&
        (from >= AFTER_DOTS || visitor(context, "..", &above, AFTER_DOTS))) {
        while (at < snapshot->count && visit_name(&visit, snapshot, at))
            at++;
    }
    put_snapshot(posix->listings, snapshot, from >= AFTER_DOTS && first == snapshot->count);
    return 0;
}
