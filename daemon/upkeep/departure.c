#include "daemon/upkeep/departure.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/step.h"
#include "daemon/copies/change.h"
#include "daemon/upkeep/restore.h"

/* The controller's loop waits for this long, at most, at each of two steps. */
#define WAIT_SECONDS 2.0
#define POLL_SECONDS 0.005
#define RETRY_SECONDS 10.0

struct departure {
    struct job job;
    struct volume *disk;
};

static struct volume_set positions_of(struct volume *const *disks)
{
    struct volume_set positions = NO_VOLUMES;

    EACH_VOLUME_IN (disk, disks)
        positions = volumes_with(positions, disk->position);
    return positions;
}

static int refuse_sole_copy(const struct volume *disk, const char *path, struct error *error)
{
    if (disk->online)
        return error_set(error, ERROR_INVALID,
                         "the disk at %s is no longer in the config, but still holds files, such "
                         "as %s; put it back and run tierctl drain %s first",
                         disk->path, path, disk->path);
    return error_set(error, ERROR_INVALID,
                     "the disk at %s is offline, and has the only copy of files such as %s; put "
                     "it back in the config. Then mount and drain it; or if it is lost, mount an "
                     "empty disk there and run tierctl replace %s",
                     disk->path, path, disk->path);
}

/* A copy that is out of reach may be lost, so it does not make up for one that is there. */
static unsigned worth_of_copy_on(const struct volume *volume)
{
    return volume->is_retired ? 0 : volume->online ? 2 : 1;
}

/* The disk among `leaving` that the inode cannot do without, or NULL. */
static struct volume *find_sole_disk(struct store *store, const struct inode *inode,
                                     struct volume_set leaving)
{
    struct volume *best = NULL;
    unsigned staying = 0;

    for (unsigned i = 0; i <= inode->other_count; i++) {
        struct volume *volume = &store->volumes[inode_volume(inode, i)];

        if (!volumes_have(leaving, volume->position))
            staying = MAX_OF(staying, worth_of_copy_on(volume));
        else if (!best || worth_of_copy_on(volume) > worth_of_copy_on(best))
            best = volume;
    }
    return best && worth_of_copy_on(best) > staying ? best : NULL;
}

/* A file that is only open goes on from another copy. One that is tied, or has no name, cannot. */
static int check_inode(struct store *store, uint32_t id, struct volume_set leaving,
                       struct buffer *path, struct error *error)
{
    struct inode inode;
    bool is_named = index_get(store->index, id, &inode, NULL);
    struct volume *disk =
        is_named && !S_ISDIR(inode.mode) ? find_sole_disk(store, &inode, leaving) : NULL;
    unsigned open_on = index_open_on(store->index, id);

    if (disk && index_get(store->index, id, NULL, path))
        return refuse_sole_copy(disk, path->data, error);
    if (!volumes_have(leaving, open_on) || !store->volumes[open_on].online ||
        (is_named && index_use(store->index, id) < USE_TIED))
        return 0;
    return error_set(error, ERROR_BUSY,
                     "a program has %s open on the disk at %s; reload once it has closed it",
                     index_get(store->index, id, NULL, path) ? path->data : "a deleted file",
                     store->volumes[open_on].path);
}

/* Until its scan ends, the catalog has copies on a replacement that are not there. */
static int require_no_replacement(struct store *store, struct error *error)
{
    EACH_VOLUME (volume, store) {
        if (volume->is_replacement)
            return error_set(error, ERROR_BUSY,
                             "the new disk at %s has not been scanned yet; reload once tierctl "
                             "rescan has ended",
                             volume->path);
    }
    return 0;
}

int departure_check(struct store *store, struct volume *const *disks, struct error *error)
{
    struct volume_set leaving = positions_of(disks);
    struct buffer path = {0};

    if (!volumes_any(leaving))
        return 0;

    int result = require_no_replacement(store, error);

    for (uint32_t id = 0, limit = index_limit(store->index); result == 0 && id < limit; id++)
        result = check_inode(store, id, leaving, &path, error);
    buffer_free(&path);
    return result;
}

int departure_await_writes(struct volume *const *disks, struct error *error)
{
    double deadline = clock_steady() + WAIT_SECONDS;

    EACH_VOLUME_IN (disk, disks) {
        assert(disk->is_closing);
        while (disk->online && volume_figures(disk).reserved) {
            if (clock_steady() > deadline)
                return error_set(error, ERROR_BUSY,
                                 "a file is being written or moved to the disk at %s; put it back "
                                 "and run tierctl drain %s first",
                                 disk->path, disk->path);
            clock_sleep(POLL_SECONDS);
        }
    }
    return 0;
}

int departure_commit(struct store *store, struct volume *const *disks, struct error *error)
{
    assert(lock_is_held(LOCK_PATHS));
    if (departure_check(store, disks, error) < 0 ||
        catalog_set_leaving(store->catalog, positions_of(disks), error) < 0)
        return -1;
    EACH_VOLUME_IN (disk, disks) {
        disk->owes_folders = true;
        volume_retire(disk);
    }
    return 0;
}

static bool has_kept_copy(const struct copy_set *set)
{
    EACH_COPY (copy, set) {
        if (copy_is_kept(copy))
            return true;
    }
    return false;
}

static int forget_held(struct change *change, const struct volume *disk, struct error *error)
{
    struct copy_set after = change->held;
    bool was_primary = after.inode.volume == disk->position;

    if (!copy_set_find(&after, disk->position))
        return 0;
    copy_set_forget(&after, disk->position);
    if (!has_kept_copy(&after))
        return error_set(error, ERROR_REFUSED,
                         "%s has lost its other copies since; put the path back and restart",
                         change->path);
    if (change_commit(change, &after, LAZY, error) < 0)
        return -1;
    if (was_primary)
        change_dress_primary(change);
    return 0;
}

/* One file's failure does not stop the rest. It is left in `problem`. */
static void forget_copy(struct volume *disk, uint32_t id, struct error *problem)
{
    struct change change;
    struct inode inode;
    struct error error;

    if (!index_get(disk->store->index, id, &inode, NULL) || S_ISDIR(inode.mode))
        return;

    int result = change_begin_inode(&change, disk->store, &inode, &error);

    if (result == 0) {
        result = forget_held(&change, disk, &error);
        change_end(&change);
    }
    if (result < 0 && error.code != ERROR_NOT_FOUND)
        *problem = error;
}

/* The index lists neither leaving nor outdated copies. */
static void forget_unlisted(struct volume *disk, enum copy_role role, struct error *problem)
{
    struct store *store = disk->store;
    struct copy_page page = {0};

    do {
        if (catalog_next_copies(store->catalog, disk->position, role, &page, problem) < 0)
            return;
        for (unsigned i = 0; i < page.count; i++)
            forget_copy(disk, page.ids[i], problem);
    } while (page.count && !store->stopping);
}

/* Returns 1 if some are left, as a copy may pass to another inode meanwhile; 0 if none is; or -1.
 */
static int forget_copies(struct volume *disk, struct error *error)
{
    struct store *store = disk->store;
    struct inode inode;

    error->code = ERROR_NONE;
    for (uint32_t id = 0; id < index_limit(store->index) && !store->stopping; id++) {
        if (index_get(store->index, id, &inode, NULL) && inode_is_on(&inode, disk->position))
            forget_copy(disk, id, error);
    }
    forget_unlisted(disk, COPY_LEAVING, error);
    forget_unlisted(disk, COPY_OUTDATED, error);
    if (error->code != ERROR_NONE || store_require_running(store, error) < 0)
        return -1;
    return catalog_has_copies_on(store->catalog, disk->position, error);
}

/* Its tasks go with its row, and their notes on other disks go with the next sweep. */
static int forget_disk(struct volume *disk, struct error *error)
{
    struct store *store = disk->store;
    const struct volume *heir = store_roster(store)->of_tier[disk->tier][0];

    step_reached("disk.forgotten");
    if (catalog_retire_volume(store->catalog, catalog_volume_id(store->catalog, disk->position),
                              catalog_volume_id(store->catalog, heir->position), error) < 0)
        return -1;
    EACH_VOLUME (volume, store) {
        if (volume->storage->disk && (disk->removals || disk->name_task_count))
            volume->has_stale_notes = volume->untidy = true;
    }
    log_info("the disk at %s has left the config, and is retired", disk->path);
    return 0;
}

static int depart(struct volume *disk, struct error *error)
{
    int left = 1;

    while (left > 0)
        left = forget_copies(disk, error);
    return left < 0 ? -1 : forget_disk(disk, error);
}

static void run(struct job *job)
{
    struct departure *departure = OWNER_OF(job, struct departure, job);
    struct volume *disk = departure->disk;
    struct store *store = disk->store;
    struct error error;

    step_reached("disk.retired");
    restore_from_catalog(store, NO_VOLUMES);
    disk->owes_folders = false;
    while (depart(disk, &error) < 0 && !store->stopping) {
        log_warning("the disk at %s is not retired yet: %s", disk->path, error.message);
        bell_wait(&disk->bell, RETRY_SECONDS);
    }
    disk->attendants--;
    free(departure);
}

void departure_finish(struct volume *const *disks)
{
    double deadline = clock_steady() + WAIT_SECONDS;

    /* Not on the disk's monitor, which may be stuck on it. */
    EACH_VOLUME_IN (disk, disks) {
        struct departure *departure = xmalloc(sizeof(*departure));

        *departure = (struct departure){{.run = run}, disk};
        disk->attendants++;
        pool_submit(disk->pool, &departure->job);
    }
    EACH_VOLUME_IN (disk, disks) {
        while (disk->attendants && clock_steady() < deadline)
            clock_sleep(POLL_SECONDS);
    }
}
