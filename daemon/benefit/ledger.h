/*
 * What tiering has saved and cost, day by day, for the last 30 days. Reads and moves are priced by
 * their tier's latency and bandwidth, so that every way of access counts alike, timed or not. There
 * is no I/O or clock here. All zeros is an empty ledger.
 */
#pragma once

#include "agent/core/placement.h"

#define LEDGER_DAYS 30

enum shadow_kind {
    SHADOW_SAME,   /* the daemon's policy and tiers, to hold the others against */
    SHADOW_LRU,    /* the policy lru */
    SHADOW_DOUBLE, /* the daemon's policy, with twice the fastest tier */
    SHADOW_KINDS,
};

extern const char *const shadow_names[SHADOW_KINDS];

struct shadow_account {
    uint64_t fast_reads, moved_bytes;
    double waited_seconds;
};

struct account {
    uint64_t reads, tier_reads[MAX_TIERS];
    double waited_seconds;
    double slowest_seconds; /* what the same reads would have taken on the last tier */
    uint64_t moves, moved_bytes;
    double move_seconds;

    /* Of the reads that the shadow runs saw. */
    uint64_t sampled_reads;
    double sampled_slowest_seconds;
    struct shadow_account shadows[SHADOW_KINDS];
};

struct ledger {
    struct ledger_day {
        int64_t opened; /* the time of its first entry, in seconds since 1970; or zero */
        struct account account;
    } days[LEDGER_DAYS]; /* by the day's number in UTC, modulo their count */
};

/* The account of the day that `now` is in. */
struct account *ledger_today(struct ledger *ledger, double now);

typedef void day_visitor(void *context, int64_t opened, const struct account *account);
/* Those of the last 30 days that have entries, oldest first. */
void ledger_each_day(const struct ledger *ledger, double now, day_visitor *visit, void *context);

struct benefit_view {
    int64_t since; /* the oldest entry's time, or now */
    struct account total;
    uint64_t reads_since_start[MAX_TIERS];
};

/* Fills in the first two. */
void ledger_sum(const struct ledger *ledger, double now, struct benefit_view *view);

/* Versioned bytes. Tiers are matched by name; the reads of one that is gone stay in the total. */
void ledger_save(const struct ledger *ledger, const struct config *config, struct buffer *out);
/* Bytes that make no sense leave it empty, and give false. */
bool ledger_load(struct ledger *ledger, const struct config *config, const struct buffer *saved);

/* A shadow run's figures, scaled from its sample to all the reads. There must be a sample. */
struct estimate {
    double fast_share, waited_seconds, moved_bytes;
};

struct estimate account_estimate(const struct account *account, enum shadow_kind kind);

static inline double request_price(const struct tier_terms *terms, uint64_t bytes)
{
    return terms->latency + (double)bytes / terms->bandwidth;
}
