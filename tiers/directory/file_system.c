/* What the file system under a tier can be trusted with, where it ends, and whether it works. */
#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "tiers/directory/directory.h"

#define PROBE_BYTES 4096
/* Well over the 5 seconds after which ZFS commits by default. */
#define BLOCKS_SETTLE_NANOS (60 * NANOS_PER_SECOND)
#define MOST_HOLES_SOUGHT 4096

enum trait {
    LOCAL = 1,          /* answers from the kernel's caches without asking anyone */
    NO_LEASES = 2,      /* refuses them with the same errno that elsewhere means a writer */
    HIDDEN_WRITERS = 4, /* a file can be written from another host, or on a disk beneath */
    OWN_CACHE = 8,      /* has a cache on this host that tierd cannot drop */
};

static const struct kind {
    uint32_t magic;
    unsigned traits;
    const char *name;
} kinds[] = {
    {EXT4_SUPER_MAGIC, LOCAL, "ext4"},
    {XFS_SUPER_MAGIC, LOCAL, "XFS"},
    {BTRFS_SUPER_MAGIC, LOCAL, "btrfs"},
    {F2FS_SUPER_MAGIC, LOCAL, "F2FS"},
    {0x2fc12fc1, OWN_CACHE, "ZFS"},
    {0x65735546, HIDDEN_WRITERS | OWN_CACHE, "FUSE"},
    {NFS_SUPER_MAGIC, HIDDEN_WRITERS | NO_LEASES, "NFS"},
    {0xfe534d42, HIDDEN_WRITERS | NO_LEASES, "SMB"},
    {0xff534d42, HIDDEN_WRITERS | NO_LEASES, "SMB"},
    {0x00c36400, HIDDEN_WRITERS | NO_LEASES, "CephFS"},
    {V9FS_MAGIC, HIDDEN_WRITERS | NO_LEASES, "9P"},
    {0x6b414653, HIDDEN_WRITERS | NO_LEASES, "AFS"},
    {AFS_SUPER_MAGIC, HIDDEN_WRITERS | NO_LEASES, "AFS"},
    {0x0bd00bd0, HIDDEN_WRITERS, "Lustre"},
    {0x47504653, HIDDEN_WRITERS, "GPFS"},
    {0x19830326, HIDDEN_WRITERS, "BeeGFS"},
    {0x01161970, HIDDEN_WRITERS, "GFS2"},
    {OCFS2_SUPER_MAGIC, HIDDEN_WRITERS, "OCFS2"},
    {0x786f4256, HIDDEN_WRITERS, "vboxsf"},
    {ECRYPTFS_SUPER_MAGIC, HIDDEN_WRITERS | OWN_CACHE, "eCryptfs"},
};

void file_system_identify(struct directory *directory, int root)
{
    struct statfs system = {0};
    struct kind kind = {.name = "a file system of unknown type"};

    if (fstatfs(root, &system) < 0)
        kind.traits = HIDDEN_WRITERS | NO_LEASES;
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (kinds[i].magic == (uint32_t)system.f_type)
            kind = kinds[i];
    }
    if ((kind.traits & HIDDEN_WRITERS) && !directory->tier.hides_writers)
        log_warning("tier %s is on %s, where tierd cannot see every program that has a file open "
                    "for writing. The source of a move is therefore kept for %s (removal_grace), "
                    "and comes back if it is written to. A local disk is safer",
                    directory->tier.name, kind.name, units_duration(directory->grace).text);
    directory->file_system = kind.name;
    directory->leases_work = !(kind.traits & NO_LEASES);
    directory->tier.hides_writers = kind.traits & HIDDEN_WRITERS;
    directory->has_own_cache = kind.traits & OWN_CACHE;
    directory->is_local = kind.traits & LOCAL;
    directory->cache_answers = directory->is_local && (system.f_flags & (ST_NOATIME | ST_RELATIME));
    directory->keeps_atime = !(system.f_flags & (ST_NOATIME | ST_RDONLY));
}

static int read_past_cache(int root, void *page)
{
    SCOPED int fd = openat(root, MARKER, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);

    if (fd < 0)
        return -1;
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    fcntl(fd, F_SETFL, O_DIRECT); /* where that is refused, dropping the cache has to do */
    return pread(fd, page, PROBE_BYTES, 0) < 0 ? -1 : 0;
}

int file_system_probe(const struct directory *directory, int root, struct error *error)
{
    void *page = must(aligned_alloc(PROBE_BYTES, PROBE_BYTES));
    int result = read_past_cache(root, page) < 0 && is_disk_failure(errno) ? -1 : 0;

    if (result < 0) {
        error_errno(error, "the file system of %s has failed (see dmesg); it cannot read " MARKER,
                    directory->path);
        error->code = ERROR_OFFLINE;
    }
    free(page);
    return result;
}

/* Returns the bytes in holes, up to `most`; or -1 if the descriptor cannot seek. */
static int64_t seek_holes(int fd, off_t size, uint64_t most)
{
    uint64_t found = 0;
    off_t data = 0;

    for (unsigned sought = 0; found < most && data < size; sought++) {
        if (sought == MOST_HOLES_SOUGHT) /* it is sparse beyond doubt */
            return (int64_t)most;

        off_t hole = lseek(fd, data, SEEK_HOLE);

        if (hole < 0 && errno == EBADF)
            return -1;
        if (hole < 0 || hole >= size)
            break;
        data = lseek(fd, hole, SEEK_DATA);
        if (data < 0 && errno == ENXIO)
            data = size;
        if (data <= hole)
            break;
        found += (uint64_t)(MIN_OF(data, size) - hole);
    }
    return (int64_t)MIN_OF(found, most);
}

/*
 * ZFS counts a file's blocks only when its transaction group commits, and reports one until then.
 * Later a gap is believed, since compression also makes one, and not every file system can seek.
 */
void file_system_check_holes(const struct directory *directory, int fd, const char *name,
                             struct stored *stored)
{
    if (!stored->holes || (stored->version.size - stored->holes != S_BLKSIZE &&
                           stored->ctime < clock_wall_nanos() - BLOCKS_SETTLE_NANOS))
        return;

    /* On ZFS itself, seeking in a file that was just written waits for that commit. */
    if (directory->has_own_cache && !directory->tier.hides_writers &&
        stored->ctime >= clock_wall_nanos() - BLOCKS_SETTLE_NANOS) {
        stored->holes = 0;
        return;
    }

    off_t size = (off_t)stored->version.size;
    int64_t holes = name ? -1 : seek_holes(fd, size, stored->holes);
    int flags = O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;

    if (holes < 0) {
        SCOPED int opened =
            name ? openat(fd, name, flags | O_NOFOLLOW) : open(proc_link_of(fd).text, flags);

        holes = opened < 0 ? 0 : seek_holes(opened, size, stored->holes);
    }
    stored->holes = (uint64_t)MAX_OF(holes, 0);
}

static bool is_numbered(const char *name, const char *start, size_t digits)
{
    size_t length = strlen(start);

    return strncmp(name, start, length) == 0 && strlen(name + length) == digits &&
           strspn(name + length, "0123456789abcdef") == digits;
}

bool file_system_is_remnant(const char *name)
{
    return is_numbered(name, ".fuse_hidden", 16) || is_numbered(name, ".nfs", 24) ||
           is_numbered(name, ".nfs", 16);
}

int file_system_locate(int fd, struct statx *place)
{
    return statx(fd, "", AT_EMPTY_PATH, STATX_MNT_ID, place);
}

const char *file_system_boundary(const struct statx *root, const struct statx *place)
{
    if (place->stx_mnt_id != root->stx_mnt_id)
        return "a mount of another file system";
    if (place->stx_dev_major != root->stx_dev_major || place->stx_dev_minor != root->stx_dev_minor)
        return "a subvolume or another file system";
    return NULL;
}

int file_system_count_parents(struct directory *directory, const char *path, struct error *error)
{
    SCOPED int folder = fcntl(directory->root, F_DUPFD_CLOEXEC, 0);
    struct statx root, place;
    int count = 0;

    if (folder < 0 || file_system_locate(folder, &root) < 0)
        return directory_fail(directory, "open the root for", path, error);
    for (const char *rest = path, *slash; (slash = strchr(rest, '/')); rest = slash + 1, count++) {
        char *name = xstrndup(rest, (size_t)(slash - rest));
        SCOPED int parent = folder;

        folder = openat(parent, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        free(name);
        if (folder < 0 || file_system_locate(folder, &place) < 0)
            break; /* making the folder will tell what is wrong, if anything is */

        const char *boundary = file_system_boundary(&root, &place);

        if (boundary)
            return error_set(error, ERROR_REFUSED,
                             "%.*s on tier %s is %s, which tierd does not enter; make it a plain "
                             "folder, or keep these files off the tier with a rule",
                             (int)(slash - path), path, directory->tier.name, boundary);
    }
    return count;
}
