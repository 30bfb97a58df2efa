/* Taking in what other programs have done to a volume's folders. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/change.h"
#include "daemon/copies/folder_steps.h"
#include "daemon/copies/tasks.h"

/* A disk's own time for a change is a little after the catalog's. */
#define CTIME_SLACK (2 * NANOS_PER_SECOND)

/* A change to its ACL alone shows only in the ctime. */
bool folder_agrees(const struct inode *folder, const struct stored *stored)
{
    return folder->owned && folder->described && folder->mode == stored->mode &&
           folder->uid == stored->uid && folder->gid == stored->gid &&
           stored->ctime - CTIME_SLACK <= folder->ctime;
}

void folders_touch_found(struct volume *volume, const char *path, struct edits *edits)
{
    const char *slash = strrchr(path, '/');
    char *above = xstrndup(path, slash ? (size_t)(slash - path) : 0);
    struct inode folder;
    struct stored stored;
    struct error ignored; /* the name is taken in all the same */

    if (volume && index_find_folder(volume->store->index, above, &folder) != NO_INODE &&
        folder_look(volume, above, &stored, NULL, &ignored) > 0 &&
        (stored.mtime > folder.mtime || !folder.ctime))
        edits_touch(edits, folder.id, stored.mtime)->ctime = MAX_OF(folder.ctime, stored.ctime);
    free(above);
}

int folder_dress(struct volume *disk, const char *path, const struct inode *folder,
                 struct error *error)
{
    struct alteration whole = {
        true, true, true, .uid = folder->uid, .gid = folder->gid, .mode = folder->mode};
    struct attributes attributes = {0};
    struct tier *storage = disk->storage;
    int result = store_attributes(disk->store, folder, &attributes, error);
    struct cursor xattrs = cursor_over(&attributes.xattrs);

    for (struct alteration one = {0}; result == 0 && xattrs_next(&xattrs, &one.xattr);) {
        if (storage->disk->alter(storage, path, &one, error) < 0 && error->number != E2BIG)
            result = -1;
    }
    buffer_free(&attributes.xattrs);
    return result < 0 ? -1 : storage->disk->alter(storage, path, &whole, error);
}

/* Returns 1 if the catalog has other attributes for the folder, 0 if not, or -1. */
static int attributes_differ(struct store *store, const struct inode *folder,
                             const struct attributes *found, struct error *error)
{
    struct attributes known = {0};
    int result = store_attributes(store, folder, &known, error);

    if (result == 0)
        result = !folder->described || known.uid != found->uid || known.gid != found->gid ||
                 known.mode != (found->mode & ALLPERMS) ||
                 !xattrs_match(&known.xattrs, &found->xattrs);
    buffer_free(&known.xattrs);
    return result;
}

static void align_directory(struct volume *volume, const char *path, const struct inode *folder)
{
    struct attributes attributes = {0};
    struct stored stored;
    struct error error;

    if (!volume_config(volume)->watch && volume_is_writable(volume) &&
        !volume->storage->vitals.lagging && !volume_last_name_task(volume, path) &&
        folder_look(volume, path, &stored, &attributes, &error) > 0 &&
        attributes_differ(volume->store, folder, &attributes, &error) > 0 &&
        folder_dress(volume, path, folder, &error) < 0)
        log_warning("%s", error.message);
    buffer_free(&attributes.xattrs);
}

/* Under `copies`, any disk's directory may one day be all that is left to say who may enter. */
static void align_directories(struct store *store, const char *path, const struct inode *folder)
{
    EACH_VOLUME (volume, store)
        align_directory(volume, path, folder);
}

void folders_align_root(struct volume *disk)
{
    struct path_lock lock;
    struct inode root;
    struct error error;

    if (store_hands_off(disk->store))
        return;
    if (store_lock(disk->store, &lock, "", NULL, &error) < 0) {
        log_warning("%s", error.message);
        return;
    }
    if (index_get(disk->store->index, ROOT_INODE, &root, NULL) && root.owned)
        align_directory(disk, "", &root);
    locks_release(&disk->store->locks, &lock);
}

/* A directory may lack some only because its disk cannot hold them. */
static int keep_large_xattrs(struct store *store, const struct inode *folder,
                             struct attributes *found, struct error *error)
{
    struct attributes known = {0};
    int result = store_attributes(store, folder, &known, error);
    struct cursor next = cursor_over(&known.xattrs);

    for (struct xattr xattr; xattrs_are_large(&known.xattrs) && xattrs_next(&next, &xattr);) {
        if (!xattrs_find(&found->xattrs, xattr.name).value)
            xattrs_set(&found->xattrs, xattr);
    }
    buffer_free(&known.xattrs);
    return result;
}

/* Commits what has changed. A move changes a directory's ctime too, and that must not show. */
static int take_directory(struct store *store, struct inode *folder,
                          const struct attributes *attributes, const struct stored *stored,
                          struct error *error)
{
    int differs = folder->owned ? attributes_differ(store, folder, attributes, error) : 1;

    if (differs <= 0)
        return differs;
    /* The root of a new store has no times yet, nor has a folder from before schema 3. */
    if (!folder->ctime)
        folder->mtime = stored->mtime;
    if (!folder->ctime || folder->owned)
        folder->ctime = MAX_OF(folder->ctime, stored->ctime);
    folder->atime = folder->atime ?: stored->atime;
    return folder_put(store, folder, attributes, ORIGIN_TIERD, error);
}

/* The fastest disk that has the folder decides its attributes. */
static int follow_directory(struct volume *disk, const char *path, struct inode *folder,
                            const struct stored *stored, struct error *error)
{
    struct store *store = disk->store;
    struct attributes attributes = {0};
    struct stored fastest;
    int found = 0;

    /* What a disk that has replaced a lost one has is a default, or comes from a backup. */
    bool is_behind = folder->overrides || (folder->owned && disk->is_replacement);

    if (is_behind && !store_hands_off(store) && volume_is_writable(disk) &&
        folder_dress(disk, path, folder, error) < 0)
        return volume_failed(disk, error);
    EACH_VOLUME (volume, store) {
        if (!found && !folder->overrides && volume <= disk &&
            !volume_last_name_task(volume, path) && (volume == disk || !volume->is_replacement))
            found = folder_look(volume, path, &fastest, &attributes, error);
    }

    if (found > 0 && keep_large_xattrs(store, folder, &attributes, error) < 0)
        found = -1;

    int result = found <= 0 ? found : take_directory(store, folder, &attributes, stored, error);

    if (result == 0 && found > 0 && store_wants_copies(store))
        align_directories(store, path, folder);

    buffer_free(&attributes.xattrs);
    return result;
}

static int adopt_folder(struct volume *volume, const char *path, struct error *error)
{
    struct store *store = volume->store;
    char *inside = xasprintf("%s/", path);
    uint32_t id = folders_ensure_above(store, inside, volume, NULL, error);
    struct edits edits = {0};
    int result = id == NO_INODE ? -1 : 0;

    edits_add(&edits, EDIT_PUT_KEY, id, inside, NULL)->volume = volume->position;
    if (result == 0 && volume->is_bucket)
        result = store_commit(store, &edits, LAZY, error);
    edits_free(&edits);
    free(inside);
    return result;
}

/* Returns 1 if the bucket has a marker at the path, 0 if not, or -1. It forgets one that is gone.
 */
static int review_marker(struct volume *bucket, const char *path, uint32_t id, struct error *error)
{
    struct edits edits = {0};

    if (bucket->storage->ops->folder(bucket->storage, path, FOLDER_FIND, error) == 0)
        return 1;
    if (error->code != ERROR_NOT_FOUND)
        return volume_failed(bucket, error);
    edits_add(&edits, EDIT_DROP_KEY, id, NULL, NULL)->volume = bucket->position;
    int result = id == NO_INODE ? 0 : store_commit(bucket->store, &edits, LAZY, error);

    edits_free(&edits);
    return result;
}

static int reconcile_held(struct volume *volume, const char *path, struct error *error)
{
    struct store *store = volume->store;
    struct stored stored = {0};
    struct inode folder;
    uint32_t id = index_find_folder(store->index, path, &folder);

    if (!volume->is_bucket && *path && tasks_flush(volume, path, error) < 0)
        return -1;
    if (!volume->online || (*path && volume_last_name_task(volume, path)))
        return 0;
    int found = volume->is_bucket ? review_marker(volume, path, id, error)
                                  : folder_look(volume, path, &stored, NULL, error);

    if (found < 0)
        return -1;
    if (found)
        return id == NO_INODE || volume->is_bucket
                   ? adopt_folder(volume, path, error)
                   : follow_directory(volume, path, &folder, &stored, error);
    if (id == NO_INODE || !*path || !index_is_empty(store->index, id))
        return 0;
    found = folder_is_on_a_volume(store, path, id, true, error);
    return found ? MIN_OF(found, 0) : folder_drop(store, path, ORIGIN_TIERD, error);
}

int folders_reconcile(struct volume *volume, const char *path, struct error *error)
{
    struct path_lock lock;

    if (store_require_running(volume->store, error) < 0 ||
        store_lock(volume->store, &lock, path, NULL, error) < 0)
        return -1;
    int result = reconcile_held(volume, path, error);

    locks_release(&volume->store->locks, &lock);
    return result;
}
