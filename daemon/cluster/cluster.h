/*
 * tierd across hosts. The three roles are the same store, put together in three ways:
 *
 *   controller   the whole daemon, with remote tiers. It alone commits changes.
 *   tier node    a store for each volume of one tier. It obeys the controller, and serves reads.
 *   frontend     a store with no files, and a table that follows the controller's as a hint.
 *
 * Kafka carries what may be late or lost: accesses, locations, move orders and their results. What
 * must be answered goes by HTTP.
 *
 * A hint can be stale and yet lead to no stale bytes, because a write is acknowledged only when no
 * node has an older version any more. A node that is asked for a file that it lacks finds out where
 * that is, and sends the client on.
 *
 * One process has a cluster too, with the part PART_WHOLE, which at most publishes events.
 */
#pragma once

#include "daemon/cluster/post.h"
#include "daemon/volumes/store.h"
#include "tiers/remote/remote.h"

enum part {
    PART_WHOLE,
    PART_CONTROLLER,
    PART_FRONTEND,
    PART_NODE,
};

extern const char *const part_names[];

struct part_choice {
    enum part part;
    const char *tier; /* a node's */
    bool take_over;   /* a controller's: replace the one that the nodes know */
};

struct cluster;

/* Serves a call from another role. It blocks. */
typedef int call_handler(struct cluster *cluster, struct cursor *in, struct buffer *out,
                         struct error *error);

struct cluster {
    enum part part;
    const struct config *config; /* as it was at the start, with every tier */
    unsigned own_tier;           /* a node's */

    /* A node has a store for each of its volumes. The other roles have one. */
    union {
        struct store *stores[MOST_LISTED_PATHS];
        struct store *store;
    };
    unsigned store_count;
    struct config *node_configs[MOST_LISTED_PATHS];

    struct call_signer *call_signer;
    struct mac *url_signer, *message_signer;
    struct remote_link link;
    struct peer *controller;           /* NULL on the controller */
    struct tier *remotes[MAX_VOLUMES]; /* every volume, for calls that need no session */
    unsigned remote_count;
    struct kafka *kafka;
    struct post post;
    struct pool *calls, *quick_calls; /* the second for those that show a role to be alive */

    struct feed *feed; /* these three on the controller */
    struct members *members;
    struct orders *orders;
    struct replica *replica;               /* on a frontend */
    struct node *nodes[MOST_LISTED_PATHS]; /* on a node: one for each store */
    struct reporter *reporter;             /* on both */

    atomic_bool running, fenced;
    struct error fence;
};

/* Checks what this part needs of the config, and connects to nothing. */
int cluster_check_config(const struct config *config, const struct part_choice *choice,
                         struct error *error);
/* Opens the role's stores too. */
struct cluster *cluster_open(const struct config *config, const struct part_choice *choice,
                             struct store_options options, struct error *error);
/* Closes them. `cluster` may be NULL. */
void cluster_close(struct cluster *cluster);
/* Called by the daemon as it starts and stops. `name` tells a frontend from the others. */
int cluster_start(struct cluster *cluster, const char *name, struct error *error);
void cluster_stop(struct cluster *cluster);
/* Blocks. Serves a call by its name. ERROR_OFFLINE if this role has no such call. */
int cluster_serve(struct cluster *cluster, const char *name, struct cursor *in, struct buffer *out,
                  struct error *error);

/* node_stores.c */

/* Checks the settings of a node's tier. */
int node_check_config(const struct config *config, unsigned tier, struct error *error);
int node_open_stores(struct cluster *cluster, struct store_options options, struct error *error);
void node_config_free(struct config *config);
/* The store that is best placed to serve the file, or NULL if none has it. Does not block. */
struct store *node_store_with(const struct cluster *cluster, const char *path);

/*
 * resolve.c. Blocks. Where the file is now: by the controller, or failing that by the nodes. Its
 * `tier` is the one that serves it, as a position in `cluster->config`.
 */
int cluster_resolve(struct cluster *cluster, const char *path, struct inode *file,
                    struct error *error);
call_handler resolve_serve;

/* seat.c. Names this controller, and counts its start. The state directory must be locked. */
int seat_take(const char *state_dir, struct remote_link *link, struct error *error);

/* events.c. An index_watcher. */
void events_publish(struct cluster *cluster, const char *path, const struct inode *before,
                    const struct inode *after);

/* fields.c */
void fields_add_file(struct buffer *out, const struct inode *file);
struct inode fields_take_file(struct cursor *in, const struct config *config);
/* Each volume's name, health and space. Taking them applies them to a frontend's store. */
void fields_add_volumes(struct buffer *out, struct store *store);
int fields_take_volumes(struct cursor *in, struct store *store, struct error *error);
