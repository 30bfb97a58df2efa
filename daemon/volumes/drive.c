/*
 * Which drive a directory is on, so that two copies do not die together. Partitions, logical
 * volumes, subvolumes and datasets count as the drive or pool beneath them. Where that cannot be
 * told, each file system counts as a drive.
 */
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/volumes/volume.h"

#define DEEPEST_STACK 8

/* The block device that the one match of `pattern`, below the device's folder in /sys, names. */
static bool read_relative(dev_t device, const char *pattern, dev_t *relative)
{
    char *whole = xasprintf("/sys/dev/block/%u:%u/%s", major(device), minor(device), pattern), *end;
    struct buffer text = {0};
    glob_t matches = {0};
    bool found = glob(whole, 0, NULL, &matches) == 0 && matches.gl_pathc == 1 &&
                 read_small_file(AT_FDCWD, matches.gl_pathv[0], 64, &text) == 0 &&
                 strchr(buffer_text(&text), ':');

    if (found) {
        unsigned high = (unsigned)strtoul(text.data, &end, 10);

        *relative = makedev(high, (unsigned)strtoul(end + 1, NULL, 10));
    }
    globfree(&matches);
    buffer_free(&text);
    free(whole);
    return found;
}

/* An array of several drives is one device of its own. */
static dev_t beneath(dev_t device)
{
    for (unsigned depth = 0; depth < DEEPEST_STACK; depth++) {
        if (!read_relative(device, "../dev", &device) &&
            !read_relative(device, "slaves/*/dev", &device))
            break;
    }
    return device;
}

/* Of the file system that `source` names, as the table of mounts has it. */
static uint64_t drive_of_source(const struct mntent *mount, uint64_t file_system)
{
    struct stat source;
    uint64_t pool;

    if (strcmp(mount->mnt_type, "zfs") == 0) {
        memcpy(&pool, checksum_of(mount->mnt_fsname, strcspn(mount->mnt_fsname, "/")).bytes,
               sizeof(pool));
        return pool;
    }
    if (path_within(mount->mnt_fsname, "/dev") && stat(mount->mnt_fsname, &source) == 0 &&
        S_ISBLK(source.st_mode))
        return beneath(source.st_rdev);
    return file_system;
}

uint64_t drive_of(const char *directory, uint64_t file_system)
{
    if (major(file_system))
        return beneath(file_system);

    char *real = realpath(directory, NULL), line[2 * PATH_MAX];
    FILE *mounts = real ? setmntent("/proc/self/mounts", "re") : NULL;
    uint64_t drive = file_system;

    /* A later mount covers an earlier one. */
    for (struct mntent mount; mounts && getmntent_r(mounts, &mount, line, sizeof(line));) {
        if (strcmp(mount.mnt_dir, "/") == 0 || path_within(real, mount.mnt_dir))
            drive = drive_of_source(&mount, file_system);
    }
    if (mounts)
        endmntent(mounts);
    free(real);
    return drive;
}
