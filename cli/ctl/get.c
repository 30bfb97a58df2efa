/* get and backup: downloads that are checked before they get their names. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/ctl/crew.h"
#include "cli/ctl/likeness.h"
#include "cli/ctl/target.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/path.h"

struct download {
    struct progress *progress;
    const char *label;
    struct target *target;
    struct hasher *hasher; /* may be NULL */
    uint64_t received;
};

static int receive(void *context, const void *data, size_t length, struct error *error)
{
    struct download *download = context;

    if (download->hasher)
        hasher_add(download->hasher, data, length);
    download->received += length;
    progress_add(download->progress, (double)length, download->label);
    return target_write(download->target, data, length, error);
}

/* A file that was adopted has only its size to go by, until it is moved or scrubbed. */
static bool matches(const struct download *download, const json_t *entry)
{
    const char *expected = field_text(entry, "checksum");

    return field_number(entry, "size") == (double)download->received &&
           (!*expected || !strcmp(expected, checksum_text(hasher_result(download->hasher)).text));
}

static bool is_sound(struct client *client, const struct download *download,
                     const struct answer *answer, const json_t *entry)
{
    struct error ignored;

    if (checksum_known(answer->checksum))
        return checksum_equal(answer->checksum, hasher_result(download->hasher));
    if (matches(download, entry))
        return true;

    /* A bucket sends no checksum, and the file may have been replaced since it was listed. */
    json_t *latest = api_get(client, "/v1/stat/", download->label, &ignored);
    bool sound = latest && matches(download, latest);

    json_decref(latest);
    return sound;
}

/* Takes over the target. A NULL one is a failure passed on. */
static int fetch(struct batch *batch, struct client *client, const char *path, const json_t *entry,
                 struct target *target, struct error *error)
{
    if (!target)
        return -1;

    struct download download = {&batch->progress, path, target, .hasher = hasher_new()};
    struct call call = {"GET", "/files/", path, .write = receive, .context = &download};
    struct answer answer;
    int result = client_call(client, &call, &answer, error);

    if (result == 0 && !is_sound(client, &download, &answer, entry))
        result = error_set(error, ERROR_CORRUPT,
                           "what arrived does not match the checksum of %s; try again, and if it "
                           "fails again run tierctl scrub",
                           path);
    if (result == 0)
        result = target_commit(target, field_number(entry, "mtime"), error);
    else
        target_discard(target);
    hasher_free(download.hasher);
    batch->files += result == 0;
    batch->bytes += result == 0 ? download.received : 0;
    return result;
}

/* Counts the file as unchanged, and returns true, if the user asked for that and it is. */
static bool skip_unchanged(struct batch *batch, int folder, const char *local, const json_t *entry)
{
    struct stat status;

    if (!batch->invocation->flags[FLAG_SKIP_UNCHANGED] ||
        fstatat(folder, local, &status, AT_SYMLINK_NOFOLLOW) < 0 || !S_ISREG(status.st_mode))
        return false;

    SCOPED int fd = openat(folder, local, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
    struct likeness likeness = likeness_of(entry);

    if (fd < 0 || !likeness_fits(&likeness, fd))
        return false;
    batch->unchanged++;
    progress_add(&batch->progress, (double)likeness.size, local);
    return true;
}

static int get_file(struct batch *batch, const char *path, const json_t *entry, const char *local,
                    struct error *error)
{
    struct stat status;
    bool into_folder =
        strcmp(local, "-") != 0 &&
        (!*path_name(local) || (stat(local, &status) == 0 && S_ISDIR(status.st_mode)));
    char *file = into_folder
                     ? xasprintf("%s%s%s", local, *path_name(local) ? "/" : "", path_name(path))
                     : xstrdup(local);
    int result = 0;

    batch->progress.total = field_number(entry, "size");
    if (strcmp(file, "-") == 0 || !skip_unchanged(batch, AT_FDCWD, file, entry))
        result = fetch(batch, batch->invocation->client, path, entry,
                       target_open(file, 0666, error), error);
    free(file);
    return result;
}

struct tree {
    struct batch *batch;
    const char *path, *local;
    int folder; /* opened for the first file, so that a mistyped path makes no folder */
    struct crew *crew;
};

struct job {
    const struct tree *tree;
    json_t *entry;
};

static int get_within(const struct tree *tree, struct client *client, const char *path,
                      const json_t *entry, struct error *error)
{
    size_t skip = *tree->path ? strlen(tree->path) + 1 : 0;

    if (strlen(path) <= skip || !path_within(path, tree->path))
        return error_set(error, ERROR_IO, "it is not in the folder that was asked for");
    if (path_check(path + skip, error) < 0)
        return -1;
    if (skip_unchanged(tree->batch, tree->folder, path + skip, entry))
        return 0;
    return fetch(tree->batch, client, path, entry,
                 target_open_within(tree->folder, path + skip, error), error);
}

static int run_job(struct client *client, void *context, struct error *error)
{
    struct job *job = context;
    char *path = field_path(job->entry);
    int result = client && get_within(job->tree, client, path, job->entry, error) < 0
                     ? batch_fail(job->tree->batch, path, error)
                     : 0;

    free(path);
    json_decref(job->entry);
    free(job);
    return result;
}

static int measure_entry(void *context, json_t *entry, bool is_folder, struct error *error)
{
    struct progress *progress = context;

    (void)is_folder, (void)error;
    progress->total += field_number(entry, "size");
    return 0;
}

static int get_entry(void *context, json_t *entry, bool is_folder, struct error *error)
{
    struct tree *tree = context;

    (void)is_folder;
    if (tree->folder < 0 && (make_folders(tree->local, 0777) < 0 ||
                             (tree->folder = open(tree->local, O_RDONLY | O_DIRECTORY)) < 0))
        return error_set(error, ERROR_IO, "cannot make the folder %s: %s", tree->local,
                         strerror(errno));

    struct job *job = xmalloc(sizeof *job);

    *job = (struct job){tree, must(json_deep_copy(entry))};
    return crew_add(tree->crew, job, likeness_of(entry).size, error);
}

static int get_tree(struct batch *batch, struct crew *crew, const char *path, const char *local,
                    struct error *error)
{
    struct client *client = batch->invocation->client;
    struct tree tree = {batch, path, local, -1, crew};

    if (strcmp(local, "-") == 0)
        return error_set(error, ERROR_INVALID, "a folder cannot go to standard output");
    if (progress_is_visible() &&
        api_list(client, path, ALL_LEVELS, measure_entry, &batch->progress, error) < 0)
        return -1;

    int64_t count = api_list(client, path, ALL_LEVELS, get_entry, &tree, error);

    crew_wait(crew);
    close_quietly(&tree.folder);
    return count < 0 ? -1 : 0;
}

/* True if the bytes go where the report would. */
static bool takes_output(const char *local)
{
    bool is_output = strcmp(local, "-") == 0 || strcmp(local, "/dev/stdout") == 0;

    if (is_output && isatty(STDOUT_FILENO))
        progress_hide();
    return is_output;
}

int ctl_get(const struct invocation *invocation, struct error *error)
{
    const char *path = command_path(invocation->arguments[0]), *local = invocation->arguments[1];

    if (local && !*local)
        return error_set(error, ERROR_INVALID, "LOCAL is empty; this folder is .");

    struct crew *crew = crew_new(invocation, run_job, error);

    if (!crew)
        return -1;

    bool silent = local && takes_output(local);
    json_t *entry = api_stat_file(invocation->client, path, error);
    struct batch batch = batch_start(invocation);
    int result = -1;

    if (entry) {
        result = get_file(&batch, path, entry, local ?: ".", error);
    } else if (error->code == ERROR_EXISTS && invocation->flags[FLAG_RECURSIVE]) {
        char *namesake = xasprintf("./%s", path_name(path));

        result = get_tree(&batch, crew, path, local ?: namesake, error);
        free(namesake);
    }
    json_decref(entry);
    return batch_finish(&batch, silent ? NULL : "fetched", crew_finish(crew, result, error), error);
}

static void describe_backup(const json_t *backup)
{
    char *path = field_path(backup);

    say("Saved the catalog, %s, as %s.", units_size(field_number(backup, "bytes")).text, path);
    free(path);
}

int ctl_backup(const struct invocation *invocation, struct error *error)
{
    const char *local = invocation->arguments[0];
    bool silent = takes_output(local);
    struct progress progress = {0};
    /* Private, because the catalog holds the key that signs URLs. */
    struct download download = {&progress, local, .target = target_open(local, 0600, error)};
    struct call call = {"GET", "/v1/backup", .write = receive, .context = &download};
    struct answer answer;

    if (!download.target)
        return -1;
    if (client_call(invocation->client, &call, &answer, error) < 0) {
        target_discard(download.target);
        return -1;
    }
    if (target_commit(download.target, 0, error) < 0)
        return -1;
    if (silent)
        return 0;
    return command_report(
        invocation, api_with(api_path(local), "bytes", json_integer((json_int_t)download.received)),
        describe_backup);
}
