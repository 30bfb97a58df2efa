/*
 * A file that is written in place. It has one copy and no checksum from before the first byte
 * changes until its last writer has gone, and its record follows the disk. After a crash the
 * start-up scan takes in whatever the record has missed.
 */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/step.h"
#include "daemon/copies/tasks.h"
#include "daemon/posix/posix_state.h"

static int descriptor_reopen(int fd, int flags)
{
    char link[sizeof("/proc/self/fd/2147483647")];

    snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);
    return open(link, flags | O_CLOEXEC);
}

/* A program may write to a file that it has since made read-only. An unprivileged tierd cannot. */
static int open_despite_mode(struct change *change, struct tier *disk, int flags,
                             struct stored *stored, struct error *error)
{
    int fd = disk->disk->open(disk, change->path, flags, stored, error);
    struct alteration lent = {.has_mode = true,
                              .mode = change->held.inode.mode | S_IRUSR | S_IWUSR};
    struct error ignored;

    if (fd >= 0 || error->number != EACCES ||
        disk->disk->alter(disk, change->path, &lent, &ignored) < 0)
        return fd;
    fd = disk->disk->open(disk, change->path, flags, stored, error);
    lent.mode = change->held.inode.mode;
    if (disk->disk->alter(disk, change->path, &lent, error) == 0)
        return fd;
    close_quietly(&fd);
    return -1;
}

/* ERROR_CHANGED or ERROR_NOT_FOUND if another program has been at it. */
static int open_recorded(struct change *change, int flags, struct volume **disk,
                         struct error *error)
{
    struct stored stored;

    *disk = inode_disk(change->store, &change->held.inode);
    if (!*disk)
        return error_posix(error, ERROR_OFFLINE, EREMOTE, "%s is on no disk that is online",
                           change->path);
    if (tasks_flush(*disk, change->path, error) < 0)
        return -1;

    SCOPED int fd = open_despite_mode(change, (*disk)->storage, flags, &stored, error);

    if (fd < 0)
        return volume_failed(*disk, error);
    if (!version_equal(stored.version, copy_set_find(&change->held, (*disk)->position)->version) &&
        index_use(change->store->index, change->held.inode.id) != USE_WRITING)
        return error_posix(error, ERROR_CHANGED, EIO, "%s keeps changing on tier %s", change->path,
                           (*disk)->name);
    return fd_take(&fd);
}

int copy_open(struct change *change, int flags, struct volume **disk, struct error *error)
{
    vnode_id node = vnode_of(&change->held.inode);
    int fd = open_recorded(change, flags, disk, error);

    if (fd >= 0 || !*disk || (error->code != ERROR_CHANGED && error->code != ERROR_NOT_FOUND))
        return fd;
    if (change_reconcile(change, volume_alone((*disk)->position), error) < 0)
        return -1;
    if (!change->held.exists || vnode_of(&change->held.inode) != node)
        return vnode_stale(error);
    return open_recorded(change, flags, disk, error);
}

/* A checksum that outlasted a power cut would make the new bytes look damaged. */
static int outdate_others(struct change *change, unsigned volume, struct error *error)
{
    struct copy_set after = change->held;
    bool takes_over = volume != after.inode.volume;

    if (after.count == 1 && !checksum_known(after.inode.checksum) && !after.inode.damaged)
        return 0;
    EACH_COPY (copy, &after)
        copy_set_assign(&after, copy->volume, copy->volume == volume ? COPY_NEEDED : COPY_STALE);
    after.inode.checksum = (struct checksum){0};
    after.inode.damaged = false;
    if (change_commit(change, &after, DURABLE, error) < 0)
        return -1;
    step_reached("mount.outdated");
    if (takes_over)
        change_dress_primary(change);
    change_tidy(change);
    return 0;
}

void file_set_writing(struct open_file *file)
{
    file->last_write = clock_steady();
    if (file->writing)
        return;
    file_get(file->posix, file->node, false);
    rwlock_write(&file->descriptors);
    file->writing = true;
    rwlock_unlock(&file->descriptors);
    file_declare_use(file);
}

/* Without O_NONBLOCK it would wait for a move's lease, and the move for the lock held here. */
static int begin_held(struct open_file *file, struct change *change, struct error *error)
{
    struct volume *disk;

    if (change_outdate_intents(change, error) < 0) {
        error->number = EIO;
        return -1;
    }

    SCOPED int fd = copy_open(change, O_RDWR | O_NONBLOCK, &disk, error);

    if (fd < 0)
        return -1;
    if (file->backing && disk != file->volume)
        return error_set(error, ERROR_OFFLINE, "%s is open on tier %s, which is offline",
                         change->path, file->volume->name);
    if (outdate_others(change, disk->position, error) < 0)
        return -1;

    int read_fd = file->backing ? file->read_fd : descriptor_reopen(fd, O_RDONLY);

    file_set_descriptors(file, disk, read_fd, fd_take(&fd));
    file_set_writing(file);
    return 0;
}

/* The same as open_despite_mode() for a file that is held open. */
static int reopen_for_writing(int held)
{
    int fd = descriptor_reopen(held, O_RDWR);
    struct stat status;

    if (fd >= 0 || errno != EACCES || fstat(held, &status) < 0 ||
        fchmod(held, status.st_mode | S_IRUSR | S_IWUSR) < 0)
        return fd;
    fd = descriptor_reopen(held, O_RDWR);
    if (fchmod(held, status.st_mode) == 0)
        return fd;
    close_quietly(&fd);
    return -1;
}

/* It is being written already, or has no name, so nothing else needs to know. */
static int reopen_held_copy(struct open_file *file, struct error *error)
{
    if (file_descriptor(file) < 0)
        return vnode_stale(error);

    int fd = file->write_fd >= 0 ? file->write_fd : reopen_for_writing(file->read_fd);

    if (fd < 0)
        return error_errno(error, "cannot write to an open file on tier %s", file->volume->name);
    file_set_descriptors(file, file->volume, file->read_fd, fd);
    file_set_writing(file);
    return 0;
}

int file_begin_writing(struct open_file *file, struct error *error)
{
    struct change change;

    if (file->writing)
        return file->write_fd >= 0 ? 0 : reopen_held_copy(file, error);
    if (vnode_begin_change(file->posix, file->node, &change, error) < 0)
        return error->code == ERROR_NOT_FOUND ? reopen_held_copy(file, error) : -1;

    int result = begin_held(file, &change, error);

    change_end(&change);
    return result;
}

static bool is_recorded(const struct inode *inode, const struct stored *stored)
{
    return version_equal(inode->version, stored->version) && inode->mtime == stored->mtime &&
           inode->footprint == stored->version.size - stored->holes;
}

static int record_held(struct open_file *file, struct change *change, struct error *error)
{
    struct tier *disk = file->volume->storage;
    struct copy_set after = change->held;
    struct stored stored;

    if (disk->disk->look_at(disk, file_descriptor(file), &stored, error) < 0)
        return volume_failed(file->volume, error);
    /* Another program has put something else at its path on the disk. A scan takes that in. */
    if (!stored.links || after.inode.volume != file->volume->position)
        return 0;
    inode_take_writes(&after.inode, &stored);
    copy_set_put(&after, copy_from(after.inode.volume, &stored, COPY_NEEDED));

    KERNEL_KNOWS;

    return change_commit(change, &after, DEFERRED, error);
}

int file_record(struct open_file *file, struct error *error)
{
    struct posix *posix = file->posix;
    struct tier *disk = file->volume->storage;
    struct change change;
    struct stored stored;
    struct inode inode;

    assert(file->writing);
    if (vnode_get(posix, file->node, &inode, NULL, error) < 0)
        return 0;
    if (disk->disk->look_at(disk, file_descriptor(file), &stored, error) < 0)
        return volume_failed(file->volume, error);
    if (is_recorded(&inode, &stored))
        return 0;
    if (vnode_begin_change(posix, file->node, &change, error) < 0)
        return error->code == ERROR_NOT_FOUND ? 0 : -1;

    int result = record_held(file, &change, error);

    change_end(&change);
    file->modified = true;
    if (result == 0)
        room_release(file, file->allowance);
    if (file->backing && file->mappable)
        posix->kernel.drop_inode(posix->kernel.context, file->node, false);
    return result;
}

/* If the record fails, the file is met as one that another program has written. */
int file_end_writing(struct open_file *file, struct error *error)
{
    struct buffer path = {0};
    struct inode inode;
    struct error gone;
    int result = file_record(file, error);

    room_release(file, 0);
    if (file->read_fd >= 0)
        file_set_descriptors(file, file->volume, file->read_fd, -1);
    rwlock_write(&file->descriptors);
    file->writing = false;
    rwlock_unlock(&file->descriptors);
    file_declare_use(file);
    if (file->modified && vnode_get(file->posix, file->node, &inode, &path, &gone) == 0)
        store_count_write(file->posix->store, path.data, &inode, file->placed);
    buffer_free(&path);
    file->modified = file->placed = false;
    file_put(file);
    return result;
}
