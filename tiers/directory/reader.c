/* Reading a file, and noticing if anyone changes it meanwhile (invariants 3 and 4). */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "tiers/directory/dispatch.h"

/* O_NONBLOCK, so that a FIFO put in the file's place cannot hold this thread. */
#define READ_FLAGS (O_RDONLY | O_NONBLOCK | O_NOCTTY)
#define COARSEST_CTIME (NANOS_PER_SECOND + NANOS_PER_SECOND / 10)
#define RELATIME_SECONDS 86400
/* Time enough for a download that has begun. */
#define RELATIME_MARGIN 60

struct file_reader {
    struct reader reader;
    struct directory *directory;
    char *path;
    int fd;
    enum read_purpose purpose;
    bool leased;
    struct stat opened;
};

int lease_take(const struct directory *directory, int fd, struct error *error)
{
    if (!directory->leases_work)
        return 0;
    if (fcntl(fd, F_SETLEASE, F_RDLCK) == 0)
        return 1;
    if (errno == EAGAIN)
        return error_set(error, ERROR_BUSY, "another program has it open for writing");
    return 0;
}

bool lease_wanted_back(int fd)
{
    return fcntl(fd, F_GETLEASE) != F_RDLCK;
}

static bool file_holds_up_writer(struct reader *reader)
{
    const struct file_reader *file = (struct file_reader *)reader;

    return file->leased && lease_wanted_back(file->fd);
}

static int yield_to_writer(struct file_reader *file, struct error *error)
{
    if (file_holds_up_writer(&file->reader))
        return error_set(error, ERROR_BUSY, "another program opened it for writing");
    return 0;
}

static int changed(const struct file_reader *file, struct error *error)
{
    return error_set(error, ERROR_CHANGED, "%s changed on tier %s while it was being read",
                     file->path, file->directory->tier.name);
}

static int file_read(struct reader *reader, void *data, size_t length, uint64_t offset,
                     struct error *error)
{
    struct file_reader *file = (struct file_reader *)reader;

    if (yield_to_writer(file, error) < 0)
        return -1;
    ssize_t got = directory_read_at(&file->directory->tier, file->fd, file->path, data, length,
                                    offset, error);
    if (got < 0)
        return -1;
    return (size_t)got == length ? 0 : changed(file, error);
}

/* Under relatime a read writes the atime now and then, and that may wait for the journal. */
static bool would_write_atime(const struct file_reader *file)
{
    const struct stat *status = &file->opened;
    int64_t atime = clock_to_nanos(status->st_atim);

    return file->directory->keeps_atime &&
           (atime <= clock_to_nanos(status->st_mtim) || atime <= clock_to_nanos(status->st_ctim) ||
            time(NULL) - status->st_atime >= RELATIME_SECONDS - RELATIME_MARGIN);
}

static bool file_read_cached(struct reader *reader, void *data, size_t length, uint64_t offset)
{
    struct file_reader *file = (struct file_reader *)reader;

    return !would_write_atime(file) && preadv2(file->fd, &(struct iovec){data, length}, 1,
                                               (off_t)offset, RWF_NOWAIT) == (ssize_t)length;
}

static int file_confirm(struct reader *reader, struct error *error)
{
    struct file_reader *file = (struct file_reader *)reader;
    struct stored now;

    if (directory_look_at(&file->directory->tier, file->fd, &now, error) < 0)
        return -1;
    reader->last_hold = now.links == 0;
    if (!version_equal(now.version, reader->stored.version))
        return changed(file, error);
    /* A client may read on through a rename or a chmod. A move would lose them. */
    if (file->purpose == READ_MOVE &&
        (now.ctime != reader->stored.ctime || now.links != reader->stored.links))
        return changed(file, error);
    return yield_to_writer(file, error);
}

static int run_describe(struct call *call, struct error *error)
{
    if (attributes_read(call->fd, &call->path_attrs.file, error) < 0)
        return -1;
    return attributes_read_parents(call->directory->root, call->path, &call->path_attrs, error);
}

static int file_describe(struct reader *reader, struct path_attrs *path_attrs, struct error *error)
{
    struct file_reader *file = (struct file_reader *)reader;
    SCOPED_CALL call = call_new(&file->directory->tier, CALL_READS, run_describe, file->path);

    call->fd = file->fd;
    if (call_dispatch(call, error) < 0)
        return -1;
    path_attrs_copy(path_attrs, &call->path_attrs);
    return 0;
}

static void file_close(struct reader *reader)
{
    struct file_reader *file = (struct file_reader *)reader;

    if (reader->ops->read_cached && !reader->last_hold) /* an event loop may be calling */
        close_quietly(&file->fd);
    else
        directory_close(&file->directory->tier, file->fd);
    free(file->path);
    free(file);
}

static const struct reader_ops file_ops = {
    .read = file_read,
    .confirm = file_confirm,
    .describe = file_describe,
    .holds_up_writer = file_holds_up_writer,
    .close = file_close,
};

static const struct reader_ops cached_file_ops = {
    .read = file_read,
    .read_cached = file_read_cached,
    .confirm = file_confirm,
    .close = file_close,
};

static int prepare_move(struct file_reader *file, struct error *error)
{
    struct directory *directory = file->directory;
    SCOPED int folder = directory_resolve_parent(directory, file->path);

    /* A read-only disk gives its files up all the same, and removes them when it can. */
    if (folder < 0 || (faccessat(folder, ".", W_OK, AT_EACCESS) < 0 && errno != EROFS))
        return directory_fail(directory, "change the folder of", file->path, error);

    int leased = lease_take(directory, file->fd, error);
    if (leased == 0 && directory->watched && !directory->tier.hides_writers)
        return error_set(error, ERROR_REFUSED,
                         "without a lease tierd cannot tell whether it is being written; that "
                         "needs CAP_LEASE for other users' files");
    file->leased = leased > 0;
    return leased < 0 ? -1 : 0;
}

static int open_file(struct file_reader *file, struct error *error)
{
    int flags = READ_FLAGS;
    bool housekeeping = file->purpose != READ_SERVE;

    file->fd = directory_resolve(file->directory, file->path, flags | (housekeeping * O_NOATIME));
    if (file->fd < 0 && errno == EPERM && housekeeping)
        file->fd = directory_resolve(file->directory, file->path, flags);
    if (file->fd < 0 || fstat(file->fd, &file->opened) < 0)
        return directory_fail(file->directory, "open", file->path, error);
    if (!S_ISREG(file->opened.st_mode))
        return error_set(error, ERROR_NOT_FOUND, "%s on tier %s is no longer a regular file",
                         file->path, file->directory->tier.name);
    file->reader.stored = directory_stored_named(file->directory, &file->opened);
    file_system_check_holes(file->directory, file->fd, NULL, &file->reader.stored);
    file->reader.sparse = file->opened.st_blocks * S_BLKSIZE < file->opened.st_size;
    if (file->purpose == READ_VERIFY)
        posix_fadvise(file->fd, 0, 0, POSIX_FADV_DONTNEED);
    return file->purpose == READ_MOVE ? prepare_move(file, error) : 0;
}

struct reader *directory_open(struct tier *tier, const char *path, enum read_purpose purpose,
                              struct error *error)
{
    struct file_reader *file = xcalloc(1, sizeof(*file));

    file->reader.ops = &file_ops;
    file->directory = directory_of(tier);
    file->path = xstrdup(path);
    file->purpose = purpose;
    if (open_file(file, error) == 0)
        return &file->reader;
    file_close(&file->reader);
    return NULL;
}

static uint64_t stamp_of(const struct stat *status)
{
    uint64_t parts[] = {status->st_dev, status->st_ino, (uint64_t)clock_to_nanos(status->st_ctim)};
    uint64_t stamp;

    /* A second change within one tick of the clock could leave the ctime as it is. */
    if (clock_to_nanos(status->st_ctim) > clock_wall_nanos() - COARSEST_CTIME)
        return 0;
    memcpy(&stamp, checksum_of(parts, sizeof(parts)).bytes, sizeof(stamp));
    return stamp;
}

/* This may follow a symlink among the folders, but only to find that it is the same file. */
uint64_t directory_stamp(struct tier *tier, const char *path)
{
    struct stat status;

    return fstatat(directory_of(tier)->root, path, &status, AT_SYMLINK_NOFOLLOW) < 0
               ? 0
               : stamp_of(&status);
}

struct reader *directory_open_cached(struct tier *tier, const char *path)
{
    struct directory *directory = directory_of(tier);
    SCOPED int fd =
        directory->cache_answers ? directory_resolve_cached(directory, path, READ_FLAGS) : -1;
    struct stat status;

    if (fd < 0 || fstat(fd, &status) < 0 || !S_ISREG(status.st_mode))
        return NULL;

    struct file_reader *file = xmalloc(sizeof(*file));

    *file = (struct file_reader){
        {&cached_file_ops, .stored = directory_stored(&status), .stamp = stamp_of(&status)},
        directory,
        xstrdup(path),
        fd_take(&fd),
        READ_SERVE,
        .opened = status};
    return &file->reader;
}
