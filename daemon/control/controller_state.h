/* The controller as its own files see it. Everything here needs `mutex`, unless it says not. */
#pragma once

#include "daemon/control/controller.h"
#include "daemon/copies/mover.h"

#define MOVE_HISTORY 512
#define LANES 2 /* small files, large files */
#define ORDERS_PER_LANE 128
/* How long the agents leave a file alone after a move that was asked for, and why. */
#define PEACE_SECONDS 30.0
#define ON_REQUEST "it was put on this tier by request a moment ago"

enum cause {
    CAUSE_POLICY,
    CAUSE_REQUEST,
    CAUSE_DRAIN,
};

/* Indexed by file id. It outlasts the file, since the id may still be in a queue. */
struct tracked {
    uint32_t next; /* in its queue */
    uint32_t hold; /* its position in `holds`, plus one; or zero */
    /* The plan as of the last round. Within a round the placement may still change its mind. */
    uint8_t target;
    bool queued : 1, running : 1, unsaved : 1;
    uint8_t cause;
};

/* Keeps a file where it is for a while. */
struct file_hold {
    uint32_t file;
    unsigned failures;
    double until, forget_at; /* on the steady clock */
    bool active;
    char *reason;
};

struct queue {
    uint32_t first, last, count;
};

struct lane {
    struct pool *pool;
    struct order *orders[ORDERS_PER_LANE];
    unsigned count;
};

struct pin_entry {
    unsigned tier;
    int64_t expires;
};

struct controller {
    struct store *store;
    pthread_mutex_t mutex;
    struct placement *placement;
    struct tier_terms terms[MAX_TIERS];
    struct tracked *tracked;
    size_t tracked_capacity;
    struct buffer path; /* scratch */
    bool paused, observing;
    struct tally tally;

    /* controller.c */
    struct event *news, *round_timer, *slice_timer, *save_timer;
    struct event *urgent_news; /* apart, since arming a timer cancels its activation */
    double call_back_at;       /* on the steady clock, or zero */
    struct batch batch;
    uint64_t accesses_this_round;
    bool round_wanted; /* as soon as the bounds have been applied */

    /* scheduler.c */
    struct queue queues[MAX_TIERS][MAX_TIERS][LANES]; /* from, to */
    struct lane lanes[MAX_TIERS][LANES];              /* by the slower of the two */
    uint64_t queued, running;
    struct throttle throttle;
    double closed_until[MAX_TIERS], closed_for[MAX_TIERS]; /* a destination that keeps failing */
    uint32_t drain_cursor;
    double next_drain_pass;
    struct move_record history[MOVE_HISTORY];
    uint64_t ended;

    /* bounds.c */
    struct names *pin_paths;
    struct pin_entry *pins;
    size_t pin_capacity;
    struct file_hold *holds;
    size_t hold_count, hold_capacity;
    double next_hold_review;
    uint32_t review_cursor; /* of the pass that applies the rules again; NAME_NONE between them */
    double next_review;
    bool rule_matched[MAX_RULES], rules_checked;

    /* learning.c */
    struct pool *saver;
    atomic_bool saving;
    uint64_t saved_progress;
    uint32_t unsaved_count, save_cursor;
};

/* controller.c */

/* Takes the mutex and catches up with the bus. */
void controller_enter(struct controller *controller);
void controller_leave(struct controller *controller);
struct tracked *controller_track(struct controller *controller, uint32_t id);
/* Tells the placement what the index says of the file. `changed` resets its plan. */
void controller_take_in(struct controller *controller, uint32_t id, bool changed);
/* Overrules the plan: the file is, or is to be, on `tier`. */
void controller_replan(struct controller *controller, uint32_t id, unsigned tier);
/* Has the loop call back within `seconds`, for work that is done in slices. */
void controller_call_back(struct controller *controller, double seconds);
/* Counts one request to the tier, by its prices. */
void controller_bill(struct controller *controller, unsigned tier, uint64_t bytes_out);
/* The unloaded time of a request. */
double controller_price(const struct controller *controller, unsigned tier, uint64_t size);

/* terms.c */

void terms_update(struct controller *controller);

/* scheduler.c */

int scheduler_start(struct controller *controller, struct error *error);
/* Waits for the workers. Needs no mutex. */
void scheduler_stop(struct controller *controller);
/* Queues the file, if its plan is not where it is. */
void scheduler_want(struct controller *controller, uint32_t id, enum cause cause);
void scheduler_dispatch(struct controller *controller);
void scheduler_take_result(struct controller *controller, struct order *order);
/* True if the file's running order is the one that has just put it where it is. */
bool scheduler_moved(struct controller *controller, uint32_t id, const struct file *file);
/* Fills in a record of the order. The strings are borrowed. */
struct move_record scheduler_record(const struct controller *controller, const struct order *order);
/* Copies the record into the history. */
void scheduler_remember(struct controller *controller, struct move_record record);

/* drain.c */

void drain_plan(struct controller *controller);

/* bounds.c */

/* `age` in seconds. *landing may be set to the tier that a new file should go to. */
struct bounds bounds_of(const struct controller *controller, const char *path, uint64_t size,
                        double age, int *landing);
struct bounds bounds_of_file(const struct controller *controller, const char *path,
                             const struct file *file);
/* Tells the placement where the file may be. */
void bounds_apply(struct controller *controller, uint32_t id);
/* Starts applying them to every file, in slices. */
void bounds_review_all(struct controller *controller);
void bounds_review_slice(struct controller *controller);
/* Ends the holds and prefetches whose time is up. */
void bounds_expire(struct controller *controller);
/* With `seconds` zero it is a failure, and each holds the file twice as long as the last. */
void bounds_hold(struct controller *controller, uint32_t id, const char *reason, double seconds);
void bounds_release(struct controller *controller, uint32_t id);
/* Its latest hold, which may be over; NULL if it has had none of late. */
const struct file_hold *bounds_last_hold(const struct controller *controller, uint32_t id);
void bounds_set_pin(struct controller *controller, const struct pin *pin);
int bounds_load_pins(struct controller *controller, struct error *error);
void bounds_free(struct controller *controller);

/* learning.c */

int learning_load(struct controller *controller, struct error *error);
void learning_touch(struct controller *controller, uint32_t id);
/* Hands some of what has changed to the saver's thread, unless that is still busy. */
void learning_save(struct controller *controller);
/* Blocks until it has handed over all of it. */
void learning_save_all(struct controller *controller);
