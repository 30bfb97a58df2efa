/*
 * The tree of files: the tiers, the catalog that records what is on them, and the index of it.
 *
 * Invariants, which the tests cite by number:
 *
 * 1. An acknowledged write survives kill -9 and power loss.
 * 2. At every instant each file has a complete, durable copy that the catalog can find. Every step
 *    of a move can be repeated after a crash.
 * 3. A reader gets one whole version, or an error.
 * 4. A source is removed only if it is still the file that was copied. A write or a delete during
 *    a move wins.
 * 5. Absence proves nothing. A tier without its marker is offline, and its files are not
 *    forgotten. Recovery removes only what the catalog names, and tierd's own unfinished stages.
 *    Of two differing copies, the loser is quarantined.
 * 6. No path leaves a tier's root, and none reaches .tierd/.
 */
#pragma once

#include "daemon/catalog/catalog.h"
#include "daemon/catalog/index.h"
#include "daemon/runtime/locks.h"
#include "daemon/runtime/recorder.h"
#include "daemon/volumes/read_cache.h"
#include "daemon/volumes/volume.h"

/* What comparing the catalog with the tiers can turn up. */
enum finding {
    FOUND_NEW,         /* a file that the catalog did not have */
    FOUND_CHANGED,     /* changed or moved by another program */
    FOUND_INTERRUPTED, /* left by a write, delete or move that did not finish */
    FOUND_DUPLICATE,   /* the same bytes on two tiers */
    FOUND_CONFLICT,    /* different bytes on two tiers */
    FOUND_MISSING,
    FOUND_DAMAGED,
    FOUND_REPAIRED,
    FOUND_UNREADABLE,
    FINDING_KINDS,
};

extern const char *const finding_names[FINDING_KINDS];

/* The last three are the roles of a cluster, which daemon/cluster/cluster.h describes. */
enum store_kind {
    STORE_ALONE,
    STORE_CONTROLLER,
    STORE_REPLICA,
    STORE_NODE,
};

struct store_options {
    enum store_kind kind;
    /* Makes the tiers in place of tier_new(), once the state directory is locked. */
    struct tier *(*make_tier)(void *maker, const struct tier_config *config, struct error *error);
    void *maker;

    bool needs_every_tier;    /* refuse to start with one offline */
    bool dry_run;             /* report, and change nothing */
    bool rebuild;             /* set the catalog aside and make a new one from the tiers */
    bool existing;            /* refuse to start a new store */
    const char *replace_tier; /* accept this tier without its marker, and mark it */
    /* Gets the findings, in place of the log. Called from any thread. */
    void (*report)(void *context, enum finding finding, const char *path, const char *text);
    void *context;
};

struct store {
    _Atomic(const struct config *) config; /* one that is replaced stays valid */
    struct store_options options;
    int state_lock;
    mode_t umask;
    char id[33];

    struct bus *bus;
    struct index *index;
    struct shelf *shelf;
    struct catalog *catalog;
    struct recorder *recorder; /* NULL unless a trace is being recorded */
    struct recorder *timings;  /* likewise */
    struct locks locks;
    pthread_mutex_t following; /* held while a watcher follows a folder's rename */
    struct claims *claims;
    struct site sites[MAX_TIERS];
    unsigned site_count;

    /* Gives `to` the pin of `from`, if it has one, or with NULL takes that away. May be NULL. */
    void (*follow_pin)(void *pin_keeper, const char *from, const char *to);
    void *pin_keeper;

    atomic_bool stopping;
    atomic_uint_fast64_t findings[FINDING_KINDS];
};

/* Checks all that can be checked of the tiers' settings without touching any storage. */
int store_check_config(const struct config *config, struct error *error);

/* Locks the state directory, opens the catalog and attaches the tiers. */
struct store *store_new(const struct config *config, struct store_options options,
                        struct error *error);
/* Loads the index, finishes what a crash interrupted, and adopts what is on the tiers. */
int store_recover(struct store *store, struct error *error);
/* Starts the threads that serve and look after the tiers. */
int store_start(struct store *store, struct error *error);
/* Asks long work to give up. Safe from any thread. */
void store_interrupt(struct store *store);
/* Waits for the tiers' threads to end. */
void store_stop(struct store *store);
void store_free(struct store *store);

static inline const struct config *store_config(struct store *store)
{
    return store->config;
}

/* In observe mode and in a dry run, tierd touches no file of its own accord. */
bool store_hands_off(struct store *store);
/* ERROR_BUSY once the store has been interrupted. */
int store_require_running(struct store *store, struct error *error);
/* Looks a file up in memory. ERROR_NOT_FOUND, and NAME_NONE, if there is none. */
uint32_t store_find(struct store *store, const char *path, struct file *file, struct error *error);
/* Tells the agents and the trace that a client wants `weight` (up to 1) of the file. */
void store_count_read(struct store *store, uint32_t id, const char *path, const struct file *file,
                      double weight);
void store_report(struct store *store, enum finding finding, const char *path, const char *format,
                  ...) PRINTF_LIKE(4);
