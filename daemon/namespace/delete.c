/* Deleting files and whole folders for a request, with its conditions. */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/path.h"
#include "common/base/step.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/tasks.h"
#include "daemon/namespace/dav_locks.h"
#include "daemon/namespace/names.h"
#include "daemon/namespace/steps.h"

void tree_keep_parent(struct store *store, const char *path)
{
    char *parent = path_parent(path);
    struct error error;

    if (folders_keep(store, parent, &error) < 0)
        log_warning("the folder %s is on no tier for now: %s", parent, error.message);
    free(parent);
}

static int require_reachable(void *store, const char *path, const struct inode *inode,
                             struct error *error)
{
    return S_ISDIR(inode->mode) || store_serving_volume(store, inode, error) >= 0
               ? 0
               : error_wrap(error, "%s", path);
}

static int refresh_promptly(struct volume *volume, struct error *error)
{
    HURRY;

    return volume_refresh(volume, error) < 0 && !is_postponement(error) ? -1 : 0;
}

static int delete_name(struct change *change, struct error *error)
{
    struct store *store = change->store;
    int volume = store_serving_volume(store, &change->held.inode, error);

    if (volume < 0 || refresh_promptly(&store->volumes[volume], error) < 0 ||
        name_unlink(change, ORIGIN_REQUEST, error) < 0)
        return -1;
    return change_require_tidy(change, error);
}

int tree_delete_file(struct store *store, const char *path, const struct guard *guard,
                     struct error *error)
{
    struct change change;
    struct inode file;

    if (change_begin(&change, store, path, error) < 0)
        return -1;
    if (!change.held.exists) /* an earlier delete may not have finished */
        change_tidy(&change);
    bool deleted = change_require_reach(&change, error) == 0 &&
                   (change.held.exists || change_require_tidy(&change, error) == 0) &&
                   store_find(store, path, &file, error) != NO_INODE &&
                   guard_check(store, guard, &file, path, REACH_BINDING, error) == 0 &&
                   delete_name(&change, error) == 0;

    if (deleted)
        tree_keep_parent(store, path);
    change_end(&change);
    return deleted ? 0 : -1;
}

static int delete_member(void *store, const char *path, const struct inode *inode,
                         struct error *error)
{
    struct change change;

    if (S_ISDIR(inode->mode))
        return 0;
    if (store_require_running(store, error) < 0 ||
        change_begin_within(&change, store, path, error) < 0)
        return -1;
    int result = change.held.exists ? name_unlink(&change, ORIGIN_TIERD, error) : 0;

    change_end(&change);
    return result;
}

/* The files share one sync. Nothing is removed before it, unless the catalog has no room for it. */
static int delete_folder(struct store *store, const char *path, struct error *error)
{
    struct error later;

    if (index_walk(store->index, path, require_reachable, store, error) < 0)
        return -1;
    int result = index_walk(store->index, path, delete_member, store, error);

    if (store_sync(store, result < 0 ? &later : error) < 0) {
        if (result < 0 || !store_forces_deletes(store, error))
            return -1;
        tasks_remove_unrecorded(store, path);
    }
    tasks_finish(store, path);
    if (result < 0 || folders_remove(store, path, ORIGIN_REQUEST, error) < 0)
        return -1;
    dav_locks_drop(store, path);
    return 0;
}

static int delete_one(struct store *store, const char *path, struct error *error)
{
    struct change change;

    if (change_begin_within(&change, store, path, error) < 0)
        return -1;
    int result =
        change.held.exists ? delete_name(&change, error) : delete_folder(store, path, error);

    change_end(&change);
    return result;
}

int tree_delete_held(struct store *store, const char *path, struct error *error)
{
    /* A delete would go ahead while the catalog is full, and what it makes way for would not. */
    return catalog_require_room(store->catalog, error) < 0 || delete_one(store, path, error) < 0 ||
                   (tree_look(store, path, NULL) && delete_one(store, path, error) < 0)
               ? -1
               : 0;
}

int tree_delete(struct store *store, const char *path, const struct guard *guard,
                struct error *error)
{
    struct path_lock lock;
    struct inode inode;

    if (!*path)
        return error_set(error, ERROR_INVALID, "the root cannot be deleted; delete what is in it");
    if (store_lock(store, &lock, path, NULL, error) < 0)
        return -1;
    bool deleted = tree_require(store, path, &inode, error) == 0 &&
                   guard_check(store, guard, &inode, path, REACH_BINDING, error) == 0 &&
                   delete_one(store, path, error) == 0;

    if (deleted)
        tree_keep_parent(store, path);
    locks_release(&store->locks, &lock);
    return deleted ? 0 : -1;
}

static int refuse_unless_empty(void *top, const char *path, const struct inode *inode,
                               struct error *error)
{
    if (!S_ISDIR(inode->mode))
        return error_posix(error, ERROR_EXISTS, EISDIR, "%s is a folder: it holds %s",
                           (const char *)top, path);
    return inode->made
               ? error_posix(error, ERROR_EXISTS, EISDIR,
                             "%s is a folder; delete it under /dav/ first", (const char *)top)
               : 0;
}

int tree_give_way(struct store *store, const char *path, struct error *error)
{
    struct inode folder;

    if (index_find_folder(store->index, path, &folder) == NO_INODE)
        return 0;
    if (catalog_require_writable(store->catalog, error) < 0 ||
        index_walk(store->index, path, refuse_unless_empty, (void *)path, error) < 0 ||
        refuse_unless_empty((void *)path, path, &folder, error) < 0)
        return -1;
    return folders_remove(store, path, ORIGIN_REQUEST, error);
}
