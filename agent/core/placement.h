/*
 * Decides which tier each file belongs on: one agent per tier, under one policy. Events go in and
 * moves come out. There is no I/O, clock or global here, so the daemon and the simulator drive the
 * very same code, and one seed gives one run.
 *
 * The placement holds a plan. It counts a move as made the moment it proposes it. A driver that
 * cannot make the move calls placement_relocate() with where the file really is.
 *
 * Copies. A file has one primary copy, its fastest, and may have spare copies on slower tiers. The
 * plan places primaries, and only they count against a tier's capacity: the driver drops spares
 * when their tier needs room, writes changed files back as placement_write_back() says, and
 * reports both with placement_set_copies(). It makes a proposed move like this:
 *
 *   up                      Copy the file. Keep the old copy as a spare if its tier `keeps_spares`.
 *   down, onto a spare      Drop the faster copies. Nothing is transferred.
 *   down, otherwise         Copy the file, and then drop the faster copies.
 *
 * Take the moves after every access, and after every round. They come in an order that works: the
 * demotions that make room stand before the promotion that needs it. Policies for which
 * placement_keeps_copies() is false want none of this.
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
#define NO_FILE UINT32_MAX
/* The part of its capacity that every tier but the last keeps free, unless `headroom` is given. */
#define USUAL_HEADROOM 0.05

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
    bool keeps_spares;         /* a file promoted off this tier leaves a spare on it */
    bool feeds_fills; /* its reads pass through the driver, so a fill need not read again */
    /* It sleeps when idle this long, and the next request then waits `spin_up`. Zero: never. */
    double sleep_after, spin_up;
    /*
     * The driver calls placement_make_room() for a write that does not fit. While little is being
     * written, the plan then fills the headroom too.
     */
    bool lends_headroom;
};

enum move_kind {
    MOVE_KIND_PLAIN,
    /*
     * Promotes the file of the latest access, which was a read. Start it at once, with the bytes of
     * that read. Where they are not to be had, make a plain copy.
     */
    MOVE_KIND_FILL,
    /* Promotes a file that is expected soon. Start it at once, and run several side by side. */
    MOVE_KIND_PREFETCH,
};

struct move {
    uint32_t file;
    uint8_t from, to;
    enum move_kind kind;
};

struct placement;
struct policy;

/*
 * `terms` has a row for each tier of `config`, which must have one and outlive the placement.
 * Drivers name their policy to placement_new(), in agent/policy/policies.h.
 */
struct placement *placement_create(const struct config *config, const struct policy *policy,
                                   const struct tier_terms *terms, uint64_t seed);
void placement_free(struct placement *placement);
void placement_set_terms(struct placement *placement, unsigned tier,
                         const struct tier_terms *terms);
/* Takes new settings, rules and prices. The tiers and the policy's name stay as they were. */
void placement_reconfigure(struct placement *placement, const struct config *config);
/* False under the paper's six policies: keep one copy of a file, and take moves only at rounds. */
bool placement_keeps_copies(const struct placement *placement);
/* For a simulation in which moves take no time, and two full tiers can swap files. */
void placement_assume_instant_moves(struct placement *placement);

/*
 * The file just after (`forwards`) or just before this one among the files of its own folder, in
 * natural order as strverscmp() gives it; NO_FILE past either end. Folders are passed over. It is
 * called from within placement_access(), about four times for a cold file and at most 200, so it
 * must be quick, and must not call into the placement. An id that was not added counts as NO_FILE.
 */
typedef uint32_t folder_neighbour(void *context, uint32_t file, bool forwards);
/*
 * Turns on prefetching by name. The placement keeps only hashes of a path, and asks the driver for
 * the order of a folder.
 */
void placement_set_folders(struct placement *placement, folder_neighbour *neighbour, void *context);
/* False if the policy would never ask. */
bool placement_prefetches(const struct placement *placement);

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
/*
 * A write of `size` bytes is about to begin on `tier`, which has `lacking` bytes too little room
 * even without its spares. If that is worth it, this proposes drops that free the room and returns
 * true: take and make them, and then write. Otherwise nothing changes, and the write spills down.
 * `file` is the one that is being replaced, or NO_FILE.
 */
bool placement_make_room(struct placement *placement, unsigned tier, uint32_t file, uint64_t size,
                         uint64_t lacking);

/* Seconds after a write at which to first ask placement_write_back(). */
#define WRITE_BACK_IDLE 10
enum {
    WRITE_BACK_LATER = -1, /* ask again when `idle` has doubled, or an hour later at most */
    WRITE_BACK_NEVER = -2, /* not before its next write */
};
/*
 * The tier on which to make a spare of a file that was last written `idle` seconds ago, or one of
 * the two values above. Ask when a mover is free to begin the copy, for it counts against the
 * tier's budget. The answer heeds rules, hours, prices, sleeping disks and files that are
 * rewritten.
 */
int placement_write_back(struct placement *placement, uint32_t file, double idle);

/* Optional: ids below `files` are about to be used. Their memory is then quicker to reach. */
void placement_reserve(struct placement *placement, size_t files);
/* `path` is only looked at, not kept. */
void placement_add(struct placement *placement, uint32_t file, const char *path, uint64_t size,
                   unsigned tier);
/* The file keeps its history. The files of a renamed folder need no call, as they stay together. */
void placement_rename(struct placement *placement, uint32_t file, const char *path);
void placement_remove(struct placement *placement, uint32_t file);
void placement_resize(struct placement *placement, uint32_t file, uint64_t size);
/* A sparse file is longer than its size, and a promotion has to read through its holes. */
void placement_set_length(struct placement *placement, uint32_t file, uint64_t length);
/* The file is on `tier`, whatever the plan said. */
void placement_relocate(struct placement *placement, uint32_t file, unsigned tier);
/*
 * Keeps the file within `allowed`, moving it there and making room if need be. The empty set means
 * that it stays where it is. Files start with ALL_TIERS.
 */
void placement_confine(struct placement *placement, uint32_t file, tier_set allowed);
/*
 * These tiers hold a current copy of the file, so moving it to one of them transfers nothing. Call
 * it whenever a spare is made, dropped or found stale. Naming the primary's tier too does no harm.
 */
void placement_set_copies(struct placement *placement, uint32_t file, tier_set copies);
/* For synthetic workloads, which give each file a starting temperature in [0, 1]. */
void placement_set_temperature(struct placement *placement, uint32_t file, double temperature);

/* Events. */

/* A client read the file. `weight` is the part of it that was wanted, 1 for all. */
void placement_access(struct placement *placement, uint32_t file, double weight, double now);
/*
 * A client wrote the file: call this in place of placement_access(), once its size and tier have
 * been reported. The plan takes its spares to be gone.
 */
void placement_write(struct placement *placement, uint32_t file, double now);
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
    HOLD_ASLEEP,   /* the move would wake a disk, and can wait */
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
    bool asleep;              /* by `sleep_after` and the latest event: let background work wait */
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
