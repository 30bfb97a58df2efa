/* The controller as its own files see it. Everything here needs `mutex`, unless it says not. */
#pragma once

#include <semaphore.h>

#include "common/base/heap.h"
#include "common/base/mutex.h"
#include "daemon/benefit/shadows.h"
#include "daemon/control/controller.h"
#include "daemon/control/siblings.h"
#include "daemon/copies/mover.h"

#define MOVE_HISTORY 512
#define LANES 2 /* small files, large files */
/* How long the agents leave a file alone after a move that was asked for, and why. */
#define PEACE_SECONDS 30.0
#define ON_REQUEST "it was put on this tier by request a moment ago"

enum cause {
    CAUSE_POLICY,
    CAUSE_REQUEST,
    CAUSE_DRAIN,
    CAUSE_REBALANCE,
    CAUSE_COPIES,
    CAUSE_WRITE_BACK,
    CAUSES,
};

/* Why a file is not where a pin or a rule wants it. */
enum obstacle {
    OBSTACLE_NONE,      /* it is there, or on its way, or left alone for the moment */
    OBSTACLE_UNPLANNED, /* the agents have not placed it yet, and perhaps cannot */
    OBSTACLE_VOLUMES,
    OBSTACLE_OFFLINE,
    OBSTACLE_DAMAGE,
    OBSTACLE_FAILURE,
    OBSTACLE_COPIES,
    OBSTACLE_WATCH,
    OBSTACLE_BUDGET,
    OBSTACLES,
};

/* Rules and pins are numbered together. Zero is neither. */
#define FIRST_RULE_CLAIMANT 1U
#define FIRST_PIN_CLAIMANT (FIRST_RULE_CLAIMANT + MAX_RULES)

/* The run of tiers that a pin or a rule confines a file to. */
struct claim {
    unsigned claimant : 20, fastest : 4, slowest : 4, obstacle : 4;
};

/* Indexed by file id. It outlasts the file, since the id may still be in a queue. */
struct tracked {
    uint32_t next;  /* in its queue */
    uint32_t hold;  /* its position in `holds`, plus one; or zero */
    uint8_t target; /* the tier of its latest move that has been taken from the agents */
    uint8_t cause;  /* of that move */
    bool queued : 1, running : 1, prefetched : 1, unsaved : 1, at_risk : 1, shares_drive : 1;
    bool awaits_replica : 1, awaits_write_back : 1; /* it is in that heap */
    bool written_back : 1;                          /* or need not be, until its next write */
    bool just_written : 1; /* it is at risk only because its copies have not had their turn */
    unsigned refusals : 2; /* how often no volume had the room that the agents had planned on */
    struct claim claim;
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

/* The moves of one volume. */
struct traffic {
    struct queue queues[MAX_TIERS][LANES]; /* of its files, by the tier that they are bound for */
    unsigned running[LANES];               /* orders in which it is the slower of the two */
    uint64_t leaving;                      /* bytes of its primaries that running orders drop */
    double small_seconds;                  /* how long its latest small moves took, on average */
};

/* An order, with what the controller remembers of it until its result is in. */
struct migration {
    struct order order;
    struct job job;
    enum cause cause;
    const char *cause_name;
    enum move_kind kind;
    bool is_free;       /* its destination has the file, so it only drops */
    bool gives_way;     /* it runs at a low priority */
    double sync_period; /* see thread_set_sync_period() */
    struct migration *next;
};

struct pin_entry {
    unsigned tier;
    int64_t expires;
};

/* controller.c: the events that wake the controller */
struct controller_loop {
    struct event *news, *round_timer, *slice_timer, *save_timer;
    struct event *urgent_news; /* apart, since arming a timer cancels its activation */
    double call_back_at;       /* on the steady clock, or zero */
    bool round_wanted;         /* as soon as the bounds have been applied */
    struct job loader;
    sem_t loader_has_mutex;
    atomic_bool loading; /* needs no mutex, which the loader holds meanwhile */
};

/* intake.c: what the agents are told */
struct intake {
    struct batch batch;
    uint64_t accesses_this_round;
    struct siblings *siblings;
    bool agents_paused;
};

/* terms.c: the tiers and volumes, as the agents were last told of them */
struct tier_views {
    struct tier_terms terms[MAX_TIERS];
    tier_set equals[MAX_TIERS];
    tier_set crowded; /* over their capacity */
    struct volume_set online, draining;
    unsigned copies_possible[MAX_TIERS]; /* on each tier and those below it */
};

/* books.c: the accounts */
struct books {
    struct ledger ledger;
    struct shadows *shadows;
    uint64_t reads[MAX_TIERS];
};

/* scheduler.c: the moves that wait */
struct scheduler {
    struct traffic *traffic; /* by volume */
    uint64_t queued;
};

/* migrations.c: the moves that run, and those that have ended */
struct migrations {
    struct pool *movers, *yielding_movers; /* the second run at a low priority */
    unsigned cores, giving_way;            /* the small moves that run there */
    struct migration *first;
    unsigned running, running_for[CAUSES][LANES];
    uint64_t freeing[MAX_TIERS]; /* bytes that the running free orders drop */
    pthread_cond_t one_ended;
    struct throttle throttle;
    double closed_until[MAX_TIERS], closed_for[MAX_TIERS]; /* a destination that keeps failing */
    struct move_record history[MOVE_HISTORY];
    uint64_t ended;
};

/* drain.c and rebalance.c: passes that take files off a volume */
struct emptying {
    uint32_t drain_cursor, rebalance_cursor;
    double next_drain_pass;
    tier_set rebalancing;
    bool rebalanced_any; /* in this pass */
};

/* replicas.c and write_back.c: the copies that are still to be made */
struct replicas {
    struct heap lacking, unwritten; /* file ids, by when they are due on the steady clock */
    uint64_t at_risk, sharing;      /* how many files are `at_risk`, and how many `shares_drive` */
    uint64_t just_written;
    bool has_warned;
    bool stuck; /* one had nowhere to go */
};

/* pins.c */
struct pins {
    struct names *paths;
    struct pin_entry *entries;
    size_t capacity;
};

/* claims.c */
struct claimant {
    uint32_t astray[OBSTACLES]; /* its files, by what keeps them */
    uint32_t waits_since;       /* the count of rounds when it last got further */
    struct claim latest;        /* of such a file */
};

struct claims {
    struct claimant *claimants;
    size_t capacity;
    uint64_t bytes[MAX_TIERS][MAX_TIERS]; /* confined to each run, by its fastest and slowest */
    uint32_t rounds;                      /* in which the agents were free to move files */
    uint32_t eased_at;                    /* that count when room may last have come free */
};

/* holds.c */
struct holds {
    struct file_hold *entries;
    size_t count, capacity;
};

/* review.c: the pass that applies rules and pins to every file */
struct review_pass {
    uint32_t cursor; /* NO_INODE between passes */
    double next_pass, next_expiry;
    bool again, rule_matched[MAX_RULES], rules_checked;
};

/* learning.c: saving what the agents have learned */
struct saver {
    struct pool *saver;
    atomic_bool saving;
    bool resumes;
    uint64_t saved_progress;
    uint32_t unsaved_count, cursor;
};

struct controller {
    struct store *store;
    struct mutex mutex;
    struct placement *placement;
    struct tracked *tracked;
    size_t tracked_capacity;
    struct buffer path; /* scratch */
    bool paused;
    atomic_bool observing; /* needs no mutex */
    struct tally tally;

    struct controller_loop loop;
    struct intake intake;
    struct tier_views view;
    struct books books;
    struct scheduler scheduler;
    struct migrations migrations;
    struct emptying emptying;
    struct replicas replicas;
    struct pins pins;
    struct claims claims;
    struct holds holds;
    struct review_pass review;
    struct saver learning;
};

static inline bool is_large(const struct inode *file)
{
    return file->version.size >= LARGE_MOVE_BYTES;
}

static inline tier_set every_tier(const struct controller *controller)
{
    return (tier_set)((1U << controller->store->tier_count) - 1);
}

/* controller.c */

/* Takes the mutex and catches up with the bus. */
void controller_enter(struct controller *controller);
/* Gives the orders that can be given, and releases the mutex. */
void controller_leave(struct controller *controller);
/* Has the loop call back within `seconds`, for work that is due then or is done in slices. */
void controller_call_back(struct controller *controller, double seconds);

/* intake.c */

void intake_catch_up(struct controller *controller);
/* Tells the agents what the index says of the file. `changed` resets its plan. */
void intake_file(struct controller *controller, uint32_t id, bool changed);
/* Looks up a file that the agents know, and overwrites `controller->path`. */
bool intake_look_up(struct controller *controller, uint32_t id, struct inode *file);
/* Overrules the plan: the file is, or is to be, on `tier`. */
void intake_replan(struct controller *controller, uint32_t id, unsigned tier);
void intake_report_copies(struct controller *controller, const struct inode *file);
/* Hands the moves that the agents have proposed to the scheduler. */
void intake_take_moves(struct controller *controller);
void intake_run_round(struct controller *controller);
/* Keeps the agents from proposing moves while paused, or while the movers are far behind. */
void intake_pace(struct controller *controller);

/* control.c. Needs no mutex. */

/* ERROR_REFUSED if all the tier's volumes are draining. */
int control_require_open(struct store *store, unsigned tier, struct error *error);

/* hooks.c. Needs no mutex. */

struct store_hooks hooks_of(struct controller *controller);

/* terms.c */

void terms_update(struct controller *controller);

/* books.c */

void books_read(struct controller *controller, const struct message *access, double now);
void books_write(struct controller *controller, const struct message *access, double now);
void books_move(struct controller *controller, const struct migration *migration);
/* A move that observe mode has not made. */
void books_observe(struct controller *controller, const struct move *move);
void books_round(struct controller *controller, double now);
/* Starts the shadow runs afresh. They get their files from the next review. */
void books_open_shadows(struct controller *controller);

/* scheduler.c */

/* Queues the file, if its plan is not where it is. */
void scheduler_want(struct controller *controller, uint32_t id, enum cause cause);
/* Starts the file's planned promotion ahead of its turn, if there is room for it. */
bool scheduler_hurry(struct controller *controller, uint32_t id, enum move_kind kind);
/* Starts queued demotions that copy nothing, until `bytes` are being freed on the tier. */
void scheduler_hurry_drops(struct controller *controller, unsigned tier, uint64_t bytes);
/* True if the tier has less than its headroom free. */
bool scheduler_needs_room(struct controller *controller, unsigned tier);
void scheduler_dispatch(struct controller *controller);
/* Tells the agents that the file stays. */
void scheduler_cancel(struct controller *controller, uint32_t id);

/* routes.c: which volume a move goes to, and which copies it drops */

struct route {
    unsigned from, to;
    struct volume_set drops;
    uint64_t reserved;
    enum yielding yielding;
};

/* These reserve the room, and are false if there is none. `controller->path` is the file's. */

/* The next step that makes `tier` the file's fastest, off any draining volume. */
bool route_to_tier(struct controller *controller, const struct inode *file, unsigned tier,
                   enum yielding yielding, struct route *route);
/* A further copy on the tier, on none of `avoid`. */
bool route_to_copy(struct controller *controller, const struct inode *file, unsigned tier,
                   struct volume_set avoid, enum yielding yielding, struct route *route);
/* To another volume of its own tier, on none of `avoid`. */
bool route_to_shift(struct controller *controller, const struct inode *file,
                    struct volume_set avoid, struct route *route);
/* Gives back the room of a route that is not taken. */
void route_abandon(struct controller *controller, const struct route *route);

/* migrations.c */

/* True if the route's slower volume, and the processor, can take one more move. */
bool migration_has_lane(struct controller *controller, const struct inode *file,
                        const struct route *route, enum cause cause);
/* `controller->path` is the file's. */
void migration_start(struct controller *controller, const struct inode *file,
                     const struct route *route, enum cause cause, enum move_kind kind);
/* The file's running migration, or NULL. */
const struct migration *migration_of(const struct controller *controller, uint32_t id);
void migration_take_result(struct controller *controller, struct order *order);
/* The strings are borrowed. */
struct move_record migration_record(const struct controller *controller,
                                    const struct migration *migration);
/* Copies the record into the history. */
void migration_remember(struct controller *controller, struct move_record record);
/* False while moves onto the tier keep failing. */
bool migration_may_reach(const struct controller *controller, unsigned tier);

/* drain.c and rebalance.c */

void drain_plan(struct controller *controller);
void rebalance_dispatch(struct controller *controller);

/* replicas.c and write_back.c. `controller->path` is the file's. */

void replicas_consider(struct controller *controller, const struct inode *file);
/* Call it before a file that has changed is reviewed. */
void replicas_note_write(struct controller *controller, uint32_t id);
/* The files at risk, less those that were just written and will soon have their copies. */
uint64_t replicas_exposed(const struct controller *controller);
void replicas_forget(struct controller *controller, uint32_t id);
void replicas_dispatch(struct controller *controller);
void write_back_consider(struct controller *controller, const struct inode *file);
void write_back_dispatch(struct controller *controller);

/* bounds.c */

/* For a file that is about to be written. *landing is its tier, or -1 if that is the policy's. */
struct bounds bounds_of_new(const struct controller *controller, const char *path, uint64_t size,
                            int *landing);
/* What pins and rules alone ask. */
struct bounds bounds_asked_of(const struct controller *controller, const char *path,
                              const struct inode *file);
/* What binds every move of the file. */
struct bounds bounds_of_file(const struct controller *controller, const char *path,
                             const struct inode *file);
/* What binds the agents: that, and more. */
struct bounds bounds_of_policy(const struct controller *controller, const char *path,
                               const struct inode *file);

/* claims.c */

/* Counts the file anew, after a change to it or to its plan. `controller->path` is the file's. */
void claims_consider(struct controller *controller, const struct inode *file);
/* Call it while the agents still know the file. */
void claims_forget(struct controller *controller, uint32_t id);
/* placement_resize(), which changes the bytes that are claimed. */
void claims_resize(struct controller *controller, uint32_t id, uint64_t size);
/* No volume had room for the file's planned move. */
void claims_note_refusal(struct controller *controller, uint32_t id);
/* Something has changed that may let files move, so the rounds before it prove nothing. */
void claims_note_change(struct controller *controller);
void claims_count_round(struct controller *controller);
/* Valid until the next call. */
struct claimant *claims_of(struct controller *controller, uint32_t claimant);
/* Why the agents move the file: "pin", "prefetch", "rule" or "policy". */
const char *claims_cause(const struct controller *controller, const struct inode *file);

/* unmet.c */

/* True if the claimant cannot be met; then free `unmet`. It names neither a pin nor a rule. */
bool unmet_judge(struct controller *controller, uint32_t claimant, struct unmet *unmet);
void unmet_free(struct unmet *unmet);

/* review.c */

/* Tells the agents where the file may be, and sees whether it lacks copies. */
void review_file(struct controller *controller, uint32_t id);
/* Starts doing so for every file, in slices. */
void review_all(struct controller *controller);
void review_slice(struct controller *controller);
/* Ends the holds and prefetches whose time is up, and starts a review if one is due. */
void review_expire(struct controller *controller);

/* holds.c */

/* With `seconds` zero it is a failure, and each holds the file twice as long as the last. */
void hold_file(struct controller *controller, uint32_t id, const char *reason, double seconds);
void hold_release(struct controller *controller, uint32_t id);
/* Its latest hold, which may be over; NULL if it has had none of late. */
const struct file_hold *hold_latest(const struct controller *controller, uint32_t id);
bool hold_follows_failure(const struct controller *controller, uint32_t id);
void holds_expire(struct controller *controller, double now);
void holds_free(struct controller *controller);

/* pins.c */

/* The nearest pin, or else the nearest prefetch, at or above the path; or NAME_NONE. */
uint32_t pins_find(const struct controller *controller, const char *path);
int pins_load(struct controller *controller, struct error *error);
void pins_move(struct controller *controller, const char *from, const char *to);
void pins_expire(struct controller *controller);

/* learning.c */

/* What the agents share. */
int learning_load(struct controller *controller, struct error *error);
/* Tells them of every file, and of its history. */
void learning_load_files(struct controller *controller);
void learning_touch(struct controller *controller, uint32_t id);
/* Hands some of what has changed to the saver's thread, unless that is still busy. */
void learning_save(struct controller *controller);
/* Blocks until it has handed over all of it. */
void learning_save_all(struct controller *controller);
