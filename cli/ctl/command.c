/* What the commands share. */
#include "cli/ctl/command.h"

#include <linux/magic.h>
#include <string.h>
#include <sys/vfs.h>
#include <sys/xattr.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"

#define MOST_FAILURES_KEPT 1000

char *command_path(char *typed)
{
    while (typed[0] == '/' || (typed[0] == '.' && (typed[1] == '/' || !typed[1])))
        typed++;
    for (size_t end = strlen(typed); end && typed[end - 1] == '/'; end--)
        typed[end - 1] = '\0';
    return typed;
}

const char *command_mounted_path(char *typed)
{
    static char path[PATH_MAX_BYTES + 1];
    struct statfs system;
    ssize_t length = statfs(typed, &system) == 0 && system.f_type == FUSE_SUPER_MAGIC
                         ? getxattr(typed, "user.tierd.path", path, sizeof(path) - 1)
                         : -1;

    if (length < 0)
        return command_path(typed);
    path[length] = '\0';
    return path;
}

int command_report(const struct invocation *invocation, json_t *reply,
                   void (*describe)(const json_t *reply))
{
    if (!reply)
        return -1;
    progress_clear();
    if (invocation->flags[FLAG_JSON])
        say_json(reply);
    else if (!invocation->flags[FLAG_QUIET])
        describe(reply);
    json_decref(reply);
    return 0;
}

const json_t *status_tier(const json_t *status, const char *name)
{
    return find_by_field(json_object_get(status, "tiers"), "name", name);
}

struct batch batch_start(const struct invocation *invocation)
{
    return (struct batch){invocation, .started = clock_steady(), .failures = must(json_array())};
}

int batch_fail(struct batch *batch, const char *path, struct error *error)
{
    if (error->code == ERROR_OFFLINE || error->code == ERROR_REFUSED)
        return -1;
    progress_suspend(); /* which also guards the list */
    if (strstr(error->message, path))
        complain("%s", error->message);
    else
        complain("%s: %s", path, error->message);
    if (batch->failed++ < MOST_FAILURES_KEPT)
        api_append(batch->failures, api_with(api_path(path), "message", api_text(error->message)));
    progress_resume();
    return 0;
}

static void describe_batch(const json_t *totals)
{
    double seconds = field_number(totals, "seconds"), skipped = field_number(totals, "skipped");
    struct buffer line = {0};

    buffer_printf(&line, "%s %s, %s", field_text(totals, "action"),
                  units_count(field_number(totals, "files"), "file").text,
                  units_size(field_number(totals, "bytes")).text);
    if (seconds >= 1)
        buffer_printf(&line, ", in %s", units_duration(seconds).text);
    if (field_number(totals, "unchanged"))
        buffer_printf(&line, "; %.0f unchanged", field_number(totals, "unchanged"));
    if (skipped)
        buffer_printf(&line, "; skipped %.0f", skipped);
    line.data[0] = (char)(line.data[0] - 'a' + 'A');
    if (field_number(totals, "files") || !field_number(totals, "failed"))
        say("%s.", line.data);
    buffer_free(&line);
}

int batch_finish(struct batch *batch, const char *verb, int result, struct error *error)
{
    if (verb && (result == 0 || batch->files))
        command_report(
            batch->invocation,
            must(json_pack("{ss sI sI sf sI sI sI sO}", "action", verb, "files",
                           (json_int_t)batch->files, "bytes", (json_int_t)batch->bytes, "seconds",
                           clock_steady() - batch->started, "skipped", (json_int_t)batch->skipped,
                           "unchanged", (json_int_t)batch->unchanged, "failed",
                           (json_int_t)batch->failed, "failures", batch->failures)),
            describe_batch);
    json_decref(batch->failures);
    if (result < 0 || !batch->failed)
        return result;
    if (batch->failed == 1 && !batch->files)
        return error_set(error, ERROR_IO, "%s", ""); /* all has been said */
    return error_set(error, ERROR_IO, "%s failed", units_count((double)batch->failed, "file").text);
}

const json_t *status_volume(const json_t *tier, const char *path)
{
    return find_by_field(json_object_get(tier, "volumes"), "path", path);
}

json_t *command_tier_or_volume(const char *word)
{
    return must(json_pack("{so}", strpbrk(word, "/:") ? "volume" : "tier", api_text(word)));
}
