/* Attaching a directory, and knowing whether it is still there. */
#include "tiers/directory/directory.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "tiers/directory/dispatch.h"

/* Well below the time after which any disk spins down. */
#define AWAKE_SECONDS 120.0
/* A small file can lie within its inode, and so take no blocks. */
#define LEAST_HOLES 4096

struct stored directory_stored(const struct stat *status)
{
    /*
     * The tag is the mtime and not the inode, so that it survives a restore or a remount. It wraps
     * around where the mtime is clamped, so that far dates still differ.
     */
    uint64_t tag =
        (uint64_t)status->st_mtim.tv_sec * NANOS_PER_SECOND + (uint64_t)status->st_mtim.tv_nsec;

    uint64_t size = (uint64_t)status->st_size, taken = (uint64_t)status->st_blocks * S_BLKSIZE;

    return (struct stored){
        .version = {size, tag},
        .mtime = clock_to_nanos(status->st_mtim),
        .mode = status->st_mode,
        .uid = status->st_uid,
        .gid = status->st_gid,
        .links = (uint32_t)status->st_nlink,
        .identity = status->st_ino,
        .holes = S_ISREG(status->st_mode) && size > taken + LEAST_HOLES ? size - taken : 0,
        .device = status->st_rdev,
        .ctime = clock_to_nanos(status->st_ctim),
        .atime = clock_to_nanos(status->st_atim),
    };
}

struct stored directory_stored_named(struct directory *directory, const struct stat *status)
{
    struct stored stored = directory_stored(status);

    stored.touched = horizon_suspect(directory->edits, status);
    return stored;
}

static struct timespec time_from(struct statx_timestamp time)
{
    return (struct timespec){time.tv_sec, time.tv_nsec};
}

int stat_with_btime(int fd, const char *name, struct stat *status, int64_t *btime)
{
    struct statx found;

    if (statx(fd, name, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT,
              STATX_BASIC_STATS | STATX_BTIME, &found) < 0)
        return -1;
    *status = (struct stat){
        .st_dev = makedev(found.stx_dev_major, found.stx_dev_minor),
        .st_ino = found.stx_ino,
        .st_mode = found.stx_mode,
        .st_nlink = found.stx_nlink,
        .st_uid = found.stx_uid,
        .st_gid = found.stx_gid,
        .st_rdev = makedev(found.stx_rdev_major, found.stx_rdev_minor),
        .st_size = (off_t)found.stx_size,
        .st_blksize = found.stx_blksize,
        .st_blocks = (blkcnt_t)found.stx_blocks,
        .st_atim = time_from(found.stx_atime),
        .st_mtim = time_from(found.stx_mtime),
        .st_ctim = time_from(found.stx_ctime),
    };
    *btime = found.stx_mask & STATX_BTIME ? clock_to_nanos(time_from(found.stx_btime)) : 0;
    return 0;
}

void directory_note_activity(struct directory *directory)
{
    directory->last_activity = clock_steady();
    tier_note_use(&directory->tier, directory->last_activity);
}

bool directory_is_awake(struct tier *tier)
{
    return clock_steady() - directory_of(tier)->last_activity < AWAKE_SECONDS;
}

uint64_t directory_device(struct tier *tier)
{
    return directory_of(tier)->device;
}

void directory_detach(struct tier *tier)
{
    struct directory *directory = directory_of(tier);
    SCOPED int nothing = open("/dev/null", O_RDONLY | O_CLOEXEC);

    if (nothing >= 0)
        dup3(nothing, directory->root, O_CLOEXEC); /* if it fails, the old root stays harmlessly */
    mutex_lock(&directory->attachment);
    SCOPED int claim = fd_take(&directory->claim);
    mutex_unlock(&directory->attachment);
}

int directory_present(struct directory *directory, struct error *error)
{
    char *path = xasprintf("%s/" MARKER, directory->path);
    struct stat status;
    int result = stat(path, &status);

    if (result < 0)
        error_errno(error, "cannot find %s (is the disk mounted?)", path);
    free(path);
    mutex_lock(&directory->attachment);
    if (result == 0 && (directory->claim < 0 || status.st_dev != directory->marker.st_dev ||
                        status.st_ino != directory->marker.st_ino))
        result = error_set(error, ERROR_OFFLINE, "%s has been away and is not attached again yet",
                           directory->path);
    mutex_unlock(&directory->attachment);
    if (result < 0)
        error->code = ERROR_OFFLINE;
    return result;
}

int directory_fail(struct directory *directory, const char *action, const char *path,
                   struct error *error)
{
    int number = errno;

    if (directory_present(directory, error) < 0)
        return -1;
    /* One bad sector is that file's trouble. A disk that cannot read its marker is the tier's. */
    if (is_disk_failure(number) && file_system_probe(directory, directory->root, error) < 0)
        return -1;
    /* A symlink, a file or a mount on the way means that no file of this tier has the path. */
    errno = number == ELOOP || number == ENOTDIR || number == EXDEV ? ENOENT : number;
    return error_errno(error, "cannot %s %s on tier %s", action, path, directory->tier.name);
}

static int open_root(const struct directory *directory, struct error *error)
{
    int root = open(directory->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (root < 0) {
        error_errno(error, "cannot open %s (mount or create it, and let this user in)",
                    directory->path);
        error->code = ERROR_OFFLINE;
    }
    return root;
}

static int make_private_folders(int root)
{
    static const char *const folders[] = {PRIVATE_FOLDER, STAGING, LEAVING, HELD, QUARANTINE};

    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        if (mkdirat(root, folders[i], 0700) < 0 && errno != EEXIST)
            return -1;
        SCOPED int real = open_folder(root, folders[i]);
        if (real < 0)
            return -1;
    }
    return 0;
}

static int read_marker(const struct directory *directory, int root, struct marker *marker,
                       struct error *error)
{
    struct buffer text = {0};
    int result = read_small_file(root, MARKER, 4096, &text);

    if (result < 0 && errno == ENOENT)
        error_set(error, ERROR_NOT_FOUND, "%s has no " MARKER " (is the disk mounted?)",
                  directory->path);
    else if (result < 0)
        error_errno(error, "cannot read %s/" MARKER, directory->path);
    else
        result = marker_parse(buffer_text(&text), marker, error);
    buffer_free(&text);
    return result;
}

int directory_attach(struct tier *tier, struct marker *marker, struct error *error)
{
    struct directory *directory = directory_of(tier);
    struct stat status;

    directory_detach(tier);

    SCOPED int root = open_root(directory, error);
    if (root < 0 || file_system_probe(directory, root, error) < 0 ||
        read_marker(directory, root, marker, error) < 0)
        return -1;
    SCOPED int claim = open_folder(root, PRIVATE_FOLDER);
    if (claim < 0 || fstatat(root, MARKER, &status, 0) < 0)
        return error_errno(error, "cannot open %s/" PRIVATE_FOLDER, directory->path);
    if (faccessat(root, PRIVATE_FOLDER "/MARKER", F_OK, 0) == 0)
        return error_set(error, ERROR_REFUSED,
                         "%s ignores letter case, so two files could take one name; use a "
                         "case-sensitive file system",
                         directory->path);
    if (flock(claim, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK)
        return error_set(error, ERROR_BUSY, "another tierd is using %s; stop it first",
                         directory->path);
    /* A tier that is read-only or full still serves its files. */
    if (make_private_folders(root) < 0 && errno != EROFS && errno != ENOSPC)
        return error_errno(error, "cannot set up %s/" PRIVATE_FOLDER, directory->path);
    file_system_identify(directory, root);
    if (dup3(root, directory->root, O_CLOEXEC) < 0)
        return error_errno(error, "cannot attach %s", directory->path);

    mutex_lock(&directory->attachment);
    directory->claim = fd_take(&claim);
    directory->marker = status;
    directory->device = status.st_dev;
    directory->attachments++;
    mutex_unlock(&directory->attachment);
    directory_note_activity(directory);
    horizon_load(directory->edits);
    return 0;
}

static int write_marker(int root, const struct buffer *text)
{
    if (make_private_folders(root) < 0)
        return -1;
    SCOPED int fd =
        openat(root, MARKER ".new", O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0644);
    if (fd < 0 || write_at(fd, text->data, text->length, 0) < 0 || fsync(fd) < 0 ||
        rename_no_replace(root, MARKER ".new", root, MARKER) < 0)
        return -1;
    return sync_folder(root, PRIVATE_FOLDER) < 0 ? -1 : fsync(root);
}

int directory_mark(struct tier *tier, const struct marker *marker, struct error *error)
{
    struct directory *directory = directory_of(tier);
    SCOPED int root = open_root(directory, error);
    struct buffer text = {0};

    if (root < 0)
        return -1;
    marker_format(marker, &text);
    int result = write_marker(root, &text);
    if (result < 0)
        error_errno(error, "cannot write %s/" MARKER " (may this user write there?)",
                    directory->path);
    buffer_free(&text);
    return result;
}

/* A file system that has shut down still answers stat() from memory, but opens nothing. */
static int check_opens(struct directory *directory, struct error *error)
{
    SCOPED int fd = directory->is_local
                        ? openat(directory->root, MARKER, O_RDONLY | O_NONBLOCK | O_CLOEXEC)
                        : -1;

    if (directory->is_local && fd < 0 && is_disk_failure(errno))
        return file_system_probe(directory, directory->root, error);
    return 0;
}

int directory_check(struct tier *tier, uint64_t *total, uint64_t *available, struct error *error)
{
    struct directory *directory = directory_of(tier);
    struct statvfs system;

    if (directory_present(directory, error) < 0 || check_opens(directory, error) < 0)
        return -1;
    if (fstatvfs(directory->root, &system) < 0) {
        error_errno(error, "cannot read the free space of %s", directory->path);
        error->code = ERROR_OFFLINE;
        return -1;
    }
    if (system.f_flag & ST_RDONLY)
        tier->vitals.read_only = true;
    bool writable = !tier->vitals.read_only && (!system.f_files || system.f_ffree);
    *total = system.f_blocks ? (uint64_t)system.f_blocks * system.f_frsize : SIZE_UNKNOWN;
    *available = system.f_blocks ? (uint64_t)system.f_bavail * system.f_frsize : SIZE_UNKNOWN;
    /* Held files give way to new ones. Counted as used, they would drive ever more files off. */
    if (system.f_blocks)
        *available += tier->held_bytes;
    if (!writable)
        *available = 0;
    return 0;
}

int directory_tend(struct tier *tier, tier_visitor *returned, void *context, struct error *error)
{
    struct directory *directory = directory_of(tier);
    int result = held_tend(directory->held, returned, context, error);

    quarantine_tend(directory);
    horizon_tend(directory->edits);
    return result;
}

int directory_stat(struct tier *tier, const char *path, struct stored *stored, struct error *error)
{
    struct directory *directory = directory_of(tier);
    SCOPED int fd = directory_resolve(directory, path, O_PATH);
    struct stat status;
    int64_t btime;

    if (fd < 0 || stat_with_btime(fd, "", &status, &btime) < 0)
        return directory_fail(directory, "find", path, error);
    if (!S_ISREG(status.st_mode))
        return error_set(error, ERROR_EXISTS, "%s on tier %s is not a regular file", path,
                         tier->name);
    *stored = directory_stored_named(directory, &status);
    stored->btime = btime;
    file_system_check_holes(directory, fd, NULL, stored);
    return 0;
}

void directory_destroy(struct tier *tier)
{
    struct directory *directory = directory_of(tier);

    dispatcher_free(directory->dispatcher);

    horizon_free(directory->edits);
    held_free(directory->held);
    free(directory->leave_attributes);
    buffer_free(&directory->unheard_failures);
    close_quietly(&directory->claim);
    close_quietly(&directory->root);
    mutex_destroy(&directory->attachment);
    mutex_destroy(&directory->naming);
    mutex_destroy(&directory->syncing);
    free(directory->path);
    free(tier->name);
    free(directory);
}

struct tier *directory_tier_new(const struct tier_config *config, struct error *error)
{
    if (!config->path || config->bucket) {
        error_set(error, ERROR_INVALID,
                  "give a directory tier a path, or a bucket \"type = s3\" and no path");
        return NULL;
    }
    int root = open("/dev/null", O_RDONLY | O_CLOEXEC);
    if (root < 0) {
        error_errno(error, "cannot open /dev/null");
        return NULL;
    }
    struct directory *directory = xcalloc(1, sizeof(*directory));

    directory->tier.ops = &directory_ops;
    directory->tier.disk = &directory_disk_ops;
    directory->tier.name = xstrdup(config->name);
    directory->path = xstrdup(config->path);
    directory->tier.watched_by = WATCH_SCANS;
    directory->tier.sleep_after = config->sleep_after;
    directory->watched = config->watch;
    directory->grace = config->removal_grace;
    directory->leave_attributes =
        config->leave_attributes ? xstrdup(config->leave_attributes) : NULL;
    directory->dispatcher = dispatcher_new();
    directory->held = held_new(directory);
    directory->edits = horizon_new(directory);
    directory->root = root;
    directory->claim = -1;
    random_hex(directory->run, sizeof(directory->run) - 1);
    mutex_init(&directory->attachment, LOCK_ATTACHMENT);
    mutex_init(&directory->naming, LOCK_NAMING);
    mutex_init(&directory->syncing, LOCK_LEAF);
    signal(SIGIO, SIG_IGN); /* sent when a writer wants a lease back; we poll instead */
    return &directory->tier;
}
