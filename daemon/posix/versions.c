/*
 * A file that is written in place. It has one current copy and no checksum from before the first
 * byte changes until its last writer has gone, and its record follows the disk. After a crash the
 * start-up scan takes in whatever the record has missed.
 */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/step.h"
#include "daemon/copies/life.h"
#include "daemon/copies/tasks.h"
#include "daemon/posix/posix_state.h"

#define COARSEST_TICK (NANOS_PER_SECOND / 50.0)

static int descriptor_reopen(int fd, int flags)
{
    char link[sizeof("/proc/self/fd/2147483647")];

    snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);
    return open(link, flags | O_CLOEXEC);
}

/* A disk that cannot follow a rename now still has the file under its earlier name. */
static int open_unfollowed(struct change *change, struct volume *disk, int flags,
                           struct stored *stored, struct error *error)
{
    struct buffer place = {0};
    int fd = change_locate(change, disk->position, &place, error) < 0
                 ? -1
                 : disk->storage->disk->open(disk->storage, place.data, flags, stored, error);

    buffer_free(&place);
    return fd;
}

static int catch_up(struct change *change, struct volume *disk, bool reads, struct error *error)
{
    HURRY_IF(reads);

    return tasks_flush(disk, change->path, error);
}

static int open_on(struct change *change, struct volume *disk, int flags, struct stored *stored,
                   struct error *error)
{
    bool reads = (flags & O_ACCMODE) == O_RDONLY;

    if (catch_up(change, disk, reads, error) == 0)
        return change_open(change, disk, flags, stored, error);
    return is_postponement(error) && reads ? open_unfollowed(change, disk, flags, stored, error)
                                           : -1;
}

struct volume *copy_to_hold(struct store *store, const struct inode *inode)
{
    return inode_disk_avoiding(store, inode, store_laggards(store)) ?: inode_disk(store, inode);
}

/* A reader does not wait for one disk while another has the file. */
static int open_promptly(struct change *change, struct volume *disk, int flags,
                         struct stored *stored, struct error *error)
{
    struct volume_set avoid = volumes_with(store_laggards(change->store), disk->position);
    HURRY_IF((flags & O_ACCMODE) == O_RDONLY && volume_is_warm(disk) &&
             inode_disk_avoiding(change->store, &change->held.inode, avoid));

    return open_on(change, disk, flags, stored, error);
}

/* ERROR_CHANGED or ERROR_NOT_FOUND if another program has been at it. */
static int open_recorded(struct change *change, int flags, struct volume **disk,
                         struct error *error)
{
    const struct inode *inode = &change->held.inode;
    bool writes = (flags & O_ACCMODE) != O_RDONLY;
    struct stored stored;

    *disk = writes ? inode_writable_disk(change->store, inode, change->path)
                   : copy_to_hold(change->store, inode);
    if (!*disk)
        return error_posix(error, ERROR_OFFLINE, EREMOTE, "%s is on no disk that is online",
                           change->path);

    SCOPED int fd = open_promptly(change, *disk, flags, &stored, error);

    if (fd < 0 && is_postponement(error) &&
        (writes ? !volume_can_change(*disk, change->path)
                : copy_to_hold(change->store, inode) != *disk))
        return open_recorded(change, flags, disk, error); /* that has only now been found out */
    if (fd < 0)
        return volume_failed(*disk, error);
    if (!version_equal(stored.version, copy_set_find(&change->held, (*disk)->position)->version) &&
        index_use(change->store->index, inode->id) != USE_WRITING)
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

/* A checksum or a current copy that outlasted a power cut would make the new bytes look bad. */
static int begin_generation(struct change *change, unsigned volume, struct error *error)
{
    struct copy_set after = change->held;
    const struct inode before = after.inode;
    bool is_vouched_for =
        copy_set_count_current(&after) > 1 || checksum_known(before.checksum) || before.damaged;

    after.inode.volume = (uint8_t)volume;
    copy_set_advance(&after);
    change->more.is_accomplished = !is_vouched_for;
    if (change_commit(change, &after,
                      is_vouched_for   ? DURABLE
                      : before.durable ? LAZY
                                       : DEFERRED,
                      error) < 0)
        return -1;
    if (is_vouched_for)
        step_reached("mount.outdated");
    if (volume != before.volume)
        change_dress_primary(change);
    change_finish_tasks(change);
    return 0;
}

void file_set_writing(struct open_file *file)
{
    file->last_write = clock_steady();
    if (file->writing)
        return;
    file_get(file->posix, file->node, false);
    file->is_unwatched = false;
    rwlock_write(&file->descriptors);
    file->writing = true;
    rwlock_unlock(&file->descriptors);
    file_declare_use(file);
}

/* Without O_NONBLOCK it would wait for a move's lease, and the move for the lock held here. */
static int begin_held(struct open_file *file, struct change *change, struct error *error)
{
    struct volume *disk;

    if (change_give_up_intents(change, error) < 0) {
        error->number = EIO;
        return -1;
    }

    if (file->backing && !file->volume)
        return error_posix(error, ERROR_OFFLINE, EIO, "%s passes through to a disk that has left",
                           change->path);
    if (file->backing && volume_require_writable(file->volume, error) < 0)
        return error_wrap(error, "%s passes through until it is closed", change->path);
    /* Its first write would take the place of a time that it has missed. */
    if (change->held.inode.ahead)
        change_dress_primary(change);

    SCOPED int fd = copy_open(change, O_RDWR | O_NONBLOCK, &disk, error);

    if (file->backing && disk != file->volume)
        return error_posix(error, ERROR_UNAVAILABLE, EIO,
                           "%s passes through to tier %s, which cannot change it now", change->path,
                           file->volume->name);
    if (fd < 0)
        return -1;
    /* A write within the same tick of the kernel's clock would leave the time as it is. */
    bool would_show =
        fabs((double)clock_wall_nanos() - (double)change->held.inode.mtime) > COARSEST_TICK;

    file->unwritten = file->backing && would_show ? change->held.inode : (struct inode){0};
    index_set_use(change->store->index, change->held.inode.id, change->held.inode.incarnation,
                  USE_WRITING, disk->position);
    if (begin_generation(change, disk->position, error) < 0) {
        file_declare_use(file);
        return -1;
    }

    int read_fd =
        file->backing && file->read_fd >= 0 ? file->read_fd : descriptor_reopen(fd, O_RDONLY);

    file_set_descriptors(file, disk, read_fd, fd_take(&fd));
    file_set_writing(file);
    return 0;
}

/* The same as change_open() for a file that is held open. */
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
    if (!volume_is_writable(file->volume) && !file->writing &&
        growth_move_nameless(file, 0, error) < 0)
        return volume_require_writable(file->volume, error) ?: -1;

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

    if (file->writing &&
        (volume_is_writable(file->volume) || !file->volume->online || file->backing))
        return file->write_fd >= 0 ? 0 : reopen_held_copy(file, error);
    /* Its disk can only be read now, so it begins afresh on another. */
    if (file->writing && file_end_writing(file, error) < 0)
        return -1;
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

/* Returns 1 if the disk had more than the record, 0 if not, or -1. */
static int record_held(struct open_file *file, struct change *change, struct error *error)
{
    struct tier *disk = file->volume->storage;
    struct copy_set after = change->held;
    struct stored stored;

    if (disk->disk->look_at(disk, file_descriptor(file), &stored, error) < 0)
        return volume_failed(file->volume, error);
    /* Another program may have put something else at its path on the disk. A scan takes that in. */
    if (is_recorded(&after.inode, &stored) || !stored.links ||
        after.inode.volume != file->volume->position)
        return 0;
    copy_set_advance(&after);
    inode_take_writes(&after.inode, &stored);
    copy_set_put(&after, copy_from(after.inode.volume, &stored, COPY_NEEDED));
    change->more.origin = ORIGIN_MOUNT;
    return change_commit(change, &after, DEFERRED, error) < 0 ? -1 : 1;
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
    /* Looking first saves the lock. An empty file has seldom stayed so. */
    if (inode.version.size &&
        disk->disk->look_at(disk, file_descriptor(file), &stored, error) == 0 &&
        is_recorded(&inode, &stored))
        return 0;
    if (vnode_begin_change(posix, file->node, &change, error) < 0)
        return error->code == ERROR_NOT_FOUND ? 0 : -1;

    volume_begin_handover(file->volume);

    int result = record_held(file, &change, error);

    if (result > 0)
        growth_release(file, file->allowance);
    volume_end_handover(file->volume);
    change_end(&change);
    if (result == 0)
        return 0;
    file->modified = true;
    if (file->backing && file->mappable)
        posix->kernel.drop_inode(posix->kernel.context, file->node, false);
    return MIN_OF(result, 0);
}

/* A rename over another file may have given it that file's copies, as its previous generation. */
static bool is_as_it_was(const struct copy_set *set, const struct inode *before)
{
    EACH_COPY (copy, set) {
        if (copy->generation == before->generation && !inode_is_on(before, copy->volume))
            return false;
    }
    return set->inode.generation == before->generation + 1 &&
           version_equal(set->inode.version, before->version);
}

/*
 * A writer that joins a reader's passthrough cannot be watched, so its generation began when it
 * opened the file. If it wrote nothing, the file gets its checksum and its copies back.
 */
static void undo_idle_generation(struct open_file *file)
{
    const struct inode *before = &file->unwritten;
    struct change change;
    struct error error;

    if (!before->mode || file->modified ||
        (!before->has_copy_rows && !checksum_known(before->checksum)) ||
        vnode_begin_change(file->posix, file->node, &change, &error) < 0)
        return;

    struct copy_set after = change.held;
    struct copy *primary = copy_set_find(&after, after.inode.volume);

    if (is_as_it_was(&after, before)) {
        primary->generation = after.inode.generation = before->generation;
        primary->durable = before->durable;
        copy_set_revive(&after, before->generation);
        after.inode.checksum = before->checksum;
        copy_set_balance(change.store, &after,
                         copies_wanted(store_config(change.store), change.path, before));
        index_set_use(change.store->index, before->id, before->incarnation, USE_TIED,
                      primary->volume);
        change.more.origin = ORIGIN_MOUNT;
        if (change_commit(&change, &after, LAZY, &error) < 0)
            log_warning("mount: %s", error.message);
    }
    change_end(&change);
}

/* The writer may have set the time back, so that the previous generation looks the later one. */
static void note_outdated_copies(struct open_file *file)
{
    struct change change;
    struct inode inode;
    struct error gone;

    if (vnode_get(file->posix, file->node, &inode, NULL, &gone) < 0 || !inode.has_copy_rows ||
        vnode_begin_change(file->posix, file->node, &change, &gone) < 0)
        return;
    change_note_outdated(&change);
    change_end(&change);
}

/* If the record fails, the file is met as one that another program has written. */
int file_end_writing(struct open_file *file, struct error *error)
{
    struct buffer path = {0};
    struct inode inode;
    struct error gone;
    int result = file_record(file, error);

    if (result == 0)
        undo_idle_generation(file);
    file->unwritten = (struct inode){0};
    growth_release(file, 0);
    if (file->read_fd >= 0)
        file_set_descriptors(file, file->volume, file->read_fd, -1);
    rwlock_write(&file->descriptors);
    file->writing = false;
    rwlock_unlock(&file->descriptors);
    file_declare_use(file);
    note_outdated_copies(file);
    if (file->modified && vnode_get(file->posix, file->node, &inode, &path, &gone) == 0)
        store_count_write(file->posix->store, path.data, &inode, file->placed);
    buffer_free(&path);
    file->modified = file->placed = false;
    file_put(file);
    return result;
}
