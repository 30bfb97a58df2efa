/* Mounting, running libfuse's loop, and unmounting. */
#include <errno.h>
#include <linux/capability.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/thread.h"
#include "frontend/mount/session.h"

#define OPTIONS "-ofsname=tierd,subtype=tierd,default_permissions,noatime"
/* Each call that waits for a slow tier holds one. tiers/directory/dispatch.c leaves most of them
 * free. */
#define MOST_THREADS 4096
/* Calls that are waiting on a sound disk have ended by then. */
#define ENDING_SECONDS 2.0
#define IDLE_THREADS 16
#define WAKE_SIGNAL SIGRTMIN
#define WAKE_SECONDS 0.002

static void log_for_libfuse(enum fuse_log_level level, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));

static void log_for_libfuse(enum fuse_log_level level, const char *format, va_list arguments)
{
    struct buffer text = {0};

    buffer_vprintf(&text, format, arguments);
    log_write(level <= FUSE_LOG_WARNING ? LEVEL_WARNING : LEVEL_DEBUG, "%.*s",
              (int)strcspn(buffer_text(&text), "\n"), buffer_text(&text));
    buffer_free(&text);
}

static int drop_name(void *context, vnode_id folder, const char *name)
{
    struct mount *mount = context;

    return fuse_lowlevel_notify_inval_entry(mount->session, folder, name, strlen(name));
}

static int drop_inode(void *context, vnode_id node, bool contents)
{
    struct mount *mount = context;

    return fuse_lowlevel_notify_inval_inode(mount->session, node, contents ? 0 : -1, 0);
}

static bool may_give_files_away(void)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    return syscall(SYS_capget, &header, sets) == 0 && (sets[0].effective & 1U << CAP_CHOWN);
}

static bool try_mounting(struct mount *mount, bool shared)
{
    char *words[] = {"tierd", shared ? OPTIONS ",allow_other" : OPTIONS};
    struct fuse_args arguments = FUSE_ARGS_INIT(COUNT_OF(words), words);

    mount->session =
        fuse_session_new(&arguments, &mount_operations, sizeof(mount_operations), mount);
    fuse_opt_free_args(&arguments);
    if (mount->session && fuse_session_mount(mount->session, mount->path) < 0) {
        fuse_session_destroy(mount->session);
        mount->session = NULL;
    }
    mount->shared = shared;
    mount->mounted = mount->session != NULL;
    return mount->session != NULL;
}

/* Other users are let in only if what they make can belong to them on the disks too. */
static int attach(struct mount *mount, struct error *error)
{
    /* Where the folder is could not be told while it was missing, or had a dead mount on it. */
    if (mount_point_prepare(mount->path, error) < 0 ||
        store_check_config(store_config(mount->store), error) < 0)
        return -1;
    mount->listed_as = realpath(mount->path, NULL);
    if ((may_give_files_away() && try_mounting(mount, true)) || try_mounting(mount, false))
        return wire_attach(mount, error);
    return error_set(error, ERROR_REFUSED,
                     "cannot mount on %s; tierd needs to open /dev/fuse, and needs either "
                     "CAP_SYS_ADMIN or fusermount3 and a folder of its own. Under systemd, add the "
                     "drop-in mount.conf",
                     mount->path);
}

static void do_nothing(int unused_number)
{
    (void)unused_number;
}

static void *run_loop(void *argument)
{
    struct mount *mount = argument;
    struct fuse_loop_config *config = must(fuse_loop_cfg_create());
    sigset_t wake;

    sigemptyset(&wake);
    sigaddset(&wake, WAKE_SIGNAL);
    pthread_sigmask(SIG_UNBLOCK, &wake, NULL);
    fuse_loop_cfg_set_max_threads(config, MOST_THREADS);
    fuse_loop_cfg_set_idle_threads(config, IDLE_THREADS);
    fuse_session_loop_mt(mount->session, config);
    fuse_loop_cfg_destroy(config);
    mount->mounted = false;
    if (!mount->stopping)
        log_error("%s has been unmounted; restart tierd to mount it again", mount->path);
    return NULL;
}

/* tierd never makes a call on its own mount: were it killed meanwhile, the call could never end. */
static int await_agreement(struct mount *mount, struct error *error)
{
    while (!mount->agreed && mount->mounted)
        clock_sleep(WAKE_SECONDS);
    if (!mount->mounted)
        return error_set(error, ERROR_IO, "the kernel has ended the mount on %s at once",
                         mount->path);
    /* The kernel judges the privilege before it looks at the descriptor. */
    mount->passthrough = mount->offers_passthrough;
    mount->passthrough = wire_open_backing(mount, -1) == -EBADF;
    return 0;
}

struct mount *mount_start(struct store *store, struct bursts *bursts, struct error *error)
{
    struct mount *mount = xcalloc(1, sizeof(*mount));
    struct kernel kernel = {mount, drop_name, drop_inode, wire_open_backing, wire_close_backing};

    mount->store = store;
    mount->path = store_config(store)->server.mount;
    fuse_set_log_func(log_for_libfuse);
    sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    mount->posix = attach(mount, error) == 0 ? posix_start(store, bursts, kernel, error) : NULL;
    mount->has_loop =
        mount->posix && thread_start(&mount->loop, "mount", run_loop, mount, error) == 0;
    if (mount->has_loop && await_agreement(mount, error) == 0) {
        if (mount->listed_as && mount_table_lacks(mount->listed_as)) {
            free(mount->listed_as);
            mount->listed_as = NULL;
        }
        log_info("mounted on %s for %s, %s passthrough", mount->path,
                 mount->shared ? "all users" : "this user only",
                 mount->passthrough ? "with" : "without");
        return mount;
    }
    mount_stop(mount);
    mount_free(mount);
    return NULL;
}

struct mount_view mount_view(const struct mount *mount)
{
    if (!mount)
        return (struct mount_view){0};

    bool mounted = mount->mounted && !(mount->listed_as && mount_table_lacks(mount->listed_as));

    return (struct mount_view){mounted, mount->passthrough, mount->shared};
}

/*
 * libfuse's loop sees that it is to end only when a signal interrupts its wait. A thread that is
 * stuck on a disk keeps it from ending, and must not keep programs waiting on the mount.
 */
static void end_loop(struct mount *mount)
{
    double deadline = clock_steady() + ENDING_SECONDS;

    fuse_session_exit(mount->session);
    while (pthread_tryjoin_np(mount->loop, NULL) == EBUSY) {
        pthread_kill(mount->loop, WAKE_SIGNAL);
        clock_sleep(WAKE_SECONDS);
        if (clock_steady() > deadline && volumes_any(store_laggards(mount->store))) {
            deadline = INFINITY;
            mount->mounted = false;
            fuse_session_unmount(mount->session);
        }
    }
}

void mount_stop(struct mount *mount)
{
    if (!mount)
        return;
    mount->stopping = true;
    if (mount->posix)
        posix_detach(mount->posix); /* first, since a notice may wait for a call to be answered */
    if (mount->has_loop)
        end_loop(mount);
    mount->mounted = false;
    if (mount->session) {
        fuse_session_unmount(mount->session);
        fuse_session_destroy(mount->session);
    }
    if (mount->posix)
        posix_stop(mount->posix);
}

void mount_free(struct mount *mount)
{
    if (!mount)
        return;
    if (mount->posix)
        posix_free(mount->posix);
    free(mount->listed_as);
    free(mount);
}
