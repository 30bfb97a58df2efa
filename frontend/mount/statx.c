/* FUSE_STATX (Linux 6.6), which libfuse 3.14 predates. Only its reply can carry a birth time. */
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "common/base/clock.h"
#include "frontend/mount/session.h"

/* From version 7.39 of <linux/fuse.h>, whose fuse_statx is laid out as a struct statx. */
struct statx_reply {
    uint64_t valid_seconds;
    uint32_t valid_nanos, flags;
    uint64_t spare[2];
    struct statx status;
};

_Static_assert(sizeof(struct statx_reply) == 288, "the kernel takes a reply of no other size");

static struct statx_timestamp timestamp_of(struct timespec time)
{
    return (struct statx_timestamp){.tv_sec = time.tv_sec, .tv_nsec = (uint32_t)time.tv_nsec};
}

static struct statx status_of(const struct entry *entry)
{
    const struct stat *status = &entry->status;

    return (struct statx){
        .stx_mask = STATX_BASIC_STATS | (entry->btime ? STATX_BTIME : 0),
        .stx_blksize = (uint32_t)status->st_blksize,
        .stx_nlink = (uint32_t)status->st_nlink,
        .stx_uid = status->st_uid,
        .stx_gid = status->st_gid,
        .stx_mode = (uint16_t)status->st_mode,
        .stx_ino = status->st_ino,
        .stx_size = (uint64_t)status->st_size,
        .stx_blocks = (uint64_t)status->st_blocks,
        .stx_atime = timestamp_of(status->st_atim),
        .stx_btime = timestamp_of(clock_from_nanos(entry->btime)),
        .stx_ctime = timestamp_of(status->st_ctim),
        .stx_mtime = timestamp_of(status->st_mtim),
        .stx_rdev_major = major(status->st_rdev),
        .stx_rdev_minor = minor(status->st_rdev),
    };
}

bool statx_answer(struct mount *mount, const struct fuse_in_header *request)
{
    if (request->opcode != OPCODE_STATX)
        return false;

    struct entry entry;
    struct error error;

    if (posix_stat(mount->posix, request->nodeid, &entry, &error) < 0) {
        request_answer(mount->device, request, posix_errno(&error), NULL, 0);
        return true;
    }

    struct statx_reply reply = {(uint64_t)cache_seconds(&entry), .status = status_of(&entry)};

    request_answer(mount->device, request, 0, &reply, sizeof(reply));
    return true;
}
