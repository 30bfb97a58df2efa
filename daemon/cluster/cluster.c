/* Puts a role together, and takes it apart. */
#include "daemon/cluster/cluster.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/text/text_reader.h"
#include "daemon/cluster/feed.h"
#include "daemon/cluster/members.h"
#include "daemon/cluster/node.h"
#include "daemon/cluster/orders.h"
#include "daemon/cluster/replica.h"
#include "daemon/cluster/reporter.h"

#define SHORTEST_SECRET 32
#define CALL_THREADS 64
#define QUICK_CALL_THREADS 8

const char *const part_names[] = {"whole", "controller", "frontend", "tier"};

static struct mac *read_secret(const char *path, struct error *error)
{
    struct text_reader *reader = text_reader_open(path, error);
    struct mac *secret = NULL;
    char *line = "";
    int got = reader ? text_reader_next(reader, &line, error) : -1;
    const char *start = got > 0 ? line + strspn(line, " \t") : "";
    size_t length = strlen(start);

    while (length && strchr(" \t", start[length - 1]))
        length--;
    if (got >= 0 && length < SHORTEST_SECRET)
        error_set(
            error, ERROR_INVALID,
            "%s needs a first line of %d characters or more; \"openssl rand -hex 32\" makes one",
            path, SHORTEST_SECRET);
    else if (got >= 0)
        secret = mac_new(start, length);
    if (reader)
        text_reader_close(reader);
    return secret;
}

/* One key for each use, so that the credential, which is sent as it is, signs nothing. */
static int derive_keys(struct cluster *cluster, struct error *error)
{
    struct mac *secret = read_secret(cluster->config->cluster.secret_file, error);
    unsigned char keys[3][MAC_BYTES];

    if (!secret)
        return error_wrap(error, "secret_file");
    for (size_t use = 0; use < COUNT_OF(keys); use++)
        mac_sign(secret, "tierd key", strlen("tierd key"), &(char){(char)('0' + use)}, 1,
                 keys[use]);
    mac_free(secret);
    hex_encode(cluster->credential, keys[0], MAC_BYTES);
    cluster->url_signer = mac_new(keys[1], MAC_BYTES);
    cluster->message_signer = mac_new(keys[2], MAC_BYTES);
    return 0;
}

static int check_whole(const struct config *config, struct error *error)
{
    for (size_t i = 0; i < config->tier_count; i++) {
        if (config->tiers[i].node)
            return error_set(error, ERROR_INVALID,
                             "tier %s has a node, so this is a cluster's config; add --role "
                             "controller, frontend or tier",
                             config->tiers[i].name);
    }
    if (config->cluster.events_topic && !config->cluster.brokers)
        return error_set(error, ERROR_INVALID, "events_topic needs brokers");
    if (config->cluster.events_topic && kafka_check(config, error) < 0)
        return -1;
    return store_check_config(config, error);
}

/* The config of a node's store: its own tier alone. Capacity is the controller's business. */
static struct config *narrow_to_tier(const struct config *config, unsigned tier)
{
    struct config *narrow = xmalloc(sizeof(*narrow));

    *narrow = *config; /* the strings are borrowed */
    narrow->tiers[0] = config->tiers[tier];
    narrow->tiers[0].node = NULL;
    narrow->tiers[0].capacity = (struct share){0};
    narrow->tier_count = 1;
    narrow->rule_count = 0;
    narrow->server.trace_file = NULL;
    return narrow;
}

static int check_node(const struct config *config, const char *name, struct error *error)
{
    int tier =
        name ? config_find_tier(config, name, error)
             : error_set(error, ERROR_INVALID, "say which tier this node holds, with --tier NAME");

    if (tier < 0)
        return -1;

    struct config *narrow = narrow_to_tier(config, (unsigned)tier);
    int result = store_check_config(narrow, error);

    free(narrow);
    return result;
}

int cluster_check_config(const struct config *config, const struct part_choice *choice,
                         struct error *error)
{
    const struct cluster_config *settings = &config->cluster;

    if (choice->part == PART_WHOLE)
        return check_whole(config, error);
    if (!settings->brokers || !settings->secret_file)
        return error_set(error, ERROR_INVALID,
                         "a role needs brokers, controller and secret_file under [cluster]");
    if (peer_check_url("controller", settings->controller, error) < 0 ||
        kafka_check(config, error) < 0)
        return -1;
    for (size_t i = 0; i < config->tier_count; i++) {
        const struct tier_config *tier = &config->tiers[i];

        if (tier->watch)
            return error_set(error, ERROR_INVALID,
                             "[tier %s]: watch works only in a single process", tier->name);
        if (peer_check_url("node", tier->node, error) < 0 ||
            (tier->public_node && peer_check_url("public_node", tier->public_node, error) < 0))
            return error_wrap(error, "[tier %s]", tier->name);
    }

    struct mac *secret = read_secret(settings->secret_file, error);

    if (!secret)
        return error_wrap(error, "secret_file");
    mac_free(secret);
    return choice->part == PART_NODE ? check_node(config, choice->tier, error) : 0;
}

static int give_order(void *context, const struct copy_order *order, struct checksum *so_far,
                      struct error *error)
{
    return orders_give(((struct cluster *)context)->orders, order, so_far, error);
}

/* While starting, the refusal ends the start by itself. */
static void be_fenced(void *context, const struct error *why)
{
    struct cluster *cluster = context;

    if (cluster->running && !atomic_exchange(&cluster->fenced, true)) {
        cluster->fence = *why;
        kill(getpid(), SIGTERM);
    }
}

static struct tier *make_remote_tier(void *context, const struct tier_config *config,
                                     struct error *error)
{
    struct cluster *cluster = context;
    struct remote_link *link = &cluster->link;

    if (link->is_controller && !link->epoch &&
        seat_take(cluster->config->server.state_dir, link, error) < 0)
        return NULL;
    return remote_tier_new(config, link, error);
}

static int connect_peers(struct cluster *cluster, const struct part_choice *choice,
                         struct error *error)
{
    const struct config *config = cluster->config;
    struct remote_link *link = &cluster->link;

    if (derive_keys(cluster, error) < 0)
        return -1;
    *link = (struct remote_link){
        .peer = {cluster->credential, config->cluster.ca_file, config->cluster.timeout},
        .is_controller = cluster->part == PART_CONTROLLER,
        .take_over = choice->take_over,
        .order = give_order,
        .fenced = be_fenced,
        .context = cluster,
    };
    if (link->is_controller) {
        cluster->orders = orders_new(cluster);
        return 0;
    }
    cluster->controller = peer_new("the controller", config->cluster.controller, &link->peer);
    for (size_t i = 0; i < config->tier_count; i++) {
        cluster->nodes[i] = remote_tier_new(&config->tiers[i], link, error);
        if (!cluster->nodes[i])
            return -1;
    }
    return 0;
}

struct cluster *cluster_new(const struct config *config, const struct part_choice *choice,
                            struct store_options *options, struct error *error)
{
    static const enum store_kind kinds[] = {STORE_ALONE, STORE_CONTROLLER, STORE_REPLICA,
                                            STORE_NODE};
    struct cluster *cluster = xcalloc(1, sizeof(*cluster));

    cluster->part = choice->part;
    cluster->config = cluster->store_config = config;
    options->kind = kinds[choice->part];
    options->needs_every_tier = choice->take_over;
    if (cluster_check_config(config, choice, error) < 0 ||
        (choice->part != PART_WHOLE && connect_peers(cluster, choice, error) < 0)) {
        cluster_free(cluster);
        return NULL;
    }
    if (choice->part == PART_NODE) {
        cluster->own_tier = (unsigned)config_find_tier(config, choice->tier, error);
        cluster->store_config = narrow_to_tier(config, cluster->own_tier);
    } else if (choice->part != PART_WHOLE) {
        options->make_tier = make_remote_tier;
        options->maker = cluster;
    }
    return cluster;
}

static void watch_index(void *context, const char *path, const struct file *before,
                        const struct file *after)
{
    struct cluster *cluster = context;

    if (cluster->feed)
        feed_add(cluster->feed, path, after);
    if (cluster->config->cluster.events_topic)
        events_publish(cluster, path, before, after);
}

static int start_controller(struct cluster *cluster, struct error *error)
{
    cluster->feed = feed_start(cluster, error);
    cluster->members = cluster->feed ? members_start(cluster, error) : NULL;
    return cluster->members ? orders_listen(cluster->orders, error) : -1;
}

static int start_member(struct cluster *cluster, const char *name, struct error *error)
{
    if (cluster->part == PART_NODE) {
        name = cluster->config->tiers[cluster->own_tier].name;
        cluster->node = node_start(cluster, error);
    } else {
        cluster->replica = replica_start(cluster, error);
    }
    if (cluster->node || cluster->replica)
        cluster->reporter = reporter_start(cluster, name, error);
    return cluster->reporter ? 0 : -1;
}

int cluster_start(struct cluster *cluster, struct daemon *daemon, const char *name,
                  struct error *error)
{
    bool decides = cluster->part == PART_WHOLE || cluster->part == PART_CONTROLLER;

    cluster->daemon = daemon;
    cluster->link.take_over = false;
    cluster->running = true;
    if (cluster->part == PART_WHOLE && !cluster->config->cluster.events_topic)
        return 0;
    cluster->kafka = kafka_open(cluster->config, error);
    if (!cluster->kafka)
        return -1;
    post_init(&cluster->post, cluster->kafka, cluster->message_signer,
              cluster->config->cluster.topic_prefix);
    if (cluster->part != PART_WHOLE) {
        cluster->calls = pool_new("calls", CALL_THREADS, error);
        cluster->quick_calls = cluster->calls ? pool_new("calls", QUICK_CALL_THREADS, error) : NULL;
        if (!cluster->quick_calls ||
            (decides ? start_controller(cluster, error) : start_member(cluster, name, error)) < 0)
            return -1;
    }
    if (decides)
        index_watch(daemon->store->index, watch_index, cluster);
    return 0;
}

void cluster_stop(struct cluster *cluster)
{
    if (!cluster->kafka)
        return;
    for (size_t i = 0; i < MAX_TIERS; i++) {
        if (cluster->nodes[i])
            cluster->nodes[i]->stopping = true;
    }
    pool_free(cluster->calls);
    pool_free(cluster->quick_calls);
    kafka_unsubscribe_all(cluster->kafka);
    index_watch(cluster->daemon->store->index, NULL, NULL);
    node_free(cluster->node);
    reporter_free(cluster->reporter);
    replica_free(cluster->replica);
    members_free(cluster->members);
    feed_free(cluster->feed);
}

void cluster_free(struct cluster *cluster)
{
    if (!cluster)
        return;
    kafka_close(cluster->kafka);
    post_destroy(&cluster->post);
    orders_free(cluster->orders);
    for (size_t i = 0; i < MAX_TIERS; i++) {
        if (cluster->nodes[i])
            cluster->nodes[i]->ops->destroy(cluster->nodes[i]);
    }
    peer_free(cluster->controller);
    mac_free(cluster->url_signer);
    mac_free(cluster->message_signer);
    if (cluster->store_config != cluster->config)
        free((void *)cluster->store_config);
    free(cluster);
}
