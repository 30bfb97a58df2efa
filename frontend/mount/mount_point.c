/* Making a folder ready to be mounted on. A daemon that was killed leaves its mount there, dead. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/path.h"
#include "frontend/mount/session.h"

static bool detach_by_helper(const char *path)
{
    char *arguments[] = {"fusermount3", "-u", "-z", "--", (char *)path, NULL};
    pid_t helper;
    int status;

    return posix_spawnp(&helper, arguments[0], NULL, NULL, arguments, environ) == 0 &&
           waitpid(helper, &status, 0) == helper && status == 0;
}

static int detach_dead_mounts(const char *path, struct error *error)
{
    struct statfs status;

    while (statfs(path, &status) < 0 && (errno == ENOTCONN || errno == ECONNABORTED)) {
        if (umount2(path, MNT_DETACH) < 0 && !detach_by_helper(path))
            return error_set(error, ERROR_BUSY,
                             "%s has a dead mount on it; remove that with umount --lazy", path);
        log_info("removed the dead mount on %s", path);
    }
    return 0;
}

static bool has_fuse_mount(const char *path)
{
    struct statfs file_system;
    struct statx status;

    return statfs(path, &file_system) == 0 && file_system.f_type == FUSE_SUPER_MAGIC &&
           statx(AT_FDCWD, path, 0, 0, &status) == 0 &&
           (status.stx_attributes & STATX_ATTR_MOUNT_ROOT);
}

static bool is_empty(DIR *folder)
{
    for (struct dirent *entry; (entry = readdir(folder));) {
        if (!path_is_dots(entry->d_name))
            return false;
    }
    return true;
}

int mount_point_prepare(const char *path, struct error *error)
{
    if (detach_dead_mounts(path, error) < 0)
        return -1;
    if (has_fuse_mount(path))
        return error_set(error, ERROR_BUSY,
                         "another file system is mounted on %s; unmount it, or change `mount`",
                         path);

    DIR *folder = make_folders(path, ACCESSPERMS) < 0 ? NULL : opendir(path);

    if (!folder)
        return error_errno(error,
                           "cannot mount on %s (make it a folder that this user owns; under "
                           "systemd, add the drop-in mount.conf)",
                           path);
    if (!is_empty(folder))
        log_warning("%s is not empty; the mount hides what is in it", path);
    closedir(folder);
    return 0;
}
