/* Beginning and ending a change: its locks, its copy set, and where the volumes have it. */
#include "daemon/copies/change.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/tasks.h"

static void add_names(struct store *store, const char *path, struct paths *names)
{
    struct inode inode;

    paths_add(names, path);
    if (index_find(store->index, path, &inode) != NO_INODE && !S_ISDIR(inode.mode) &&
        inode.links > 1)
        index_paths(store->index, inode.id, names);
}

static void gather_names(struct store *store, const char *first, const char *second,
                         struct paths *names)
{
    add_names(store, first, names);
    if (second)
        add_names(store, second, names);
}

/* The names may change while this waits for them, so they are gathered again afterwards. */
static int lock_names(struct store *store, struct path_lock *lock, const char *first,
                      const char *second, double patience, struct error *error)
{
    for (bool same = false; !same;) {
        struct paths now = {0};

        *lock = (struct path_lock){0};
        gather_names(store, first, second, &lock->paths);
        if (locks_take(&store->locks, lock, patience, error) < 0) {
            locks_release(&store->locks, lock);
            return -1;
        }
        gather_names(store, first, second, &now);
        same = now.text.length == lock->paths.text.length &&
               memcmp(now.text.data, lock->paths.text.data, now.text.length) == 0;
        paths_free(&now);
        if (!same)
            locks_release(&store->locks, lock);
    }
    return 0;
}

int store_lock(struct store *store, struct path_lock *lock, const char *first, const char *second,
               struct error *error)
{
    return lock_names(store, lock, first, second, LOCK_PATIENCE, error);
}

static int lock_inode(struct store *store, struct path_lock *lock, struct inode *inode,
                      struct buffer *path, double patience, struct error *error)
{
    uint32_t id = inode->id, incarnation = inode->incarnation;

    *lock = (struct path_lock){0};
    while (index_get(store->index, id, inode, path) && inode->incarnation == incarnation) {
        if (lock_names(store, lock, path->data, NULL, patience, error) < 0)
            return -1;
        if ((S_ISDIR(inode->mode) ? index_find_folder : index_find)(store->index, path->data,
                                                                    inode) == id &&
            inode->incarnation == incarnation)
            return 0;
        locks_release(&store->locks, lock);
    }
    return error_posix(error, ERROR_NOT_FOUND, ENOENT, "the file has been deleted");
}

int store_lock_inode(struct store *store, struct path_lock *lock, struct inode *inode,
                     struct buffer *path, struct error *error)
{
    return lock_inode(store, lock, inode, path, LOCK_PATIENCE, error);
}

int change_reload(struct change *change, struct error *error)
{
    struct store *store = change->store;
    struct copy_set *held = &change->held;

    if (index_find(store->index, change->path, &held->inode) == NO_INODE ||
        S_ISDIR(held->inode.mode)) {
        *held = (struct copy_set){0};
        return 0;
    }
    return catalog_load_copies(store->catalog, held, error);
}

static int load(struct change *change, struct error *error)
{
    struct store *store = change->store;

    if (change_reload(change, error) < 0 ||
        (store->abandoned &&
         catalog_unsettled(store->catalog, change->path, false, &change->unsettled, error) < 0)) {
        change_end(change);
        return -1;
    }
    if (!volumes_any(change->unsettled) || store->options.dry_run)
        return 0;
    EACH_VOLUME (volume, store) {
        struct error problem;
        HURRY_IF(!change->held.exists || change->held.inode.volume != volume->position);

        if (volume->online && change_settle(change, volume->position, &problem) < 0 &&
            problem.code != ERROR_UNAVAILABLE)
            log_warning("%s", problem.message);
    }
    return 0;
}

int change_begin(struct change *change, struct store *store, const char *path, struct error *error)
{
    *change = (struct change){.store = store};
    if (store_lock(store, &change->lock, path, NULL, error) < 0)
        return -1;
    change->path = xstrdup(path);
    return load(change, error);
}

static int begin_inode(struct change *change, struct store *store, struct inode inode,
                       double patience, struct error *error)
{
    struct buffer path = {0};

    *change = (struct change){.store = store};
    if (lock_inode(store, &change->lock, &inode, &path, patience, error) < 0) {
        buffer_free(&path);
        return -1;
    }
    change->path = buffer_take(&path);
    if (load(change, error) < 0)
        return -1;

    const struct inode *held = &change->held.inode;

    if (!change->held.exists || (held->id == inode.id && held->incarnation == inode.incarnation))
        return 0;
    /* Settling an upload has given the name to another inode. This one may have more names. */
    change_end(change);
    return begin_inode(change, store, inode, patience, error);
}

int change_begin_inode(struct change *change, struct store *store, const struct inode *inode,
                       struct error *error)
{
    return begin_inode(change, store, *inode, LOCK_PATIENCE, error);
}

int change_try_inode(struct change *change, struct store *store, const struct inode *inode,
                     double patience, struct error *error)
{
    return begin_inode(change, store, *inode, patience, error);
}

int change_begin_within(struct change *change, struct store *store, const char *path,
                        struct error *error)
{
    *change = (struct change){.store = store, .path = xstrdup(path)};
    return load(change, error);
}

void change_end(struct change *change)
{
    struct store *store = change->store;

    if (volumes_any(change->unsettled)) {
        store->abandoned++;
        EACH_VOLUME (volume, store) {
            if (volumes_have(change->unsettled, volume->position))
                volume->untidy = true;
        }
    }
    EACH_COPY (copy, &change->held) {
        if (copy->role == COPY_OUTDATED)
            store->volumes[copy->volume].untidy = true;
    }
    locks_release(&store->locks, &change->lock);
    edits_free(&change->more);
    free(change->path);
    change->path = NULL;
}

int change_locate(struct change *change, unsigned volume, struct buffer *place, struct error *error)
{
    return volume_locate(&change->store->volumes[volume], &change->held.inode, change->path, place,
                         error);
}

int change_final_key(struct change *change, unsigned bucket, struct buffer *key,
                     struct error *error)
{
    struct volume *volume = &change->store->volumes[bucket];

    if (change_locate(change, bucket, key, error) < 0)
        return -1;
    volume_follow_renames(volume, key);
    return 0;
}

int change_places(struct change *change, unsigned position, struct paths *places,
                  struct error *error)
{
    struct volume *volume = &change->store->volumes[position];
    struct buffer key = {0};
    int result = 0;

    if (volume->is_bucket) {
        if ((result = change_locate(change, position, &key, error)) == 0)
            paths_add(places, key.data);
        buffer_free(&key);
        return result;
    }
    index_paths(change->store->index, change->held.inode.id, places);
    EACH_PATH (place, places) {
        if (result == 0)
            result = tasks_flush(volume, place, error);
    }
    return result;
}

int change_look(struct change *change, unsigned position, struct stored *stored,
                struct error *error)
{
    struct volume *volume = &change->store->volumes[position];
    struct buffer place = {0};
    int found = -1;

    *stored = (struct stored){0};
    if (!volume->is_bucket)
        return tasks_flush(volume, change->path, error) < 0
                   ? -1
                   : volume_look(volume, change->path, stored, error);
    if (!copy_set_find(&change->held, position))
        buffer_add_text(&place, change->path);
    if (place.length || change_locate(change, position, &place, error) == 0) {
        pool_stand_aside();
        found = volume_look(volume, place.data, stored, error);
        pool_resume();
    }
    buffer_free(&place);
    return found;
}

bool change_is_being_written(const struct change *change)
{
    return change->held.exists &&
           index_use(change->store->index, change->held.inode.id) == USE_WRITING;
}

void change_list_names(const struct change *change, struct paths *names)
{
    if (change->held.exists && change->held.inode.links > 1)
        index_paths(change->store->index, change->held.inode.id, names);
    else
        paths_add(names, change->path);
}

void change_finish_tasks(struct change *change)
{
    struct paths names = {0};

    change_list_names(change, &names);
    EACH_PATH (name, &names)
        tasks_finish(change->store, name);
    paths_free(&names);
}

struct volume *change_sole_disk(const struct change *change)
{
    return change->held.count == 1 && !volumes_any(change->unsettled)
               ? inode_disk(change->store, &change->held.inode)
               : NULL;
}

struct volume *change_open_disk(const struct change *change)
{
    unsigned position = index_open_on(change->store->index, change->held.inode.id);
    struct volume *disk =
        copy_set_find(&change->held, position) ? &change->store->volumes[position] : NULL;

    return disk && disk->online ? disk : NULL;
}
