/*
 * The controller feeds the agents what the bus brings, runs their decision rounds on a libevent
 * loop, and turns their moves into orders for the workers. Calls are safe from any thread. All but
 * controller_landing() may block, and first catch up with the bus.
 */
#pragma once

#include <event2/event.h>

#include "daemon/namespace/upload.h"

struct controller;

/* Takes in the store's files, and what was learned before. Nothing may be changing the store. */
struct controller *controller_new(struct store *store, struct event_base *base,
                                  struct error *error);
/* Waits for the workers and saves what was learned. Call store_interrupt() first. */
void controller_free(struct controller *controller);
/* Call after the store has been given a new config. */
void controller_reconfigure(struct controller *controller);

struct landing controller_landing(struct controller *controller, const char *path, uint64_t size);

/* What administrators ask for: control.c. */

int controller_move(struct controller *controller, const char *path, unsigned tier,
                    struct error *error);
int controller_pause(struct controller *controller, bool paused, struct error *error);
int controller_drain(struct controller *controller, unsigned tier, bool draining,
                     struct error *error);

/* Holds a file, or all that is or will be in a folder. "" is the whole tree. */
struct pin {
    const char *path;
    int tier;
    /* Zero keeps it exactly on `tier`. A prefetch keeps it there or higher until this time. */
    int64_t expires;
    uint64_t files, bytes; /* what it covers when it is made */
};

/* A negative tier is chosen here: for a pin the fastest, for a prefetch the fastest with room. */
int controller_pin(struct controller *controller, struct pin *pin, struct error *error);
int controller_unpin(struct controller *controller, const char *path, struct error *error);
/* The store's `follow_pin`. */
void controller_follow_pin(void *controller, const char *from, const char *to);
void controller_each_pin(struct controller *controller,
                         void (*visit)(void *context, const struct pin *pin), void *context);

/* Looking in: views.c. */

struct tally {
    uint64_t accesses, rounds;
    uint64_t done, failed, moved_bytes;
    uint64_t transfers[MAX_TIERS][MAX_TIERS]; /* from, to */
    double waited_seconds;                    /* by the tiers' unloaded prices */
    double money[MAX_TIERS];                  /* requests and egress, by the tiers' prices */
    /* In observe mode: what would have been. */
    uint64_t would_move, would_move_bytes;
    double would_move_seconds, would_wait_seconds;
};

struct controller_view {
    struct tally tally;
    uint64_t pending;
    bool paused;
    struct tier_terms terms[MAX_TIERS];
    struct tier_view tiers[MAX_TIERS];
    uint64_t unmovable[MAX_TIERS]; /* files held back by a fault */
};

void controller_view(struct controller *controller, struct controller_view *view);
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
    const char *cause; /* "policy", "request" or "drain" */
    unsigned from, to;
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
    } source;
    const char *name; /* of the rule, or the pinned path */
};

struct file_view {
    struct file file;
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
                       void (*visit)(void *context, const char *path, const struct file *file,
                                     double temperature),
                       void *context);
