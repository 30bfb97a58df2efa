/* drain: follows a tier or a volume until it is empty, or until what is left cannot move. */
#include <stdlib.h>

#include "cli/ctl/command.h"
#include "common/base/clock.h"
#include "common/base/memory.h"

/* The daemon looks for files to drain every second, so this much quiet means it has found none. */
#define QUIET_SECONDS 3.0
/* Other moves may keep its queue from ever being empty. */
#define LONGEST_STANDSTILL 60.0
/* The rest leaves by no move, so only its figures show that the daemon has begun on it. */
#define SECONDS_TO_BEGIN 10.0
#define MOST_NAMED 100

struct drain {
    struct client *client;
    const char *tier, *volume; /* `volume` is "" for the whole tier */
    const char *name;          /* of whichever it is */
    struct progress progress;
    double files, bytes, copies; /* left */
    double left_behind;          /* copies that nothing needs, on a read-only disk */
    double advanced, last_busy;  /* when */
    double set_aside;            /* files left in its quarantine */
    double special_files;        /* and symlinks, left */
    double presigned_until;      /* when its objects may go, or zero */
    double least_rest, rest_deadline;
    json_t *stuck;
};

static int is_copying(const struct drain *drain, struct error *error)
{
    json_t *reply = api_get(drain->client, "/v1/moves?after=9007199254740991", NULL, error);
    int copying = reply ? 0 : -1;
    const json_t *move;
    size_t i;

    json_array_foreach (json_object_get(reply, "moves"), i, move)
        copying |= field_is(move, "state", "running") &&
                   (*drain->volume ? field_is(move, "from_volume", drain->volume)
                                   : field_is(move, "from", drain->tier));
    json_decref(reply);
    return copying;
}

/*
 * True while its quarantine, symlinks and special files are leaving. A try that fails and starts
 * again is no progress.
 */
static bool follow_rest(struct drain *drain, const json_t *tier, double now)
{
    drain->set_aside = field_number(tier, "quarantined");
    drain->special_files = field_number(tier, "special_files");

    double count = drain->set_aside + drain->special_files;
    double left = count + field_number(tier, "quarantined_bytes");

    if (!drain->least_rest || left < drain->least_rest) {
        drain->rest_deadline = now + (drain->least_rest ? LONGEST_STANDSTILL : SECONDS_TO_BEGIN);
        drain->least_rest = left;
    }
    return count && now < drain->rest_deadline;
}

/* A read-only volume cannot remove its copies. Those that nothing depends on are left behind. */
static double left_behind_on(const json_t *part)
{
    const json_t *volume;
    double count = 0;
    size_t i;

    if (!json_object_get(part, "volumes"))
        return field_is(part, "health", "read-only")
                   ? field_number(part, "copies") - field_number(part, "needed_copies")
                   : 0;
    json_array_foreach (json_object_get(part, "volumes"), i, volume)
        count += left_behind_on(volume);
    return count;
}

/* Returns 1 while there is reason to wait, 0 when there is none, or -1. */
static int judge(struct drain *drain, const json_t *status, struct error *error)
{
    const json_t *whole = status_tier(status, drain->tier);
    const json_t *tier = *drain->volume ? status_volume(whole, drain->volume) : whole;
    const json_t *moves = json_object_get(status, "moves");
    double now = clock_steady(), files = field_number(tier, "files");
    double copies = field_number(tier, "copies") - (drain->left_behind = left_behind_on(tier));
    int copying = is_copying(drain, error);

    if (copying < 0)
        return -1;
    if (files != drain->files || copies != drain->copies || copying || !drain->advanced)
        drain->advanced = drain->last_busy = now;
    if (field_number(moves, "pending"))
        drain->last_busy = now;
    drain->files = files;
    drain->copies = copies;
    drain->bytes = field_number(tier, "used");
    drain->presigned_until = field_number(tier, "presigned_until");
    if (field_is(tier, "state", "offline"))
        return error_set(error, ERROR_IO, "%s is offline, and drains once it is back: %s",
                         drain->name, field_text(tier, "trouble"));
    if (!field_is(tier, "state", "draining"))
        return error_set(error, ERROR_IO, "the drain of %s has been cancelled", drain->name);
    if (follow_rest(drain, tier, now))
        return 1;
    if (!files && !copying && !copies)
        return 0;
    if (field_flag(moves, "paused") && files)
        return error_set(error, ERROR_IO, "moves are paused; %s drains after tierctl resume",
                         drain->name);
    return now < drain->last_busy + QUIET_SECONDS && now < drain->advanced + LONGEST_STANDSTILL;
}

static int await_drain(struct drain *drain, struct error *error)
{
    for (double pause = 0;; api_wait(&pause)) {
        json_t *status = api_get(drain->client, "/v1/status", NULL, error);
        int result = status ? judge(drain, status, error) : -1;

        json_decref(status);
        if (result <= 0)
            return result;

        char *label = xasprintf("%s on %s", units_count(drain->files, "file").text, drain->name);

        drain->progress.total = MAX_OF(drain->progress.total, drain->bytes);
        drain->progress.done = drain->progress.total - drain->bytes;
        progress_show(&drain->progress, label);
        free(label);
    }
}

static bool has_copy_on(const json_t *file, const char *volume)
{
    return find_by_field(json_object_get(file, "copies"), "volume", volume) != NULL;
}

static int note_if_stuck(void *context, json_t *entry, bool is_folder, struct error *error)
{
    struct drain *drain = context;

    (void)is_folder;
    if (!field_is(entry, "tier", drain->tier))
        return 0;

    char *path = field_path(entry);
    json_t *why = api_get(drain->client, "/v1/explain/", path, error);
    const char *reason = why ? field_text(why, "reason") : error->message;

    if (!*drain->volume || has_copy_on(why, drain->volume))
        api_append(drain->stuck, api_with(api_path(path), "reason",
                                          api_text(*reason ? reason : field_text(why, "summary"))));
    json_decref(why);
    free(path);
    return (double)json_array_size(drain->stuck) >= MIN_OF(drain->files, MOST_NAMED);
}

static const char *name_in(const json_t *reply)
{
    return field_text(reply, *field_text(reply, "volume") ? "volume" : "tier");
}

static void describe_state(const json_t *reply)
{
    if (field_is(reply, "state", "draining"))
        say("%s is draining; tierctl status shows what is left.", name_in(reply));
    else
        say("%s is %s, and no longer draining.", name_in(reply), field_text(reply, "state"));
}

static void describe_outcome(const json_t *outcome)
{
    const json_t *stuck = json_object_get(outcome, "stuck"), *file;
    double unnamed = field_number(outcome, "files") - (double)json_array_size(stuck);
    const char *tier = name_in(outcome);
    const char *step = *field_text(outcome, "volume") ? "reload" : "restart";
    size_t i;
    bool is_done = !field_number(outcome, "files") && !field_number(outcome, "copies") &&
                   !field_number(outcome, "quarantined") && !field_number(outcome, "special_files");

    if (is_done && field_number(outcome, "left_behind"))
        say("%s is drained. It is read-only, so its old copies stay on it, and nothing needs them. "
            "Remove it from the config and %s.",
            tier, step);
    else if (is_done)
        say("%s is empty. Remove it from the config and %s, or run: tierctl drain --cancel %s",
            tier, step, tier);
    json_array_foreach (stuck, i, file) {
        char *path = field_path(file);

        say("%s: %s", path, field_text(file, "reason"));
        free(path);
    }
    if (unnamed > 0)
        say("... and %.0f more.", unnamed);
}

static int see_through(const struct invocation *invocation, json_t *reply, struct error *error)
{
    struct drain drain = {invocation->client, field_text(reply, "tier"),
                          field_text(reply, "volume"), name_in(reply), .stuck = must(json_array())};

    api_with(reply, "stuck", drain.stuck);
    if (await_drain(&drain, error) < 0 ||
        (drain.files && api_list(drain.client, "", ALL_LEVELS, note_if_stuck, &drain, error) < 0))
        return -1;
    api_with(reply, "files", json_integer((json_int_t)drain.files));
    api_with(reply, "bytes", json_integer((json_int_t)drain.bytes));
    api_with(reply, "copies", json_integer((json_int_t)drain.copies));
    api_with(reply, "left_behind", json_integer((json_int_t)drain.left_behind));
    api_with(reply, "quarantined", json_integer((json_int_t)drain.set_aside));
    api_with(reply, "special_files", json_integer((json_int_t)drain.special_files));
    api_with(reply, "presigned_until",
             drain.presigned_until ? json_integer((json_int_t)drain.presigned_until) : json_null());
    command_report(invocation, json_incref(reply), describe_outcome);
    if (drain.files)
        return error_set(error, ERROR_IO, "%s cannot leave %s for now; tierd keeps trying",
                         units_count(drain.files, "file").text, drain.name);
    if (drain.copies && drain.presigned_until)
        return error_set(error, ERROR_IO,
                         "%s keeps %s until presigned URLs to them expire, at %s at the latest; "
                         "run tierctl drain again after that",
                         drain.name, units_count(drain.copies, "object").text,
                         text_time(drain.presigned_until).text);
    if (drain.copies)
        return error_set(error, ERROR_IO,
                         "%s still holds a second copy of %s; tierd keeps trying, and may need "
                         "room on another disk",
                         drain.name, units_count(drain.copies, "file").text);
    if (drain.set_aside)
        return error_set(error, ERROR_IO,
                         "%s still has %s in .tierd/quarantine, which no other volume has taken; "
                         "tierd's log says why. Make room on another disk, or save what you want "
                         "from that folder and empty it, and run tierctl drain again",
                         drain.name, units_count(drain.set_aside, "file").text);
    if (drain.special_files)
        return error_set(error, ERROR_IO,
                         "%s still has %.0f %s, which only another disk can take; tierd's log says "
                         "why none has. Add or open one, and run tierctl drain again",
                         drain.name, drain.special_files,
                         drain.special_files == 1 ? "symlink or special file"
                                                  : "symlinks or special files");
    return 0;
}

int ctl_drain(const struct invocation *invocation, struct error *error)
{
    bool cancel = invocation->flags[FLAG_CANCEL];
    json_t *body =
        api_with(command_tier_or_volume(invocation->arguments[0]), "cancel", json_boolean(cancel));
    json_t *reply = api_post(invocation->client, "/v1/drain", body, error);

    if (!reply || cancel || invocation->flags[FLAG_NO_WAIT])
        return command_report(invocation, reply, describe_state);

    int result = see_through(invocation, reply, error);

    json_decref(reply);
    return result;
}
