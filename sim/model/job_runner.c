/* Steps each batch job through waiting, reading, computing and writing. */
#include "sim/model/job_runner.h"

#include <stdlib.h>

#include "common/base/heap.h"
#include "common/base/memory.h"
#include "sim/model/backfill.h"

/* A job waits in each of these, for a time or for its requests. */
enum phase {
    PHASE_UNSUBMITTED,
    PHASE_QUEUED,
    PHASE_OPENING_INPUT,
    PHASE_READING,
    PHASE_COMPUTING,
    PHASE_OPENING_OUTPUT,
    PHASE_WRITING,
    PHASE_DONE,
};

struct job_state {
    enum phase phase;
    size_t next_request;
    uint32_t unsent, unserved, limiter;
    double io_began;
};

struct job_runner {
    const struct jobs *jobs;
    const struct jobs_config *config;
    struct fluid *fluid;
    struct job_times *times;
    struct job_state *states;
    struct backfill *backfill; /* NULL if nodes are not limited */
    struct heap due;           /* jobs, by when their phase ends */
    struct heap sending;
    double queue_due;
    size_t done;
};

struct job_runner *job_runner_new(const struct jobs *jobs, const struct jobs_config *config,
                                  struct fluid *fluid, struct job_times *times)
{
    struct job_runner *runner = xmalloc(sizeof *runner);
    size_t position = 0;

    *runner = (struct job_runner){jobs,
                                  config,
                                  fluid,
                                  times,
                                  xcalloc(jobs->count, sizeof *runner->states),
                                  config->nodes ? backfill_new(config->nodes) : NULL,
                                  .queue_due = INFINITY};
    for (uint32_t job = 0; job < jobs->count; job++) {
        runner->states[job].next_request = position;
        position += jobs_file_count(&jobs->at[job], config, false) +
                    jobs_file_count(&jobs->at[job], config, true);
        heap_push(&runner->due, jobs->at[job].submit, job);
    }
    return runner;
}

void job_runner_free(struct job_runner *runner)
{
    if (!runner)
        return;
    backfill_free(runner->backfill);
    heap_free(&runner->due);
    heap_free(&runner->sending);
    free(runner->states);
    free(runner);
}

static void begin_transfers(struct job_runner *runner, uint32_t id, bool write, double now)
{
    const struct jobs_config *config = runner->config;
    const struct batch_job *job = &runner->jobs->at[id];
    struct job_state *state = &runner->states[id];
    double nodes = fmax(1, (double)job->nodes * (write ? config->write_nodes : config->read_nodes));

    state->unsent = state->unserved = jobs_file_count(job, config, write);
    heap_push(state->unsent ? &runner->sending : &runner->due, now, id);
    if (state->unsent && config->node_bandwidth > 0)
        state->limiter = fluid_open_limiter(runner->fluid, nodes * config->node_bandwidth);
}

static void begin_next_phase(struct job_runner *runner, uint32_t id, double now)
{
    const struct batch_job *job = &runner->jobs->at[id];
    struct job_state *state = &runner->states[id];
    struct job_times *times = &runner->times[id];
    bool write = ++state->phase > PHASE_COMPUTING;

    if (state->phase == PHASE_OPENING_INPUT)
        times->start = now;
    switch (state->phase) {
    case PHASE_OPENING_INPUT:
    case PHASE_OPENING_OUTPUT:
        state->io_began = now;
        heap_push(&runner->due, now + (job->bytes[write] ? runner->config->overhead : 0), id);
        break;
    case PHASE_READING:
    case PHASE_WRITING:
        begin_transfers(runner, id, write, now);
        break;
    case PHASE_COMPUTING:
        times->io[false] = now - state->io_began;
        heap_push(&runner->due, now + job->compute, id);
        break;
    case PHASE_DONE:
        times->io[true] = now - state->io_began;
        times->end = now;
        runner->done++;
        runner->queue_due = now;
        if (runner->backfill)
            backfill_finish(runner->backfill, id);
        break;
    default:
        runner->queue_due = now;
        if (runner->backfill)
            backfill_submit(runner->backfill, id, job->nodes, job->walltime);
        else
            heap_push(&runner->due, now, id);
    }
}

static void start_queued(struct job_runner *runner, double now)
{
    for (uint32_t id; runner->backfill && backfill_take(runner->backfill, now, &id);)
        begin_next_phase(runner, id, now);
    runner->queue_due = runner->backfill ? backfill_next_time(runner->backfill) : INFINITY;
}

double job_runner_next_time(const struct job_runner *runner)
{
    return fmin(heap_least(&runner->due), runner->queue_due);
}

bool job_runner_take(struct job_runner *runner, struct job_request *request)
{
    double now = fluid_now(runner->fluid);

    while (job_runner_next_time(runner) <= now) {
        if (heap_least(&runner->due) <= now)
            begin_next_phase(runner, heap_pop(&runner->due).item, now);
        else
            start_queued(runner, now);
    }
    if (!runner->sending.count)
        return false;

    uint32_t id = runner->sending.entries[0].item;
    struct job_state *state = &runner->states[id];

    *request = (struct job_request){state->next_request++, id, state->limiter};
    if (--state->unsent == 0)
        heap_pop(&runner->sending);
    return true;
}

void job_runner_served(struct job_runner *runner, uint32_t job)
{
    struct job_state *state = &runner->states[job];

    if (--state->unserved)
        return;
    fluid_close_limiter(runner->fluid, state->limiter);
    heap_push(&runner->due, fluid_now(runner->fluid), job);
}

bool job_runner_is_done(const struct job_runner *runner)
{
    return runner->done == runner->jobs->count;
}
