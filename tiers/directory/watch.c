/* Keeps every folder watched, and turns the kernel's notices into events with paths. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "tiers/directory/watch_source.h"

/* So that a flood of events cannot keep the caller from acting on them. */
#define MOST_READS 64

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

    if (path_check(path, &ignored) == 0)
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
    return directory_fail(watch->directory, "watch", *path ? path : ".", error);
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
        if (path && may_be_folder && !watch->directory->tier.stopping)
            result = cover(watch, path, announce, error);
        free(path);
    }
    closedir(listing);
    return result;
}

int watch_cover(struct watch *watch, struct error *error)
{
    return cover(watch, "", false, error);
}

static void announce(struct watch *watch, uint32_t mask, const char *path, const char *to)
{
    bool folder = mask & IN_ISDIR;
    enum watch_event change = folder ? WATCH_FOLDER : WATCH_FILE;

    if (path && to)
        watch->handle(watch->context, folder ? WATCH_FOLDER_RENAMED : WATCH_FILE_RENAMED, path, to);
    if (to)
        watch->handle(watch->context, change, to, NULL);
    if (!path)
        return;
    if (mask & (IN_CREATE | IN_DELETE | IN_MOVE | (folder ? 0 : IN_MODIFY | IN_ATTRIB)))
        watch->handle(watch->context, change, path, NULL);
    if (mask & IN_CLOSE_WRITE)
        watch->handle(watch->context, WATCH_WRITTEN, path, NULL);
    if (mask & IN_ACCESS)
        watch->handle(watch->context, WATCH_READ, path, NULL);
    if (mask & IN_CLOSE_NOWRITE)
        watch->handle(watch->context, WATCH_READ_ENDED, path, NULL);
}

void watch_take(struct watch *watch, const struct watch_notice *notice)
{
    uint32_t mask = notice->mask;

    if (mask & IN_Q_OVERFLOW) {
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
    if (watch->failure.code == ERROR_NONE)
        return 0;
    *error = watch->failure;
    return -1;
}

static struct watch *try_source(struct watch plain, const struct watch_source *source,
                                struct error *error)
{
    struct watch *watch = xmalloc(sizeof(*watch));

    *watch = plain;
    watch->source = source;
    watch->keys = names_new();
    watch->buffer = xmalloc(WATCH_BUFFER_SIZE);
    if (source->open(watch) < 0)
        error_errno(error, "%s",
                    errno == EPERM && source == &fanotify_source ? "it needs CAP_SYS_ADMIN"
                                                                 : "the kernel refuses it");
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
            log_info("tier %s: watching by %s%s", tier->name, source->name,
                     source == &inotify_source ? ", which shows changes but not reads" : "");
            return watch;
        }
        log_warning("tier %s: cannot watch by %s: %s; falling back on %s", tier->name, source->name,
                    error.message, i + 1 < COUNT_OF(ways) ? ways[i + 1].source->name : "scans");
    }
    return NULL;
}

void watch_close(struct watch *watch)
{
    if (!watch)
        return;
    for (int queue = 0; queue < QUEUES; queue++)
        close_quietly(&watch->queues[queue]);
    for (size_t id = 0; id < watch->capacity; id++)
        free(watch->paths[id]);
    free(watch->paths);
    names_free(watch->keys);
    free(watch->buffer);
    free(watch);
}
