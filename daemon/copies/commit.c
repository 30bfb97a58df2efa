/* Committing a change: the difference between two copy sets, as edits. */
#include <assert.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/path.h"
#include "common/base/step.h"
#include "daemon/copies/change.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/life.h"
#include "daemon/copies/tasks.h"

int64_t btime_of(const struct stored *stored)
{
    return (stored->btime ?: stored->mtime) ?: clock_wall_nanos();
}

struct inode inode_from(const struct stored *stored)
{
    struct inode inode = {
        .id = NO_INODE,
        .version = stored->version,
        .mtime = stored->mtime,
        .ctime = stored->mode ? stored->ctime : stored->mtime,
        .atime = stored->mode ? stored->atime : stored->mtime,
        .btime = btime_of(stored),
        .checksum = stored->checksum,
        .mode = stored->mode ?: S_IFREG | 0644,
        .uid = stored->uid,
        .gid = stored->gid,
        .owned = stored->mode != 0,
        .volume = NO_VOLUME,
    };

    inode.footprint = S_ISREG(inode.mode) ? stored->version.size - stored->holes : stored->device;
    return inode;
}

struct volume *inode_disk(struct store *store, const struct inode *inode)
{
    return inode_disk_avoiding(store, inode, NO_VOLUMES);
}

struct volume *inode_disk_avoiding(struct store *store, const struct inode *inode,
                                   struct volume_set avoid)
{
    for (unsigned i = 0; i <= inode->other_count; i++) {
        struct volume *volume = &store->volumes[inode_volume(inode, i)];

        if (volume->storage->disk && volume->online && !volumes_have(avoid, volume->position))
            return volume;
    }
    return NULL;
}

struct volume *inode_writable_disk(struct store *store, const struct inode *inode, const char *path)
{
    for (unsigned i = 0; i <= inode->other_count; i++) {
        struct volume *volume = &store->volumes[inode_volume(inode, i)];

        if (volume->storage->disk && volume_can_change(volume, path))
            return volume;
    }
    return NULL;
}

static void replace_copies(struct copy_set *set, unsigned volume, const struct stored *stored)
{
    copy_set_outdate(set);
    copy_set_forget(set, volume);
    copy_set_put(set, copy_from(volume, stored, COPY_NEEDED));
    set->exists = true;
}

void copy_set_rewrite(struct copy_set *set, unsigned volume, const struct stored *stored)
{
    struct inode *inode = &set->inode;

    assert(set->exists);
    replace_copies(set, volume, stored);
    inode->mtime = stored->mtime;
    inode->ctime = clock_wall_nanos();
    inode->checksum = stored->checksum;
    inode->damaged = inode->overrides = inode->ahead = false;
    if (stored->mode) {
        inode->mode = stored->mode;
        inode->uid = stored->uid;
        inode->gid = stored->gid;
        inode->owned = true;
    }
}

void copy_set_supplant(struct copy_set *set, unsigned volume, const struct stored *stored)
{
    replace_copies(set, volume, stored);

    uint32_t generation = set->inode.generation;

    set->inode = inode_from(stored);
    set->inode.generation = generation;
}

static struct task removal_of(const struct copy *copy, const char *place, bool is_served)
{
    bool is_doubted = copy->role == COPY_DOUBTED;

    return (struct task){.kind = TASK_REMOVE,
                         .volume = copy->volume,
                         .path = place,
                         .version = copy->version,
                         .sets_aside = is_doubted,
                         .footprint = copy->footprint,
                         .since =
                             is_served && !is_doubted ? copy->since / NANOS_PER_SECOND + 1 : 0};
}

void edits_removal(struct edits *edits, const struct copy *copy, const char *place, bool is_served)
{
    struct task task = removal_of(copy, place, is_served);

    edits_task(edits, EDIT_ADD_TASK, &task);
}

/* Opened and not looked at, since that does not wait behind the disk's changes. */
static void add_identity(struct change *change, struct volume *disk, struct buffer *clue)
{
    struct tier *storage = disk->storage;
    struct buffer place = {0};
    struct stored stored;
    struct error ignored; /* the clue goes without */
    HURRY;
    int fd =
        change_locate(change, disk->position, &place, &ignored) < 0
            ? -1
            : storage->disk->open(storage, place.data, O_RDONLY | O_NONBLOCK, &stored, &ignored);

    if (fd >= 0)
        buffer_printf(clue, "%" PRIx64, stored.identity);
    storage->disk->close(storage, fd);
    buffer_free(&place);
}

/* The copy loses the change's path, and may be written before its disk has followed. */
static void add_living_removal(struct change *change, const struct copy *copy, bool is_served,
                               struct edits *edits)
{
    struct volume *disk = &change->store->volumes[copy->volume];
    struct task task = removal_of(copy, change->path, is_served);
    struct buffer clue = {0};

    if (disk->online && disk->storage->disk && !task.sets_aside && !change->is_found) {
        buffer_add_char(&clue, CLUE_LIVES_ON);
        if (change->held.inode.links == 1)
            add_identity(change, disk, &clue);
    }
    task.clue = buffer_text(&clue);
    edits_task(edits, EDIT_ADD_TASK, &task);
    buffer_free(&clue);
}

/* The stale copy goes under all of the held inode's names. Its bytes are counted once. */
static int add_removals(struct change *change, struct copy copy, bool is_served,
                        struct edits *edits, struct error *error)
{
    struct paths names = {0};
    int result = 0;

    if (change->store->volumes[copy.volume].is_bucket)
        result = change_places(change, copy.volume, &names, error);
    else
        index_paths(change->store->index, change->held.inode.id, &names);
    EACH_PATH (name, &names) {
        edits_removal(edits, &copy, name, is_served);
        copy.footprint = 0;
    }
    paths_free(&names);
    return result;
}

/* An object has one key, and carries its other names. */
static int add_object_unlink(struct change *change, unsigned bucket, struct edits *edits,
                             struct error *error)
{
    struct task task = {.kind = TASK_LINK, .volume = bucket};
    struct buffer key = {0};
    struct paths names = {0};
    int result = change_final_key(change, bucket, &key, error);

    task.path = task.target = buffer_text(&key);
    index_paths(change->store->index, change->held.inode.id, &names);
    EACH_PATH (name, &names) {
        if (task.kind == TASK_LINK && strcmp(task.path, change->path) == 0 &&
            strcmp(name, change->path) != 0) {
            task.kind = TASK_RENAME;
            task.target = name;
        }
    }
    if (result == 0)
        edits_task(edits, EDIT_ADD_TASK, &task);
    paths_free(&names);
    buffer_free(&key);
    return result;
}

static int add_name_removals(struct change *change, const struct copy_set *after,
                             struct edits *edits, struct error *error)
{
    bool is_last = change->held.inode.links == 1;
    int result = 0;

    EACH_COPY (copy, after) {
        struct copy name = *copy;

        name.footprint = 0;
        if (result < 0 || !copy_is_condemned(copy))
            continue;
        if (is_last && &change->store->volumes[copy->volume] == change_open_disk(change))
            add_living_removal(change, copy, after->exists, edits);
        else if (is_last)
            result = add_removals(change, *copy, after->exists, edits, error);
        else if (change->store->volumes[copy->volume].is_bucket)
            result = add_object_unlink(change, copy->volume, edits, error);
        else
            add_living_removal(change, &name, false, edits);
    }
    return result;
}

/* Asked before the commit, since a writer that closes the file after it leaves no record. */
static struct volume *find_open_copy(struct change *change)
{
    struct volume *disk = change->is_found ? NULL : change_open_disk(change);
    struct error ignored; /* the task is left to remove it */
    HURRY;

    return disk && volume_is_writable(disk) && tasks_flush(disk, change->path, &ignored) == 0
               ? disk
               : NULL;
}

void change_unlink_open_copy(struct change *change)
{
    struct error error;
    HURRY;

    if (!change->open_on)
        return;
    step_reached("open.unlinking");
    if (destroy(&(struct destruction){change->open_on, change->path, BY_UNLINK,
                                      .warrant = WARRANT_COMMIT},
                &error) < 0 &&
        error.code != ERROR_NOT_FOUND)
        log_warning("%s", error.message);
}

void change_announce_loss(struct change *change)
{
    const struct store_observer *observer = change->store->observer;
    const struct inode *inode = &change->held.inode;

    if (observer && change->held.exists && inode->links == 1 &&
        index_use(change->store->index, inode->id) != USE_NONE)
        observer->keep_open(observer->context, inode);
}

int change_add_unlink(struct change *change, const struct copy_set *after, struct edits *edits,
                      struct error *error)
{
    struct store *store = change->store;
    struct inode inode = change->held.inode;
    uint32_t parent = index_find_parent(store->index, change->path, NULL);

    assert(change->held.exists);
    change_announce_loss(change);
    change->open_on = find_open_copy(change);
    if (add_name_removals(change, after, edits, error) < 0)
        return -1;
    edits_name(edits, EDIT_DROP_NAME, parent, path_name(change->path), &inode);
    inode.ctime = clock_wall_nanos();
    if (change->is_found)
        folders_touch_found(&store->volumes[inode.volume], change->path, edits);
    else
        edits_touch(edits, parent, inode.ctime);
    if (inode.links > 1) {
        edits_put_inode(edits, &inode);
    } else {
        store_count_copies(store, &change->held, -1, edits);
        edits_add(edits, EDIT_DROP_INODE, inode.id, NULL, NULL);
    }
    return 0;
}

int change_add_name(struct change *change, uint32_t parent, const char *path,
                    struct volume_set done, struct edits *edits, struct error *error)
{
    struct inode inode = change->held.inode;
    struct buffer key = {0};
    int result = 0;

    EACH_COPY (copy, &change->held) {
        struct task task = {
            .kind = TASK_LINK, .volume = copy->volume, .path = change->path, .target = path};

        if (result < 0 || volumes_have(done, copy->volume))
            continue;
        if (change->store->volumes[copy->volume].is_bucket) {
            result = change_final_key(change, copy->volume, &key, error);
            task.path = task.target = buffer_text(&key);
        }
        edits_task(edits, EDIT_ADD_TASK, &task);
    }
    buffer_free(&key);
    edits_name(edits, EDIT_ADD_NAME, parent, path_name(path), &inode);
    if (!change->is_found) {
        inode.ctime = clock_wall_nanos();
        edits_put_inode(edits, &inode);
        edits_touch(edits, parent, inode.ctime);
    }
    return result;
}

/* The primary is in the inode's own row. */
static const struct copy *row_of(const struct copy_set *set, unsigned volume)
{
    return volume == set->inode.volume ? NULL : copy_set_find(set, volume);
}

static bool same_row(const struct copy *a, const struct copy *b)
{
    return a && version_equal(a->version, b->version) && a->role == b->role &&
           a->since == b->since && a->footprint == b->footprint && a->durable == b->durable &&
           a->generation == b->generation;
}

void change_add_difference(struct change *change, const struct copy_set *before,
                           const struct copy_set *after, struct edits *edits)
{
    struct store *store = change->store;
    uint32_t id = after->inode.id;

    edits_put_inode(edits, &after->inode);
    edits->items[edits->count - 1].rewrites = before->exists && volumes_any(change->published) &&
                                              before->inode.generation != after->inode.generation;
    EACH_COPY (copy, before) {
        if (row_of(before, copy->volume) && !row_of(after, copy->volume))
            edits_add(edits, EDIT_DROP_COPY, id, NULL, NULL)->volume = copy->volume;
        if (store->volumes[copy->volume].is_bucket && !copy_set_find(after, copy->volume))
            edits_add(edits, EDIT_DROP_KEY, id, NULL, NULL)->volume = copy->volume;
    }
    EACH_COPY (copy, after) {
        if (row_of(after, copy->volume) && !same_row(row_of(before, copy->volume), copy))
            edits_add(edits, EDIT_PUT_COPY, id, NULL, NULL)->copy = *copy;
        if (store->volumes[copy->volume].is_bucket &&
            (!copy_set_find(before, copy->volume) || volumes_have(change->published, copy->volume)))
            edits_add(edits, EDIT_PUT_KEY, id, change->path, NULL)->volume = copy->volume;
    }
    store_count_copies(store, before, -1, edits);
    store_count_copies(store, after, 1, edits);
}

static void drop_condemned(struct copy_set *set)
{
    unsigned kept = 0;

    EACH_COPY (copy, set) {
        if (!copy_is_condemned(copy))
            set->copies[kept++] = *copy;
    }
    set->count = kept;
    copy_set_elect(set);
}

static int add_revision(struct change *change, struct copy_set *next, struct edits *edits,
                        struct error *error)
{
    assert(change->held.exists && change->held.inode.id == next->inode.id);
    EACH_COPY (copy, next) {
        if (copy_is_condemned(copy) && add_removals(change, *copy, true, edits, error) < 0)
            return -1;
    }
    drop_condemned(next);
    change_add_difference(change, &change->held, next, edits);
    return 0;
}

/* Edits that were made for the new inode before it had an id get that now. */
static int add_new_inode(struct change *change, struct copy_set *next, struct edits *edits,
                         struct error *error)
{
    struct store *store = change->store;

    drop_condemned(next);
    uint32_t parent = folders_ensure_above(store, change->path, &store->volumes[next->inode.volume],
                                           change->path_attrs, error);

    if (parent == NO_INODE)
        return -1;
    index_allot(store->index, &next->inode);
    next->inode.links = 1;
    change_add_difference(change, &(struct copy_set){.inode.volume = NO_VOLUME}, next, edits);
    edits_name(edits, EDIT_ADD_NAME, parent, path_name(change->path), &next->inode);
    if (change->is_found)
        folders_touch_found(&store->volumes[next->inode.volume], change->path, edits);
    else
        edits_touch(edits, parent, clock_wall_nanos());
    for (struct edit *edit = edits->items; edit < edits->items + edits->count; edit++) {
        if (edit->id == NO_INODE && (edit->kind == EDIT_DESCRIBE || edit->kind == EDIT_PROPERTIES))
            edit->id = next->inode.id;
    }
    return 0;
}

static void add_settled(struct change *change, struct edits *edits)
{
    EACH_VOLUME (volume, change->store) {
        if (volumes_have(change->settled, volume->position))
            edits_add(edits, EDIT_DROP_INTENT, NO_INODE, change->path, NULL)->volume =
                volume->position;
    }
}

static void note_committed(struct change *change, const struct copy_set *next)
{
    change->held = next->exists ? *next : (struct copy_set){0};
    if (next->exists) {
        struct volume *primary = &change->store->volumes[next->inode.volume];

        change->held.inode.tier = (uint8_t)primary->tier;
        if (next->inode.ahead)
            primary->has_undressed = primary->untidy = true;
    }
    change->unsettled = volumes_minus(change->unsettled, change->settled);
}

/* Observe mode leaves a doubted copy where it is. Gives the volumes that are to set one aside. */
static struct volume_set find_doubted(const struct store *store, struct copy_set *next)
{
    struct volume_set doubted = NO_VOLUMES;

    for (struct copy *copy = next->copies + next->count; copy-- > next->copies;) {
        if (copy->role == COPY_DOUBTED && store_hands_off(store))
            copy_set_forget(next, copy->volume);
        else if (copy->role == COPY_DOUBTED)
            doubted = volumes_with(doubted, copy->volume);
    }
    return doubted;
}

/* At once, so that the report is true when it is read. */
static void set_doubted_aside(struct change *change, struct volume_set doubted)
{
    struct error ignored; /* the task is tried again below, and by the monitor */
    HURRY;

    EACH_VOLUME (volume, change->store) {
        if (volumes_have(doubted, volume->position) && volume->online)
            tasks_flush(volume, change->path, &ignored);
    }
    change_finish_tasks(change);
}

int change_commit(struct change *change, const struct copy_set *after, enum durability durability,
                  struct error *error)
{
    struct edits *edits = &change->more;
    struct copy_set next = *after;
    struct volume_set doubted = find_doubted(change->store, &next);
    bool is_new = next.exists && next.inode.id == NO_INODE;

    assert(lock_is_held(LOCK_PATHS));
    if (is_new && change->held.exists)
        copy_set_limit_inheritance(&next, change);

    int result = next.exists ? change_retire_outdated(change, &next, error) : 0;

    add_settled(change, edits);
    if (result == 0 && change->held.exists && (is_new || !next.exists))
        result = change_add_unlink(change, &next, edits, error);
    if (result == 0 && next.exists)
        result = (is_new ? add_new_inode : add_revision)(change, &next, edits, error);
    if (result == 0)
        result = store_commit(change->store, edits, durability, error);
    if (result == 0)
        note_committed(change, &next);
    else if (is_new && next.inode.id != NO_INODE)
        index_hand_back(change->store->index, next.inode.id);
    edits_clear(edits);
    change->settled = change->published = NO_VOLUMES;
    if (result == 0)
        change_note_outdated(change);
    if (result == 0 && volumes_any(doubted))
        set_doubted_aside(change, doubted);
    return result;
}
