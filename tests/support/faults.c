/*
 * Linked into tests/tierd-faulty, which is otherwise tierd itself. tests/support/faults.py controls
 * it through files in the folder that TIERD_FAULTS names:
 *
 *   crash-STEP   the process kills itself at that step
 *   abort-STEP   it crashes there, as if by a fault of its own
 *   wait-STEP    the thread makes at-STEP, and waits until wait-STEP is gone
 *   wait-sync.NAME  the same, before the sync of a file or a folder of that name
 *   io           a struct io_control, shared by mmap
 *   log          gets a line for each step, and for each sync
 *
 * The C library's I/O functions are replaced here, so SQLite's calls fail just as ours do.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/step.h"

#define NAME_BYTES 128

struct io_control {
    atomic_int countdown; /* the call that takes it from 1 to 0 fails */
    atomic_int number;    /* with this errno */
    atomic_int lasting;   /* and so do all after it, as when a disk has died */
    atomic_int failures;
    atomic_int skip_syncs; /* to show that the power-loss tests can fail */
    atomic_int crashes_to_skip;
};

static struct io_control *control;
static int folder = -1, log_fd = -1;
static _Thread_local bool inside;

__attribute__((constructor)) static void set_up(void)
{
    const char *path = getenv("TIERD_FAULTS");

    if (!path)
        return;
    folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    log_fd = openat(folder, "log", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0666);

    int fd = openat(folder, "io", O_RDWR | O_CLOEXEC);
    void *shared = mmap(NULL, sizeof(*control), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (log_fd < 0 || shared == MAP_FAILED)
        abort();
    close(fd);
    control = shared;
}

static void note(const char *kind, const char *text)
{
    char line[PATH_MAX + 32];
    int length = snprintf(line, sizeof(line), "%s %s\n", kind, text);

    if (write(log_fd, line, (size_t)length) < 0)
        abort();
}

static bool is_asked(const char *verb, const char *step)
{
    char name[NAME_BYTES];

    snprintf(name, sizeof(name), "%s-%s", verb, step);
    return faccessat(folder, name, F_OK, 0) == 0;
}

/* Only the first thread to arrive waits. */
static void wait_if_asked(const char *step)
{
    char arrival[NAME_BYTES];

    snprintf(arrival, sizeof(arrival), "at-%s", step);

    int arrived = is_asked("wait", step) ? openat(folder, arrival, O_CREAT | O_EXCL, 0666) : -1;

    while (arrived >= 0 && is_asked("wait", step))
        clock_sleep(0.001);
    if (arrived >= 0)
        close(arrived);
}

void step_reached(const char *name)
{
    if (!control)
        return;
    inside = true;
    note("step", name);
    if (is_asked("crash", name) && control->crashes_to_skip-- <= 0)
        kill(getpid(), SIGKILL);
    if (is_asked("abort", name))
        abort();
    wait_if_asked(name);
    inside = false;
}

/* Threads that run by the clock are left out, so that the Nth call is always the same one. */
static bool should_fail(void)
{
    char thread[16] = "";

    if (!control || inside || (control->countdown <= 0 && !(control->lasting && control->failures)))
        return false;
    prctl(PR_GET_NAME, thread);
    /* A disk that has died is dead to its monitor too. */
    if ((!strcmp(thread, "monitor") && !(control->lasting && control->failures)) ||
        !strcmp(thread, "saver") || !strcmp(thread, "admin") || !strcmp(thread, "http") ||
        !strcmp(thread, "probe") || !strcmp(thread, "tierd-faulty"))
        return false;
    if (control->countdown > 0 && --control->countdown > 0)
        return false;
    control->failures++;
    errno = control->number;
    return true;
}

static bool find_target(long fd, char target[static PATH_MAX])
{
    char link[64];

    snprintf(link, sizeof(link), "/proc/self/fd/%d", (int)fd);
    return control && readlink(link, target, PATH_MAX - 1) > 0;
}

/* Always true, since any sync can fail. */
static bool wait_before_sync(long fd)
{
    char target[PATH_MAX] = "", step[NAME_BYTES / 2];

    if (find_target(fd, target) && !inside) {
        snprintf(step, sizeof(step), "sync.%.50s", basename(target));
        inside = true;
        wait_if_asked(step);
        inside = false;
    }
    return true;
}

static bool note_sync(long fd)
{
    char target[PATH_MAX] = "";

    if (find_target(fd, target))
        note("sync", target);
    return control && control->skip_syncs;
}

/* Every one of these takes at most six arguments, all passed as integers. */
typedef long any_call(long, long, long, long, long, long);

#define REPLACE(name, can_fail, skipped)                               \
    any_call faulty_##name __asm__(#name);                             \
    long faulty_##name(long a, long b, long c, long d, long e, long f) \
    {                                                                  \
        static _Atomic(any_call *) known;                              \
        any_call *real = known;                                        \
        if (!real)                                                     \
            known = real = (any_call *)dlsym(RTLD_NEXT, #name);        \
        if ((can_fail) && should_fail())                               \
            return -1;                                                 \
        return (skipped) ? 0 : real(a, b, c, d, e, f);                 \
    }
#define FAULTY(name) REPLACE(name, true, false)
#define FAULTY_IN_BOTH_WIDTHS(name) FAULTY(name) FAULTY(name##64)

/* clang-format off */
REPLACE(fsync, wait_before_sync(a), note_sync(a))
REPLACE(fdatasync, wait_before_sync(a), note_sync(a))
REPLACE(syscall, a == SYS_openat2, false)
FAULTY_IN_BOTH_WIDTHS(openat)
FAULTY_IN_BOTH_WIDTHS(pread)
FAULTY_IN_BOTH_WIDTHS(pwrite)
FAULTY_IN_BOTH_WIDTHS(ftruncate)
FAULTY_IN_BOTH_WIDTHS(stat)
FAULTY_IN_BOTH_WIDTHS(fstat)
FAULTY_IN_BOTH_WIDTHS(fstatat)
FAULTY_IN_BOTH_WIDTHS(fstatvfs)
FAULTY(statx)
FAULTY(faccessat)
FAULTY(linkat)
FAULTY(mkdirat)
FAULTY(renameat)
FAULTY(renameat2)
FAULTY(unlinkat)
FAULTY(fchown)
FAULTY(fchmod)
FAULTY(futimens)
FAULTY(flistxattr)
FAULTY(fgetxattr)
FAULTY(fsetxattr)
/* clang-format on */
