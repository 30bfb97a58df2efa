/* Problems of what the daemon itself needs: its catalog, and a cluster's broker and members. */
#include "daemon/cluster/members.h"
#include "daemon/problems/survey.h"
#include "daemon/volumes/store_state.h"

void survey_catalog(json_t *list, struct store *store)
{
    const char *folder = store_config(store)->server.state_dir;
    struct error failure;
    bool failing = catalog_last_failure(store->catalog, &failure);

    if (failing && failure.code != ERROR_NO_SPACE)
        entry_remedy(entry_add(list, PROBLEM_CATALOG_FAILING,
                               "The catalog cannot be written, so changes are refused: %s.",
                               failure.message),
                     "Mend the disk that holds %s. If the catalog is lost or corrupt, stop tierd "
                     "and run tierd fsck --rebuild; the files are not affected.",
                     folder);
    else if (failing || catalog_is_short_of_room(store->catalog))
        entry_remedy(entry_add(list, PROBLEM_STATE_DIR_FULL, "The disk that holds %s is %s.",
                               folder,
                               failing ? "full, so changes are refused"
                                       : "so full that changes may soon be refused"),
                     "Free some space on that disk; 32 MiB is enough.");
}

static void check_member(void *list, const struct member_view *member)
{
    if (member->up)
        return;

    json_t *entry = entry_add(list, PROBLEM_NODE_SILENT, "The %s node %s is silent.",
                              part_names[member->part], member->name);

    entry_remedy(entry, "See that tierd runs there and reaches Kafka; its log says what it lacks.");
    entry_about(entry, "node", member->name);
}

void survey_cluster(json_t *list, struct cluster *cluster)
{
    struct error trouble;

    if (!cluster->members)
        return;
    if (kafka_require_topics(cluster->kafka, NULL, &trouble) < 0)
        entry_remedy(entry_add(list, PROBLEM_BROKER_UNUSABLE, "Kafka: %s.", trouble.message),
                     "Create the topic on the broker, and let tierd read and write it.");
    else if (!kafka_figures(cluster->kafka).reachable)
        entry_remedy(entry_add(list, PROBLEM_BROKER_UNUSABLE, "Kafka cannot be reached."),
                     "Start the broker, or correct brokers under [cluster] and restart tierd.");
    members_each(cluster->members, check_member, list);
}
