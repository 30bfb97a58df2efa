/*
 * The controller feeds the agents what the bus brings, runs their decision rounds on a libevent
 * loop, and turns their moves into orders for the workers. Calls are safe from any thread. All may
 * block, and first catch up with the bus.
 */
#pragma once

#include <event2/event.h>

#include "daemon/benefit/ledger.h"
#include "daemon/volumes/store.h"

struct controller;

/* Takes in the store's files, and what was learned before. Nothing may be changing the store. */
struct controller *controller_new(struct store *store, struct event_base *base,
                                  struct error *error);
/* Waits for the workers and saves what was learned. Call store_interrupt() first. */
void controller_free(struct controller *controller);
/* Call after the store has been given a new config. */
void controller_reconfigure(struct controller *controller);

/* What administrators ask for: control.c. */

int controller_move(struct controller *controller, const char *path, unsigned tier,
                    struct error *error);
int controller_pause(struct controller *controller, bool paused, struct error *error);
/* Empties the volumes, or with `draining` false opens them again. */
int controller_drain(struct controller *controller, struct volume_set volumes, bool draining,
                     struct error *error);
/* Starts evening out how full the volumes of each of these tiers are. */
int controller_rebalance(struct controller *controller, tier_set tiers, struct error *error);

/* Holds a file, or all that is or will be in a folder. "" is the whole tree. */
struct pin {
    const char *path;
    int tier;
    /* Zero keeps it exactly on `tier`. A prefetch keeps it there or higher until this time. */
    int64_t expires;
    uint64_t files, bytes; /* what it covers when it is made */
    char trouble[1024];    /* why it cannot be met, and the remedy; or "" */
};

/* A negative tier is chosen here: for a pin the fastest, for a prefetch the fastest with room. */
int controller_pin(struct controller *controller, struct pin *pin, struct error *error);
int controller_unpin(struct controller *controller, const char *path, struct error *error);
void controller_each_pin(struct controller *controller,
                         void (*visit)(void *context, const struct pin *pin), void *context);

/* A pin or a rule that cannot be met. One whose moves are merely under way or paused is not. */
struct unmet {
    const char *pin, *rule; /* the pinned path, or the rule's name; the other is NULL */
    uint32_t files;
    struct buffer cause, remedy; /* a sentence each */
};

void controller_each_unmet(struct controller *controller,
                           void (*visit)(void *context, const struct unmet *unmet), void *context);

/* Looking in: views.c. */

struct tally {
    uint64_t accesses, rounds;
    uint64_t done, failed, moved_bytes;
    uint64_t fills, prefetches, drops, write_backs, replicas; /* kinds of those done */
    uint64_t transfers[MAX_TIERS][MAX_TIERS];                 /* from, to */
    double waited_seconds;                                    /* by the tiers' unloaded prices */
    double money[MAX_TIERS]; /* requests and egress, by the tiers' prices */
    /* In observe mode: what would have been. */
    uint64_t would_move, would_move_bytes;
    double would_move_seconds, would_wait_seconds;
};

struct controller_view {
    struct tally tally;
    struct benefit_view benefit;
    uint64_t pending;
    uint64_t
        at_risk; /* files, symlinks and folders with fewer copies online than `copies` asks for */
    uint64_t exposed;    /* those, less the ones that were just written and await their copies */
    bool lacks_volumes;  /* a copy has found no volume to go to */
    uint64_t same_drive; /* files that have those copies, but not on as many drives */
    bool paused;
    tier_set rebalancing;
    tier_set equals[MAX_TIERS];    /* the tiers whose measured speed cannot be told from its own */
    uint64_t waiting[MAX_VOLUMES]; /* moves from each volume that are queued or running */
    struct tier_terms terms[MAX_TIERS];
    struct tier_view tiers[MAX_TIERS];
    uint64_t unmovable[MAX_TIERS]; /* files held back by a fault */
    char fault[MAX_TIERS][256];    /* that of one of them */
};

void controller_view(struct controller *controller, struct controller_view *view);
void controller_each_day(struct controller *controller, day_visitor *visit, void *context);
void controller_describe(struct controller *controller, struct buffer *out);

enum move_state {
    MOVE_RUNNING,
    MOVE_DONE,
    MOVE_FAILED,
    MOVE_OBSERVED,
};

struct move_record {
    uint64_t number; /* counts up from 1 as moves end; 0 while running */
    enum move_state state;
    char *path, *failure;
    /* "policy", "pin", "prefetch", "rule", "request", "drain", "rebalance", "copies", "write-back"
     */
    const char *cause;
    unsigned from, to;               /* tiers */
    unsigned from_volume, to_volume; /* or NO_VOLUME */
    uint64_t size, copied;
    double time, seconds;
};

/* The running moves, then the latest that ended with a number above `after`, oldest first. */
void controller_each_move(struct controller *controller, uint64_t after,
                          void (*visit)(void *context, const struct move_record *move),
                          void *context);

/* Why a file may be on some tiers only. */
struct bounds {
    tier_set allowed; /* empty: it stays where it is */
    enum {
        BOUND_BY_NOTHING,
        BOUND_BY_RULE,
        BOUND_BY_PIN,
        BOUND_BY_PREFETCH,
        BOUND_BY_WATCH,
        BOUND_BY_COPIES, /* the slower tiers have too few volumes for its copies */
        BOUND_BY_EQUALS, /* other tiers are as fast as its own */
        BOUND_BY_USE,    /* a program has it open through the mount */
    } source;
    const char *name;  /* of the rule, or the pinned path */
    uint32_t claimant; /* the controller's number for that */
};

struct file_view {
    struct inode file;
    unsigned copies_wanted;
    bool at_risk;
    bool moving;            /* a move of it is queued or running */
    bool paused, requested; /* moves are paused; and its move was asked for, and so goes on */
    bool cannot_open;       /* for a move, as `held_because` says */
    double temperature;
    unsigned planned; /* the tier that it is bound for */
    struct bounds bounds;
    char bound_by[4096]; /* where `bounds.name` points */
    char held_because[sizeof(((struct error *)0)->message)];
    double held_for;
    bool fault; /* held after a failure, not just left in peace after a requested move */
    struct explanation explanation;
};

int controller_explain(struct controller *controller, const char *path, struct file_view *view,
                       struct error *error);
/* Zero for a file that is gone. */
double controller_temperature(struct controller *controller, const char *path);
/* Visits at most `most` files of each tier, spread evenly, and the same ones from call to call. */
void controller_sample(struct controller *controller, size_t most,
                       void (*visit)(void *context, const char *path, const struct inode *file,
                                     double temperature),
                       void *context);
