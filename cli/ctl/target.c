#include "cli/ctl/target.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/path.h"

#define RANDOM_DIGITS 16
#define LATEST_MTIME 9e9

struct target {
    int fd;
    int folder; /* -1 if it is written to directly */
    char *name;
    char aside[sizeof(".tierctl-") + RANDOM_DIGITS];
};

static struct target *volatile unfinished;

static void remove_unfinished(int number)
{
    if (unfinished)
        unlinkat(unfinished->folder, unfinished->aside, 0);
    signal(number, SIG_DFL);
    raise(number);
}

static void remove_on_signals(struct target *target)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
    struct sigaction before;

    unfinished = target;
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        if (sigaction(numbers[i], NULL, &before) == 0 && before.sa_handler == SIG_DFL)
            signal(numbers[i], remove_unfinished);
    }
}

/* Always ERROR_IO: the other codes tell the caller about the daemon. */
static int cannot_write(const char *name, struct error *error)
{
    return error_set(error, ERROR_IO, "cannot write %s: %s", name, strerror(errno));
}

static struct target *target_new(int fd, int folder, const char *name)
{
    struct target *target = xmalloc(sizeof(*target));

    *target = (struct target){fd, folder, xstrdup(name), ".tierctl-"};
    return target;
}

/* Takes over `folder`. */
static struct target *open_aside(int folder, const char *name, mode_t mode, struct error *error)
{
    struct target *target = target_new(-1, folder, name);
    struct stat old;
    bool replaces = fstatat(folder, name, &old, AT_SYMLINK_NOFOLLOW) == 0;
    mode_t kept = replaces && (mode & S_IRWXO) ? old.st_mode & ACCESSPERMS : mode;

    if (replaces && !S_ISREG(old.st_mode)) {
        error_set(error, ERROR_EXISTS, "%s is in the way, and is %s", name,
                  S_ISLNK(old.st_mode) ? "a symlink" : "not a regular file");
    } else {
        random_hex(target->aside + strlen(target->aside), RANDOM_DIGITS);
        remove_on_signals(target);
        target->fd = openat(folder, target->aside, O_WRONLY | O_CREAT | O_EXCL, kept);
        if (target->fd >= 0 && (!replaces || fchmod(target->fd, kept) == 0))
            return target;
        cannot_write(name, error);
    }
    target_discard(target);
    return NULL;
}

struct target *target_open(const char *local, mode_t mode, struct error *error)
{
    bool is_output = strcmp(local, "-") == 0;
    const char *name = path_name(local);
    struct stat status;
    int fd;

    if (is_output ||
        (stat(local, &status) == 0 && (S_ISCHR(status.st_mode) || S_ISFIFO(status.st_mode)))) {
        fd = is_output ? dup(STDOUT_FILENO) : open(local, O_WRONLY | O_NOCTTY);
        if (fd >= 0)
            return target_new(fd, -1, is_output ? "standard output" : local);
    } else {
        char *parent = xasprintf("%.*s.", (int)(name - local), local);

        fd = open(parent, O_RDONLY | O_DIRECTORY);
        free(parent);
        if (fd >= 0)
            return open_aside(fd, *name ? name : ".", mode, error);
    }
    cannot_write(local, error);
    return NULL;
}

/* Opens a folder, making it if need be, and closes its parent. */
static int descend(int parent, const char *name, struct error *error)
{
    bool made = mkdirat(parent, name, 0777) == 0;
    int child = made ? (fsync(parent) == 0 ? 0 : -1) : (errno == EEXIST ? 0 : -1);

    if (child == 0)
        child = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    if (child < 0 && (errno == ENOTDIR || errno == ELOOP))
        error_set(error, ERROR_EXISTS, "%s is in the way, and is a file or a symlink", name);
    else if (child < 0)
        cannot_write(name, error);
    close(parent);
    return child;
}

struct target *target_open_within(int folder, const char *path, struct error *error)
{
    if (path_check(path, error) < 0)
        return NULL;

    char *names = xstrdup(path), *name = names, *slash;
    int parent = dup(folder);

    if (parent < 0)
        cannot_write(path, error);
    for (; parent >= 0 && (slash = strchr(name, '/')); name = slash + 1) {
        *slash = '\0';
        parent = descend(parent, name, error);
    }

    struct target *target = parent < 0 ? NULL : open_aside(parent, name, 0666, error);

    free(names);
    return target;
}

int target_write(struct target *target, const void *data, size_t length, struct error *error)
{
    for (size_t done = 0; done < length;) {
        ssize_t wrote = write(target->fd, (const char *)data + done, length - done);

        if (wrote < 0 && errno != EINTR)
            return cannot_write(target->name, error);
        done += (size_t)MAX_OF(wrote, 0);
    }
    return 0;
}

int target_commit(struct target *target, double mtime, struct error *error)
{
    int result = 0;

    if (target->folder >= 0) {
        if (mtime && fabs(mtime) < LATEST_MTIME) {
            struct timespec times[] = {{.tv_nsec = UTIME_OMIT},
                                       clock_from_nanos((int64_t)(mtime * 1e9))};

            futimens(target->fd, times); /* some file systems keep no times */
        }
        if (fsync(target->fd) < 0 ||
            renameat(target->folder, target->aside, target->folder, target->name) < 0 ||
            fsync(target->folder) < 0)
            result = cannot_write(target->name, error);
    }
    target_discard(target);
    return result;
}

void target_discard(struct target *target)
{
    if (target->folder >= 0 && target->fd >= 0)
        unlinkat(target->folder, target->aside, 0); /* already gone, after a commit */
    unfinished = NULL;
    close_quietly(&target->fd);
    close_quietly(&target->folder);
    free(target->name);
    free(target);
}
