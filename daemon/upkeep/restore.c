#include "daemon/upkeep/restore.h"

#include <sys/stat.h>

#include "common/base/log.h"
#include "daemon/copies/change.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/mover.h"

int restore_folder(struct store *store, struct inode *folder, struct error *error)
{
    struct buffer path = {0};
    struct path_lock lock;
    int result = store_lock_inode(store, &lock, folder, &path, error) < 0
                     ? -1
                     : folders_keep(store, path.data, error);

    locks_release(&store->locks, &lock);
    buffer_free(&path);
    return result < 0 && error->code != ERROR_NOT_FOUND ? -1 : 0;
}

static int restore(struct store *store, struct inode *inode, struct volume_set lost,
                   struct error *error)
{
    if (S_ISDIR(inode->mode))
        return index_is_empty(store->index, inode->id) ? restore_folder(store, inode, error) : 0;
    if (volumes_any(volumes_minus(inode_volumes(inode), lost)))
        return 0;
    return mover_remake(store, inode, lost, error);
}

void restore_from_catalog(struct store *store, struct volume_set lost)
{
    struct buffer path = {0};
    struct inode inode;
    struct error error;

    for (uint32_t id = ROOT_INODE + 1, limit = index_limit(store->index); id < limit; id++) {
        if (index_get(store->index, id, &inode, NULL) && !S_ISREG(inode.mode) &&
            restore(store, &inode, lost, &error) < 0 && index_get(store->index, id, NULL, &path))
            log_warning("%s is on no tier for now: %s", path.data, error.message);
    }
    buffer_free(&path);
}
