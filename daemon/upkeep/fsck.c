/* The offline check, file by file. */
#include "daemon/upkeep/fsck.h"

#include "daemon/copies/verify.h"
#include "daemon/upkeep/lifecycle.h"
#include "daemon/upkeep/replacement.h"
#include "daemon/volumes/store_state.h"

static void check_file(struct store *store, const struct inode *file, const char *path,
                       struct volume_set volumes)
{
    struct error error;

    if (store_serving_volume(store, file, &error) < 0)
        return;
    if (file->damaged && !volumes_have(volumes, file->volume))
        store_report(store, FOUND_DAMAGED, path, "known to be damaged; restore it from a backup");
    if (verify_file(store, path, volumes, NULL, &error) < 0)
        store_report(store, FOUND_UNREADABLE, path, "%s", error.message);
}

int fsck_run(struct store *store, enum fsck_depth depth, struct error *error)
{
    struct volume_set volumes = depth == FSCK_QUICK         ? NO_VOLUMES
                                : depth == FSCK_DIRECTORIES ? store_disks(store)
                                                            : ALL_VOLUMES;
    struct buffer path = {0};
    struct inode file;

    if (catalog_check_integrity(store->catalog, error) < 0 || store_recover(store, error) < 0)
        return -1;
    for (uint32_t id = 0, limit = index_limit(store->index); id < limit; id++) {
        if (index_get_file(store->index, id, &file, &path))
            check_file(store, &file, path.data, volumes);
    }
    buffer_free(&path);
    EACH_VOLUME (volume, store) {
        if (volume_require_online(volume, error) < 0)
            store_report(store, FOUND_UNREADABLE, ".", "%s; its files were not checked",
                         error->message);
        else if (volume->is_replacement && !store->options.dry_run &&
                 replacement_end(volume, error) < 0)
            return -1;
    }
    return 0;
}
