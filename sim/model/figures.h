/* What a run measured. Every field is a double, so that means over seeds need no list of them. */
#pragma once

#include "common/config/tier.h"

struct tier_figures {
    double capacity; /* negative: unlimited */
    double files, used, peak_used, requests, money;
    double written_bytes, wakeups;
};

struct transfer_figures {
    double moves, bytes;
};

struct figures {
    double requests, reads, writes, deletes, rounds;
    double response_seconds, move_seconds, total_cost;
    double relative_cost; /* J: total_cost over that of the policy `none` */
    double moves, promotions, demotions, moved_bytes;
    double fills, filled_bytes, drops, write_backs, prefetches, prefetched_bytes, wakeups;
    double last_tier_seconds; /* what the requests would take on the last tier, unloaded */
    double response_mean, response_p50, response_p95, response_p99, response_max;
    double estimated_response; /* section 6.1: the sum of temperature times response, at the end */
    double money, money_storage, money_requests, money_egress;
    double seconds; /* until the last transfer or job ended */
    double faults;
    double job_io_mean, job_wait_mean;
    struct tier_figures tiers[MAX_TIERS];
    struct transfer_figures transfers[MAX_TIERS][MAX_TIERS]; /* from, to */
};

/* The mean of `count` runs, and the half-width of its 95% interval (Student's t; 0 for one run). */
void figures_summarise(const struct figures *const *runs, size_t count, struct figures *mean,
                       struct figures *interval);

/* Response times, in buckets under 1% wide. All zeros is empty. */
#define HISTOGRAM_BUCKETS (64 * 128)
struct histogram {
    uint64_t total;
    struct {
        uint64_t count;
        double largest;
    } buckets[HISTOGRAM_BUCKETS];
};

void histogram_add(struct histogram *histogram, double seconds);
/* The largest time in the bucket that holds the quantile; 0 if there are none. */
double histogram_quantile(const struct histogram *histogram, double quantile);
