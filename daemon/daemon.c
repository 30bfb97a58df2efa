/* Starts, reconfigures and stops the parts of the daemon, in order. */
#include "daemon/daemon.h"

#include <stdlib.h>
#include <strings.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/step.h"
#include "daemon/cluster/replica.h"
#include "daemon/upkeep/disk_change.h"
#include "daemon/upkeep/lifecycle.h"
#include "daemon/volumes/store_state.h"

#define ADMIN_THREADS 8

struct daemon *daemon_open(const struct config *config, const struct part_choice *choice,
                           struct error *error)
{
    struct cluster *cluster = cluster_open(config, choice, (struct store_options){0}, error);

    if (!cluster)
        return NULL;

    struct daemon *daemon = xcalloc(1, sizeof(*daemon));

    daemon->store = cluster->store;
    daemon->cluster = cluster;
    daemon->config = config;
    daemon->started = clock_steady();
    return daemon;
}

static bool decides(const struct daemon *daemon)
{
    return daemon->cluster->part == PART_WHOLE || daemon->cluster->part == PART_CONTROLLER;
}

static int for_each_store(struct cluster *cluster, int (*step)(struct store *, struct error *),
                          struct error *error)
{
    for (unsigned i = 0; i < cluster->store_count; i++) {
        if (step(cluster->stores[i], error) < 0)
            return -1;
    }
    return 0;
}

int daemon_start(struct daemon *daemon, struct event_base *base, const char *name,
                 struct error *error)
{
    struct store *store = daemon->store;

    if (decides(daemon))
        daemon->watchers = watchers_new(store);
    if (for_each_store(daemon->cluster, store_recover, error) < 0)
        return -1;
    step_reached("start.recovered");
    if (decides(daemon)) {
        daemon->controller = controller_new(store, base, error);
        daemon->bursts = bursts_new(store, base);
        if (!daemon->controller)
            return -1;
    }
    if (for_each_store(daemon->cluster, store_start, error) < 0 ||
        cluster_start(daemon->cluster, name, error) < 0)
        return -1;
    if (decides(daemon)) {
        daemon->scrub = scrub_start(store, error);
        if (!daemon->scrub || watchers_start(daemon->watchers, daemon->bursts, error) < 0)
            return -1;
        daemon->problems = problems_start(daemon->cluster, daemon->controller, error);
        if (!daemon->problems)
            return -1;
    }
    daemon->admin = pool_new("admin", ADMIN_THREADS, error);
    daemon->ready = daemon->admin != NULL;
    return daemon->ready ? 0 : -1;
}

static int require_same(const char *section, const struct option_row *table,
                        const char *const *keys, const void *old, const void *new,
                        struct error *error)
{
    for (; *keys; keys++) {
        const struct option_row *row = options_find(table, *keys, error);

        if (!row)
            return -1;
        if (!option_equal(row, old, new))
            return error_set(error, ERROR_INVALID, "changing %s in [%s] needs a restart", *keys,
                             section);
    }
    return 0;
}

static int check_reloadable(const struct config *old, const struct config *new, struct error *error)
{
    static const char *const server[] = {
        "listen",       "state_dir",       "mount",
        "passthrough",  "max_connections", "max_connections_per_client",
        "idle_timeout", "trace_file",      "trace_size",
        "timing_file",  "threads",         NULL};
    static const char *const policy[] = {"name", NULL};
    static const char *const cluster[] = {
        "brokers",     "topic_prefix", "events_topic", "controller",
        "secret_file", "ca_file",      "timeout",      NULL};
    static const char *const tier[] = {"type",       "endpoint",         "region",    "bucket",
                                       "prefix",     "credentials_file", "profile",   "ca_file",
                                       "addressing", "storage_class",    "part_size", "retries",
                                       "timeout",    "presign",          "node",      "public_node",
                                       "watch",      "watch_method",     NULL};

    if (require_same("server", server_options, server, &old->server, &new->server, error) < 0 ||
        require_same("cluster", cluster_options, cluster, &old->cluster, &new->cluster, error) <
            0 ||
        require_same("policy", policy_options, policy, &old->policy, &new->policy, error) < 0)
        return -1;
    if (old->kafka.length != new->kafka.length ||
        memcmp(buffer_text(&old->kafka), buffer_text(&new->kafka), old->kafka.length) != 0)
        return error_set(error, ERROR_INVALID, "changing [kafka] needs a restart");
    for (size_t i = 0; i < MAX_OF(old->tier_count, new->tier_count); i++) {
        if (old->tier_count != new->tier_count ||
            strcmp(old->tiers[i].name, new->tiers[i].name) != 0)
            return error_set(error, ERROR_INVALID,
                             "adding, removing, renaming or reordering tiers needs a restart");
        if (require_same("tier", tier_options, tier, &old->tiers[i], &new->tiers[i], error) < 0)
            return error_wrap(error, "tier %s", new->tiers[i].name);
    }
    return 0;
}

/* A cluster's roles tell each other of volumes by their positions in the config. */
static int require_same_paths(const struct config *old, const struct config *new,
                              struct error *error)
{
    static const char *const keys[] = {"path", NULL};

    for (size_t i = 0; i < new->tier_count; i++) {
        if (require_same("tier", tier_options, keys, &old->tiers[i], &new->tiers[i], error) < 0)
            return error_wrap(error, "tier %s, in a cluster", new->tiers[i].name);
    }
    return 0;
}

int daemon_check_config(struct daemon *daemon, const struct config *config, struct error *error)
{
    if (!daemon->ready)
        return error_set(error, ERROR_BUSY, "tierd is still starting");
    if (check_reloadable(daemon->config, config, error) < 0)
        return -1;
    return daemon->cluster->part == PART_WHOLE ? 0
                                               : require_same_paths(daemon->config, config, error);
}

int daemon_reconfigure(struct daemon *daemon, const struct config *config, struct error *error)
{
    struct error problem;

    if (daemon->cluster->part == PART_WHOLE &&
        disks_follow_config(daemon->store, config, error) < 0)
        return -1;
    daemon->config = config;
    if (!decides(daemon))
        return 0;
    daemon->store->config = config;
    EACH_VOLUME (volume, daemon->store) {
        volume->storage->sleep_after = volume_config(volume)->sleep_after;
        bell_ring(&volume->bell); /* its monitor reads the new capacity */
    }
    if (watchers_start(daemon->watchers, daemon->bursts, &problem) < 0)
        log_error("a disk is not watched until the next reload: %s", problem.message);
    controller_reconfigure(daemon->controller);
    return 0;
}

void daemon_announce_stop(struct daemon *daemon)
{
    for (unsigned i = 0; i < daemon->cluster->store_count; i++)
        store_announce_stop(daemon->cluster->stores[i]);
}

void daemon_interrupt(struct daemon *daemon)
{
    for (unsigned i = 0; i < daemon->cluster->store_count; i++)
        store_interrupt(daemon->cluster->stores[i]);
}

uint64_t daemon_file_count(struct daemon *daemon)
{
    const struct cluster *cluster = daemon->cluster;
    uint64_t count = cluster->replica ? replica_count(cluster->replica) : 0;

    for (unsigned i = 0; i < cluster->store_count; i++)
        count += index_count(cluster->stores[i]->index);
    return count;
}

void daemon_close(struct daemon *daemon)
{
    if (!daemon)
        return;
    daemon_interrupt(daemon);
    pool_free(daemon->admin);
    problems_stop(daemon->problems);
    cluster_stop(daemon->cluster);
    watchers_free(daemon->watchers);
    scrub_stop(daemon->scrub);
    for (unsigned i = 0; i < daemon->cluster->store_count; i++)
        store_stop(daemon->cluster->stores[i]);
    bursts_free(daemon->bursts);
    controller_free(daemon->controller);
    cluster_close(daemon->cluster);
    free(daemon);
}
