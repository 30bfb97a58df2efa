/* pin, unpin, pins, prefetch, pause and resume: bounds on the policy, which take effect at once. */
#include <stdlib.h>

#include "cli/ctl/command.h"

static json_t *path_and_tier(const struct invocation *invocation)
{
    json_t *body = api_path(command_mounted_path(invocation->arguments[0]));

    return invocation->count > 1 ? api_with(body, "tier", api_text(invocation->arguments[1]))
                                 : body;
}

static int post(const struct invocation *invocation, const char *route, json_t *body,
                void (*describe)(const json_t *reply), struct error *error)
{
    return command_report(invocation, api_post(invocation->client, route, body, error), describe);
}

static void describe_pin(const json_t *pin)
{
    char *path = field_path(pin);
    struct units_text files = units_count(field_number(pin, "files"), "file");
    struct units_text bytes = units_size(field_number(pin, "bytes"));

    if (*field_text(pin, "trouble"))
        say("The %s of /%s to %s is recorded, but CANNOT BE MET. %s",
            field_number(pin, "expires") ? "prefetch" : "pin", path, field_text(pin, "tier"),
            field_text(pin, "trouble"));
    else if (field_number(pin, "expires"))
        say("Prefetching /%s to %s: %s, %s, kept there until %s.", path, field_text(pin, "tier"),
            files.text, bytes.text, text_time(field_number(pin, "expires")).text);
    else
        say("Pinned /%s to %s: %s, %s.", path, field_text(pin, "tier"), files.text, bytes.text);
    free(path);
}

int ctl_pin(const struct invocation *invocation, struct error *error)
{
    return post(invocation, "/v1/pin", path_and_tier(invocation), describe_pin, error);
}

int ctl_prefetch(const struct invocation *invocation, struct error *error)
{
    const char *duration = invocation->flags[FLAG_FOR];
    double seconds = 0;

    if (duration && units_parse_duration(duration, &seconds, error) < 0)
        return error_wrap(error, "--for");

    json_t *body = path_and_tier(invocation);

    if (duration)
        api_with(body, "seconds", json_real(seconds));
    return post(invocation, "/v1/prefetch", body, describe_pin, error);
}

static void describe_unpin(const json_t *reply)
{
    char *path = field_path(reply);

    say("Unpinned /%s.", path);
    free(path);
}

int ctl_unpin(const struct invocation *invocation, struct error *error)
{
    return post(invocation, "/v1/unpin", path_and_tier(invocation), describe_unpin, error);
}

static void describe_pins(const json_t *reply)
{
    const json_t *pins = json_object_get(reply, "pins"), *pin;
    struct table table = {.layout = "lll"};
    size_t i;

    if (!json_array_size(pins)) {
        say("Nothing is pinned.");
        return;
    }
    table_heading(&table, "TIER UNTIL PATH");
    json_array_foreach (pins, i, pin) {
        double expires = field_number(pin, "expires");
        char *path = field_path(pin);

        table_cell(&table, "%s", field_text(pin, "tier"));
        table_cell(&table, "%s", expires ? text_time(expires).text : "no end");
        table_cell(&table, "/%s", path);
        free(path);
    }
    table_finish(&table);
    json_array_foreach (pins, i, pin) {
        char *path = field_path(pin);

        if (*field_text(pin, "trouble"))
            say("/%s is NOT MET. %s", path, field_text(pin, "trouble"));
        free(path);
    }
}

int ctl_pins(const struct invocation *invocation, struct error *error)
{
    return command_report(invocation, api_get(invocation->client, "/v1/pins", NULL, error),
                          describe_pins);
}

static void describe_pause(const json_t *reply)
{
    say("%s", field_flag(reply, "paused")
                  ? "Moves are paused, also over a restart, until tierctl resume."
                  : "Moves go on.");
}

int ctl_pause(const struct invocation *invocation, struct error *error)
{
    return post(invocation, "/v1/pause", json_object(), describe_pause, error);
}

int ctl_resume(const struct invocation *invocation, struct error *error)
{
    return post(invocation, "/v1/resume", json_object(), describe_pause, error);
}
