/* One policy over one workload. Runs share nothing that changes, so they may go in parallel. */
#pragma once

#include <jansson.h>
#include <stdatomic.h>
#include <stdio.h>

#include "sim/run/outcome.h"
#include "sim/workload/request_log.h"

#define RUN_PROGRESS_STEPS 256

/* Hears of each request as it ends. `position` is its place in the workload. */
typedef void response_listener(void *context, size_t position,
                               const struct logged_request *request);

/* Each may be NULL. */
struct run_logs {
    FILE *moves, *placements, *metrics;
    response_listener *on_response;
    void *context;
};

struct run_plan {
    const struct config *config;
    const struct workload *workload;
    const struct platform *platform; /* NULL but for the fluid model */
    const struct jobs *jobs;         /* those that the workload was made of, or NULL */
    const char *policy;
    uint64_t seed;

    bool with_samples, with_picture;
    struct run_logs logs;
    atomic_uint_fast64_t *progress; /* rises by RUN_PROGRESS_STEPS in all; may be NULL */
};

/* `outcome` starts as zeros. Fails if a file finds no room on any tier. */
int run_simulate(const struct run_plan *plan, struct outcome *outcome, struct error *error);

/* A run of the fluid model can also go a stretch at a time, with the same result. */

struct run;

/* The plan and the outcome must outlive the run. */
struct run *run_open(const struct run_plan *plan, struct outcome *outcome, struct error *error);
void run_close(struct run *run);
/* Goes on until this many seconds from the start. Returns 1 if the run is over, 0 if not, or -1. */
int run_until(struct run *run, double until, struct error *error);
/* The metrics of every component and tier, over the time since the last call. */
json_t *run_observe(struct run *run);
/* For changing speeds. Call run_notice_health() afterwards. */
struct fluid *run_fluid(struct run *run);
/* Tells the policy which tiers are cut off. */
void run_notice_health(struct run *run);
/* Queues a move beside the policy's own. Fails with the reason if it cannot be made. */
int run_move(struct run *run, const char *path, unsigned tier, struct error *error);
