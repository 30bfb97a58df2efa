/* Writing a file aside, and giving it its name only once it is whole and durable (invariant 3). */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/step.h"
#include "common/base/thread.h"
#include "tiers/directory/directory.h"

#define HOLE_GRAIN 4096
#define WRITEBACK_SPAN (UINT64_C(8) << 20)
#define GENTLE_SPAN (UINT64_C(1) << 20)
#define SPANS_IN_FLIGHT 2
#define VERIFY_PIECE (2 << 20)
/* Below this, copying the bytes in vain costs no more than a trial of the attributes. */
#define WORTH_A_TRIAL (256 << 10)
/* For the file system's own records, and for writes that run beside this one. */
#define ROOM_TO_SPARE (UINT64_C(16) << 20)

struct file_stage {
    struct stage stage;
    struct directory *directory;
    const struct stage_plan *plan;
    char *name; /* NULL once published */
    int fd;
    uint64_t size, written_back, span;
    struct hasher *read_back; /* of the first `verified` bytes, as the disk has them */
    uint64_t verified;
    struct stored sealed;
};

static int fail(const struct file_stage *file, const char *action, struct error *error)
{
    directory_fail(file->directory, action, file->plan->path, error);
    if (error->code == ERROR_NOT_FOUND) /* it is our own stage or folder that has gone */
        error->code = ERROR_IO;
    return -1;
}

static bool all_zero(const char *data, size_t length)
{
    return data[0] == 0 && memcmp(data, data + 1, length - 1) == 0;
}

static int write_around_holes(int fd, const char *data, size_t length, uint64_t offset)
{
    size_t run = 0; /* where the data not yet written starts */

    for (size_t at = 0, grain; at < length; at += grain) {
        grain = MIN_OF(length - at, HOLE_GRAIN);
        if (!all_zero(data + at, grain))
            continue;
        if (write_at(fd, data + run, at - run, offset + run) < 0)
            return -1;
        run = at + grain;
    }
    return write_at(fd, data + run, length - run, offset + run);
}

static int stage_read(struct stage *stage, void *data, size_t length, uint64_t offset,
                      struct error *error)
{
    struct file_stage *file = (struct file_stage *)stage;

    errno = EIO; /* for a short read */
    if (read_at(file->fd, data, length, offset) != (ssize_t)length)
        return fail(file, "read back", error);
    return 0;
}

/* What lies before `end` must have been written out, and dropped from the cache. */
static int read_back_to(struct file_stage *file, uint64_t end, struct error *error)
{
    char *piece = xmalloc_pages(MIN_OF(end - file->verified, VERIFY_PIECE));
    int result = 0;

    if (!file->read_back)
        file->read_back = hasher_new();
    while (result == 0 && file->verified < end) {
        size_t length = MIN_OF(end - file->verified, VERIFY_PIECE);

        result = file->directory->tier.vitals.stopping
                     ? error_set(error, ERROR_BUSY, "tierd is stopping")
                     : stage_read(&file->stage, piece, length, file->verified, error);
        if (result == 0)
            hasher_add(file->read_back, piece, length);
        file->verified += length;
    }
    free(piece);
    return result;
}

/*
 * A move is read back while it is still being written, and takes little of the cache. The latest
 * spans are on their way out meanwhile, which keeps the disk busy. Reading directly saves most of
 * the processor's work; a file system that cannot do so is read from its emptied cache.
 */
static int verify_behind(struct file_stage *file, struct error *error)
{
    if (file->written_back < (SPANS_IN_FLIGHT + 1) * file->span)
        return 0;

    off_t start = (off_t)(file->written_back - (SPANS_IN_FLIGHT + 1) * file->span);
    unsigned wait =
        SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;

    /* An error that this reports is not reported again by fsync(). */
    if (sync_file_range(file->fd, start, (off_t)file->span, wait) < 0)
        return fail(file, "write", error);
    posix_fadvise(file->fd, start, (off_t)file->span, POSIX_FADV_DONTNEED);

    bool direct = fcntl(file->fd, F_SETFL, O_DIRECT) == 0;
    int result = read_back_to(file, (uint64_t)start + file->span, error);

    if (direct && fcntl(file->fd, F_SETFL, 0) < 0)
        return fail(file, "read back", error);
    posix_fadvise(file->fd, start, (off_t)file->span, POSIX_FADV_DONTNEED);
    return result;
}

static int write_piece(const struct file_stage *file, const void *data, size_t length)
{
    return file->plan->sparse ? write_around_holes(file->fd, data, length, file->size)
                              : write_at(file->fd, data, length, file->size);
}

static int stage_write(struct stage *stage, const void *data, size_t length, struct error *error)
{
    struct file_stage *file = (struct file_stage *)stage;
    const struct stage_plan *plan = file->plan;
    int result = write_piece(file, data, length);

    if (result < 0 && errno == ENOSPC && file->directory->tier.held_files) {
        held_make_room(file->directory->held, length + ROOM_TO_SPARE);
        result = write_piece(file, data, length);
    }
    if (result < 0)
        return fail(file, "write", error);
    file->size += length;
    while (result == 0 && file->size - file->written_back >= file->span) {
        /* Start the disk early, or the final sync stalls the tier. Errors still reach fsync(). */
        sync_file_range(file->fd, (off_t)file->written_back, (off_t)file->span,
                        SYNC_FILE_RANGE_WRITE);
        file->written_back += file->span;
        step_reached("span.written");
        if (plan->faithful && !plan->sparse && file->directory->is_local)
            result = verify_behind(file, error);
    }
    return result;
}

/* Drops the cache first, so that what is checked is what the disk holds. */
static int verify(struct file_stage *file, struct checksum expected, struct error *error)
{
    posix_fadvise(file->fd, (off_t)file->verified, 0, POSIX_FADV_DONTNEED);
    if (read_back_to(file, file->size, error) < 0)
        return -1;
    if (!checksum_equal(hasher_result(file->read_back), expected))
        return error_set(error, ERROR_IO,
                         "tier %s gave back other bytes than it was given; check its disk",
                         file->directory->tier.name);
    return 0;
}

static int stage_seal(struct stage *stage, struct checksum checksum, struct error *error)
{
    struct file_stage *file = (struct file_stage *)stage;
    const struct stage_plan *plan = file->plan;
    struct stat status;
    int64_t btime;

    if (plan->sparse && ftruncate(file->fd, (off_t)file->size) < 0)
        return fail(file, "extend", error);
    if (attributes_apply_on(file->directory, file->fd, &plan->path_attrs->file,
                            apply_flags_of(plan), error) < 0)
        return error_wrap(error, "on tier %s", file->directory->tier.name);
    thread_await_company();
    if (fsync(file->fd) < 0 || stat_with_btime(file->fd, "", &status, &btime) < 0)
        return fail(file, "sync", error);
    file->sealed = directory_stored(&status);
    file->sealed.btime = btime;
    if (!plan->sparse)
        file->sealed.holes = 0;
    file_system_check_holes(file->directory, file->fd, NULL, &file->sealed);
    if (plan->faithful && verify(file, checksum, error) < 0)
        return -1;
    /* Closed now, or the file would look open for writing once it has its name. */
    return close(fd_take(&file->fd)) < 0 ? fail(file, "close", error) : 0;
}

static int give_name(struct file_stage *file, int folder, bool replace, struct error *error)
{
    const char *path = file->plan->path, *name = path_name(path);
    struct directory *directory = file->directory;
    struct stat there, before;
    bool taken = fstatat(folder, name, &there, AT_SYMLINK_NOFOLLOW) == 0;

    if (!taken && errno != ENOENT)
        return fail(file, "look for", error);
    /* Folders whose files have all been deleted or moved away give way to a file. */
    if (taken && S_ISDIR(there.st_mode) && remove_empty_tree(folder, name) == 0)
        taken = false;
    if (taken && !(replace && S_ISREG(there.st_mode)))
        return error_set(error, ERROR_EXISTS, "tier %s already has %s at %s", directory->tier.name,
                         S_ISREG(there.st_mode)   ? "a file"
                         : S_ISDIR(there.st_mode) ? "a folder"
                                                  : "a symlink or special file",
                         path);
    if (fstat(folder, &before) < 0 ||
        (taken ? renameat : rename_no_replace)(directory->root, file->name, folder, name) < 0)
        return fail(file, "name", error);
    free(file->name);
    file->name = NULL;
    directory_note_own(directory, folder, name);
    if (file->plan->faithful)
        restore_mtime(folder, &before);
    return 0;
}

static int stage_publish(struct stage *stage, bool replace, struct stored *stored,
                         struct error *error)
{
    struct file_stage *file = (struct file_stage *)stage;
    struct directory *directory = file->directory;

    if (directory_present(directory, error) < 0)
        return -1;
    mutex_lock(&directory->naming);
    SCOPED int folder = directory_make_parents(directory, file->plan, error);
    int result = folder < 0 ? -1 : give_name(file, folder, replace, error);
    mutex_unlock(&directory->naming);
    if (result < 0)
        return -1;
    step_reached("tier.renamed");
    thread_await_company();
    if (directory_sync(directory, folder) < 0)
        return fail(file, "sync the folder of", error);
    *stored = file->sealed;
    return 0;
}

static void stage_close(struct stage *stage)
{
    struct file_stage *file = (struct file_stage *)stage;

    close_quietly(&file->fd);
    if (file->name)
        unlinkat(file->directory->root, file->name, 0); /* or else the next sweep does */
    if (file->read_back)
        hasher_free(file->read_back);
    free(file->name);
    free(file);
}

static int stage_share(struct stage *stage)
{
    struct file_stage *file = (struct file_stage *)stage;

    /* What ends in a hole is shorter than it should be until it is sealed. */
    return file->plan->sparse ? -1 : directory_resolve(file->directory, file->name, O_RDONLY);
}

static const struct stage_ops file_stage_ops = {
    .share = stage_share,
    .write = stage_write,
    .read = stage_read,
    .seal = stage_seal,
    .publish = stage_publish,
    .close = stage_close,
};

/* Tried now as well as at the seal, so that a move that cannot keep them copies nothing. */
static int try_attributes(struct file_stage *file, size_t parents_there, struct error *error)
{
    const struct stage_plan *plan = file->plan;
    const struct attributes *attributes = &plan->path_attrs->file;

    if (!plan->faithful || plan->size < WORTH_A_TRIAL)
        return attributes_apply_owner(file->fd, attributes, plan->faithful, error);
    if (attributes_apply_on(file->directory, file->fd, attributes, apply_flags_of(plan), error) < 0)
        return error_wrap(error, "on tier %s", file->directory->tier.name);
    /* The seal must be able to set them again, which a read-only mode would not allow. */
    if (attributes->known && attributes->xattrs.length && fchmod(file->fd, 0600) < 0)
        return fail(file, "set the mode of", error);
    return directory_try_parents(file->directory, plan, parents_there, error);
}

static int create(struct file_stage *file, struct error *error)
{
    struct directory *directory = file->directory;
    const struct stage_plan *plan = file->plan;

    if (directory_present(directory, error) < 0)
        return -1;

    int parents_there = file_system_count_parents(directory, plan->path, error);

    if (parents_there < 0)
        return -1;
    if (plan->size != SIZE_UNKNOWN && !plan->sparse)
        held_make_room(directory->held, plan->size + MIN_OF(plan->size, ROOM_TO_SPARE));
    file->fd = openat(directory->root, file->name, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (file->fd < 0)
        return fail(file, "create", error);
    return try_attributes(file, (size_t)parents_there, error);
}

static struct file_stage *new_stage(struct tier *tier, const struct stage_plan *plan)
{
    struct file_stage *file = xcalloc(1, sizeof(*file));

    file->stage.ops = &file_stage_ops;
    file->directory = directory_of(tier);
    file->plan = plan;
    file->name = directory_stage_name(file->directory);
    file->fd = -1;
    file->span = plan->gentle ? GENTLE_SPAN : WRITEBACK_SPAN;
    return file;
}

struct stage *directory_stage(struct tier *tier, const struct stage_plan *plan, struct error *error)
{
    struct file_stage *file = new_stage(tier, plan);

    if (create(file, error) == 0)
        return &file->stage;
    stage_close(&file->stage);
    return NULL;
}
