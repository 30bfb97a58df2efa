/*
 * Decides which tier each file belongs on: one agent per tier, under one policy. Events go in and
 * moves come out. There is no I/O, clock or global here, so the daemon and the simulator drive the
 * very same code, and one seed gives one run.
 *
 * The placement holds a plan. It counts a move as made the moment it proposes it. A driver that
 * cannot make the move calls placement_relocate() with where the file really is.
 *
 * The driver names files by small dense ids of its own choosing, and may use a removed file's id
 * again. `now` is in seconds since 1970, or since the start of a trace, and may jump either way.
 * Not thread-safe.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "common/base/buffer.h"
#include "common/config/config.h"

#define UNLIMITED UINT64_MAX

/* A set of tiers: bit N stands for tier N, and tier 0 is the fastest. */
typedef uint16_t tier_set;
#define ALL_TIERS ((tier_set)0xffff)

/* What the driver knows of a tier. It may change between calls. */
struct tier_terms {
    uint64_t capacity;         /* bytes, or UNLIMITED */
    uint64_t headroom;         /* bytes of that to keep free for new writes */
    double latency, bandwidth; /* unloaded, a request takes latency + size / bandwidth */
    bool offline;              /* nothing moves on or off */
    bool draining;             /* nothing moves on; the driver empties it */
};

struct move {
    uint32_t file;
    uint8_t from, to;
};

struct placement;

/* Fails, with a suggestion, unless the daemon (or, with `simulated`, the simulator) runs `name`. */
int placement_check_policy(const char *name, bool simulated, struct error *error);
/* The policies in the order that reports list them; NULL past the last. */
const char *placement_policy_name(size_t position);
/* True if the policy must be told the future, with placement_foresee(). */
bool placement_needs_future(const char *policy);

/* `terms` has a row for each tier of `config`, which must outlive the placement. */
struct placement *placement_new(const struct config *config, const char *policy,
                                const struct tier_terms *terms, uint64_t seed, struct error *error);
void placement_free(struct placement *placement);
void placement_set_terms(struct placement *placement, unsigned tier,
                         const struct tier_terms *terms);
/* Takes new settings, rules and prices. The tiers and the policy's name stay as they were. */
void placement_reconfigure(struct placement *placement, const struct config *config);
/* Local time is `now` plus these seconds. It decides move_hours, and when a budget's day ends. */
void placement_set_utc_offset(struct placement *placement, double seconds);
/*
 * The files of all coming placement_access() calls, in order. The array must outlive the placement.
 * Policies that do not need the future ignore it.
 */
void placement_foresee(struct placement *placement, const uint32_t *files, size_t count);

/* Files. */

/* The tier that this policy writes a new file to first. The driver spills downwards from there. */
unsigned placement_landing(struct placement *placement, uint64_t size);
/* Optional: ids below `files` are about to be used. Their memory is then quicker to reach. */
void placement_reserve(struct placement *placement, size_t files);
/* `path` is only looked at, not kept. */
void placement_add(struct placement *placement, uint32_t file, const char *path, uint64_t size,
                   unsigned tier);
void placement_remove(struct placement *placement, uint32_t file);
void placement_resize(struct placement *placement, uint32_t file, uint64_t size);
/* The file is on `tier`, whatever the plan said. */
void placement_relocate(struct placement *placement, uint32_t file, unsigned tier);
/*
 * Keeps the file within `allowed`, moving it there and making room if need be. The empty set means
 * that it stays where it is. Files start with ALL_TIERS.
 */
void placement_confine(struct placement *placement, uint32_t file, tier_set allowed);
/* These tiers hold a spare copy of the file, so moving it to one of them transfers nothing. */
void placement_set_copies(struct placement *placement, uint32_t file, tier_set copies);
/* For synthetic workloads, which give each file a starting temperature in [0, 1]. */
void placement_set_temperature(struct placement *placement, uint32_t file, double temperature);

/* Events. */

/* A client asked for the file. `weight` is the part of it that was wanted, 1 for all. */
void placement_access(struct placement *placement, uint32_t file, double weight, double now);
/*
 * Optional: the file with this id, if any, will be accessed about EXPECT_AHEAD hints from now. That
 * starts to fetch its memory. It changes no decision, and the policy never hears of it.
 */
#define EXPECT_AHEAD 12
void placement_expect(struct placement *placement, uint32_t file);
/* `tier` took `seconds` to serve `bytes`. */
void placement_response(struct placement *placement, unsigned tier, uint64_t bytes, double seconds,
                        double now);
/* Ends a decision round: the agents learn from it, and restore capacity and headroom. */
void placement_round(struct placement *placement, double now);
/* While paused the agents learn, and propose nothing. */
void placement_pause(struct placement *placement, bool paused);

/*
 * Takes the next proposed move; false when there is none. Accesses and rounds both propose. Once
 * all are taken and made, no tier has been pushed over its capacity.
 */
bool placement_next_move(struct placement *placement, struct move *move);

/* Looking in. */

bool placement_has(const struct placement *placement, uint32_t file);
unsigned placement_tier(const struct placement *placement, uint32_t file);
uint64_t placement_size(const struct placement *placement, uint32_t file);
/* From 0, cold, to 1, hot. */
double placement_temperature(const struct placement *placement, uint32_t file);

/* What keeps the policy from moving files, if anything does. */
enum hold {
    HOLD_NONE,
    HOLD_PAUSED,
    HOLD_HOURS,    /* outside move_hours, as of the latest event */
    HOLD_FILE,     /* placement_confine() rules the move out */
    HOLD_OFFLINE,  /* the tier, or the one that the file is on */
    HOLD_DRAINING, /* nothing moves onto it */
    HOLD_BUDGET,   /* its daily_budget is spent */
};

/* A word for JSON and metrics: "none", "paused", "hours", "file", "offline", ... */
const char *placement_hold_name(enum hold hold);

#define COST_RULES 8

struct tier_view {
    uint64_t files, used;
    double state[3];          /* s1, s2, s3 */
    double rules[COST_RULES]; /* the outputs p of equation 2 */
    double cost;              /* C(s): seconds under the paper's policies, ln(slowdown) under rl */
    double slowdown;          /* the learned price of a request, over the unloaded one */
    uint64_t moved_today;     /* bytes, counted against daily_budget */
    enum hold hold;           /* on moves onto this tier */
};

void placement_view_tier(const struct placement *placement, unsigned tier, struct tier_view *view);

/* Both sides of the cost inequality for one move, in seconds that clients wait. */
struct verdict {
    double stay;      /* the file's expected cost where it is */
    double there;     /* its expected cost on the other tier */
    double move;      /* the move itself */
    double displaced; /* the loss on files that make room, with a margin; infinite if none can */
    double money;     /* the part of `there` that comes from the tier's prices */
    enum hold hold;   /* what forbids the move, whatever the inequality says */
};

struct explanation {
    const char *rule; /* for a policy that does not use the inequality: what it does instead */
    double demand;    /* expected discounted accesses */
    struct verdict tiers[MAX_TIERS];
};

/* Changes nothing, not even the random state. */
void placement_explain(const struct placement *placement, uint32_t file,
                       struct explanation *explanation);
/*
 * Appends the learned rules in words, as plain text. An unindented line is a heading, and each
 * indented line below it is a rule.
 */
void placement_describe(const struct placement *placement, struct buffer *out);

/*
 * Learned state, as versioned little-endian bytes that every later release must load. Load the
 * shared state first, then each file's after adding the file. Tiers are matched by name, so they
 * may be added or removed in between. What another policy saved loads as far as it applies.
 */
void placement_save(const struct placement *placement, struct buffer *out);
int placement_load(struct placement *placement, const void *data, size_t length,
                   struct error *error);
void placement_save_file(const struct placement *placement, uint32_t file, struct buffer *out);
/* Bytes that make no sense leave the file as one never seen. */
void placement_load_file(struct placement *placement, uint32_t file, const void *data,
                         size_t length);
