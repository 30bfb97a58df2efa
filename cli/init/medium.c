/*
 * A folder's mount names a block device, which sysfs describes. RAID, LVM and encryption stand on
 * other devices, and count as the slowest of those.
 */
#include "cli/init/medium.h"

#include <dirent.h>
#include <fcntl.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/path.h"

#define DEEPEST_STACK 16

struct mount {
    char *source, *type;
};

static bool is_among(const char *word, const char *const *words)
{
    while (*words && strcmp(*words, word) != 0)
        words++;
    return *words != NULL;
}

/* A later mount hides an earlier one, so the last that holds the folder is the one in use. */
static int find_mount(const char *folder, struct mount *mount, struct error *error)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    struct mntent entry;
    char line[4 * PATH_MAX_BYTES];

    if (!table)
        return error_errno(error, "the table of mounts cannot be read");
    while (getmntent_r(table, &entry, line, sizeof line)) {
        if (strcmp(entry.mnt_dir, "/") != 0 ? !path_within(folder, entry.mnt_dir) : !!mount->type)
            continue;
        free(mount->source);
        free(mount->type);
        *mount = (struct mount){xstrdup(entry.mnt_fsname), xstrdup(entry.mnt_type)};
    }
    endmntent(table);
    return mount->type ? 0 : error_set(error, ERROR_INVALID, "no mount is listed for it");
}

static int read_own_medium(const char *disk, enum medium *medium, struct error *error)
{
    char *path = xasprintf("%s/queue/rotational", disk);
    struct buffer flag = {0};
    int result = read_small_file(AT_FDCWD, path, 16, &flag) < 0
                     ? error_errno(error, "%s cannot be read", path)
                     : 0;

    if (result == 0 && *buffer_text(&flag) != '0')
        *medium = MEDIUM_HDD;
    else if (result == 0)
        *medium = strncmp(path_name(disk), "nvme", strlen("nvme")) == 0 ? MEDIUM_NVME : MEDIUM_SSD;
    buffer_free(&flag);
    free(path);
    return result;
}

/* The sysfs folder of the whole disk that a device is, or is a partition of. */
static char *find_disk(const char *device, struct error *error)
{
    char *flag = xasprintf("%s/partition", device);
    char *whole = xasprintf("%s/%s", device, access(flag, F_OK) == 0 ? ".." : ".");
    char *disk = realpath(whole, NULL);

    if (!disk)
        error_errno(error, "%s cannot be read", device);
    free(flag);
    free(whole);
    return disk;
}

static int is_member(const struct dirent *entry)
{
    return !path_is_dots(entry->d_name);
}

static int find_slowest(const char *device, unsigned depth, enum medium *slowest,
                        struct error *error);

/* Returns how many devices `list` names, or -1. A list that is not there is empty. */
static int find_slowest_in(const char *list, unsigned depth, enum medium *slowest,
                           struct error *error)
{
    struct dirent **members = NULL;
    int count = MAX_OF(scandir(list, &members, is_member, alphasort), 0), result = count;

    for (int i = 0; i < count; i++) {
        char *member = xasprintf("%s/%s", list, members[i]->d_name);

        if (result >= 0 && find_slowest(member, depth + 1, slowest, error) < 0)
            result = -1;
        free(member);
        free(members[i]);
    }
    free(members);
    return result;
}

static int find_slowest(const char *device, unsigned depth, enum medium *slowest,
                        struct error *error)
{
    char *disk = find_disk(device, error);

    if (!disk)
        return -1;

    char *list = xasprintf("%s/slaves", disk);
    int members = depth < DEEPEST_STACK ? find_slowest_in(list, depth, slowest, error) : 0;
    enum medium own = *slowest;
    int result = members == 0 ? read_own_medium(disk, &own, error) : MIN_OF(members, 0);

    *slowest = MAX_OF(*slowest, own);
    free(list);
    free(disk);
    return result;
}

static int find_block_medium(const char *folder, const struct mount *mount, enum medium *medium,
                             struct error *error)
{
    struct stat status;

    if (stat(folder, &status) < 0)
        return error_errno(error, "it cannot be read");

    dev_t number = status.st_dev;

    /* btrfs and NTFS-3G make up device numbers of their own. */
    if (major(number) == 0 && stat(mount->source, &status) == 0 && S_ISBLK(status.st_mode))
        number = status.st_rdev;
    if (major(number) == 0)
        return error_set(error, ERROR_INVALID, "it is on %s, which names no disk", mount->type);

    char device[64];

    snprintf(device, sizeof device, "/sys/dev/block/%u:%u", major(number), minor(number));
    *medium = MEDIUM_NVME;
    return find_slowest(device, 0, medium, error);
}

static int judge(const char *folder, const struct mount *mount, enum medium *medium,
                 struct error *error)
{
    static const char *const networks[] = {"nfs", "nfs4",   "cifs",       "smb3",           "ceph",
                                           "9p",  "lustre", "fuse.sshfs", "fuse.glusterfs", NULL};
    static const char *const memories[] = {"tmpfs", "ramfs", NULL};
    static const char *const pools[] = {"fuse.mergerfs", "fuse.shfs", "fuse.tierd", NULL};

    if (is_among(mount->type, memories))
        return error_set(error, ERROR_REFUSED,
                         "it is in memory, and its files would be lost at a reboot; name a folder "
                         "on a disk");
    if (is_among(mount->type, pools))
        return error_set(error, ERROR_REFUSED,
                         "it is a pool of other disks; name the folders beneath it instead");
    if (!is_among(mount->type, networks))
        return find_block_medium(folder, mount, medium, error);
    *medium = MEDIUM_NETWORK;
    return 0;
}

int medium_find(const char *folder, enum medium *medium, struct error *error)
{
    struct mount mount = {0};
    int result = find_mount(folder, &mount, error) < 0 ? -1 : judge(folder, &mount, medium, error);

    free(mount.source);
    free(mount.type);
    return result;
}
