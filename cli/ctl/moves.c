/* moves and mv-tier: watching files move. */
#include <stdlib.h>
#include <string.h>

#include "cli/ctl/command.h"
#include "common/base/clock.h"
#include "common/base/memory.h"

#define FOLLOW_SECONDS 0.25

/* The running moves, and those that ended after move number *after, which is advanced. */
static json_t *get_moves(struct client *client, json_int_t *after, struct error *error)
{
    char *route = xasprintf("/v1/moves?after=%" JSON_INTEGER_FORMAT, *after);
    json_t *reply = api_get(client, route, NULL, error);
    const json_t *move;
    size_t i;

    json_array_foreach (json_object_get(reply, "moves"), i, move)
        *after = MAX_OF(*after, json_integer_value(json_object_get(move, "number")));
    free(route);
    return reply;
}

static void describe_move(const json_t *move)
{
    const char *failure = field_text(move, "failure");
    double size = field_number(move, "size");
    char *path = field_path(move), state[16];

    if (field_is(move, "state", "running"))
        snprintf(state, sizeof(state), "%.0f%%",
                 size ? 100 * field_number(move, "copied") / size : 0);
    else
        snprintf(state, sizeof(state), "%s",
                 field_is(move, "state", "observed") ? "WOULD MOVE" : field_text(move, "state"));
    say("%s  %-6s  %6s -> %-6s %9s  %-7s  %s%s%s", text_time(field_number(move, "time")).text,
        state, field_text(move, "from"), field_text(move, "to"), units_size(size).text,
        field_text(move, "cause"), path, *failure ? ": " : "", failure);
    free(path);
}

static void describe_moves(const json_t *reply)
{
    const json_t *moves = json_object_get(reply, "moves"), *move;
    size_t i;

    if (!json_array_size(moves))
        say("No file has moved since tierd started.");
    /* The running ones come first, and belong last. */
    for (int running = 0; running <= 1; running++) {
        json_array_foreach (moves, i, move) {
            if (field_is(move, "state", "running") == running)
                describe_move(move);
        }
    }
}

static int follow(const struct invocation *invocation, struct error *error)
{
    json_int_t after = 0;
    json_t *reply, *move;
    size_t i;

    while ((reply = get_moves(invocation->client, &after, error))) {
        json_array_foreach (json_object_get(reply, "moves"), i, move) {
            if (!field_is(move, "state", "running"))
                command_report(invocation, json_incref(move), describe_move);
        }
        json_decref(reply);
        if (fflush(stdout) != 0)
            return 0; /* main() reports it */
        clock_sleep(FOLLOW_SECONDS);
    }
    return -1;
}

int ctl_moves(const struct invocation *invocation, struct error *error)
{
    if (invocation->flags[FLAG_FOLLOW])
        return follow(invocation, error);
    return command_report(invocation, api_get(invocation->client, "/v1/moves", NULL, error),
                          describe_moves);
}

struct watch {
    struct client *client;
    const char *path, *tier;
    json_int_t after;
    struct progress progress;
};

enum sighting {
    FAILED = -1,
    ARRIVED,
    UNDER_WAY,
    UNSEEN,
};

static enum sighting look_in_moves(struct watch *watch, struct error *error)
{
    json_t *reply = get_moves(watch->client, &watch->after, error);
    enum sighting sighting = reply ? UNSEEN : FAILED;
    const json_t *move;
    size_t i;

    json_array_foreach (json_object_get(reply, "moves"), i, move) {
        char *path = field_path(move);
        bool ours = sighting == UNSEEN && strcmp(path, watch->path) == 0;

        if (ours && field_is(move, "state", "running")) {
            watch->progress.done = field_number(move, "copied");
            watch->progress.total = field_number(move, "size");
            sighting = UNDER_WAY;
        } else if (ours && field_is(move, "state", "failed") && field_is(move, "to", watch->tier)) {
            sighting = error_set(error, ERROR_IO, "%s stays on %s: %s", path,
                                 field_text(move, "from"), field_text(move, "failure"));
        }
        free(path);
    }
    json_decref(reply);
    return sighting;
}

/* The list of moves forgets, and lacks those still queued, so the file has the last word. */
static enum sighting look_at_file(struct watch *watch, struct error *error)
{
    json_t *file = api_get(watch->client, "/v1/explain/", watch->path, error);
    enum sighting sighting = file ? UNDER_WAY : FAILED;

    if (file && field_is(file, "tier", watch->tier))
        sighting = ARRIVED;
    else if (file &&
             (!field_is(file, "planned_tier", watch->tier) || field_is(file, "held_by", "offline")))
        sighting = error_set(error, ERROR_IO, "%s did not reach %s. %s", watch->path, watch->tier,
                             field_text(file, "summary"));
    json_decref(file);
    return sighting;
}

static int await_move(struct watch *watch, struct error *error)
{
    for (double pause = 0;;) {
        api_wait(&pause);

        enum sighting sighting = look_in_moves(watch, error);

        if (sighting == UNSEEN)
            sighting = look_at_file(watch, error);
        if (sighting != UNDER_WAY)
            return sighting == ARRIVED ? 0 : -1;
        progress_show(&watch->progress, watch->path);
    }
}

static void describe_outcome(const json_t *outcome)
{
    char *path = field_path(outcome);

    say("%s is %s %s.", path, field_is(outcome, "state", "done") ? "on" : "queued for",
        field_text(outcome, "tier"));
    free(path);
}

int ctl_mv_tier(const struct invocation *invocation, struct error *error)
{
    struct watch watch = {invocation->client,
                          .path = command_mounted_path(invocation->arguments[0])};
    bool waits = !invocation->flags[FLAG_NO_WAIT];
    json_t *earlier = get_moves(watch.client, &watch.after, error);

    if (!earlier)
        return -1;
    json_decref(earlier);

    json_t *reply =
        api_post(watch.client, "/v1/move",
                 api_with(api_path(watch.path), "tier", api_text(invocation->arguments[1])), error);

    watch.tier = field_text(reply, "tier");
    if (!reply || (waits && await_move(&watch, error) < 0)) {
        json_decref(reply);
        return -1;
    }
    return command_report(invocation, api_with(reply, "state", api_text(waits ? "done" : "queued")),
                          describe_outcome);
}
