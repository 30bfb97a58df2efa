/* Taking a mount over or making a new one, looking after it, and leaving it to the next daemon. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "frontend/mount/helpers.h"
#include "frontend/mount/mount_point.h"
#include "frontend/mount/session.h"

#define POLL_SECONDS 0.002
#define WARDEN_SECONDS 0.25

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

static bool is_pending(void *mount, uint64_t request)
{
    return request_is_pending(((struct mount *)mount)->device, request);
}

static void deposit(void *mount, vnode_id node, int fd)
{
    keeping_hold(((struct mount *)mount)->keeping, node, fd);
}

static int find_deposit(void *mount, vnode_id node)
{
    return keeping_find(((struct mount *)mount)->keeping, node);
}

static struct kernel kernel_of(struct mount *mount)
{
    return (struct kernel){mount,
                           wire_drop_name,
                           wire_drop_inode,
                           wire_drop_listing,
                           wire_open_backing,
                           wire_close_backing,
                           echo_announce,
                           is_pending,
                           deposit,
                           find_deposit};
}

static uint64_t pid_namespace(void)
{
    struct stat status;

    return stat("/proc/self/ns/pid", &status) < 0 ? 0 : status.st_ino;
}

static int inherit(struct mount *mount, struct error *error)
{
    SCOPED int slabs = keeping_find(mount->keeping, KEY_SLABS);
    SCOPED int device = keeping_find(mount->keeping, KEY_DEVICE);

    if (device < 0 || slabs < 0 || link_has_failed(device))
        return error_set(error, ERROR_NOT_FOUND, "it has been unmounted or cut off");
    if (fcntl(device, F_SETFL, 0) < 0) /* the keeper's reads did not block */
        return error_errno(error, "cannot use its connection");
    mount->slabs = slabs_adopt(slabs, error);
    if (!mount->slabs)
        return -1;
    mount->agreement = slab_open_single(mount->slabs, "agreement", sizeof(struct agreement));
    if (mount_table_lacks(mount->point, mount->agreement->depth))
        return error_set(error, ERROR_NOT_FOUND, "it has been unmounted");
    /* The herald of such a daemon could not be told from a user. */
    if (mount->agreement->pid_namespace != pid_namespace())
        return error_set(error, ERROR_REFUSED, "it was made in another namespace of processes");
    mount->posix = posix_inherit(mount->store, kernel_of(mount), mount->slabs, error);
    if (!mount->posix)
        return -1;
    mount->device = fd_take(&device);
    mount->is_inherited = true;
    mount->mounted = true;
    return 0;
}

static int begin_anew(struct mount *mount, struct error *error)
{
    slabs_free(mount->slabs);
    mount->slabs = slabs_new(error);
    if (!mount->slabs)
        return -1;
    mount->agreement = slab_open_single(mount->slabs, "agreement", sizeof(struct agreement));
    mount->posix = posix_new(mount->store, kernel_of(mount), mount->slabs);
    return 0;
}

static int claim(struct mount *mount, struct error *error)
{
    mount->point = mount_point_make(mount->path, error);
    /* Where the folder is could not be told while it was missing. */
    if (!mount->point || store_check_config(store_config(mount->store), error) < 0)
        return -1;
    mount_point_let_go(mount->point);
    mount->keeping = keeping_new(mount->config_path, mount->point);

    int claimed = keeping_claim(mount->keeping, geteuid(), error);

    if (claimed < 0)
        return -1;
    if (claimed && inherit(mount, error) == 0)
        return 0;
    if (claimed) {
        log_warning("the mount on %s is made anew, and programs must open their files again: %s",
                    mount->path, error->message);
        keeping_dismiss(mount->keeping);
    }
    return begin_anew(mount, error);
}

struct mount *mount_open(struct store *store, const char *config_path, struct error *error)
{
    struct mount *mount = xmalloc(sizeof(*mount));

    *mount = (struct mount){store, store_config(store)->server.mount, config_path, .device = -1,
                            .echo = echo_new()};
    bell_init(&mount->bell);
    mutex_init(&mount->mutex, LOCK_LEAF);
    fuse_set_log_func(log_for_libfuse);
    if (claim(mount, error) == 0)
        return mount;
    mount_free(mount);
    return NULL;
}

static int mount_anew(struct mount *mount, struct error *error)
{
    struct agreement *agreement = mount->agreement;
    SCOPED int beneath = hidden_folder_open(mount->point);
    struct statx root;

    mount->device = mount_point_mount(mount->point, &agreement->shared, error);
    if (mount->device < 0)
        return -1;
    if (statx(AT_FDCWD, mount->point, AT_STATX_DONT_SYNC, 0, &root) < 0)
        return error_errno(error, "cannot find the new mount on %s", mount->path);
    agreement->device_major = root.stx_dev_major;
    agreement->device_minor = root.stx_dev_minor;
    agreement->depth = mount_table_entry(mount->point).depth;
    agreement->pid_namespace = pid_namespace();
    mount->mounted = true;
    keeping_hold(mount->keeping, KEY_BENEATH, beneath);
    keeping_hold(mount->keeping, KEY_SLABS, slabs_descriptor(mount->slabs));
    keeping_hold(mount->keeping, KEY_DEVICE, mount->device);
    return 0;
}

/* True while there are any. */
static bool look_for_hidden_files(struct mount *mount)
{
    SCOPED int beneath = keeping_find(mount->keeping, KEY_BENEATH);
    char *name = hidden_name(beneath);

    mutex_lock(&mount->mutex);
    free(mount->hidden);
    mount->hidden = name;
    mutex_unlock(&mount->mutex);
    return name != NULL;
}

static void *watch_over(void *argument)
{
    struct mount *mount = argument;
    bool hides = mount->hidden != NULL, had_keeper = true;
    struct error error;

    for (; !mount->stopping; bell_wait(&mount->bell, WARDEN_SECONDS)) {
        bool has_keeper = keeping_ensure(mount->keeping, &error) == 0;

        if (had_keeper && !has_keeper)
            log_warning("the mount will not outlast this daemon: %s", error.message);
        had_keeper = has_keeper;
        hides = hides && look_for_hidden_files(mount);
    }
    return NULL;
}

/* tierd never makes a call on its own mount: were it killed meanwhile, the call could never end. */
static int await_agreement(struct mount *mount, struct error *error)
{
    while (!mount->agreed && mount->mounted)
        clock_sleep(POLL_SECONDS);
    return mount->mounted ? 0
                          : error_set(error, ERROR_IO,
                                      "the kernel has ended the mount on %s at once", mount->path);
}

int mount_start(struct mount *mount, struct bursts *bursts, struct error *error)
{
    if ((!mount->is_inherited && mount_anew(mount, error) < 0) ||
        keeping_ensure(mount->keeping, error) < 0 || wire_attach(mount, error) < 0)
        return -1;
    /* The last daemon may have ended amid a close. */
    wire_sweep_backings(mount);
    keeping_sweep(mount->keeping, posix_is_open, mount->posix);
    if (posix_start(mount->posix, bursts, error) < 0 || workers_start(mount, error) < 0 ||
        await_agreement(mount, error) < 0)
        return -1;
    mount->is_listed = !mount_table_lacks(mount->point, mount->agreement->depth);
    keeping_serve(mount->keeping, mount->grace = store_config(mount->store)->server.mount_grace);
    if (look_for_hidden_files(mount))
        log_warning("%s is not empty; the mount hides what is in it", mount->path);
    mount->has_warden = thread_start(&mount->warden, "mount-warden", watch_over, mount, error) == 0;
    if (!mount->has_warden)
        return -1;
    log_info("%s %s for %s, %s passthrough",
             mount->is_inherited ? "took over the mount on" : "mounted on", mount->path,
             mount->agreement->shared ? "all users" : "this user only",
             mount->passthrough ? "with" : "without");
    mount->serves = true;
    return 0;
}

struct mount_view mount_view(const struct mount *mount)
{
    if (!mount || !mount->serves)
        return (struct mount_view){0};

    bool mounted = mount->mounted &&
                   !(mount->is_listed && mount_table_lacks(mount->point, mount->agreement->depth));

    return (struct mount_view){mounted, mount->passthrough, mount->agreement->shared};
}

char *mount_hidden_name(struct mount *mount)
{
    if (!mount)
        return NULL;
    mutex_lock(&mount->mutex);

    char *name = mount->hidden ? xstrdup(mount->hidden) : NULL;

    mutex_unlock(&mount->mutex);
    return name;
}

void mount_hold_leash(struct mount *mount, int leash)
{
    if (mount)
        keeping_hold(mount->keeping, KEY_LEASH, leash);
}

void mount_reconfigure(struct mount *mount)
{
    if (mount)
        keeping_serve(mount->keeping,
                      mount->grace = store_config(mount->store)->server.mount_grace);
}

void mount_pause(struct mount *mount)
{
    if (!mount)
        return;
    posix_detach(mount->posix); /* first, so that no notice is taken for sent */
    mount->stopping = true;
    workers_pause(mount);
}

void mount_stop(struct mount *mount)
{
    if (!mount)
        return;
    bell_ring(&mount->bell);
    if (mount->has_warden)
        pthread_join(mount->warden, NULL);
    workers_stop(mount);
    posix_stop(mount->posix);
    if (mount->session)
        fuse_session_destroy(mount->session);
}

void mount_free(struct mount *mount)
{
    if (!mount)
        return;
    if (mount->posix)
        posix_free(mount->posix);
    echo_free(mount->echo);
    close_quietly(&mount->device);
    /* Without a grace the keeper would end in a moment. This way it has when the daemon has. */
    if (mount->keeping && mount->grace <= 0 && (mount->serves || !mount->is_inherited))
        keeping_dismiss(mount->keeping);
    keeping_free(mount->keeping);
    slabs_free(mount->slabs);
    mutex_destroy(&mount->mutex);
    bell_destroy(&mount->bell);
    free(mount->hidden);
    free(mount->point);
    free(mount);
}

int mount_remove(const char *path, struct error *error)
{
    char *point = real_path(path);

    if (!point)
        return 0;

    struct keeping *keeping = keeping_new("", point);
    int result = keeping_claim(keeping, mount_table_entry(point).owner, error);

    keeping_dismiss(keeping);
    keeping_free(keeping);
    if (result >= 0)
        result = mount_table_find(point) != LISTED_TIERD ? 0
                 : mount_point_remove(point, error) < 0  ? -1
                                                         : 1;
    free(point);
    return result;
}
