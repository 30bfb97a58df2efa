/* Keeps every folder watched, and turns the kernel's notices into events with paths. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "tiers/directory/directory.h"
#include "tiers/directory/watch_source.h"

/* So that a flood of events cannot keep the caller from acting on them. */
#define MOST_READS 64
/* The daemon has acted on an event within this time. */
#define HANDLED_NANOS (2 * NANOS_PER_SECOND)

static void remember(struct watch *watch, const char *key, const char *path)
{
    uint32_t id = names_add(watch->keys, key, NULL);

    watch->paths = xgrow(watch->paths, &watch->capacity, (size_t)id + 1, sizeof(*watch->paths));
    free(watch->paths[id]);
    watch->paths[id] = xstrdup(path);
}

static void forget(struct watch *watch, const char *key)
{
    uint32_t id = names_find(watch->keys, key);

    if (id == NAME_NONE)
        return;
    names_remove(watch->keys, id);
    free(watch->paths[id]);
    watch->paths[id] = NULL;
}

/* So that the events that follow have the right paths, even if `to` is gone again by now. */
static void follow_rename(struct watch *watch, const char *from, const char *to)
{
    for (size_t id = 0; id < watch->capacity; id++) {
        char *path = watch->paths[id];

        if (path && path_within(path, from)) {
            watch->paths[id] = xasprintf("%s%s", to, path + strlen(from));
            free(path);
        }
    }
}

/* NULL for what is not in the tree. The caller frees it. */
static char *join(const char *folder, const char *name)
{
    char *path = xasprintf("%s%s%s", folder, *folder ? "/" : "", name);
    struct error ignored;

    if (path_check(path, &ignored) == 0 && !file_system_is_remnant(name))
        return path;
    free(path);
    return NULL;
}

static char *path_at(const struct watch *watch, const struct watch_place *place)
{
    uint32_t id = names_find(watch->keys, place->key);

    return id == NAME_NONE ? NULL : join(watch->paths[id], place->name);
}

static int cannot_watch(const struct watch *watch, const char *path, struct error *error)
{
    if (errno == ENOSPC)
        return error_set(error, ERROR_NO_SPACE,
                         "it has more folders than may be watched; raise fs.%s",
                         watch->source == &inotify_source ? "inotify.max_user_watches"
                                                          : "fanotify.max_user_marks");
    if (errno == EXDEV)
        return error_set(error, ERROR_REFUSED,
                         "this kernel's fanotify cannot watch a btrfs subvolume");
    if (errno == ENODEV || errno == ENOTSUP)
        return error_set(error, ERROR_REFUSED, "its file system gives folders no lasting identity");
    if (errno == EINVAL && watch->source != &inotify_source)
        return error_set(error, ERROR_REFUSED, "it needs Linux 5.17 or later");
    return directory_fail(watch->directory, "watch", *path ? path : ".", error);
}

static bool is_subvolume(const struct watch *watch, int folder)
{
    struct statx root, place;

    return file_system_locate(watch->directory->root, &root) == 0 &&
           file_system_locate(folder, &place) == 0 && file_system_boundary(&root, &place);
}

/* Watches the folder and returns its listing; or NULL, and -1 in *result if that is a failure. */
static DIR *enter(struct watch *watch, const char *path, int *result, struct error *error)
{
    SCOPED int fd = directory_resolve(watch->directory, *path ? path : ".", O_RDONLY | O_DIRECTORY);
    char key[WATCH_KEY_SIZE];
    DIR *listing;

    *result = 0;
    if (fd < 0 && *path &&
        (errno == ENOENT || errno == ENOTDIR || errno == ELOOP || errno == EXDEV ||
         errno == EACCES))
        return NULL;
    if (fd >= 0 && is_subvolume(watch, fd))
        return NULL;
    if (fd < 0 || watch->source->add(watch, fd, key) < 0 || !(listing = fdopendir(fd))) {
        *result = cannot_watch(watch, path, error);
        return NULL;
    }
    fd_take(&fd);
    remember(watch, key, path);
    return listing;
}

/* A folder is watched first and listed after, so nothing that is put in it goes unseen. */
static int cover(struct watch *watch, const char *folder, bool announce, struct error *error)
{
    int result;
    DIR *listing = enter(watch, folder, &result, error);

    if (!listing)
        return result;
    for (const struct dirent *entry; result == 0 && (entry = readdir(listing));) {
        bool may_be_folder = entry->d_type == DT_DIR || entry->d_type == DT_UNKNOWN;
        char *path = announce || may_be_folder ? join(folder, entry->d_name) : NULL;

        if (path && announce && entry->d_type != DT_DIR)
            watch->handle(watch->context, WATCH_FILE, path, NULL);
        if (path && announce && may_be_folder)
            watch->handle(watch->context, WATCH_FOLDER, path, NULL);
        if (path && may_be_folder && !watch->directory->tier.vitals.stopping)
            result = cover(watch, path, announce, error);
        free(path);
    }
    closedir(listing);
    return result;
}

int watch_cover(struct watch *watch, struct error *error)
{
    horizon_watch_began(watch->directory->edits);
    return cover(watch, "", false, error);
}

/* True if the file's inode has just been changed, and not by tierd. */
static bool is_freshly_changed(const struct watch *watch, const char *path)
{
    struct directory *directory = watch->directory;
    SCOPED int fd = directory_resolve(directory, path, O_PATH);
    struct stat status;

    if (fd < 0 || fstat(fd, &status) < 0 ||
        clock_to_nanos(status.st_ctim) < horizon_now() - HANDLED_NANOS)
        return false;
    mutex_lock(&directory->naming); /* a publish notes its change before it lets go */
    bool own = horizon_is_own(directory->edits, &status);
    mutex_unlock(&directory->naming);
    return !own;
}

static void announce_edit(struct watch *watch, const char *path)
{
    watch->last_edit = horizon_now();
    watch->handle(watch->context, WATCH_EDITED, path, NULL);
}

static void announce(struct watch *watch, uint32_t mask, const char *path, const char *to)
{
    bool folder = mask & IN_ISDIR;
    enum watch_event change = folder ? WATCH_FOLDER : WATCH_FILE;

    if (path && to)
        watch->handle(watch->context, folder ? WATCH_FOLDER_RENAMED : WATCH_FILE_RENAMED, path, to);
    if (to)
        watch->handle(watch->context, change, to, NULL);
    if (to && !path && !folder && is_freshly_changed(watch, to))
        announce_edit(watch, to);
    if (!path)
        return;
    /* A write through mmap() sends no notice until the file is closed. */
    if (!folder &&
        ((mask & IN_MODIFY) || ((mask & IN_CLOSE_WRITE) && is_freshly_changed(watch, path))))
        announce_edit(watch, path);
    if (mask & (IN_CREATE | IN_DELETE | IN_MOVE | (folder ? 0 : IN_MODIFY | IN_ATTRIB)))
        watch->handle(watch->context, change, path, NULL);
    if (mask & IN_CLOSE_WRITE)
        watch->handle(watch->context, WATCH_WRITTEN, path, NULL);
}

void watch_take(struct watch *watch, const struct watch_notice *notice)
{
    uint32_t mask = notice->mask;

    if (mask & ~(uint32_t)(IN_ACCESS | IN_CLOSE_NOWRITE))
        horizon_note_change(watch->directory->edits);
    if (mask & IN_Q_OVERFLOW) {
        horizon_watch_began(watch->directory->edits);
        watch->handle(watch->context, WATCH_OVERFLOW, "", NULL);
        return;
    }
    if (mask & IN_DELETE_SELF)
        forget(watch, notice->at.key);
    if (notice->own && !(mask & IN_ISDIR))
        return;

    char *path = path_at(watch, &notice->at), *to = path_at(watch, &notice->to);
    const char *arrival = mask & IN_CREATE ? path : to;

    if (!notice->own)
        announce(watch, mask, path, to);
    if (!notice->own && path && (mask & (IN_ACCESS | IN_CLOSE_NOWRITE)))
        watch_reads_note(watch->reads, path, notice->process, mask);
    if (path && to && (mask & IN_ISDIR))
        follow_rename(watch, path, to);
    /* Also what tierd has made, since others may use it. */
    if (arrival && (mask & IN_ISDIR) && watch->failure.code == ERROR_NONE) {
        struct error error;

        if (cover(watch, arrival, true, &error) < 0)
            watch->failure = error;
    }
    free(path);
    free(to);
}

static int drain(struct watch *watch, int queue, struct error *error)
{
    for (int reads = 0; reads < MOST_READS; reads++) {
        ssize_t length = read(watch->queues[queue], watch->buffer, WATCH_BUFFER_SIZE);

        if (length <= 0)
            return length == 0 || errno == EAGAIN ? 0
                                                  : error_errno(error, "cannot read its events");
        watch->source->parse(watch, queue, watch->buffer, (size_t)length);
    }
    return 0;
}

int watch_read(struct watch *watch, double seconds, struct error *error)
{
    struct pollfd polled[QUEUES];

    for (int queue = 0; queue < QUEUES; queue++)
        polled[queue] = (struct pollfd){watch->queues[queue], POLLIN, 0};
    if (poll(polled, QUEUES, (int)(seconds * 1000)) < 0 && errno != EINTR)
        return error_errno(error, "cannot wait for its events");
    if (watch->attachments != watch->directory->attachments)
        return error_set(error, ERROR_OFFLINE, "it has been away");
    for (int queue = 0; queue < QUEUES; queue++) {
        if (polled[queue].revents && drain(watch, queue, error) < 0)
            return -1;
    }
    watch_reads_report(watch);
    if (watch->failure.code != ERROR_NONE) {
        *error = watch->failure;
        return -1;
    }
    horizon_watched(watch->directory->edits, horizon_now() - HANDLED_NANOS);
    return 0;
}

static int cannot_open(const struct watch_source *source, struct error *error)
{
    const char *limit =
        source == &inotify_source ? "inotify.max_user_instances" : "fanotify.max_user_groups";

    if (errno == EMFILE)
        return error_set(error, ERROR_NO_SPACE, "too many are in use; raise fs.%s", limit);
    if (source == &inotify_source)
        return error_errno(error, "the kernel refuses it");
    if (errno == EINVAL)
        return error_set(error, ERROR_REFUSED, "it needs Linux 5.17 or later");
    if (errno == ENOSYS)
        return error_set(error, ERROR_REFUSED, "this kernel or container does not have it");
    if (errno == EPERM && prctl(PR_GET_SECCOMP) > 0)
        return error_set(error, ERROR_REFUSED,
                         "a system call filter forbids it (under systemd, add "
                         "SystemCallFilter=fanotify_init fanotify_mark to the unit)");
    if (errno == EPERM)
        return error_set(error, ERROR_REFUSED, "this kernel allows it only with CAP_SYS_ADMIN");
    return error_errno(error, "the kernel refuses it");
}

static struct watch *try_source(struct watch plain, const struct watch_source *source,
                                struct error *error)
{
    struct watch *watch = xmalloc(sizeof(*watch));

    *watch = plain;
    watch->source = source;
    watch->keys = names_new();
    watch->buffer = xmalloc(WATCH_BUFFER_SIZE);
    watch->reads = watch_reads_new();
    if (source->open(watch) < 0)
        cannot_open(source, error);
    else if (watch_cover(watch, error) == 0)
        return watch;
    watch_close(watch);
    return NULL;
}

struct watch *watch_open(struct tier *tier, enum watch_method method, watch_handler *handle,
                         void *context)
{
    static const struct {
        enum watch_method method;
        const struct watch_source *source;
    } ways[] = {{WATCH_FANOTIFY, &fanotify_source},
                {WATCH_FANOTIFY, &limited_fanotify_source},
                {WATCH_INOTIFY, &inotify_source}};
    struct directory *directory = directory_of(tier);
    struct watch plain = {directory, directory->attachments, .handle = handle, .context = context,
                          .queues = {-1, -1}};
    struct error error;

    for (size_t i = 0; i < COUNT_OF(ways); i++) {
        const struct watch_source *source = ways[i].source;

        if (ways[i].method < method)
            continue;

        struct watch *watch = try_source(plain, source, &error);

        if (watch) {
            tier->watched_by = ways[i].method;
            log_info("tier %s: watching by %s%s", tier->name, source->name,
                     source == &inotify_source ? ", which shows changes but not reads" : "");
            return watch;
        }
        /* Without the privilege it is still fanotify, so only the second failure is news. */
        if (source != &fanotify_source)
            log_warning("tier %s: cannot watch by %s: %s; falling back on %s, so reads by other "
                        "programs are not seen, and promote nothing",
                        tier->name, watch_method_names[ways[i].method], error.message,
                        watch_method_names[ways[i].method + 1]);
    }
    return NULL;
}

static void ignore(void *context, enum watch_event event, const char *path, const char *to)
{
    (void)context, (void)event, (void)path, (void)to;
}

/* At a clean stop with no edit pending, the tier is known up to this moment. */
static void finish(struct watch *watch)
{
    int64_t now = clock_wall_nanos();
    struct error ignored;

    watch->handle = ignore;
    if (watch_read(watch, 0, &ignored) == 0 && watch->last_edit < now - HANDLED_NANOS)
        horizon_watched(watch->directory->edits, now);
}

void watch_close(struct watch *watch)
{
    if (!watch)
        return;
    if (watch->directory->tier.vitals.stopping && watch->directory->tier.watched_by != WATCH_SCANS)
        finish(watch);
    watch->directory->tier.watched_by = WATCH_SCANS;
    watch_reads_free(watch->reads);
    for (int queue = 0; queue < QUEUES; queue++)
        close_quietly(&watch->queues[queue]);
    for (size_t id = 0; id < watch->capacity; id++)
        free(watch->paths[id]);
    free(watch->paths);
    names_free(watch->keys);
    free(watch->buffer);
    free(watch);
}
