/*
 * Invariant 1 for fsync(). The bytes are synced each time. The names that lead to them, and the
 * catalog, are synced once, and again after they have changed.
 */
#include <errno.h>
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

/* A disk reports lost bytes once, so a call that comes again must not ask it a second time. */
static int sync_bytes(struct open_file *file, bool data_only, const struct caller *caller,
                      struct error *error)
{
    struct tier *disk = file->volume->storage;

    if (*caller->memo)
        return error_set(error, ERROR_IO, "a sync failed just before the last daemon ended");
    if (disk->disk->sync(disk, file_descriptor(file), data_only ? SYNC_DATA : SYNC_ALL, error) == 0)
        return 0;
    *caller->memo = error->code != ERROR_UNAVAILABLE || error->number == EROFS;
    return volume_failed(file->volume, error);
}

/* A move leaves the primary durable, so only the one that is held can need it. */
int posix_sync(struct handle *handle, bool data_only, const struct caller *caller,
               struct error *error)
{
    struct open_file *file = handle->file;
    int result = 0;

    if (file_lock(file, error) < 0)
        return -1;
    file_catch_up(file);
    if (file_descriptor(file) < 0)
        file_follow_move(file);
    mutex_unlock(&file->mutex);
    rwlock_read(&file->descriptors);

    struct volume *synced = file->volume;

    if (file_descriptor(file) >= 0)
        result = sync_bytes(file, data_only, caller, error);
    rwlock_unlock(&file->descriptors);
    store_sync_names(file->posix->store, synced);
    return result < 0 ? -1 : sync_record(file, error);
}

int posix_sync_folder(struct posix *posix, vnode_id folder, struct error *error)
{
    struct buffer path = {0};
    struct inode inode;
    int result = 0;

    if (vnode_get(posix, folder, &inode, &path, error) < 0)
        return 0;
    EACH_VOLUME (volume, posix->store)
        result = result < 0 ? -1 : volume_sync_changed_folders(volume, buffer_text(&path), error);
    buffer_free(&path);
    return result < 0 ? -1 : store_sync(posix->store, error);
}
