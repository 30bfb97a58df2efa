#include "frontend/mount/mount_point.h"

#define FUSE_USE_VERSION 312

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <limits.h>
#include <linux/capability.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "common/base/thread.h"

#define OPTIONS "fsname=tierd,subtype=tierd,default_permissions,noatime"
#define SILENCE_SECONDS 3
#define MOVE_BENEATH 0x200 /* MOVE_MOUNT_BENEATH, from Linux 6.5 */

/* FUSE would mount on a file too. This asks nothing of a mount that is there. */
static char *real_folder(const char *path)
{
    SCOPED int folder = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);

    return folder < 0 ? NULL : real_path(path);
}

char *mount_point_make(const char *path, struct error *error)
{
    char *point = real_folder(path);

    if (!point && errno == ENOENT && make_folders(path, ACCESSPERMS) == 0)
        point = real_folder(path);
    if (!point)
        error_errno(error,
                    "cannot mount on %s (make it a folder that this user owns; under systemd, add "
                    "the drop-in mount.conf)",
                    path);
    return point;
}

void mount_point_let_go(const char *point)
{
    DIR *descriptors = opendir("/proc/self/fd");
    char target[PATH_MAX];

    for (struct dirent *entry; descriptors && (entry = readdir(descriptors));) {
        ssize_t length = readlinkat(dirfd(descriptors), entry->d_name, target, sizeof(target) - 1);
        int fd = (int)strtol(entry->d_name, NULL, 10);

        target[MAX_OF(length, 0)] = '\0';
        if (fd > STDERR_FILENO && length > 0 && path_within(target, point))
            close_quietly(&fd);
    }
    if (descriptors)
        closedir(descriptors);
}

/* Frees its argument. Gives NULL unless the mount is dead. */
static void *ask(void *point)
{
    static char dead;
    struct statfs status;
    bool is_dead = statfs(point, &status) < 0 && (errno == ENOTCONN || errno == ECONNABORTED);

    free(point);
    return is_dead ? &dead : NULL;
}

/* Returns 1 if it answers, 0 if it is dead, or -1 if it is silent. The thread ends with the mount.
 */
static int probe(const char *point)
{
    struct timespec deadline =
        clock_from_nanos(clock_wall_nanos() + SILENCE_SECONDS * NANOS_PER_SECOND);
    char *copy = xstrdup(point);
    struct error ignored;
    pthread_t thread;
    void *is_dead;

    if (thread_start(&thread, "mount-probe", ask, copy, &ignored) < 0) {
        free(copy);
        return 1;
    }
    if (pthread_timedjoin_np(thread, &is_dead, &deadline) == 0)
        return !is_dead;
    pthread_detach(thread);
    return -1;
}

/*
 * The owner of a connection may abort it by this file. So may root by a forced unmount, which only
 * aborts while the mount is in use, as it is by the descriptor here.
 */
static void abort_connection(const char *point)
{
    SCOPED int root = open(point, O_PATH | O_CLOEXEC);
    struct statx status = {0};

    statx(root, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &status); /* or else there is no file */

    char *path = xasprintf("/sys/fs/fuse/connections/%u/abort", status.stx_dev_minor);
    SCOPED int control = open(path, O_WRONLY | O_CLOEXEC);

    if (control < 0 || write(control, "1", 1) < 0)
        umount2(point, MNT_FORCE); /* or else it is only detached */
    free(path);
}

int mount_point_require_dead(const char *point, struct error *error)
{
    enum listed kind = mount_table_find(point);
    int answer = kind == LISTED_FUSE || kind == LISTED_TIERD ? probe(point) : 0;

    if (answer < 0 && kind == LISTED_TIERD) {
        log_warning("nothing answers the mount on %s, so it is ended", point);
        abort_connection(point);
    } else if (answer) {
        return error_set(error, ERROR_BUSY,
                         "another file system is mounted on %s; unmount it, or change `mount`",
                         point);
    }
    return 0;
}

static bool detach(const char *point)
{
    char *arguments[] = {"fusermount3", "-u", "-z", "--", (char *)point, NULL};
    pid_t helper;
    int status;

    return umount2(point, MNT_DETACH) == 0 ||
           (posix_spawnp(&helper, arguments[0], NULL, NULL, arguments, environ) == 0 &&
            waitpid(helper, &status, 0) == helper && status == 0);
}

static bool has_fuse_mount(const char *point)
{
    return mount_table_find(point) >= LISTED_FUSE;
}

int mount_point_clear(const char *point, struct error *error)
{
    while (has_fuse_mount(point)) {
        if (mount_point_require_dead(point, error) < 0)
            return -1;
        if (!detach(point))
            return error_set(error, ERROR_BUSY,
                             "%s has a dead mount on it; remove that with umount --lazy", point);
    }
    return 0;
}

/* A mount for one user tells every other that it is well, even root, and even when it is dead. */
int mount_point_remove(const char *point, struct error *error)
{
    struct listed_mount listed = mount_table_entry(point);

    if (listed.kind == LISTED_TIERD && listed.owner != geteuid() && !listed.is_shared)
        umount2(point, MNT_DETACH); /* or else it is refused below */
    return mount_point_clear(point, error);
}

static bool may_give_files_away(void)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    return syscall(SYS_capget, &header, sets) == 0 && (sets[0].effective & 1U << CAP_CHOWN);
}

static bool set_option(int context, const char *key, const char *value)
{
    return fsconfig(context, value ? FSCONFIG_SET_STRING : FSCONFIG_SET_FLAG, key, value, 0) == 0;
}

static bool set_number(int context, const char *key, unsigned number)
{
    char text[sizeof("4294967295")];

    snprintf(text, sizeof(text), "%u", number);
    return set_option(context, key, text);
}

/* A mount for all users with OPTIONS that is not attached anywhere yet; or -1. */
static int mount_aside(int device)
{
    SCOPED int context = fsopen("fuse", FSOPEN_CLOEXEC);
    bool is_made =
        context >= 0 && set_option(context, "source", "tierd") &&
        set_option(context, "subtype", "tierd") && set_number(context, "fd", (unsigned)device) &&
        set_option(context, "rootmode", "40000") && set_number(context, "user_id", getuid()) &&
        set_number(context, "group_id", getgid()) &&
        set_option(context, "default_permissions", NULL) &&
        set_option(context, "allow_other", NULL) &&
        fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) == 0;

    return is_made ? fsmount(context, FSMOUNT_CLOEXEC,
                             MOUNT_ATTR_NOSUID | MOUNT_ATTR_NODEV | MOUNT_ATTR_NOATIME)
                   : -1;
}

/*
 * The new mount goes beneath the dead one, so that the folder is never bare. Before Linux 6.5 it
 * must go on top, and one dead mount stays beneath it. Gives the device.
 */
static int replace_dead_mount(const char *point)
{
    SCOPED int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    SCOPED int mount = device < 0 ? -1 : mount_aside(device);

    if (mount < 0)
        return -1;

    bool is_beneath =
        move_mount(mount, "", AT_FDCWD, point, MOVE_MOUNT_F_EMPTY_PATH | MOVE_BENEATH) == 0;

    if (((is_beneath || mount_table_entry(point).depth > 1) && umount2(point, MNT_DETACH) < 0) ||
        (!is_beneath && move_mount(mount, "", AT_FDCWD, point, MOVE_MOUNT_F_EMPTY_PATH) < 0))
        return -1;
    return fd_take(&device);
}

/* Other users are let in only if what they make can belong to them on the disks too. */
int mount_point_mount(const char *point, bool *shared, struct error *error)
{
    if (mount_point_require_dead(point, error) < 0)
        return -1;
    *shared = may_give_files_away();

    int device = *shared && has_fuse_mount(point) ? replace_dead_mount(point) : -1;

    if (device >= 0)
        return device;
    if (mount_point_clear(point, error) < 0)
        return -1;
    device = *shared ? fuse_open_channel(point, OPTIONS ",allow_other") : -1;
    *shared = device >= 0;
    device = *shared ? device : fuse_open_channel(point, OPTIONS);
    if (device >= 0)
        return device;
    return error_set(error, ERROR_REFUSED,
                     "cannot mount on %s; tierd needs to open /dev/fuse, and needs either "
                     "CAP_SYS_ADMIN or fusermount3 and a folder of its own. Under systemd, add the "
                     "drop-in mount.conf",
                     point);
}
