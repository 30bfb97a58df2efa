/* Finds the problems in a daemon's status. A key that the daemon does not send is no problem. */
#include "cli/ctl/problems.h"

#include "cli/ctl/api.h"
#include "cli/ctl/output.h"
#include "common/base/memory.h"

static PRINTF_LIKE(2) void report(json_t *problems, const char *format, ...)
{
    struct buffer sentence = {0};
    va_list arguments;

    va_start(arguments, format);
    buffer_vprintf(&sentence, format, arguments);
    va_end(arguments);
    api_append(problems, api_text(buffer_text(&sentence)));
    buffer_free(&sentence);
}

/* Any state but these two is a problem, also one that is new to this program. */
static void check_state(json_t *problems, const json_t *part, const char *tier, const char *volume)
{
    const char *trouble = field_text(part, "trouble");

    if (!field_is(part, "state", "online") && !field_is(part, "state", "draining"))
        report(problems, "%s%s%s is %s%s%s", tier, volume ? ": the volume " : "", volume ?: "",
               field_text(part, "state"), *trouble ? ": " : ".", trouble);
}

static void check_tier(json_t *problems, const json_t *tier)
{
    const char *name = field_text(tier, "name");
    const json_t *volumes = json_object_get(tier, "volumes"), *volume;
    size_t i;

    check_state(problems, tier, name, NULL);
    json_array_foreach (json_array_size(volumes) > 1 || field_is(tier, "state", "online") ? volumes
                                                                                          : NULL,
                        i, volume)
        check_state(problems, volume, name, field_text(volume, "path"));
    if (field_number(tier, "damaged"))
        report(problems, "%s has %s; tierctl ls -r marks them.", name,
               text_count(field_number(tier, "damaged"), "damaged file").text);
    if (field_number(tier, "quarantined"))
        report(problems,
               "%s has %s (%s) in .tierd/quarantine; keep what you need, and delete the rest.",
               name, text_count(field_number(tier, "quarantined"), "file").text,
               units_size(field_number(tier, "quarantined_bytes")).text);
    if (field_number(tier, "unmovable"))
        report(problems, "%s has %s that failed to move; see tierctl moves.", name,
               text_count(field_number(tier, "unmovable"), "file").text);
}

static void check_cluster(json_t *problems, const json_t *cluster)
{
    const json_t *node;
    size_t i;

    if (*field_text(cluster, "broker_trouble"))
        report(problems, "Kafka: %s", field_text(cluster, "broker_trouble"));
    else if (json_is_false(json_object_get(cluster, "broker_reachable")))
        report(problems, "Kafka cannot be reached.");
    json_array_foreach (json_object_get(cluster, "nodes"), i, node) {
        if (!field_is(node, "state", "up"))
            report(problems, "The %s node %s is %s.", field_text(node, "role"),
                   field_text(node, "name"), field_text(node, "state"));
    }
}

json_t *problems_find(const json_t *status)
{
    const json_t *tiers = json_object_get(status, "tiers"), *tier;
    json_t *problems = must(json_array());
    double at_risk = field_number(status, "at_risk");
    size_t i;

    if (!json_array_size(tiers))
        report(problems, "The reply names no tier; is that tierd's URL?");
    json_array_foreach (tiers, i, tier)
        check_tier(problems, tier);
    if (at_risk > 0)
        report(problems, "%s %s fewer copies than the config asks for.",
               text_count(at_risk, "file").text, at_risk == 1 ? "has" : "have");
    check_cluster(problems, json_object_get(status, "cluster"));
    return problems;
}
