/*
 * Invariant 1 for fsync(). The bytes are synced each time. The names that lead to them, and the
 * catalog, are synced once, and again after they have changed.
 */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/path.h"
#include "daemon/copies/life.h"
#include "daemon/posix/posix_state.h"

static int sync_record(struct open_file *file, struct error *error)
{
    struct posix *posix = file->posix;
    uint64_t renames = posix->folder_renames;
    struct change change;

    if (file->synced == renames)
        return 0;
    if (vnode_begin_change(posix, file->node, &change, error) < 0)
        return error->code == ERROR_NOT_FOUND ? 0 : -1;

    struct volume *primary = &posix->store->volumes[change.held.inode.volume];
    int result = primary->storage->disk && change_sync_names(&change, primary, error) < 0
                     ? -1
                     : store_sync(posix->store, error);

    if (result == 0)
        file->synced = renames;
    change_end(&change);
    return result;
}

void vnode_mark_unsynced(struct posix *posix, vnode_id id)
{
    mutex_lock(&posix->table);

    struct vnode *node = vnode_find(posix, id);

    if (node && node->file)
        node->file->synced = 0;
    mutex_unlock(&posix->table);
}

/* A move leaves the primary durable, so only the one that is held can need it. */
int posix_sync(struct handle *handle, bool data_only, struct error *error)
{
    struct open_file *file = handle->file;
    int result = 0;

    mutex_lock(&file->mutex);
    if (file_descriptor(file) < 0)
        file_follow_move(file);
    mutex_unlock(&file->mutex);
    rwlock_read(&file->descriptors);
    if (file_descriptor(file) >= 0 && (data_only ? fdatasync : fsync)(file_descriptor(file)) < 0) {
        error_errno(error, "cannot sync a file on tier %s", file->volume->name);
        result = volume_failed(file->volume, error);
    }
    const struct volume *synced = file->volume;

    rwlock_unlock(&file->descriptors);
    store_sync_names(file->posix->store, synced);
    return result < 0 ? -1 : sync_record(file, error);
}

/* A disk that has gone to sleep has long since written all that it was given. */
int posix_sync_folder(struct posix *posix, vnode_id folder, struct error *error)
{
    struct store *store = posix->store;
    struct buffer path = {0}, inside = {0};
    struct inode inode;
    int result = 0;

    if (vnode_get(posix, folder, &inode, &path, error) < 0)
        return 0;
    EACH_VOLUME (volume, store) {
        if (result < 0 || !volume->storage->disk || !volume->online || !volume_is_awake(volume))
            continue;
        buffer_truncate(&inside, 0);
        buffer_printf(&inside, "%s%s.", buffer_text(&path), path.length ? "/" : "");
        result = volume_sync_folders_above(volume, inside.data, error);
    }
    buffer_free(&inside);
    buffer_free(&path);
    return result < 0 ? -1 : store_sync(store, error);
}
