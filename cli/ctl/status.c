/* status, dismiss and agents: how the daemon is doing. */
#include <math.h>
#include <string.h>

#include "cli/ctl/command.h"
#include "common/base/memory.h"

#define FILL_WIDTH 10

static void describe_observed(const json_t *observed)
{
    double saved = field_number(observed, "saved_seconds");
    double waited = field_number(observed, "waited_seconds");
    double net = field_number(observed, "net_saved_seconds");

    say_loudly("OBSERVE MODE: tierd is learning, and moves no file");
    say("It would have made %s of %s in all, taking %s.",
        units_count(field_number(observed, "moves"), "move").text,
        units_size(field_number(observed, "moved_bytes")).text,
        units_duration(field_number(observed, "move_seconds")).text);
    say("Clients waited %s. The moves would have %s %s of that (%.0f%%).",
        units_duration(waited).text, saved < 0 ? "added" : "saved",
        units_duration(fabs(saved)).text, waited > 0 ? 100 * fabs(saved) / waited : 0);
    say("Net of their cost, that is a %s of %s. To let them run, set mode = active.",
        net < 0 ? "loss" : "saving", units_duration(fabs(net)).text);
    say_nothing();
}

static void describe_shadows(const json_t *shadows, const char *fastest)
{
    const json_t *lru = json_object_get(shadows, "lru");
    double gain = field_number(json_object_get(shadows, "double"), "saved_seconds") -
                  field_number(json_object_get(shadows, "same"), "saved_seconds");

    say("An LRU cache would have served %.0f%% from %s, saved %s and copied %s.",
        100 * field_number(lru, "fast_share"), fastest,
        units_duration(MAX_OF(field_number(lru, "saved_seconds"), 0.0)).text,
        units_size(field_number(lru, "moved_bytes")).text);
    if (gain > 0)
        say("Twice the room on %s would have saved %s more.", fastest, units_duration(gain).text);
    else
        say("Twice the room on %s would have saved no more.", fastest);
}

static void describe_savings(const json_t *savings)
{
    const json_t *tiers = json_object_get(savings, "tiers"), *tier;
    const json_t *shadows = json_object_get(savings, "shadows");
    double saved = field_number(savings, "saved_seconds");
    struct buffer shares = {0};
    size_t i;

    if (!field_number(savings, "reads"))
        return;
    json_array_foreach (tiers, i, tier)
        buffer_printf(&shares, "%s%.0f%% from %s", i ? ", " : "", 100 * field_number(tier, "share"),
                      field_text(tier, "name"));
    say("%s since %.10s: %s.", units_count(field_number(savings, "reads"), "read").text,
        text_time(field_number(savings, "since")).text, buffer_text(&shares));
    say("At the tiers' speeds they took %s, which is %s %s than from %s alone.",
        units_duration(field_number(savings, "waited_seconds")).text,
        units_duration(fabs(saved)).text, saved < 0 ? "more" : "less",
        field_text(json_array_get(tiers, json_array_size(tiers) - 1), "name"));
    say("Moves copied %s, in %s of the tiers' time.",
        units_size(field_number(savings, "moved_bytes")).text,
        units_duration(field_number(savings, "move_seconds")).text);
    if (json_is_object(shadows))
        describe_shadows(shadows, field_text(json_array_get(tiers, 0), "name"));
    say_nothing();
    buffer_free(&shares);
}

static void add_row(struct table *table, const char *indent, const char *name, const json_t *part,
                    double capacity)
{
    double used = field_number(part, "used"), timed = field_number(part, "timed_reads");

    table_cell(table, "%s%s", indent, name);
    table_cell(table, "%s", field_text(part, "state"));
    table_cell(table, "%.0f", field_number(part, "files"));
    table_cell(table, "%s", units_size(used).text);
    table_cell(table, "%s", capacity > 0 ? units_size(capacity).text : "-");
    if (capacity > 0)
        table_cell(table, "%s %3.0f%%", text_bar(used / capacity, FILL_WIDTH).text,
                   100 * used / capacity);
    else
        table_cell(table, "-");
    table_cell(table, "%.0f", MAX_OF(field_number(part, "reads"), timed));
    table_cell(table, "%s",
               timed ? units_duration(field_number(part, "read_seconds") / timed).text : "-");
}

/* A volume with no capacity of its own is as large as its file system lets it be. */
static void add_tier(struct table *table, const json_t *tier)
{
    const json_t *volumes = json_object_get(tier, "volumes"), *volume;
    size_t i;

    add_row(table, "", field_text(tier, "name"), tier, field_number(tier, "capacity"));
    json_array_foreach (json_array_size(volumes) > 1 ? volumes : NULL, i, volume) {
        double room = field_number(volume, "used") + field_number(volume, "copy_bytes") +
                      field_number(volume, "available");

        add_row(table, "  ", field_text(volume, "path"), volume,
                field_number(volume, "capacity")
                    ?: field_is(volume, "state", "offline") ? 0
                                                            : room);
    }
}

/* So that a pair is named once. */
static const char *earlier_equal(const json_t *tiers, const json_t *tier)
{
    const char *equal = json_string_value(json_array_get(json_object_get(tier, "as_fast_as"), 0));

    for (size_t i = 0; equal && json_array_get(tiers, i) != tier; i++) {
        if (field_is(json_array_get(tiers, i), "name", equal))
            return equal;
    }
    return NULL;
}

static void describe_remarks(const json_t *tiers, const json_t *tier)
{
    const char *name = field_text(tier, "name");
    const char *equal = earlier_equal(tiers, tier);

    if (field_flag(tier, "scanning"))
        say("%s is being scanned.", name);
    if (field_flag(tier, "rebalancing"))
        say("%s is being rebalanced.", name);
    if (equal)
        say("%s is as fast as %s, so they exchange no files; consider listing their paths in one "
            "tier.",
            name, equal);
    if (field_is(tier, "watched_by", "inotify") || field_is(tier, "watched_by", "scans"))
        say("%s is watched by %s and not by fanotify, so other programs' reads are not seen.", name,
            field_text(tier, "watched_by"));
    if (field_is(tier, "state", "draining") && field_number(tier, "presigned_until"))
        say("%s keeps its objects until presigned URLs to them expire, at %s at the latest.", name,
            text_time(field_number(tier, "presigned_until")).text);
    if (field_is(tier, "hold", "budget"))
        say("%s has spent its daily_budget.", name);
    if (field_number(tier, "money_per_month") || field_number(tier, "money_spent"))
        say("%s costs %.2f a month to keep, and has cost %.2f in requests and egress.", name,
            field_number(tier, "money_per_month"), field_number(tier, "money_spent"));
}

static void say_each(const json_t *sentences)
{
    const json_t *sentence;
    size_t i;

    json_array_foreach (sentences, i, sentence)
        say("%s", json_string_value(sentence));
}

/* A line for each problem, with its remedy. The caller releases the array. */
static json_t *problems_in_words(const json_t *status)
{
    const json_t *problems = json_object_get(status, "problems"), *problem;
    json_t *lines = must(json_array());
    size_t i;

    if (!json_is_array(problems))
        api_append(lines, api_text("The reply has no list of problems. Is that tierd's URL? If "
                                   "tierd is older than tierctl, restart it."));
    json_array_foreach (problems, i, problem)
        api_append(lines, must(json_sprintf("%s %s", field_text(problem, "message"),
                                            field_text(problem, "remedy"))));
    return lines;
}

static void describe_problems(const json_t *status)
{
    const char *trouble = field_text(json_object_get(status, "alerts"), "trouble");
    json_t *lines = problems_in_words(status);

    if (*trouble)
        say("The last alert did not arrive, and tierd keeps trying: %s.", trouble);
    if (json_array_size(lines)) {
        say_nothing();
        say_loudly(units_count((double)json_array_size(lines), "problem").text);
        say_each(lines);
    }
    json_decref(lines);
}

static void describe_mount(const json_t *mount)
{
    if (field_flag(mount, "mounted"))
        say("Mounted on %s for %s, %s passthrough", field_text(mount, "path"),
            field_flag(mount, "all_users") ? "all users" : "tierd's user only",
            field_flag(mount, "passthrough") ? "with" : "without");
    else if (json_is_object(mount))
        say_loudly("The tree is NOT MOUNTED");
}

static void describe_same_drive(const json_t *status)
{
    double files = field_number(status, "same_drive");

    if (files > 0)
        say("The copies of %s share a drive, and would be lost together. Add a path on "
            "another drive.",
            units_count(files, "file").text);
}

static void describe_status(const json_t *status)
{
    const json_t *tiers = json_object_get(status, "tiers"), *tier;
    const json_t *moves = json_object_get(status, "moves");
    const json_t *scrub = json_object_get(status, "scrub");
    struct table table = {.layout = "llrrrlrr"};
    size_t i;

    if (field_is(status, "mode", "observe"))
        describe_observed(json_object_get(status, "observed"));
    describe_savings(json_object_get(status, "savings"));
    say("tierd %s, policy %s, up %s: %s, %.0f accesses", field_text(status, "version"),
        field_text(status, "policy"), units_duration(field_number(status, "uptime")).text,
        units_count(field_number(status, "files"), "file").text, field_number(status, "accesses"));
    describe_mount(json_object_get(status, "mount"));
    say_nothing();
    table_heading(&table, "TIER STATE FILES USED CAPACITY FILL READS MEAN");
    json_array_foreach (tiers, i, tier)
        add_tier(&table, tier);
    table_finish(&table);
    say_nothing();
    say("Moves: %.0f done (%s), %.0f failed, %.0f pending", field_number(moves, "done"),
        units_size(field_number(moves, "bytes")).text, field_number(moves, "failed"),
        field_number(moves, "pending"));
    if (field_flag(moves, "paused"))
        say_loudly("Moves are PAUSED; tierctl resume lets them go on");
    if (field_is(json_array_get(tiers, 0), "hold", "hours"))
        say("The policy's moves are waiting for move_hours.");
    if (field_flag(scrub, "running"))
        say("Scrub: running, %s read so far", units_size(field_number(scrub, "bytes")).text);
    else if (field_number(scrub, "finished"))
        say("Scrub: last finished %s", text_time(field_number(scrub, "finished")).text);
    json_array_foreach (tiers, i, tier)
        describe_remarks(tiers, tier);
    describe_same_drive(status);
    describe_problems(status);
}

static void describe_check(const json_t *check)
{
    if (field_flag(check, "ok"))
        say("No problem found.");
    say_each(json_object_get(check, "problems"));
}

static int check_status(const struct invocation *invocation, json_t *status, struct error *error)
{
    json_t *problems = problems_in_words(status);
    bool ok = json_array_size(problems) == 0;

    json_decref(status);
    command_report(invocation, must(json_pack("{sb so}", "ok", ok, "problems", problems)),
                   describe_check);
    return ok ? 0 : error_set(error, ERROR_IO, "%s", ""); /* all has been said */
}

int ctl_status(const struct invocation *invocation, struct error *error)
{
    json_t *status = api_get(invocation->client, "/v1/status", NULL, error);

    return status && invocation->flags[FLAG_CHECK]
               ? check_status(invocation, status, error)
               : command_report(invocation, status, describe_status);
}

static void describe_dismissal(const json_t *reply)
{
    if (field_number(reply, "missing"))
        say("Dismissed %s.", units_count(field_number(reply, "missing"), "missing file").text);
    else
        say("No file has been found missing. Other problems end when their cause does.");
}

int ctl_dismiss(const struct invocation *invocation, struct error *error)
{
    return command_report(invocation,
                          api_post(invocation->client, "/v1/dismiss", json_object(), error),
                          describe_dismissal);
}

static void describe_agents(const json_t *agents)
{
    struct table table = {.layout = "lrrrrrl"};
    const json_t *tier, *number;
    size_t i, j;

    say("Policy %s", field_text(agents, "policy"));
    say_nothing();
    table_heading(&table, "TIER S1 S2 S3 COST SLOWDOWN RULES");
    json_array_foreach (json_object_get(agents, "tiers"), i, tier) {
        struct buffer rules = {0};

        table_cell(&table, "%s", field_text(tier, "name"));
        for (j = 0; j < 3; j++)
            table_cell(&table, "%.3g",
                       json_number_value(json_array_get(json_object_get(tier, "state"), j)));
        table_cell(&table, "%.3g", field_number(tier, "cost"));
        table_cell(&table, "%.2fx", field_number(tier, "slowdown"));
        json_array_foreach (json_object_get(tier, "rules"), j, number)
            buffer_printf(&rules, "%s%.2g", j ? " " : "", json_number_value(number));
        table_cell(&table, "%s", buffer_text(&rules));
        buffer_free(&rules);
    }
    table_finish(&table);
    say_nothing();
    for (const char *line = field_text(agents, "description"); *line;) {
        size_t length = strcspn(line, "\n");

        say("%.*s", (int)length, line);
        line += length + (line[length] != '\0');
    }
}

int ctl_agents(const struct invocation *invocation, struct error *error)
{
    return command_report(invocation, api_get(invocation->client, "/v1/agents", NULL, error),
                          describe_agents);
}
