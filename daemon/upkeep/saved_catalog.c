/* Saving the catalog to a volume, and fetching it back. */
#include "daemon/upkeep/saved_catalog.h"

#include <fcntl.h>
#include <math.h>
#include <stdlib.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"

#define SAVED "catalog/saved.db"
/* The wait doubles from the first to the longest, since a new store changes most. */
#define FIRST_WAIT 30.0
#define LONGEST_WAIT 900.0
/* Saving takes no more of the time than one part in this many. */
#define TIME_SHARE 200
/* Nor more of the disk's free space. */
#define SPACE_SHARE 8
/* A bucket charges for requests, and its link may be slow. */
#define BUCKET_WAIT 3600.0
#define OBJECT PRIVATE_FOLDER "/" SAVED
#define PIECE (1 << 20)

static bool claim_turn(struct volume *volume, bool now)
{
    struct tier_volumes *tier = &volume->store->tiers[volume->tier];
    uint64_t commits = catalog_commits(volume->store->catalog);

    mutex_lock(&tier->mutex);
    if (tier->save_wait == 0) {
        tier->save_wait = FIRST_WAIT;
        tier->save_at = clock_steady() + FIRST_WAIT;
    }
    bool due = commits != tier->saved_commits && (now || clock_steady() >= tier->save_at);

    if (due) {
        tier->saved_commits = commits;
        tier->save_at = INFINITY;
    }
    mutex_unlock(&tier->mutex);
    return due;
}

static int upload(struct volume *bucket, int fd, uint64_t size, struct error *error)
{
    struct path_attrs path_attrs = {.file.mtime = clock_wall_nanos()};
    struct stage_plan plan = {OBJECT, size, .path_attrs = &path_attrs};
    struct stage *stage = bucket->storage->ops->stage(bucket->storage, &plan, error);
    struct hasher *hasher = hasher_new();
    char *piece = xmalloc(PIECE);
    int result = stage ? 0 : -1;

    for (uint64_t at = 0; result == 0 && at < size; at += PIECE) {
        size_t length = MIN_OF(size - at, PIECE);

        result = read_at(fd, piece, length, at) == (ssize_t)length
                     ? stage->ops->write(stage, piece, length, error)
                     : error_errno(error, "cannot read the copy");
        hasher_add(hasher, piece, result == 0 ? length : 0);
    }
    if (result == 0 && (result = stage->ops->seal(stage, hasher_result(hasher), error)) == 0)
        result = stage->ops->publish(stage, true, &(struct stored){0}, error);
    if (stage)
        stage->ops->close(stage);
    hasher_free(hasher);
    free(piece);
    return result;
}

static int download(struct volume *bucket, int fd, struct error *error)
{
    struct reader *reader = bucket->storage->ops->open(bucket->storage, OBJECT, READ_SERVE, error);
    char *piece = xmalloc(PIECE);
    int result = reader ? 0 : -1;

    for (uint64_t at = 0; result == 0 && at < reader->stored.version.size; at += PIECE) {
        size_t length = MIN_OF(reader->stored.version.size - at, PIECE);

        result = reader->ops->read(reader, piece, length, at, error);
        if (result == 0 && write_at(fd, piece, length, at) < 0)
            result = error_errno(error, "cannot write to state_dir");
    }
    if (reader)
        reader->ops->close(reader);
    free(piece);
    return result;
}

/* Only if the fastest tier, which the catalog is likely to die with, has all the disks. */
static bool bucket_gets_one(struct volume *bucket)
{
    EACH_VOLUME (volume, bucket->store) {
        if (volume->tier > 0 && volume->storage->disk)
            return false;
    }
    return bucket->is_bucket && !volume_config(bucket)->storage_class;
}

static int save(struct volume *volume, struct error *error)
{
    SCOPED int fd = catalog_snapshot(volume->store->catalog, error);
    struct stat status;

    if (fd < 0)
        return -1;
    if (fstat(fd, &status) < 0)
        return error_errno(error, "cannot read the copy");
    if (volume->is_bucket)
        return upload(volume, fd, (uint64_t)status.st_size, error);
    if ((uint64_t)status.st_size > volume_figures(volume).available / SPACE_SHARE)
        return error_set(error, ERROR_NO_SPACE, "the disk is nearly full");
    return volume->storage->disk->save_private(volume->storage, SAVED, fd, NULL, error);
}

void saved_catalog_tend(struct volume *volume, bool now)
{
    struct store *store = volume->store;
    struct tier_volumes *tier = &store->tiers[volume->tier];
    double start = clock_steady();
    struct error error;

    if (!volume_is_open(volume) || store->options.kind != STORE_ALONE || store_hands_off(store) ||
        (volume->storage->disk ? !volume->storage->disk->is_awake(volume->storage)
                               : now || !bucket_gets_one(volume)) ||
        !claim_turn(volume, now))
        return;
    if (save(volume, &error) < 0)
        log_write(error.code == ERROR_NO_SPACE ? LEVEL_DEBUG : LEVEL_WARNING,
                  "the catalog is not saved on tier %s: %s", volume->name, error.message);
    mutex_lock(&tier->mutex);
    tier->save_wait = volume->is_bucket ? BUCKET_WAIT : MIN_OF(2 * tier->save_wait, LONGEST_WAIT);
    tier->save_at = clock_steady() + MAX_OF(tier->save_wait, TIME_SHARE * (clock_steady() - start));
    mutex_unlock(&tier->mutex);
}

int saved_catalog_remove(struct volume *volume, struct error *error)
{
    struct tier *storage = volume->storage;
    struct stored stored;

    if (storage->disk)
        return storage->disk->remove_private(storage, SAVED, error);

    int found = bucket_gets_one(volume) ? volume_look(volume, OBJECT, &stored, error) : 0;

    return found <= 0 ? found : storage->ops->remove(storage, OBJECT, stored.version, 0, error);
}

/* A descriptor of the latest copy that has not been tried, or -1. */
static int open_latest(struct store *store, struct volume_set *tried)
{
    SCOPED int latest = -1;
    unsigned from = NO_VOLUME;
    int64_t saved = 0;

    EACH_VOLUME (disk, store) {
        struct error ignored; /* most have none */
        struct stat status;
        SCOPED int fd = disk->storage->disk && disk->online && !volumes_have(*tried, disk->position)
                            ? disk->storage->disk->open_private(disk->storage, SAVED, &ignored)
                            : -1;

        if (fd >= 0 && fstat(fd, &status) == 0 && clock_to_nanos(status.st_mtim) > saved) {
            close_quietly(&latest);
            latest = fd_take(&fd);
            saved = clock_to_nanos(status.st_mtim);
            from = disk->position;
        }
    }
    *tried = volumes_with(*tried, from);
    return fd_take(&latest);
}

static int copy_file(int from, int to, struct error *error)
{
    ssize_t sent;

    while ((sent = sendfile(to, from, NULL, 1 << 30)) > 0)
        continue;
    return sent < 0 ? error_errno(error, "cannot copy it to state_dir") : 0;
}

/* An empty folder that had its copies is missing only if it has been removed since. */
static void report_loss(void *context, const char *path, const struct inode *inode)
{
    struct store *store = context;

    if (S_ISDIR(inode->mode) && copies_wanted(store_config(store), path, inode) > 1)
        return;
    if (index_find(store->index, path, NULL) != NO_INODE)
        store_report(store, FOUND_MISSING, path,
                     "its latest version was only on a lost disk; an earlier one takes over");
    else
        store_report(store, FOUND_MISSING, path,
                     "it was only on a lost disk, unless it had been deleted since the catalog was "
                     "last saved");
}

/* From `bucket`, or else the descriptor. SQLite may write to what it opens, so it gets a copy. */
static bool salvage_from(struct store *store, struct volume *bucket, int saved)
{
    char *path = xasprintf("%s/salvage.tmp", store_config(store)->server.state_dir);
    SCOPED int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    struct error error;
    int result = fd < 0   ? error_errno(&error, "cannot write %s", path)
                 : bucket ? download(bucket, fd, &error)
                          : copy_file(saved, fd, &error);

    if (result == 0)
        result = catalog_salvage(store->catalog, path, report_loss, store, &error);
    if (result < 0 && error.code != ERROR_NOT_FOUND)
        log_warning("passing over a saved catalog: %s", error.message);
    unlink(path); /* or else the next rebuild overwrites it */
    free(path);
    return result == 0;
}

bool saved_catalog_salvage(struct store *store)
{
    struct volume_set tried = NO_VOLUMES;
    struct stat status;
    struct error error;

    if (store->replaced_catalog && stat(store->replaced_catalog, &status) == 0 &&
        status.st_size > 0 &&
        catalog_salvage(store->catalog, store->replaced_catalog, report_loss, store, &error) == 0)
        return true;
    for (;;) {
        SCOPED int fd = open_latest(store, &tried);

        if (fd < 0)
            break;
        if (salvage_from(store, NULL, fd))
            return true;
    }
    EACH_VOLUME (volume, store) {
        if (volume->is_bucket && volume->online && salvage_from(store, volume, -1))
            return true;
    }
    return false;
}
