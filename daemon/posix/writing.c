/* Changing a file's bytes: the writes that tierd serves, truncation and allocation. */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"

#include "common/base/hurry.h"
#include "common/base/memory.h"
#include "daemon/copies/verify.h"
#include "daemon/posix/posix_state.h"

#define LEASE_POLL_SECONDS 0.002
/* Each attempt but the last has made room, or has taken the file to another disk. */
#define MOST_ATTEMPTS 16

/* A larger file would keep its writer waiting for too long. */
#define LARGEST_VERIFIED (64 << 20)

int vnode_keep_unseen_edit(struct posix *posix, vnode_id node, struct error *error)
{
    struct change change;

    if (vnode_begin_change(posix, node, &change, error) < 0)
        return error->code == ERROR_NOT_FOUND ? 0 : -1;

    struct volume *primary = &posix->store->volumes[change.held.inode.volume];
    bool is_on_disk = primary->storage->disk && volume_can_change(primary, change.path);
    /* A disk that cannot change it keeps what is there, and a task removes only what tierd knows.
     */
    int result = is_on_disk ? change_keep_unseen_edit(&change, true, error) : 0;

    change_end(&change);
    return result;
}

/* The first write ends the checksum. Rot that is not found before it would pass for content. */
static int verify_before_writing(struct open_file *file, struct error *error)
{
    struct store *store = file->posix->store;
    struct buffer path = {0};
    struct inode inode;
    struct error ignored; /* what cannot be checked is written as it is */
    int result = 0;

    if (vnode_get(file->posix, file->node, &inode, NULL, &ignored) < 0 ||
        !checksum_known(inode.checksum) || inode.version.size > LARGEST_VERIFIED)
        return 0;

    struct volume *disk = vnode_get(file->posix, file->node, &inode, &path, &ignored) < 0
                              ? NULL
                              : inode_writable_disk(store, &inode, path.data);

    if (disk)
        verify_file(store, path.data, volume_alone(disk->position), NULL, &ignored);
    if (vnode_get(file->posix, file->node, &inode, &path, &ignored) == 0)
        result = inode_require_sound(&inode, path.data, error);
    buffer_free(&path);
    return result;
}

int file_lock_for_writing(struct open_file *file, uint64_t keep, const struct caller *caller,
                          struct error *error)
{
    if (keep && verify_before_writing(file, error) < 0)
        return -1;
    for (double began = clock_steady();;) {
        if (file_lock(file, error) < 0)
            return -1;
        if (file_begin_writing(file, error) == 0)
            return 0;
        mutex_unlock(&file->mutex);
        if (error->number == EAGAIN)
            clock_sleep(LEASE_POLL_SECONDS);
        else if (error->number != EREMOTE || file_recall(file, keep, true, caller, error) < 0)
            return -1;
        if (caller_require_waiting(caller, began, error) < 0)
            return -1;
    }
}

/* At most how many more bytes the file will take. */
static int foresee_growth(struct open_file *file, const struct range_change *change,
                          uint64_t *growth, struct error *error)
{
    struct tier *disk = file->volume->storage;
    uint64_t end = change->offset + change->length;
    struct stored stored;

    *growth = 0;
    if (change->kind == RANGE_TRUNCATE || (change->mode & FALLOC_FL_PUNCH_HOLE))
        return 0;
    if (disk->disk->look_at(disk, file->write_fd, &stored, error) < 0)
        return volume_failed(file->volume, error);

    off_t hole = stored.holes ? lseek(file->write_fd, (off_t)change->offset, SEEK_HOLE) : -1;
    uint64_t solid = MAX_OF(change->offset, hole < 0 ? stored.version.size : (uint64_t)hole);

    *growth = end > solid ? end - solid : 0;
    return 0;
}

static int perform(struct open_file *file, const struct range_change *change, struct error *error)
{
    struct tier *disk = file->volume->storage;
    struct open_state *state = &file->vnode->open;

    if (disk->disk->change_range(disk, file->write_fd, change, error) < 0)
        return volume_failed(file->volume, error);
    if (change->kind == RANGE_TRUNCATE)
        state->written_to = MIN_OF(state->written_to, change->offset);
    else
        volume_take_time(file->volume, !file->modified, change->data ? change->length : 0);
    file->modified = true;
    file->last_write = clock_steady();
    return 0;
}

/* Returns 1 if it is to be tried again, 0 for success, or -1. */
static int attempt(struct open_file *file, const struct range_change *change, struct error *error)
{
    uint64_t growth;
    int result =
        foresee_growth(file, change, &growth, error) < 0 ? -1 : growth_allow(file, growth, error);

    if (result != 0 || perform(file, change, error) == 0)
        return result;
    if (error->code == ERROR_UNAVAILABLE && !volume_is_writable(file->volume) && !file->backing)
        return 1;
    if (error->number != ENOSPC && error->number != EDQUOT)
        return -1;
    return growth_after_refusal(file, change->length, error) < 0 ? -1 : 1;
}

static uint64_t kernels_end(struct open_file *file)
{
    mutex_lock(&file->posix->table);

    uint64_t told = vnode_find(file->posix, file->node)->size;

    mutex_unlock(&file->posix->table);
    return MAX_OF(told, file->vnode->open.written_to);
}

/*
 * The kernel appends at the size that it knows. An upload or another program may have changed that
 * on the disk, or else the last daemon has, for this very call. So the memo has the end of the
 * write. A program can also write within a file that it has opened to append to, or beyond its end.
 */
static int place_write(struct open_file *file, struct range_change *change, bool may_append,
                       const struct caller *caller, struct error *error)
{
    struct tier *disk = file->volume->storage;
    struct open_state *state = &file->vnode->open;
    uint64_t end = may_append ? kernels_end(file) : 0;
    struct stored stored;

    if (may_append && !*caller->memo && change->offset >= end) {
        if (disk->disk->look_at(disk, file->write_fd, &stored, error) < 0)
            return volume_failed(file->volume, error);

        uint64_t earliest = change->offset > end ? change->offset : 0;

        *caller->memo = MAX_OF(stored.version.size, earliest) + change->length;
    }
    if (change->data)
        state->written_to = MAX_OF(state->written_to, change->offset + change->length);
    if (may_append && *caller->memo && *caller->memo - change->length != change->offset) {
        notices_post_rewritten(file->posix, file->node);
        change->offset = *caller->memo - change->length;
    }
    return 0;
}

static int change_range(struct open_file *file, struct range_change change, bool appends,
                        const struct caller *caller, struct error *error)
{
    bool truncates = change.kind == RANGE_TRUNCATE;
    int result = 1;

    for (unsigned attempts = 0; result > 0 && attempts < MOST_ATTEMPTS; attempts++) {
        if (file_lock_for_writing(file, truncates ? change.offset : SIZE_UNKNOWN, caller, error) <
            0)
            return -1;
        result = !attempts && place_write(file, &change, appends, caller, error) < 0
                     ? -1
                     : attempt(file, &change, error);
        if (truncates)
            file_wind_down(file);
        mutex_unlock(&file->mutex);
    }
    if (result <= 0)
        return result;
    return store_require_running(file->posix->store, error)
               ?: error_set(error, ERROR_NO_SPACE, "every disk fills up as fast as room is made");
}

int posix_write(struct handle *handle, const void *data, size_t length, uint64_t offset,
                bool appends, const struct caller *caller, struct error *error)
{
    handle->seen_used = true;
    return change_range(handle->file, (struct range_change){RANGE_WRITE, data, 0, offset, length},
                        appends, caller, error);
}

int posix_allocate(struct handle *handle, int mode, uint64_t offset, uint64_t length,
                   const struct caller *caller, struct error *error)
{
    handle->seen_used = true;
    return change_range(handle->file,
                        (struct range_change){RANGE_ALLOCATE, NULL, mode, offset, length}, false,
                        caller, error);
}

int file_truncate(struct open_file *file, uint64_t size, const struct caller *caller,
                  struct error *error)
{
    return change_range(file, (struct range_change){RANGE_TRUNCATE, .offset = size}, false, caller,
                        error);
}

/* Every close comes here, and must not wait for another thread's write to a disk that hangs. */
static bool lock_promptly(struct open_file *file)
{
    struct error ignored; /* that writer's own close records it */
    HURRY;

    return file_lock(file, &ignored) == 0;
}

int posix_flush(struct handle *handle, struct error *error)
{
    struct open_file *file = handle->file;

    if (!lock_promptly(file))
        return 0;

    int result = file->writing ? file_record(file, error) : 0;

    mutex_unlock(&file->mutex);
    return result;
}
