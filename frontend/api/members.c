/* The cluster's members and their lag, for the status and the metrics. */
#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "common/base/memory.h"
#include "daemon/cluster/members.h"
#include "frontend/api/api.h"

static void add_member(void *context, const struct member_view *member)
{
    bool heard = isfinite(member->silent_seconds);

    json_push(context,
              json_pack("{so ss ss so so so so so}", "name", json_text(member->name), "role",
                        part_names[member->part], "state", member->up ? "up" : "silent",
                        "silent_seconds", json_measure(member->silent_seconds), "lag_seconds",
                        heard ? json_measure(member->lag_seconds) : json_null(), "changes_behind",
                        json_count(member->behind), "dropped", json_count(member->dropped),
                        "rejected", json_count(member->rejected)));
}

json_t *describe_members(const struct request *request)
{
    struct cluster *cluster = request_cluster(request);

    if (!cluster->members)
        return json_null();

    struct kafka_figures kafka = kafka_figures(cluster->kafka);
    json_t *nodes = must(json_array());
    struct error trouble;
    bool troubled = kafka_require_topics(cluster->kafka, NULL, &trouble) < 0;

    members_each(cluster->members, add_member, nodes);
    return json_pack("{so sb so so so so}", "epoch", json_count(cluster->link.epoch),
                     "broker_reachable", kafka.reachable, "broker_trouble",
                     troubled ? json_text(trouble.message) : json_null(), "dropped",
                     json_count(kafka.dropped), "rejected", json_count(cluster->post.rejected),
                     "nodes", nodes);
}

struct families {
    struct buffer up, lag, behind;
};

/* A name is a tier's, or a host and a port; anything else in one is left out of the label. */
static void add_sample(struct buffer *out, const char *family, const struct member_view *member,
                       double value)
{
    buffer_printf(out, "tierd_cluster_%s{role=\"%s\",name=\"%.*s\"} %.15g\n", family,
                  part_names[member->part], (int)strcspn(member->name, "\"\\\n"), member->name,
                  value);
}

static void add_samples(void *context, const struct member_view *member)
{
    struct families *families = context;

    add_sample(&families->up, "node_up", member, member->up);
    if (isfinite(member->silent_seconds))
        add_sample(&families->lag, "node_lag_seconds", member, member->lag_seconds);
    if (member->part == PART_FRONTEND && member->behind != UINT64_MAX)
        add_sample(&families->behind, "node_changes_behind", member, (double)member->behind);
}

static void add_family(struct buffer *out, const char *name, const char *help,
                       struct buffer *samples)
{
    buffer_printf(out, "# HELP tierd_cluster_%s %s\n# TYPE tierd_cluster_%s gauge\n%s", name, help,
                  name, buffer_text(samples));
    buffer_free(samples);
}

void add_member_metrics(const struct request *request, struct buffer *out)
{
    struct cluster *cluster = request_cluster(request);
    struct families families = {0};
    struct buffer broker = {0};

    if (!cluster->members)
        return;
    members_each(cluster->members, add_samples, &families);
    buffer_printf(&broker, "tierd_cluster_broker_up %d\n", kafka_figures(cluster->kafka).reachable);
    add_family(out, "broker_up", "1 if the controller reaches Kafka.", &broker);
    add_family(out, "node_up", "1 if its reports are coming in.", &families.up);
    add_family(out, "node_lag_seconds", "How late its latest report was read.", &families.lag);
    add_family(out, "node_changes_behind", "Location changes that a frontend lacked.",
               &families.behind);
}
