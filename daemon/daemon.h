/* The running daemon: the store, its controller and its scrub. */
#pragma once

#include "daemon/cluster/cluster.h"
#include "daemon/control/controller.h"
#include "daemon/problems/problems.h"
#include "daemon/upkeep/scrub.h"
#include "daemon/watch/watcher.h"

struct daemon {
    struct store *store;         /* on a node, its first volume's */
    struct cluster *cluster;     /* says which role this is */
    const struct config *config; /* the latest; for the main thread */
    double started;              /* on the steady clock */

    /* These are there once `ready` is set; the first three not on a cluster's frontends and nodes.
     */
    atomic_bool ready;
    struct controller *controller;
    struct scrub *scrub;
    struct problems *problems;
    struct bursts *bursts;
    struct watchers *watchers;
    struct pool *admin; /* for requests that wait for the catalog or the controller */
};

/* Quick. Refuses a mixed-up store, or one that is in use. */
struct daemon *daemon_open(const struct config *config, const struct part_choice *choice,
                           struct error *error);
/* Recovers and scans, which can take long, and starts everything. The controller runs on `base`. */
int daemon_start(struct daemon *daemon, struct event_base *base, const char *name,
                 struct error *error);
/* Fails if the config differs from the running one in something that needs a restart. */
int daemon_check_config(struct daemon *daemon, const struct config *config, struct error *error);
/*
 * Fails, and changes nothing, if a disk cannot be added or removed. Every config that it takes must
 * stay valid until daemon_close(): a thread may still read the one before.
 */
int daemon_reconfigure(struct daemon *daemon, const struct config *config, struct error *error);
/* Call it when a stop begins, before requests get their time to finish. */
void daemon_announce_stop(struct daemon *daemon);
/* Asks long work to give up. Safe from any thread. */
void daemon_interrupt(struct daemon *daemon);
/* How many files this role knows of. */
uint64_t daemon_file_count(struct daemon *daemon);
/* The loop must have ended, and the frontend too. */
void daemon_close(struct daemon *daemon);
