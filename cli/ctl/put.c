/* put: streams files in, and checks that tierd stored the bytes that were read. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/ctl/command.h"
#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"

struct source {
    struct batch *batch;
    const char *path;
    int fd;
    const struct stat *status; /* NULL for a stream */
    uint64_t sent;
    struct hasher *hasher;
};

static bool has_changed(const struct source *source)
{
    struct stat now;

    return fstat(source->fd, &now) < 0 || now.st_size != source->status->st_size ||
           clock_to_nanos(now.st_mtim) != clock_to_nanos(source->status->st_mtim);
}

static ssize_t read_source(void *context, void *data, size_t room, struct error *error)
{
    struct source *source = context;
    uint64_t left = source->status ? (uint64_t)source->status->st_size - source->sent : UINT64_MAX;

    if (!left)
        return 0;

    ssize_t got = TEMP_FAILURE_RETRY(read(source->fd, data, MIN_OF(room, left)));

    if (got < 0)
        return error_set(error, ERROR_IO, "cannot read it: %s", strerror(errno));
    /* Without its last piece the upload is dropped, so tierd never stores a mix of versions. */
    if (source->status && (got == 0 || ((uint64_t)got == left && has_changed(source))))
        return error_set(error, ERROR_CHANGED, "it changed while it was read; put it again");
    hasher_add(source->hasher, data, (size_t)got);
    source->sent += (uint64_t)got;
    source->batch->progress.done += (double)got;
    progress_show(&source->batch->progress, source->path);
    return got;
}

static int upload(struct batch *batch, int fd, const struct stat *status, const char *path,
                  struct error *error)
{
    struct source source = {batch, path, fd, status, .hasher = hasher_new()};
    struct call call = {"PUT",
                        "/files/",
                        path,
                        .read = read_source,
                        .length = status ? status->st_size : UNKNOWN_LENGTH,
                        .context = &source};
    struct answer answer;
    int result = path_check(path, error);

    if (result == 0)
        result = client_call(batch->invocation->client, &call, &answer, error);
    if (result == 0 && !checksum_equal(answer.checksum, hasher_result(source.hasher)))
        result = error_set(error, ERROR_CORRUPT,
                           "tierd did not confirm the checksum of what was sent; put it again");
    hasher_free(source.hasher);
    batch->files += result == 0;
    batch->bytes += result == 0 ? source.sent : 0;
    return result;
}

/* A local file or folder, and the path that it gets in the tree. */
struct item {
    int parent;
    const char *name;  /* within `parent` */
    const char *local; /* for messages */
    const char *path;
    unsigned depth;
};

/* The first pass only adds the sizes up, for the progress bar. */
enum pass {
    MEASURE,
    SEND,
};

static int walk(struct batch *batch, const struct item *item, enum pass pass, struct error *error);

static int cannot_read(const struct item *item, struct error *error)
{
    return error_set(error, ERROR_IO, "cannot read %s: %s", item->local, strerror(errno));
}

static char *join(const char *folder, const char *name)
{
    return xasprintf("%s%s%s", folder, *path_name(folder) ? "/" : "", name);
}

static int is_not_dots(const struct dirent *entry)
{
    return !path_is_dots(entry->d_name);
}

static int walk_folder(struct batch *batch, const struct item *item, enum pass pass,
                       struct error *error)
{
    if (item->depth > PATH_MAX_DEPTH)
        return error_set(error, ERROR_IO, "folders nest at most %d deep", PATH_MAX_DEPTH);

    SCOPED int fd = openat(item->parent, item->name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    struct dirent **entries = NULL;
    int count = fd < 0 ? -1 : scandirat(fd, ".", &entries, is_not_dots, alphasort);
    int result = count < 0 ? cannot_read(item, error) : 0;

    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        char *local = join(item->local, name), *path = join(item->path, name);

        if (result == 0)
            result =
                walk(batch, &(struct item){fd, name, local, path, item->depth + 1}, pass, error);
        free(local);
        free(path);
        free(entries[i]);
    }
    free(entries);
    return result;
}

static int send_file(struct batch *batch, const struct item *item, struct error *error)
{
    SCOPED int fd = openat(item->parent, item->name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
    struct stat status;

    if (fd < 0 || fstat(fd, &status) < 0)
        return cannot_read(item, error);
    if (!S_ISREG(status.st_mode))
        return error_set(error, ERROR_CHANGED, "it is no longer a file");
    /* Files under /proc claim to be empty, so an empty one is read to its end. */
    return upload(batch, fd, status.st_size ? &status : NULL, item->path, error);
}

static int visit(struct batch *batch, const struct item *item, enum pass pass, struct error *error)
{
    struct stat status;

    if (fstatat(item->parent, item->name, &status, AT_SYMLINK_NOFOLLOW) < 0)
        return cannot_read(item, error);
    if (S_ISDIR(status.st_mode))
        return batch->invocation->flags[FLAG_RECURSIVE]
                   ? walk_folder(batch, item, pass, error)
                   : error_set(error, ERROR_IO, "%s is a folder; -r takes all that is in it",
                               item->local);
    if (pass == MEASURE) {
        batch->progress.total += S_ISREG(status.st_mode) ? (double)status.st_size : 0;
        return 0;
    }
    if (S_ISREG(status.st_mode))
        return send_file(batch, item, error);

    const char *kind = S_ISLNK(status.st_mode) ? "a symlink" : "not a regular file";

    if (item->depth == 0)
        return error_set(error, ERROR_IO,
                         "%s is %s; to store what it gives, use: put - PATH < FILE", item->local,
                         kind);
    progress_clear();
    complain("skipped %s, which is %s", item->local, kind);
    batch->skipped++;
    return 0;
}

static int walk(struct batch *batch, const struct item *item, enum pass pass, struct error *error)
{
    if (visit(batch, item, pass, error) == 0 || pass == MEASURE)
        return 0;
    return batch_fail(batch, item->local, error);
}

struct destination {
    const char *path; /* NULL if none was given */
    bool is_folder;   /* it ends in a slash */
    bool is_shared;   /* by several sources */
};

/* Where a source goes: under its own name, unless the destination is meant for it alone. */
static char *choose_path(const char *local, const struct destination *destination)
{
    char *copy = xstrdup(local);
    const char *name = path_name(command_path(copy));
    struct stat status;
    bool is_folder = lstat(local, &status) == 0 && S_ISDIR(status.st_mode);
    bool named =
        destination->path && !destination->is_shared && (is_folder || !destination->is_folder);
    char *path = named ? xstrdup(destination->path)
                       : join(destination->path ?: "", path_is_dots(name) ? "" : name);

    free(copy);
    return path;
}

static int put_all(struct batch *batch, int sources, const struct destination *destination,
                   enum pass pass, struct error *error)
{
    int result = 0;

    for (int i = 0; result == 0 && i < sources; i++) {
        const char *local = batch->invocation->arguments[i];
        char *path = choose_path(local, destination);

        result = walk(batch, &(struct item){AT_FDCWD, local, local, path, 0}, pass, error);
        free(path);
    }
    return result;
}

int ctl_put(const struct invocation *invocation, struct error *error)
{
    int sources = MAX_OF(invocation->count - 1, 1);
    struct destination destination = {.is_shared = sources > 1};
    bool from_input = strcmp(invocation->arguments[0], "-") == 0;

    if (invocation->count > 1) {
        char *typed = invocation->arguments[sources];

        if (!*typed)
            return error_set(error, ERROR_INVALID, "PATH is empty; the top of the tree is /");
        destination.is_folder = !*path_name(typed) || strcmp(typed, ".") == 0;
        destination.path = command_path(typed);
        if (*destination.path && path_check(destination.path, error) < 0)
            return -1;
    }
    if (from_input && (!destination.path || destination.is_folder || destination.is_shared))
        return error_set(error, ERROR_INVALID, "standard input needs a name: put - PATH");
    if (destination.is_shared && !destination.is_folder)
        return error_set(error, ERROR_INVALID,
                         "several files go into a folder; end the last argument with a slash");

    struct batch batch = batch_start(invocation);

    if (!from_input && progress_is_visible())
        put_all(&batch, sources, &destination, MEASURE, error);

    int result = from_input ? upload(&batch, STDIN_FILENO, NULL, destination.path, error)
                            : put_all(&batch, sources, &destination, SEND, error);

    return batch_finish(&batch, "stored", result, error);
}
