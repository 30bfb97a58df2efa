#include "daemon/daemon.h"

#include <stdlib.h>
#include <strings.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/cluster/cluster.h"

#define ADMIN_THREADS 8

struct daemon *daemon_open(const struct config *config, const struct part_choice *choice,
                           struct error *error)
{
    struct store_options options = {0};
    struct cluster *cluster = cluster_new(config, choice, &options, error);
    struct store *store = cluster ? store_new(cluster->store_config, options, error) : NULL;

    if (!store) {
        cluster_free(cluster);
        return NULL;
    }

    struct daemon *daemon = xcalloc(1, sizeof(*daemon));

    daemon->store = store;
    daemon->cluster = cluster;
    daemon->config = config;
    daemon->started = clock_steady();
    return daemon;
}

static bool decides(const struct daemon *daemon)
{
    return daemon->cluster->part == PART_WHOLE || daemon->cluster->part == PART_CONTROLLER;
}

int daemon_start(struct daemon *daemon, struct event_base *base, const char *name,
                 struct error *error)
{
    struct store *store = daemon->store;

    if (decides(daemon))
        daemon->watchers = watchers_new(store);
    if (store_recover(store, error) < 0)
        return -1;
    if (decides(daemon)) {
        daemon->controller = controller_new(store, base, error);
        daemon->bursts = bursts_new(store, base);
        store->pin_keeper = daemon->controller;
        store->follow_pin = controller_follow_pin;
        if (!daemon->controller)
            return -1;
    }
    if (store_start(store, error) < 0 || cluster_start(daemon->cluster, daemon, name, error) < 0)
        return -1;
    if (decides(daemon)) {
        daemon->scrub = scrub_start(store, error);
        if (!daemon->scrub || watchers_start(daemon->watchers, daemon->bursts, error) < 0)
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
    static const char *const server[] = {"listen",
                                         "state_dir",
                                         "mode",
                                         "max_connections",
                                         "max_connections_per_client",
                                         "idle_timeout",
                                         "trace_file",
                                         "trace_size",
                                         "timing_file",
                                         "threads",
                                         NULL};
    static const char *const policy[] = {"name", NULL};
    static const char *const cluster[] = {
        "brokers",     "topic_prefix", "events_topic", "controller",
        "secret_file", "ca_file",      "timeout",      NULL};
    static const char *const tier[] = {"type",        "path",       "endpoint",         "region",
                                       "bucket",      "prefix",     "credentials_file", "profile",
                                       "ca_file",     "addressing", "storage_class",    "part_size",
                                       "retries",     "timeout",    "presign",          "node",
                                       "public_node", "watch",      "watch_method",     NULL};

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

int daemon_check_config(struct daemon *daemon, const struct config *config, struct error *error)
{
    if (!daemon->ready)
        return error_set(error, ERROR_BUSY, "tierd is still starting");
    return check_reloadable(daemon->config, config, error);
}

void daemon_reconfigure(struct daemon *daemon, const struct config *config)
{
    daemon->config = config;
    if (!decides(daemon))
        return;
    daemon->store->config = config;
    for (unsigned tier = 0; tier < daemon->store->site_count; tier++)
        bell_ring(&daemon->store->sites[tier].bell); /* its keeper reads the new capacity */
    controller_reconfigure(daemon->controller);
}

void daemon_close(struct daemon *daemon)
{
    if (!daemon)
        return;
    store_interrupt(daemon->store);
    pool_free(daemon->admin);
    cluster_stop(daemon->cluster);
    watchers_free(daemon->watchers);
    scrub_stop(daemon->scrub);
    store_stop(daemon->store);
    bursts_free(daemon->bursts);
    controller_free(daemon->controller);
    store_free(daemon->store);
    cluster_free(daemon->cluster);
    free(daemon);
}
