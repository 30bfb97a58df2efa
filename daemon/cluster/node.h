/* One volume of a tier node: the other end of tiers/remote/. Its store's catalog is its table. */
#pragma once

#include <sys/queue.h>

#include "common/base/mutex.h"
#include "daemon/cluster/cluster.h"
#include "daemon/copies/change.h"

/* An open file or a stage, which one call at a time may use. */
struct handle {
    uint64_t id;
    uint64_t session; /* it goes when that ends; zero for a frontend's, which goes when idle */
    bool in_use, dropped;
    double used_at;
    LIST_ENTRY(handle) link;

    char *path;
    struct reader *reader;
    struct stage *stage;
    struct stage_plan plan;
    struct path_attrs path_attrs;
    struct hasher *hasher;
    uint64_t hashed;
    struct error failure; /* of a write, which is then the answer to every later one */
    bool sealed, published;
    struct stored stored; /* once published */
};

struct node {
    struct cluster *cluster;
    struct store *store;
    struct volume *volume;

    struct rwlock fence; /* held for reading by every call that changes the tier */
    atomic_uint_fast64_t session;
    char seat[33];
    uint64_t epoch;

    struct mutex mutex;
    pthread_cond_t released;
    LIST_HEAD(, handle) handles;
    size_t handle_count;
    struct pool *copiers;
};

struct node_call {
    struct node *node;
    uint64_t session; /* zero from a frontend or another node */
    struct handle *handle;
    struct cursor *in;
    struct buffer *out;
};

typedef int node_action(struct node_call *call, struct error *error);

/* node.c */

/* Fills in `cluster->nodes`, and listens for orders. */
int nodes_start(struct cluster *cluster, struct error *error);
/* NULL if the volume with this name is not here. */
struct node *node_named(const struct cluster *cluster, const char *name);
/* Unsubscribe first. */
void node_free(struct node *node);
/* ERROR_INVALID if there is no such call. */
int node_serve(struct cluster *cluster, const char *name, struct cursor *in, struct buffer *out,
               struct error *error);

/* node_handles.c */

/* Returns a new handle that is in use, or NULL if there are too many. */
struct handle *handles_add(struct node *node, const char *path, uint64_t session,
                           struct error *error);
/* With `wait` false, fails if the handle is in use. */
struct handle *handles_take(struct node *node, uint64_t id, bool wait, struct error *error);
/* Closes it, if it has been dropped. */
void handles_release(struct node *node, struct handle *handle);
/* Closes those of ended sessions, and those that have been idle for `idle` seconds. */
void handles_expire(struct node *node, double idle);

/* node_table.c */

node_action node_mark, node_measure, node_scan, node_list, node_stat, node_find, node_remove,
    node_quarantine, node_folder, node_sweep, node_publish;
/* Gives `stored` the checksum that the table has for that version. */
void node_recall(struct node *node, const char *path, struct stored *stored);
/* Notes what a whole read of the file has shown. */
void node_note_checksum(struct node *node, const char *path, struct version version,
                        struct checksum checksum);

/* node_bytes.c */

node_action node_open, node_read, node_digest, node_confirm, node_describe, node_stage, node_write,
    node_seal, node_close;
/* Takes move orders off Kafka. `cluster` is a struct cluster. */
int node_receive_order(void *cluster, struct cursor *fields, int64_t offset);
