/* Making a copy durable that was written in place, or by another program. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "daemon/copies/life.h"
#include "daemon/copies/tasks.h"

bool may_be_in_memory(int64_t ctime)
{
    return ctime > clock_wall_nanos() - WRITEBACK_SECONDS * NANOS_PER_SECOND;
}

/* A program may write to a file that it has since made read-only. */
int change_open(struct change *change, struct volume *volume, int flags, struct stored *stored,
                struct error *error)
{
    struct tier *disk = volume->storage;
    int fd = disk->disk->open(disk, change->path, flags, stored, error);
    struct error ignored;

    if (fd >= 0 || error->number != EACCES ||
        disk->disk->look(disk, change->path, stored, &ignored) < 0)
        return fd;

    struct alteration own = {.has_mode = true, .mode = stored->mode};
    struct alteration lent = {.has_mode = true, .mode = stored->mode | S_IRUSR | S_IWUSR};

    if (disk->disk->alter(disk, change->path, &lent, &ignored) < 0)
        return -1;
    fd = disk->disk->open(disk, change->path, flags, stored, error);
    if (disk->disk->alter(disk, change->path, &own, error) == 0)
        return fd;
    close_quietly(&fd);
    return -1;
}

static int sync_folders_above(struct volume *volume, const char *path, struct error *error)
{
    struct tier *disk = volume->storage;
    char *folder = xstrdup(path);
    int result = 0;

    for (bool is_root = false; result == 0 && !is_root;) {
        char *slash = strrchr(folder, '/');

        is_root = !slash;
        *(slash ? slash : folder) = '\0';
        if (disk->disk->sync_folder(disk, folder, error) < 0 && error->code != ERROR_NOT_FOUND)
            result = volume_failed(volume, error);
    }
    free(folder);
    return result;
}

int change_sync_names(struct change *change, struct volume *disk, struct error *error)
{
    struct paths names = {0};
    struct buffer place = {0};
    int result = 0;

    change_list_names(change, &names);
    EACH_PATH (name, &names) {
        if (result < 0 || volume_locate(disk, &change->held.inode, name, &place, error) < 0 ||
            sync_folders_above(disk, place.data, error) < 0)
            result = -1;
    }
    buffer_free(&place);
    paths_free(&names);
    return result;
}

static int sync_file(struct change *change, struct volume *disk, enum sync_depth depth,
                     struct error *error)
{
    struct tier *storage = disk->storage;
    struct stored stored;
    int fd = change_open(change, disk, O_RDONLY | O_NONBLOCK, &stored, error);
    int result = fd < 0 ? -1 : storage->disk->sync(storage, fd, depth, error);

    storage->disk->close(storage, fd);
    if (result == 0)
        return 0;
    if (fd >= 0)
        error_wrap(error, "%s", change->path);
    return volume_failed(disk, error);
}

int change_write_out(struct change *change, struct volume *disk, struct error *error)
{
    if (!S_ISREG(change->held.inode.mode))
        return 0;
    return tasks_flush(disk, change->path, error) < 0
               ? -1
               : sync_file(change, disk, SYNC_WRITE_OUT, error);
}

/* A disk that takes no writes cannot sync, and need not if the file has long been at rest. */
static int sync_place(struct volume *disk, const char *place, struct error *error)
{
    struct tier *storage = disk->storage;
    struct stored stored;
    int fd = storage->disk->open(storage, place, O_RDONLY | O_NONBLOCK, &stored, error);
    bool is_synced = fd >= 0 && ((!volume_is_writable(disk) && !may_be_in_memory(stored.ctime)) ||
                                 (storage->disk->sync(storage, fd, SYNC_ALL, error) == 0 &&
                                  sync_folders_above(disk, place, error) == 0));

    storage->disk->close(storage, fd);
    return is_synced ? 0 : volume_failed(disk, error);
}

int change_sync_where_left(struct change *change, struct volume *disk, struct error *error)
{
    struct buffer place = {0};

    if (!S_ISREG(change->held.inode.mode))
        return 0;
    if (tasks_lock(disk, error) < 0)
        return -1;

    int result = volume_locate(disk, &change->held.inode, change->path, &place, error) < 0
                     ? -1
                     : sync_place(disk, place.data, error);

    mutex_unlock(&disk->running_tasks);
    buffer_free(&place);
    return result;
}

static int sync_bytes(struct change *change, struct volume *disk, const struct copy *copy,
                      struct error *error)
{
    struct stored stored;
    int found = change_look(change, disk->position, &stored, error);

    if (found < 0)
        return -1;
    if (!found ||
        (!change_is_being_written(change) && !version_equal(stored.version, copy->version)))
        return error_set(error, ERROR_CHANGED, "%s has changed on tier %s", change->path,
                         disk->name);
    return S_ISREG(stored.mode) ? sync_file(change, disk, SYNC_ALL, error) : 0;
}

/* A bucket or a node shows nothing that is not durable. */
int change_sync_copy(struct change *change, struct copy *copy, struct error *error)
{
    struct volume *volume = &change->store->volumes[copy->volume];

    if (!copy->durable && volume->storage->disk && !change->store->options.dry_run &&
        (sync_bytes(change, volume, copy, error) < 0 ||
         change_sync_names(change, volume, error) < 0))
        return -1;
    copy->durable = true;
    return 0;
}

int change_sync_primary(struct change *change, struct error *error)
{
    struct copy_set after = change->held;

    if (after.inode.durable)
        return 0;
    if (change_sync_copy(change, copy_set_find(&after, after.inode.volume), error) < 0)
        return -1;
    change->more.is_accomplished = true;
    return change_commit(change, &after, LAZY, error);
}
