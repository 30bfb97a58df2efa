/* explain: why a file is where it is, and on request the costs of moving it to each other tier. */
#include <stdlib.h>

#include "cli/ctl/command.h"
#include "common/base/memory.h"

/* A cost that is null has no bound: no room can be made. */
static void add_seconds(struct table *table, const json_t *option, const char *key)
{
    const json_t *seconds = json_object_get(option, key);

    table_cell(table, "%s",
               json_is_number(seconds) ? units_duration(json_number_value(seconds)).text : "-");
}

static void describe_options(const json_t *options)
{
    static const char *const costs[] = {"there", "move", "displaced", "total", "stay"};
    struct table table = {.layout = "lrrrrrl"};
    const json_t *option;
    size_t i;

    say_nothing();
    say("In clients' expected waiting, a move pays if its TOTAL is below STAYING:");
    say_nothing();
    table_heading(&table, "TO THERE +MOVE +DISPLACED =TOTAL STAYING PAYS");
    json_array_foreach (options, i, option) {
        table_cell(&table, "%s", field_text(option, "tier"));
        for (size_t j = 0; j < COUNT_OF(costs); j++)
            add_seconds(&table, option, costs[j]);
        table_cell(&table, "%s", field_flag(option, "pays") ? "yes" : "no");
    }
    table_finish(&table);
    json_array_foreach (options, i, option) {
        char *words =
            xasprintf("To %s: %s", field_text(option, "tier"), field_text(option, "text"));

        say_nothing();
        say_wrapped("", words);
        free(words);
    }
}

static void describe_answer(const json_t *explanation)
{
    const json_t *copies = json_object_get(explanation, "copies"), *copy;
    size_t i;

    say_wrapped("",
                field_text(explanation, *field_text(explanation, "answer") ? "answer" : "summary"));
    if (*field_text(explanation, "reason") && !field_flag(explanation, "reason_in_answer"))
        say_wrapped("", field_text(explanation, "reason"));
    if (field_flag(explanation, "at_risk"))
        say("It is at risk: fewer than the %.0f copies that it should have are online.",
            field_number(explanation, "copies_wanted"));
    json_array_foreach (json_array_size(copies) > 1 ? copies : NULL, i, copy)
        say("  A copy is on %s, in %s%s.", field_text(copy, "tier"), field_text(copy, "volume"),
            field_is(copy, "state", "offline") ? ", which is offline" : "");
}

static void describe_costs(const json_t *explanation)
{
    const json_t *options = json_object_get(explanation, "options");
    char *path = field_path(explanation);

    describe_answer(explanation);
    say_nothing();
    say("%s: %s, temperature %.2f, demand %.3g, policy %s", path,
        units_size(field_number(explanation, "size")).text,
        field_number(explanation, "temperature"), field_number(explanation, "demand"),
        field_text(explanation, "policy"));
    if (json_array_size(options))
        describe_options(options);
    else
        say_wrapped("", field_text(explanation, "summary"));
    free(path);
}

int ctl_explain(const struct invocation *invocation, struct error *error)
{
    const char *path = command_mounted_path(invocation->arguments[0]);

    return command_report(invocation, api_get(invocation->client, "/v1/explain/", path, error),
                          invocation->flags[FLAG_COSTS] ? describe_costs : describe_answer);
}
