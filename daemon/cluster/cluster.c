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
#include "daemon/upkeep/lifecycle.h"
#include "daemon/volumes/store_state.h"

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

/* One key for each use. Key 0 must have none: the first release sent it as a password. */
static int derive_keys(struct cluster *cluster, struct error *error)
{
    struct mac *secret = read_secret(cluster->config->cluster.secret_file, error);
    unsigned char keys[4][MAC_BYTES];

    if (!secret)
        return error_wrap(error, "secret_file");
    for (size_t use = 0; use < COUNT_OF(keys); use++)
        mac_sign(secret, "tierd key", strlen("tierd key"), &(char){(char)('0' + use)}, 1,
                 keys[use]);
    mac_free(secret);
    cluster->call_signer = call_signer_new(keys[3], MAC_BYTES);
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

static int check_node(const struct config *config, const char *name, struct error *error)
{
    int tier =
        name ? config_find_tier(config, name, error)
             : error_set(error, ERROR_INVALID, "say which tier this node holds, with --tier NAME");

    return tier < 0 ? -1 : node_check_config(config, (unsigned)tier, error);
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
    if (config->server.mount)
        return error_set(error, ERROR_INVALID,
                         "mount works only in a single process, because programs read and write "
                         "the disks' own files through it, and a cluster's are on other hosts; "
                         "remove mount, or run without --role");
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
                                     unsigned volume, struct error *error)
{
    struct cluster *cluster = context;
    struct remote_link *link = &cluster->link;

    if (link->is_controller && !link->epoch &&
        seat_take(cluster->config->server.state_dir, link, error) < 0)
        return NULL;
    return remote_tier_new(config, volume, link, error);
}

static int connect_peers(struct cluster *cluster, const struct part_choice *choice,
                         struct error *error)
{
    const struct config *config = cluster->config;
    struct remote_link *link = &cluster->link;

    if (derive_keys(cluster, error) < 0)
        return -1;
    *link = (struct remote_link){
        .peer = {cluster->call_signer, config->cluster.ca_file, config->cluster.timeout},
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
    cluster->controller = peer_new("", config->cluster.controller, &link->peer);
    for (size_t i = 0; i < config->tier_count; i++) {
        for (unsigned number = 0; number < tier_volume_count(&config->tiers[i]); number++) {
            cluster->remotes[cluster->remote_count] =
                remote_tier_new(&config->tiers[i], number, link, error);
            if (!cluster->remotes[cluster->remote_count])
                return -1;
            cluster->remote_count++;
        }
    }
    return 0;
}

static int open_stores(struct cluster *cluster, const struct part_choice *choice,
                       struct store_options options, struct error *error)
{
    static const enum store_kind kinds[] = {STORE_ALONE, STORE_CONTROLLER, STORE_REPLICA,
                                            STORE_NODE};

    options.kind = kinds[choice->part];
    options.needs_every_volume = choice->take_over;
    if (choice->part == PART_NODE) {
        cluster->own_tier = (unsigned)config_find_tier(cluster->config, choice->tier, error);
        return node_open_stores(cluster, options, error);
    }
    if (choice->part != PART_WHOLE) {
        options.make_storage = make_remote_tier;
        options.maker = cluster;
    }
    cluster->store = store_open(cluster->config, options, error);
    cluster->store_count = cluster->store != NULL;
    return cluster->store ? 0 : -1;
}

struct cluster *cluster_open(const struct config *config, const struct part_choice *choice,
                             struct store_options options, struct error *error)
{
    struct cluster *cluster = xcalloc(1, sizeof(*cluster));

    cluster->part = choice->part;
    cluster->config = config;
    if (cluster_check_config(config, choice, error) == 0 &&
        (choice->part == PART_WHOLE || connect_peers(cluster, choice, error) == 0) &&
        open_stores(cluster, choice, options, error) == 0)
        return cluster;
    cluster_close(cluster);
    return NULL;
}

static void watch_index(void *context, const char *path, const struct inode *before,
                        const struct inode *after)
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
        if (nodes_start(cluster, error) < 0)
            return -1;
    } else {
        cluster->replica = replica_start(cluster, error);
        if (!cluster->replica)
            return -1;
    }
    cluster->reporter = reporter_start(cluster, name, error);
    return cluster->reporter ? 0 : -1;
}

int cluster_start(struct cluster *cluster, const char *name, struct error *error)
{
    bool decides = cluster->part == PART_WHOLE || cluster->part == PART_CONTROLLER;

    cluster->link.take_over = false;
    cluster->running = true;
    if (cluster->part == PART_WHOLE && !cluster->config->cluster.events_topic)
        return 0;
    cluster->kafka = kafka_open(cluster->config, error);
    if (!cluster->kafka)
        return -1;
    if (cluster->part != PART_WHOLE) {
        post_init(&cluster->post, cluster->kafka, cluster->message_signer,
                  cluster->config->cluster.topic_prefix);
        cluster->calls = pool_new("calls", CALL_THREADS, error);
        cluster->quick_calls = cluster->calls ? pool_new("calls", QUICK_CALL_THREADS, error) : NULL;
        if (!cluster->quick_calls ||
            (decides ? start_controller(cluster, error) : start_member(cluster, name, error)) < 0)
            return -1;
    }
    if (decides)
        index_watch(cluster->store->index, watch_index, cluster);
    return 0;
}

int cluster_serve(struct cluster *cluster, const char *name, struct cursor *in, struct buffer *out,
                  struct error *error)
{
    static const struct {
        const char *name;
        call_handler *serve;
    } calls[] = {{"resolve", resolve_serve},
                 {"changes", feed_serve_changes},
                 {"snapshot", feed_serve_snapshot}};

    if (cluster->part == PART_NODE)
        return node_serve(cluster, name, in, out, error);
    for (size_t i = 0; cluster->part == PART_CONTROLLER && i < COUNT_OF(calls); i++) {
        if (strcmp(calls[i].name, name) == 0)
            return calls[i].serve(cluster, in, out, error);
    }
    return error_set(error, ERROR_OFFLINE, "a %s has no call \"%s\"; check the URLs in the config",
                     part_names[cluster->part], name);
}

void cluster_stop(struct cluster *cluster)
{
    if (!cluster->kafka)
        return;
    for (unsigned i = 0; i < cluster->remote_count; i++)
        cluster->remotes[i]->vitals.stopping = true;
    pool_free(cluster->calls);
    pool_free(cluster->quick_calls);
    kafka_unsubscribe_all(cluster->kafka);
    index_watch(cluster->store->index, NULL, NULL);
    for (unsigned i = 0; i < cluster->store_count; i++)
        node_free(cluster->nodes[i]);
    reporter_free(cluster->reporter);
    replica_free(cluster->replica);
    members_free(cluster->members);
    feed_free(cluster->feed);
}

void cluster_close(struct cluster *cluster)
{
    if (!cluster)
        return;
    for (unsigned i = 0; i < MOST_LISTED_PATHS; i++) {
        store_close(cluster->stores[i]);
        node_config_free(cluster->node_configs[i]);
    }
    kafka_close(cluster->kafka);
    post_destroy(&cluster->post);
    orders_free(cluster->orders);
    for (unsigned i = 0; i < cluster->remote_count; i++)
        cluster->remotes[i]->ops->destroy(cluster->remotes[i]);
    peer_free(cluster->controller);
    call_signer_free(cluster->call_signer);
    mac_free(cluster->url_signer);
    mac_free(cluster->message_signer);
    free(cluster);
}
