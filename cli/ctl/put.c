/* put: streams files in, and checks that tierd stored the bytes that were read. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/ctl/crew.h"
#include "cli/ctl/likeness.h"
#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/names.h"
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
    progress_add(&source->batch->progress, (double)got, source->path);
    return got;
}

/* The header that has tierd keep a file's time, or NULL for a time that it cannot carry. */
static const char *write_mtime(char *header, size_t room, struct timespec mtime)
{
    if (mtime.tv_sec < 0 || clock_is_clamped(clock_to_nanos(mtime)))
        return NULL;
    snprintf(header, room, "X-OC-Mtime: %lld.%09ld", (long long)mtime.tv_sec, mtime.tv_nsec);
    return header;
}

/* `status` is NULL for a stream. */
static int upload(struct batch *batch, struct client *client, int fd, const struct stat *status,
                  const char *path, struct error *error)
{
    /* Files under /proc claim to be empty, so an empty one is read to its end. */
    const struct stat *sized = status && status->st_size ? status : NULL;
    struct source source = {batch, path, fd, sized, .hasher = hasher_new()};
    char mtime[64];
    struct call call = {"PUT",
                        "/files/",
                        path,
                        .header = status ? write_mtime(mtime, sizeof mtime, status->st_mtim) : NULL,
                        .read = read_source,
                        .length = sized ? sized->st_size : UNKNOWN_LENGTH,
                        .context = &source};
    struct answer answer;
    int result = path_check(path, error);

    if (result == 0)
        result = client_call(client, &call, &answer, error);
    if (result == 0 && !checksum_equal(answer.checksum, hasher_result(source.hasher)))
        result = error_set(error, ERROR_CORRUPT,
                           "tierd did not confirm the checksum of what was sent; put it again");
    hasher_free(source.hasher);
    batch->files += result == 0;
    batch->bytes += result == 0 ? source.sent : 0;
    return result;
}

struct job {
    struct batch *batch;
    int fd;
    char *local, *path;
    bool is_stored; /* tierd has a file at `path`, and this is what it is like */
    struct likeness stored;
};

static int send_file(struct client *client, const struct job *job, struct error *error)
{
    struct stat status;

    if (fstat(job->fd, &status) < 0 || !S_ISREG(status.st_mode))
        return error_set(error, ERROR_CHANGED, "it is no longer a file");
    if (!job->is_stored || !likeness_fits(&job->stored, job->fd))
        return upload(job->batch, client, job->fd, &status, job->path, error);
    job->batch->unchanged++;
    progress_add(&job->batch->progress, (double)status.st_size, job->path);
    return 0;
}

static int run_job(struct client *client, void *context, struct error *error)
{
    struct job *job = context;
    int result =
        client && send_file(client, job, error) < 0 ? batch_fail(job->batch, job->local, error) : 0;

    close_quietly(&job->fd);
    free(job->local);
    free(job->path);
    free(job);
    return result;
}

/* One thread walks the sources, and hands their files to the crew. */
struct walker {
    struct batch *batch;
    struct crew *crew; /* NULL for a first walk, which adds the sizes up for the progress bar */
    /* With --skip-unchanged, the sound files that tierd has where the current source goes. */
    struct names *stored_paths;
    struct likeness *stored;
    size_t stored_capacity;
};

/* A local file or folder, and the path that it gets in the tree. */
struct item {
    int parent;
    const char *name;  /* within `parent` */
    const char *local; /* for messages */
    const char *path;
    unsigned depth;
};

static int walk(struct walker *walker, const struct item *item, struct error *error);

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

static int walk_folder(struct walker *walker, const struct item *item, struct error *error)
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
            result = walk(walker, &(struct item){fd, name, local, path, item->depth + 1}, error);
        free(local);
        free(path);
        free(entries[i]);
    }
    free(entries);
    return result;
}

static int queue_file(struct walker *walker, const struct item *item, uint64_t size,
                      struct error *error)
{
    int fd = openat(item->parent, item->name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);

    if (fd < 0)
        return cannot_read(item, error);

    uint32_t id = names_find(walker->stored_paths, item->path);
    struct job *job = xmalloc(sizeof *job);

    *job = (struct job){walker->batch, fd, xstrdup(item->local), xstrdup(item->path),
                        .is_stored = id != NAME_NONE};
    if (job->is_stored)
        job->stored = walker->stored[id];
    return crew_add(walker->crew, job, size, error);
}

static int visit(struct walker *walker, const struct item *item, struct error *error)
{
    struct batch *batch = walker->batch;
    struct stat status;

    if (fstatat(item->parent, item->name, &status, AT_SYMLINK_NOFOLLOW) < 0)
        return cannot_read(item, error);
    if (S_ISDIR(status.st_mode))
        return batch->invocation->flags[FLAG_RECURSIVE]
                   ? walk_folder(walker, item, error)
                   : error_set(error, ERROR_IO, "%s is a folder; -r takes all that is in it",
                               item->local);
    if (!walker->crew) {
        batch->progress.total += S_ISREG(status.st_mode) ? (double)status.st_size : 0;
        return 0;
    }
    if (S_ISREG(status.st_mode))
        return queue_file(walker, item, (uint64_t)status.st_size, error);

    const char *kind = S_ISLNK(status.st_mode) ? "a symlink" : "not a regular file";

    if (item->depth == 0)
        return error_set(error, ERROR_IO,
                         "%s is %s; to store what it gives, use: put - PATH < FILE", item->local,
                         kind);
    progress_suspend();
    complain("skipped %s, which is %s", item->local, kind);
    progress_resume();
    batch->skipped++;
    return 0;
}

static int walk(struct walker *walker, const struct item *item, struct error *error)
{
    if (visit(walker, item, error) == 0 || !walker->crew)
        return 0;
    return batch_fail(walker->batch, item->local, error);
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
    const char *folder = destination->path ?: "";
    char *path = named || !*name || path_is_dots(name) ? xstrdup(folder) : join(folder, name);

    free(copy);
    return path;
}

static int note_stored(void *context, json_t *entry, bool is_folder, struct error *error)
{
    struct walker *walker = context;

    (void)error;
    if (is_folder || field_flag(entry, "damaged"))
        return 0;

    char *path = field_path(entry);
    uint32_t id = names_add(walker->stored_paths, path, NULL);

    walker->stored =
        xgrow(walker->stored, &walker->stored_capacity, id + 1, sizeof *walker->stored);
    walker->stored[id] = likeness_of(entry);
    free(path);
    return 0;
}

static int walk_source(struct walker *walker, const char *local, const char *path,
                       struct error *error)
{
    const struct invocation *invocation = walker->batch->invocation;
    int result = 0;

    walker->stored_paths = names_new();
    if (walker->crew && invocation->flags[FLAG_SKIP_UNCHANGED] &&
        api_visit(invocation->client, path, ALL_LEVELS, note_stored, walker, error) < 0 &&
        error->code != ERROR_NOT_FOUND)
        result = batch_fail(walker->batch, local, error);
    else
        result = walk(walker, &(struct item){AT_FDCWD, local, local, path, 0}, error);
    names_free(walker->stored_paths);
    return result;
}

static int walk_sources(struct batch *batch, struct crew *crew, int sources,
                        const struct destination *destination, struct error *error)
{
    struct walker walker = {batch, .crew = crew};
    struct names *taken = names_new();
    bool may_collide = false;
    int result = 0;

    for (int i = 0; result == 0 && i < sources; i++) {
        const char *local = batch->invocation->arguments[i];
        char *path = choose_path(local, destination);
        bool is_new;

        /* Where two sources go to one place, the later must win. "." goes to the folder itself. */
        names_add(taken, path, &is_new);
        may_collide |= strcmp(path, destination->path ?: "") == 0;
        if (crew && (may_collide || !is_new))
            crew_wait(crew);
        result = walk_source(&walker, local, path, error);
        free(path);
    }
    names_free(taken);
    free(walker.stored);
    return result;
}

static int put_files(struct batch *batch, int sources, const struct destination *destination,
                     struct error *error)
{
    struct crew *crew = crew_new(batch->invocation, run_job, error);

    if (!crew)
        return -1;
    if (progress_is_visible())
        walk_sources(batch, NULL, sources, destination, error);
    return crew_finish(crew, walk_sources(batch, crew, sources, destination, error), error);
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
    int result =
        from_input ? upload(&batch, invocation->client, STDIN_FILENO, NULL, destination.path, error)
                   : put_files(&batch, sources, &destination, error);

    return batch_finish(&batch, "stored", result, error);
}
