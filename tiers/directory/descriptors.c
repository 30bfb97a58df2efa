/* The calls on a file that is open. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "tiers/directory/dispatch.h"

static int run_make_nameless(struct call *call, struct error *error)
{
    struct directory *directory = call->directory;

    call->path = directory_stage_name(directory);
    call->owned = openat(directory->root, call->path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (call->owned < 0 || unlinkat(directory->root, call->path, 0) < 0)
        return directory_fail(directory, "create", "a file without a name", error);
    return 0;
}

int directory_make_nameless(struct tier *tier, struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_STAGES, run_make_nameless, NULL);

    return call_dispatch(call, error) < 0 ? -1 : fd_take(&call->owned);
}

/* If it is given up on, the descriptor may be closed. Whatever it reads then is thrown away. */
static int run_read(struct call *call, struct error *error)
{
    ssize_t got = read_at(call->fd, call->data, call->length, call->numbers[0]);

    if (got < 0)
        return directory_fail(call->directory, "read", call->path, error);
    call->length = (size_t)got;
    return 0;
}

ssize_t directory_read_at(struct tier *tier, int fd, const char *what, void *data, size_t length,
                          uint64_t offset, struct error *error)
{
    struct directory *directory = directory_of(tier);
    ssize_t cached = directory->is_local && dispatch_is_clear(directory, CALL_READS)
                         ? preadv2(fd, &(struct iovec){data, length}, 1, (off_t)offset, RWF_NOWAIT)
                         : -1;

    if (cached == (ssize_t)length)
        return cached;
    cached = MAX_OF(cached, 0);

    SCOPED_CALL call = call_new(tier, CALL_READS, run_read, what);

    call->fd = fd;
    call->length = length - (size_t)cached;
    call->data = xmalloc_pages(call->length);
    call->numbers[0] = offset + (uint64_t)cached;
    if (call_dispatch(call, error) < 0)
        return -1;
    memcpy((char *)data + cached, call->data, call->length);
    return cached + (ssize_t)call->length;
}

ssize_t directory_read(struct tier *tier, int fd, void *data, size_t length, uint64_t offset,
                       struct error *error)
{
    return directory_read_at(tier, fd, "an open file", data, length, offset, error);
}

static int apply_range(int fd, const struct range_change *change)
{
    if (change->kind == RANGE_WRITE)
        return write_at(fd, change->data, change->length, change->offset);
    if (change->kind == RANGE_ALLOCATE)
        return fallocate(fd, change->mode, (off_t)change->offset, (off_t)change->length);
    return ftruncate(fd, (off_t)change->offset);
}

int directory_change_range(struct tier *tier, int fd, const struct range_change *change,
                           struct error *error)
{
    struct directory *directory = directory_of(tier);

    if (dispatch_begin_write(directory, error) < 0)
        return -1;

    int result = apply_range(fd, change) < 0
                     ? error_errno(error, "cannot write to a file on tier %s", tier->name)
                     : 0;

    return dispatch_end_write(directory, result, error);
}

static int sync_to_depth(int fd, enum sync_depth depth)
{
    if (depth == SYNC_WRITE_OUT)
        return sync_file_range(fd, 0, 0,
                               SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE |
                                   SYNC_FILE_RANGE_WAIT_AFTER);
    return depth == SYNC_DATA ? fdatasync(fd) : fsync(fd);
}

/* The kernel tells of a failed write once, and that may be to a sync which nobody awaits. */
static void note_unheard_failure(struct call *call)
{
    struct directory *directory = call->directory;

    if (!call->is_abandoned || !call->numbers[1])
        return;
    mutex_lock(&directory->syncing);
    buffer_add_u64(&directory->unheard_failures, call->numbers[0]);
    mutex_unlock(&directory->syncing);
}

static bool take_unheard_failure(struct directory *directory, uint64_t identity)
{
    struct buffer rest = {0};

    mutex_lock(&directory->syncing);
    for (struct cursor next = cursor_over(&directory->unheard_failures); next.left;) {
        uint64_t failed = cursor_u64(&next);

        if (failed != identity)
            buffer_add_u64(&rest, failed);
    }

    bool has_failed = rest.length < directory->unheard_failures.length;

    buffer_free(&directory->unheard_failures);
    directory->unheard_failures = rest;
    mutex_unlock(&directory->syncing);
    return has_failed;
}

static int run_sync(struct call *call, struct error *error)
{
    SCOPED int fd = fd_take(&call->owned);
    struct stat status = {0};
    int result = fstat(fd, &status) < 0 ? -1 : sync_to_depth(fd, call->flags);

    if (result == 0 && take_unheard_failure(call->directory, status.st_ino)) {
        errno = EIO;
        result = -1;
    }
    call->numbers[0] = status.st_ino;
    call->numbers[1] = result < 0;
    return result < 0
               ? error_errno(error, "cannot sync a file on tier %s", call->directory->tier.name)
               : 0;
}

int directory_sync_file(struct tier *tier, int fd, enum sync_depth depth, struct error *error)
{
    SCOPED_CALL call = call_new(tier, CALL_SYNCS, run_sync, NULL);

    call->flags = depth;
    call->release = note_unheard_failure;
    call->owned = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    if (call->owned < 0)
        return error_errno(error, "cannot sync a file on tier %s", tier->name);
    return call_dispatch(call, error);
}

static int run_close(struct call *call, struct error *unused_error)
{
    (void)unused_error;
    close_quietly(&call->fd);
    return 0;
}

/* A server is told of every close. A local disk has work only at the last, of a deleted file. */
void directory_close(struct tier *tier, int fd)
{
    struct stat status;

    if (fd < 0 || (!tier->hides_writers && fstat(fd, &status) == 0 && status.st_nlink)) {
        close_quietly(&fd);
        return;
    }

    SCOPED_CALL call = call_new(tier, CALL_READS, run_close, NULL);

    call->fd = fd;
    call_dispatch_surely(call);
}

static int examine(struct directory *directory, int fd, struct stored *stored, struct error *error)
{
    struct stat status;
    int64_t btime;

    if (stat_with_btime(fd, "", &status, &btime) < 0)
        return directory_fail(directory, "check", "an open file", error);
    *stored = directory_stored(&status);
    stored->btime = btime;
    file_system_check_holes(directory, fd, NULL, stored);
    return 0;
}

static int run_look_at(struct call *call, struct error *error)
{
    return examine(call->directory, call->fd, &call->stored, error);
}

int directory_look_at(struct tier *tier, int fd, struct stored *stored, struct error *error)
{
    if (!tier->hides_writers)
        return examine(directory_of(tier), fd, stored, error);

    SCOPED_CALL call = call_new(tier, CALL_READS, run_look_at, NULL);

    call->fd = fd;
    if (call_dispatch(call, error) < 0)
        return -1;
    *stored = call->stored;
    return 0;
}
