/* Takes the jobs of one run through the queue and their phases, and says which requests are due. */
#pragma once

#include "sim/model/fluid.h"
#include "sim/workload/jobs.h"

struct job_request {
    size_t position; /* among the requests of jobs_workload() */
    uint32_t job, limiter;
};

struct job_runner;

/* Fills in `times`, which has a row for each job. All four must outlive the runner. */
struct job_runner *job_runner_new(const struct jobs *jobs, const struct jobs_config *config,
                                  struct fluid *fluid, struct job_times *times);
void job_runner_free(struct job_runner *runner);

/* When to call job_runner_take() again, unless a request ends before that. May be infinite. */
double job_runner_next_time(const struct job_runner *runner);
/* Gives a request that is due by the fluid's clock. Call it until it returns false. */
bool job_runner_take(struct job_runner *runner, struct job_request *request);
/* One of the job's requests has ended. */
void job_runner_served(struct job_runner *runner, uint32_t job);
bool job_runner_is_done(const struct job_runner *runner);
