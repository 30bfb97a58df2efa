/* The inside of a placement, shared by the files of agent/ and by no one else. */
#pragma once

#include <math.h>

#include "agent/core/cost_function.h"
#include "agent/core/policy.h"
#include "agent/core/room.h"
#include "agent/math/ranking.h"
#include "common/base/random.h"

#define DAY_SECONDS 86400.0
/* A file cools after this many rounds without an access. */
#define COOLING_ROUNDS 10
/* An expected file and the two that it leads to are fetched this many hints apart. */
#define EXPECT_STAGES 3
#define EXPECT_GAP 4

/* The responses of one tier in the current round. */
struct responses {
    double count, seconds;
    double discounted;   /* the sum in equation 5 */
    double unloaded;     /* the seconds that they would have taken on an idle tier */
    double log_slowdown; /* summed, each weighted by its unloaded seconds */
};

struct tier_agent {
    struct cost_function function;
    struct responses round;
    double shares[COST_RULES]; /* of the state in which the round began */
    double queueing;           /* s3: the last round's summed response times */
    double slowdown;
};

/* What is known of a disk that spins down. */
struct tier_sleep {
    double last_busy, woke_at;
    bool woke;          /* since its last access */
    double waking_part; /* of recent accesses, those that had to wake it */
};

struct tier_ledger {
    struct tier_terms terms;
    double latency, bandwidth; /* those of `terms`, made fit for pricing */
    uint64_t headroom;         /* that of `terms`, less what is lent */
    struct ranking ranking;    /* empty on the last tier: see is_ranked() */
    uint64_t files, used;
    uint64_t fixed; /* the bytes of files that cannot be displaced */
    uint64_t temperature_sum;
    double weighted_sum; /* of temperature times size */
    uint64_t moved_today;
    size_t review_slot;
    struct tier_agent agent;
    struct tier_sleep sleep;
};

/* The access that is being weighed. */
struct access {
    uint32_t file; /* NO_FILE once its moves have been taken */
    bool write;
    double weight;
};

struct placement {
    const struct config *config;
    const struct policy *policy;
    struct random random;
    void *shared;
    bool instant_moves;
    folder_neighbour *neighbour; /* may be NULL */
    void *neighbour_context;
    struct access access;
    bool may_wake; /* the moves being planned cannot wait for a sleeping disk */

    struct tier_ledger tiers[MAX_TIERS];
    unsigned tier_count;
    bool priced; /* some tier costs money */

    struct file *files;
    uint32_t *slots;
    char *policy_files;
    size_t file_limit, file_capacity; /* of those three; only ids below the limit are set */
    uint64_t file_count, seen_count, seen_bytes; /* seen: accessed at least once */

    uint64_t requests, requests_at_round; /* the policies' clock */
    uint64_t requests_at_take;            /* when the driver last asked for moves */
    double now, round_began, utc_offset;
    bool clock_known, within_hours, paused;
    double day;
    double recent_seconds, recent_requests; /* decaying sums, for the request rate */
    double recent_writing;                  /* a decaying sum of bytes */
    double usual_queueing;                  /* the mean of s3 summed over the tiers */

    struct file_list cooling[COOLING_ROUNDS];
    unsigned cooling_bucket;
    struct file_list queue; /* files that may have a move to take, from `queue_head` on */
    size_t queue_head;
    struct file_list strays; /* files that may be outside their allowed tiers */
    size_t stray_cursor;
    bool new_strays;
    struct plan plan;

    uint32_t expected[EXPECT_GAP][EXPECT_STAGES];
    unsigned expectations;
};

/* Not-a-number gives `least`. fmin() and fmax() would be calls into the library. */
static inline double within(double x, double least, double most)
{
    x = x > least ? x : least;
    return x < most ? x : most;
}

static inline void *policy_file(const struct placement *placement, uint32_t file)
{
    return placement->policy_files + file * placement->policy->file_bytes;
}

static inline bool has_file(const struct placement *placement, uint32_t file)
{
    return file < placement->file_limit && placement->files[file].present;
}

/* Nothing can be displaced from the last tier, so its files, which are most, need no order. */
static inline bool is_ranked(const struct placement *placement, const struct file *file)
{
    return file->tier + 1U < placement->tier_count;
}

/* The worth that the file is ranked by, which may be out of date. */
static inline double ranked_worth(const struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];

    if (!is_ranked(placement, file))
        return INFINITY;
    return placement->tiers[file->tier].ranking.ranks[placement->slots[id]].worth;
}

static inline bool keeps_spares(const struct placement *placement, unsigned tier)
{
    return placement->tiers[tier].terms.keeps_spares && !placement->policy->single_copy;
}

/* True if a promotion of the file can take its bytes from the read that is being weighed. */
static inline bool can_fill(const struct placement *placement, uint32_t id)
{
    return placement->access.file == id && !placement->access.write &&
           placement->tiers[placement->files[id].origin].terms.feeds_fills &&
           !placement->policy->single_copy;
}

/* Recent requests a second; infinite until some time has passed. */
static inline double request_rate(const struct placement *placement)
{
    if (placement->recent_requests <= 0 || placement->recent_seconds <= 0)
        return INFINITY;
    return placement->recent_requests / placement->recent_seconds;
}

/* sleep.c: disks that spin down when idle. */

static inline bool is_asleep(const struct placement *placement, unsigned tier)
{
    const struct tier_ledger *ledger = &placement->tiers[tier];

    return ledger->terms.sleep_after > 0 &&
           placement->now - ledger->sleep.last_busy > ledger->terms.sleep_after;
}

/* The tier does some work now. */
void sleep_note_work(struct placement *placement, unsigned tier);
/* The work is a client's access. */
void sleep_note_access(struct placement *placement, unsigned tier);
/* The part of a response of `seconds` that was not spent waiting for the disk to spin up. */
double sleep_note_response(struct placement *placement, unsigned tier, double seconds);

/* warm_memory.c */

/* Any id will do. */
void warm_memory(const struct placement *placement, uint32_t id);

/* ledger.c: which file is where, and the moves that the driver has yet to take. */

/* Change a file's tier, size or temperature only between these two. */
void ledger_leave(struct placement *placement, uint32_t file);
void ledger_enter(struct placement *placement, uint32_t file);
/* Asks the policy anew what the file is worth. */
void ledger_rerank(struct placement *placement, uint32_t file);
/* Proposes the move, with no check. */
void ledger_move(struct placement *placement, uint32_t file, unsigned to);
/* Forgets any move of the file that has not been taken. The caller then says where it is. */
void ledger_cancel(struct placement *placement, uint32_t file);
bool ledger_take(struct placement *placement, struct move *move);
/* The bytes that a move of the file to `tier` transfers. */
uint64_t ledger_transfer(const struct file *file, unsigned tier);
/* Call after any change to the tiers' terms or to `recent_writing`. */
void ledger_set_headroom(struct placement *placement);
/* Capacity less headroom. */
uint64_t ledger_limit(const struct tier_ledger *tier);
uint64_t ledger_bytes(const struct placement *placement);

/* bounds.c: what the administrator and the tiers' health allow. */

void bounds_set_clock(struct placement *placement, double now);
/* On every move: a pause, or the hours. */
enum hold bounds_hold_all(const struct placement *placement);
enum hold bounds_hold_tier(const struct placement *placement, unsigned tier, uint64_t bytes);
/* `planned` bytes are already on their way to `to`. */
enum hold bounds_hold_move(const struct placement *placement, uint32_t file, unsigned to,
                           uint64_t planned);
/* Lists the file if it is outside its allowed tiers. */
void bounds_check_file(struct placement *placement, uint32_t file);
void bounds_return_strays(struct placement *placement);

/* temperature.c */

void temperature_set(struct placement *placement, uint32_t file, unsigned temperature);
void temperature_warm(struct placement *placement, uint32_t file, double weight);
void temperature_end_round(struct placement *placement);

/* tier_agent.c */

void tier_agent_respond(struct placement *placement, unsigned tier, uint64_t bytes, double seconds);
void tier_agent_end_round(struct placement *placement);
/* (s1, s2, s3), were `file` to join (`sign` 1) or leave (-1) the tier; NULL for as it is. */
void tier_agent_state(const struct placement *placement, unsigned tier, const struct file *file,
                      int sign, double state[COST_INPUTS]);
double tier_agent_cost(const struct placement *placement, unsigned tier,
                       const double state[COST_INPUTS]);
void tier_agent_describe(const struct placement *placement, unsigned tier, struct buffer *out);
