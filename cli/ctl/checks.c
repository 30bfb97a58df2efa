/*
 * rescan, scrub and replace: each starts a check, waits for it, and reports what the daemon's
 * counts gained.
 */
#include <stdlib.h>

#include "cli/ctl/command.h"
#include "common/base/memory.h"

#define MOST_NAMED 100

static const struct finding {
    const char *key, *meaning;
} findings[] = {
    {"new", "added by another program"},
    {"changed", "changed or moved by another program"},
    {"interrupted", "unfinished work, now finished or undone"},
    {"duplicate", "the same bytes on two volumes; both stay"},
    {"conflict", "different bytes on two volumes; one copy is in quarantine"},
    {"missing", "on no tier any more"},
    {"repaired", "another copy has taken over"},
    {"damaged", "the bytes do not match the checksum"},
    {"unreadable", "could not be read"},
};

struct check {
    const char *route;
    /* Returns 1 while it runs, 0 once it has ended, or -1. */
    int (*poll)(const json_t *before, const json_t *now, const json_t *tiers,
                struct progress *progress, struct error *error);
    /* The findings that fail it, besides damaged files. */
    const char *grave[2];
};

static int poll_rescan(const json_t *before, const json_t *now, const json_t *tiers,
                       struct progress *progress, struct error *error)
{
    const json_t *name;
    size_t i;

    (void)before;
    json_array_foreach (tiers, i, name) {
        const json_t *tier = status_tier(now, json_string_value(name) ?: "");

        if (field_is(tier, "state", "offline"))
            return error_set(error, ERROR_IO, "%s went offline: %s", field_text(tier, "name"),
                             field_text(tier, "trouble"));
        if (field_flag(tier, "scanning")) {
            progress_show(progress, "scanning");
            return 1;
        }
    }
    return 0;
}

static int poll_scrub(const json_t *before, const json_t *now, const json_t *tiers,
                      struct progress *progress, struct error *error)
{
    const json_t *scrub = json_object_get(now, "scrub"), *name;
    bool passed =
        field_number(scrub, "passes") > field_number(json_object_get(before, "scrub"), "passes");
    size_t i;

    if (!field_flag(scrub, "running"))
        return passed ? 0 : error_set(error, ERROR_IO, "the scrub broke off; see tierd's log");
    progress->done = field_number(scrub, "bytes");
    progress->total = 0;
    json_array_foreach (tiers, i, name) {
        const json_t *tier = status_tier(now, json_string_value(name) ?: "");

        progress->total += field_number(tier, "used") + field_number(tier, "copy_bytes");
    }
    progress_show(progress, "scrubbing");
    return 1;
}

/* The status once the check has ended. */
static json_t *await_check(struct client *client, const struct check *check, const json_t *before,
                           const json_t *tiers, struct error *error)
{
    struct progress progress = {0};

    for (double pause = 0;; api_wait(&pause)) {
        json_t *now = api_get(client, "/v1/status", NULL, error);
        int running = now ? check->poll(before, now, tiers, &progress, error) : -1;

        if (running == 0)
            return now;
        json_decref(now);
        if (running < 0)
            return NULL;
    }
}

static int note_if_damaged(void *list, json_t *entry, bool is_folder, struct error *error)
{
    (void)is_folder, (void)error;
    if (field_flag(entry, "damaged"))
        api_append(list, json_incref(entry));
    return json_array_size(list) == MOST_NAMED;
}

/* Adds the outcome to `report`. */
static int sum_up(struct client *client, const json_t *before, const json_t *after, json_t *report,
                  struct error *error)
{
    json_t *gained = must(json_object()), *named = must(json_array()),
           *offline = must(json_array());
    const json_t *tier;
    double damaged = 0;
    size_t i;

    for (i = 0; i < COUNT_OF(findings); i++) {
        const char *key = findings[i].key;
        double count = field_number(json_object_get(after, "findings"), key) -
                       field_number(json_object_get(before, "findings"), key);

        api_with(gained, key, json_integer((json_int_t)MAX_OF(count, 0)));
    }
    json_array_foreach (json_object_get(after, "tiers"), i, tier) {
        damaged += field_number(tier, "damaged");
        if (field_is(tier, "state", "offline"))
            api_append(offline, api_text(field_text(tier, "name")));
    }
    api_with(report, "offline", offline);
    api_with(report, "findings", gained);
    api_with(report, "damaged", json_integer((json_int_t)damaged));
    api_with(report, "damaged_files", named);
    return damaged && api_list(client, "", ALL_LEVELS, note_if_damaged, named, error) < 0 ? -1 : 0;
}

static void say_tiers(const char *lead, const json_t *names)
{
    struct buffer list = {0};
    const json_t *name;
    size_t i;

    json_array_foreach (names, i, name)
        buffer_printf(&list, "%s%s", i ? ", " : "", json_string_value(name) ?: "");
    if (list.length)
        say("%s %s.", lead, list.data);
    buffer_free(&list);
}

static void describe_start(const json_t *reply)
{
    say_tiers("Started on", json_object_get(reply, "tiers"));
}

static void describe_report(const json_t *report)
{
    struct table table = {.layout = "rll"};
    const json_t *file;
    size_t i;

    say_tiers("Checked", json_object_get(report, "tiers"));
    say_tiers("Not checked, because offline:", json_object_get(report, "offline"));
    for (i = 0; i < COUNT_OF(findings); i++) {
        double count = field_number(json_object_get(report, "findings"), findings[i].key);

        if (count) {
            table_cell(&table, "%.0f", count);
            table_cell(&table, "%s", findings[i].key);
            table_cell(&table, "%s", findings[i].meaning);
        }
    }
    if (!table.count && !field_number(report, "damaged") &&
        !json_array_size(json_object_get(report, "offline")))
        say("The catalog and the files agree.");
    table_finish(&table);
    json_array_foreach (json_object_get(report, "damaged_files"), i, file) {
        char *path = field_path(file);

        say("Damaged, on %s: %s", field_text(file, "tier"), path);
        free(path);
    }
}

static int verdict(const struct check *check, const json_t *report, struct error *error)
{
    if (field_number(report, "damaged"))
        return error_set(error, ERROR_CORRUPT,
                         "%s; put a good copy of each, or restore it in place",
                         units_count(field_number(report, "damaged"), "damaged file").text);
    for (size_t i = 0; i < COUNT_OF(check->grave); i++) {
        if (field_number(json_object_get(report, "findings"), check->grave[i]))
            return error_set(error, ERROR_CORRUPT, "tierd's log names each file found \"%s\"",
                             check->grave[i]);
    }
    return 0;
}

static int see_through(const struct invocation *invocation, const struct check *check,
                       const json_t *before, json_t *report, struct error *error)
{
    const json_t *tiers = json_object_get(report, "tiers");

    if (!json_array_size(tiers))
        return error_set(error, ERROR_IO, "no tier that it would check is online; name one");
    if (invocation->flags[FLAG_NO_WAIT])
        return command_report(invocation, json_incref(report), describe_start);

    json_t *after = await_check(invocation->client, check, before, tiers, error);
    int result = after ? sum_up(invocation->client, before, after, report, error) : -1;

    json_decref(after);
    if (result < 0)
        return -1;
    command_report(invocation, json_incref(report), describe_report);
    return verdict(check, report, error);
}

static int run_check(const struct invocation *invocation, const struct check *check,
                     struct error *error)
{
    json_t *before = api_get(invocation->client, "/v1/status", NULL, error);

    if (!before)
        return -1;

    json_t *body =
        invocation->count ? command_tier_or_volume(invocation->arguments[0]) : json_object();
    json_t *report = api_post(invocation->client, check->route, body, error);
    int result = report ? see_through(invocation, check, before, report, error) : -1;

    json_decref(report);
    json_decref(before);
    return result;
}

int ctl_rescan(const struct invocation *invocation, struct error *error)
{
    /* A file removed from a tier is what a rescan is for, and no fault. */
    static const struct check rescan = {"/v1/rescan", poll_rescan, {"unreadable", "conflict"}};

    return run_check(invocation, &rescan, error);
}

int ctl_scrub(const struct invocation *invocation, struct error *error)
{
    static const struct check scrub = {"/v1/scrub", poll_scrub, {"unreadable", "missing"}};

    return run_check(invocation, &scrub, error);
}

int ctl_replace(const struct invocation *invocation, struct error *error)
{
    static const struct check replace = {"/v1/replace", poll_rescan, {"unreadable", "missing"}};

    return run_check(invocation, &replace, error);
}
