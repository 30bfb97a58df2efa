/* The inside of a run, for the files that make up the run module. */
#pragma once

#include "sim/model/copier.h"
#include "sim/model/job_runner.h"
#include "sim/model/mover.h"
#include "sim/model/rule_enforcer.h"
#include "sim/run/run.h"
#include "sim/workload/folder_order.h"

/* While no request comes, only the clock can unblock a move, so a few rounds stand for all. */
#define IDLE_ROUND_MICROS (600 * MICROS_PER_SECOND)
#define MAX_IDLE_ROUNDS 150
#define LONGEST_RUN 4e12 /* seconds */

/* Something to do `total` times, evenly over the requests, the last time after the last. */
struct pace {
    uint64_t total, done, next;
};

/* The totals when the run was last observed. */
struct observation {
    double time;
    struct component_view *components;
    struct tier_responses {
        double count, seconds;
    } tiers[MAX_TIERS];
};

struct run {
    const struct run_plan *plan;
    const struct config *config;
    struct outcome *outcome;
    struct placement *placement;
    struct inventory inventory;
    struct move_log log;
    struct mover mover;    /* the additive model */
    struct copier *copier; /* the other two; else NULL */
    struct folder_order *folders;
    struct rule_enforcer *rules;
    struct histogram responses;
    struct tier_responses tier_responses[MAX_TIERS];
    uint32_t *future;

    int64_t start, time, interval, next_round; /* microseconds; the last three from `start` */
    uint64_t served, served_at_round;
    bool idle_rounds, moves_at_rounds;
    struct pace samples, frames, progress;

    /* The fluid model only. */
    size_t next_request; /* with jobs, the first of theirs */
    struct job_runner *jobs;
    unsigned idle_rounds_done;
    int64_t idle_since;
    tier_set offline;
    uint64_t metrics_written;
    struct observation observed;
};

/* run.c */

/* Makes the workload's request at this position, now. `job` is NULL if it is no job's. */
int run_request(struct run *run, size_t position, const struct job_request *job,
                struct error *error);
/* The client waited `seconds`, of which the tier took `serving`. */
void run_respond(struct run *run, const struct transfer *transfer, double seconds, double serving);
void run_end_round(struct run *run);
/* Whether the file would fit, at this size, once the planned moves are made. */
bool run_plan_has_room(const struct run *run, uint32_t file, uint64_t size, unsigned tier);
/* Works out the figures that are not running totals. */
void run_conclude(struct run *run);
