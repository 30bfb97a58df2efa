/* rebalance: has the daemon even out how full each tier's volumes are, and waits for that. */
#include "cli/ctl/command.h"
#include "common/base/memory.h"

/* Returns 1 while any of the tiers is at it, 0 once none is, or -1. */
static int judge(const json_t *status, const json_t *tiers, struct error *error)
{
    const json_t *name;
    size_t i;

    json_array_foreach (tiers, i, name) {
        if (!field_flag(status_tier(status, json_string_value(name) ?: ""), "rebalancing"))
            continue;
        if (field_flag(json_object_get(status, "moves"), "paused"))
            return error_set(error, ERROR_IO,
                             "moves are paused; the rebalance goes on after tierctl resume");
        return 1;
    }
    return 0;
}

static json_t *volumes_of(const json_t *status, const json_t *tiers)
{
    json_t *volumes = must(json_array()), *volume;
    const json_t *name;
    size_t i, j;

    json_array_foreach (tiers, i, name) {
        json_array_foreach (
            json_object_get(status_tier(status, json_string_value(name) ?: ""), "volumes"), j,
            volume)
            api_append(volumes, json_incref(volume));
    }
    return volumes;
}

/* Adds the volumes to `reply`, as they end up. */
static int await_rebalance(struct client *client, json_t *reply, struct error *error)
{
    const json_t *tiers = json_object_get(reply, "tiers");
    struct progress progress = {0};

    for (double pause = 0;; api_wait(&pause)) {
        json_t *status = api_get(client, "/v1/status", NULL, error);
        int running = status ? judge(status, tiers, error) : -1;

        if (running == 0)
            api_with(reply, "volumes", volumes_of(status, tiers));
        json_decref(status);
        if (running <= 0)
            return running;
        progress_show(&progress, "rebalancing");
    }
}

static void describe_rebalance(const json_t *reply)
{
    const json_t *volumes = json_object_get(reply, "volumes"), *volume;
    struct table table = {.layout = "llrrr"};
    size_t i;

    if (!volumes) {
        say("The rebalance has begun; tierctl status shows how full each disk is.");
        return;
    }
    table_heading(&table, "VOLUME STATE FILES USED FREE");
    json_array_foreach (volumes, i, volume) {
        table_cell(&table, "%s", field_text(volume, "path"));
        table_cell(&table, "%s", field_text(volume, "state"));
        table_cell(&table, "%.0f", field_number(volume, "files"));
        table_cell(&table, "%s", units_size(field_number(volume, "used")).text);
        table_cell(&table, "%s", units_size(field_number(volume, "available")).text);
    }
    table_finish(&table);
}

int ctl_rebalance(const struct invocation *invocation, struct error *error)
{
    json_t *body = invocation->count ? json_pack("{so}", "tier", api_text(invocation->arguments[0]))
                                     : json_object();
    json_t *reply = api_post(invocation->client, "/v1/rebalance", body, error);

    if (reply && !invocation->flags[FLAG_NO_WAIT] &&
        await_rebalance(invocation->client, reply, error) < 0) {
        json_decref(reply);
        return -1;
    }
    return command_report(invocation, reply, describe_rebalance);
}
