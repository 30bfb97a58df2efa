/* Writes downloads aside, and removes the unfinished ones if a signal ends the program. */
#include "cli/ctl/target.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/path.h"
#include "common/base/thread.h"

#define RANDOM_DIGITS 16
#define LATEST_MTIME 9e9

struct target {
    int fd;
    int folder; /* -1 if it is written to directly */
    char *name;
    char aside[sizeof(".tierctl-") + RANDOM_DIGITS];
    LIST_ENTRY(target) link; /* while a file stands aside */
};

/* A handler cannot wait for threads that are making files, so it wakes a thread that can. */
static LIST_HEAD(, target) unfinished;
static struct mutex unfinished_mutex = MUTEX_INITIALIZER(LOCK_LEAF);
static sem_t signalled;
static _Atomic int fatal_signal;

static void on_signal(int number)
{
    fatal_signal = number;
    sem_post(&signalled);
}

static void *remove_unfinished(void *unused)
{
    const struct target *target;

    while (sem_wait(&signalled) < 0)
        continue;
    mutex_lock(&unfinished_mutex); /* for good */
    LIST_FOREACH (target, &unfinished, link)
        unlinkat(target->folder, target->aside, 0);
    kill(getpid(), fatal_signal);
    return unused;
}

static void remove_on_signals(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
    struct sigaction once = {.sa_handler = on_signal, .sa_flags = SA_RESETHAND | SA_RESTART},
                     before;
    struct error ignored;
    pthread_t thread;

    if (sem_init(&signalled, 0, 0) < 0 ||
        thread_start(&thread, "clean-up", remove_unfinished, NULL, &ignored) < 0)
        return;
    pthread_detach(thread);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        if (sigaction(numbers[i], NULL, &before) == 0 && before.sa_handler == SIG_DFL)
            sigaction(numbers[i], &once, NULL);
    }
}

static void create_aside(struct target *target, mode_t mode)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, remove_on_signals);
    random_hex(target->aside + strlen(target->aside), RANDOM_DIGITS);
    mutex_lock(&unfinished_mutex);
    target->fd = openat(target->folder, target->aside, O_WRONLY | O_CREAT | O_EXCL, mode);
    if (target->fd >= 0)
        LIST_INSERT_HEAD(&unfinished, target, link);
    mutex_unlock(&unfinished_mutex);
}

/* Always ERROR_IO: the other codes tell the caller about the daemon. */
static int cannot_write(const char *name, struct error *error)
{
    return error_set(error, ERROR_IO, "cannot write %s: %s", name, strerror(errno));
}

static struct target *target_new(int fd, int folder, const char *name)
{
    struct target *target = xmalloc(sizeof(*target));

    *target = (struct target){fd, folder, xstrdup(name), .aside = ".tierctl-"};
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
        create_aside(target, kept);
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
                                       clock_from_nanos(llround(mtime * 1e6) * 1000)};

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
    if (target->folder >= 0 && target->fd >= 0) {
        unlinkat(target->folder, target->aside, 0); /* already gone, after a commit */
        mutex_lock(&unfinished_mutex);
        LIST_REMOVE(target, link);
        mutex_unlock(&unfinished_mutex);
    }
    close_quietly(&target->fd);
    close_quietly(&target->folder);
    free(target->name);
    free(target);
}
