/*
 * Runs a policy over a workload.
 *
 * For each request, in this order: the rounds that fell due before it; the file is added if new;
 * its tier serves it; the policy hears of the response and the access; the proposed moves are made.
 * That is all of the additive model. In the timed one, copies also end between requests. In the
 * fluid one, run_fluid.c keeps the time, and the response comes later.
 */
#include "sim/run/run.h"

#include <math.h>
#include <stdlib.h>

#include "agent/math/array.h"
#include "agent/policy/policies.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "sim/run/run_state.h"

#define DAY_MICROS (86400 * MICROS_PER_SECOND)
/* Fewer files stay in the processor's cache, and prefetching them only takes time. */
#define CACHED_FILES 50000

/* Copies end, and others begin, each at its own time. */
static void copy_until(struct run *run, double now)
{
    if (now < run->inventory.now)
        copier_rewind(run->copier, run->inventory.now - now);
    for (double next; (next = copier_next_time(run->copier)) <= now;) {
        inventory_advance(&run->inventory, next);
        copier_work(run->copier);
    }
}

static void set_clock(struct run *run, int64_t time)
{
    double now = (double)time / MICROS_PER_SECOND;

    if (run->copier)
        copy_until(run, now);
    run->time = time;
    inventory_advance(&run->inventory, now);
    if (!run->copier && (run->mover.count || run->config->policy.move_bandwidth > 0))
        mover_work(&run->mover);
}

static void make_moves(struct run *run, const struct client_read *read)
{
    if (run->copier) {
        copier_take(run->copier, read);
        return;
    }
    mover_take(&run->mover);
    if (run->mover.count)
        mover_work(&run->mover);
}

void run_end_round(struct run *run)
{
    rule_enforcer_update(run->rules);
    placement_round(run->placement, run->inventory.now);
    make_moves(run, NULL);
    run->outcome->figures.rounds++;
    run->served_at_round = run->served;
    run->next_round = run->time + run->interval;
}

static void advance_to(struct run *run, int64_t time)
{
    if (time < run->time)
        run->next_round -= run->time - time;
    if (time >= run->next_round) {
        int64_t due = run->next_round, stride = MAX_OF(run->interval, IDLE_ROUND_MICROS);
        int rounds = run->idle_rounds ? MAX_IDLE_ROUNDS : 1;

        for (int64_t at = due; at <= time && rounds--; at += stride) {
            set_clock(run, at);
            run_end_round(run);
        }
        run->next_round = time + run->interval - (time - due) % run->interval;
    }
    set_clock(run, time);
}

static uint64_t planned_use(const struct run *run, uint32_t id, unsigned tier)
{
    const struct stored_file *file = &run->inventory.files[id];
    struct tier_view plan;

    placement_view_tier(run->placement, tier, &plan);
    return plan.used -
           (file->present && placement_tier(run->placement, id) == tier ? file->size : 0);
}

bool run_plan_has_room(const struct run *run, uint32_t id, uint64_t size, unsigned tier)
{
    return planned_use(run, id, tier) + size <= run->inventory.terms[tier].capacity;
}

/* Room must be there both now and once the planned moves are made. */
static uint64_t room_lacking(const struct run *run, uint32_t id, uint64_t size, unsigned tier)
{
    const struct stored_file *file = &run->inventory.files[id];
    uint64_t capacity = run->inventory.terms[tier].capacity;

    if (capacity == UNLIMITED)
        return 0;

    uint64_t used = run->copier ? copier_held(run->copier, tier, id)
                                : run->inventory.used[tier] -
                                      (file->present && file->tier == tier ? file->size : 0);
    uint64_t needed = MAX_OF(used, planned_use(run, id, tier)) + size;

    return needed - MIN_OF(needed, capacity);
}

/* For a write, the policy may drop files that have spares. */
static bool has_room(struct run *run, uint32_t id, uint64_t size, unsigned tier, enum op op)
{
    uint64_t lacking = room_lacking(run, id, size, tier);
    uint32_t replaced = run->inventory.files[id].present ? id : NO_FILE;

    if (!lacking || op != OP_WRITE || !run->copier || run->moves_at_rounds ||
        !placement_make_room(run->placement, tier, replaced, size, lacking))
        return !lacking;
    for (struct move move; placement_next_move(run->placement, &move);)
        copier_add(run->copier, move);
    return !room_lacking(run, id, size, tier);
}

/* Spills downwards from `first`, then upwards; within the rules if it can. -1 if all are full. */
static int find_room(struct run *run, uint32_t file, uint64_t size, enum op op, unsigned first,
                     tier_set allowed)
{
    unsigned last = run->inventory.last;

    for (int pass = 0; pass < 2; pass++) {
        for (unsigned step = 0; step <= last; step++) {
            unsigned tier = first + step <= last ? first + step : last - step;

            if ((pass || allowed >> tier & 1) && has_room(run, file, size, tier, op))
                return (int)tier;
        }
    }
    return -1;
}

static unsigned first_choice(struct run *run, uint32_t id, uint64_t size, enum op op,
                             const struct ruling *ruling)
{
    const struct stored_file *file = &run->inventory.files[id];

    if (op == OP_LIST)
        return run->plan->workload->files[id].listed_tier;
    if (op == OP_READ || op == OP_ADOPT)
        return file->present ? file->tier : run->inventory.last;
    if (file->present && !ruling->allowed)
        return file->tier;
    if (ruling->landing >= 0)
        return (unsigned)ruling->landing;

    unsigned tier = placement_landing(run->placement, size);

    /* Otherwise overwriting a file would be a way to demote it for nothing. */
    return file->present ? MIN_OF(tier, file->tier) : tier;
}

/* Stores a new file or a new version. A read does that for a file that is new or has grown. */
static int put_file(struct run *run, uint32_t id, uint64_t size, enum op op, struct error *error)
{
    const struct stored_file *file = &run->inventory.files[id];
    const char *path = names_text(run->plan->workload->names, id);
    bool existed = file->present, found = op == OP_READ || op == OP_ADOPT || op == OP_LIST;
    bool from_before =
        !existed && (op == OP_READ ? file->version == 0 : op != OP_WRITE && !run->time);
    double written = from_before ? -run->config->simulation.initial_age : run->inventory.now;
    struct ruling ruling = rule_enforcer_admit(run->rules, id, size, written);
    /* A write keeps clear of a tier that is out, if the rules leave another. */
    tier_set open = ruling.allowed & ~run->offline & ((2U << run->inventory.last) - 1);
    int tier = find_room(run, id, size, op, first_choice(run, id, size, op, &ruling),
                         found  ? ALL_TIERS
                         : open ? open
                                : ruling.allowed);

    if (tier < 0)
        return error_set(error, ERROR_INVALID,
                         "no tier has room for \"%.200s\" (%s) at request %.0f; raise the capacity "
                         "of [tier %s], or remove it",
                         path, units_size((double)size).text, run->outcome->figures.requests + 1,
                         run->config->tiers[run->inventory.last].name);
    if (run->copier) {
        copier_make_room(run->copier, (unsigned)tier, id, size);
        copier_forget(run->copier, id);
    }
    if (op == OP_WRITE)
        move_log_step(&run->log, "land", id, (unsigned)tier);
    inventory_put(&run->inventory, id, size, (unsigned)tier, op == OP_WRITE);
    if (existed) {
        placement_resize(run->placement, id, size);
        placement_relocate(run->placement, id, (unsigned)tier);
        placement_set_copies(run->placement, id, 0);
    } else {
        placement_add(run->placement, id, path, size, (unsigned)tier);
    }
    placement_confine(run->placement, id, ruling.allowed);
    return 0;
}

static void announce(const struct run *run, size_t position, unsigned tier, double began,
                     double seconds)
{
    const struct run_logs *logs = &run->plan->logs;
    const struct request *request = &run->plan->workload->requests[position];

    if (logs->on_response)
        logs->on_response(logs->context, position,
                          &(struct logged_request){
                              began, request->op,
                              names_text(run->plan->workload->names, request->file), request->size,
                              request->op == OP_DELETE ? "" : run->config->tiers[tier].name,
                              seconds});
}

void run_respond(struct run *run, const struct transfer *transfer, double seconds, double serving)
{
    run->outcome->figures.response_seconds += seconds;
    run->tier_responses[transfer->tier].count++;
    run->tier_responses[transfer->tier].seconds += seconds;
    histogram_add(&run->responses, seconds);
    placement_response(run->placement, transfer->tier, transfer->bytes, serving,
                       run->inventory.now);
    announce(run, transfer->tag, transfer->tier, transfer->began, seconds);
}

/* Takes the quicker way: the primary copy, or waiting for one under way. Returns the seconds. */
static double serve_at_once(struct run *run, struct transfer *transfer)
{
    struct inventory *inventory = &run->inventory;
    unsigned coming = transfer->tier;
    double wait = run->copier ? copier_arrival(run->copier, transfer->file, &coming) : INFINITY;

    if (wait + inventory_unloaded_seconds(inventory, coming, transfer->bytes) <
        inventory_unloaded_seconds(inventory, transfer->tier, transfer->bytes) +
            inventory_spin_up_left(inventory, transfer->tier, inventory->now))
        transfer->tier = coming;
    else
        wait = 0;

    double serving =
        inventory_wake(inventory, transfer->tier, transfer->bytes, inventory->now + wait) +
        inventory_unloaded_seconds(inventory, transfer->tier, transfer->bytes);

    run_respond(run, transfer, wait + serving, serving);
    return wait + serving;
}

/* Sets `read` if the request could feed a fill. */
static int serve_access(struct run *run, size_t position, const struct job_request *job,
                        struct client_read *read, struct error *error)
{
    const struct request *request = &run->plan->workload->requests[position];
    uint32_t id = request->file;
    const struct stored_file *file = &run->inventory.files[id];
    uint64_t bytes = request->size, size = bytes;
    bool write = request->op == OP_WRITE;

    if (!write && !file->present && file->version == 0)
        size = MAX_OF(bytes, run->plan->workload->files[id].first_size);
    if ((write || !file->present || size > file->size) &&
        put_file(run, id, size, request->op, error) < 0)
        return -1;
    rule_enforcer_note_use(run->rules, id);

    struct transfer transfer = {id,
                                file->tier,
                                bytes,
                                write,
                                .client = true,
                                .limiter = job ? job->limiter : NO_LIMITER,
                                .tag = position,
                                .owner = job ? job->job : 0,
                                .began = run->inventory.now};
    double now = run->inventory.now, seconds = 0;

    if (run->inventory.fluid) {
        transfer.delay = inventory_wake(&run->inventory, file->tier, bytes, now);
        fluid_start(run->inventory.fluid, &transfer);
    } else {
        seconds = serve_at_once(run, &transfer);
    }
    inventory_serve(&run->inventory, transfer.tier, bytes, write);
    if (!write && bytes == file->size)
        *read = (struct client_read){id, now + seconds};
    if (write && run->copier)
        copier_note_write(run->copier, id);
    if (write)
        placement_write(run->placement, id, now);
    else
        placement_access(run->placement, id,
                         bytes == file->size ? 1 : (double)bytes / (double)file->size, now);
    return 0;
}

static void serve_delete(struct run *run, size_t position)
{
    uint32_t file = run->plan->workload->requests[position].file;

    announce(run, position, 0, run->inventory.now, 0);
    run->outcome->figures.deletes++;
    if (!run->inventory.files[file].present)
        return;
    if (run->copier)
        copier_forget(run->copier, file);
    inventory_remove(&run->inventory, file);
    placement_remove(run->placement, file);
}

static struct pace pace_of(uint64_t times, uint64_t requests)
{
    uint64_t total = MIN_OF(times, requests);

    return (struct pace){total, .next = total ? requests / total : UINT64_MAX};
}

static bool pace_due(struct pace *pace, const struct run *run)
{
    if (run->served < pace->next)
        return false;
    pace->next = (++pace->done + 1) * run->plan->workload->summary.requests / pace->total;
    return true;
}

static int add_file(struct run *run, const struct request *request, struct error *error)
{
    /* A synthetic file may have been listed, and may since have been deleted. */
    if (run->inventory.files[request->file].version)
        return 0;
    if (!run->inventory.files[request->file].present &&
        put_file(run, request->file, request->size, request->op, error) < 0)
        return -1;
    if (request->op != OP_LIST)
        placement_set_temperature(run->placement, request->file,
                                  run->plan->workload->files[request->file].first_temperature);
    return 0;
}

static void look_ahead(struct run *run, size_t position)
{
    const struct workload *workload = run->plan->workload;

    if (workload->summary.files < CACHED_FILES || position + EXPECT_AHEAD >= workload->count)
        return;

    uint32_t file = workload->requests[position + EXPECT_AHEAD].file;

    prefetch(&run->inventory.files[file]);
    placement_expect(run->placement, file);
}

int run_request(struct run *run, size_t position, const struct job_request *job,
                struct error *error)
{
    const struct request *request = &run->plan->workload->requests[position];
    struct outcome *outcome = run->outcome;
    struct client_read read = {NO_FILE, 0};

    if (request->op > OP_DELETE)
        return add_file(run, request, error);
    look_ahead(run, position);
    run->log.request = run->served + 1;
    if (outcome->picture && run->served == 0)
        picture_add_frame(outcome->picture, &run->inventory, run->placement);
    if (request->op == OP_DELETE)
        serve_delete(run, position);
    else if (serve_access(run, position, job, &read, error) < 0)
        return -1;
    outcome->figures.requests = (double)++run->served;
    if (!run->moves_at_rounds)
        make_moves(run, read.file == NO_FILE ? NULL : &read);
    if (run->served - run->served_at_round >= run->config->policy.interval_requests)
        run_end_round(run);

    if (pace_due(&run->samples, run))
        outcome_add_sample(outcome, run->inventory.now);
    if (pace_due(&run->frames, run))
        picture_add_frame(outcome->picture, &run->inventory, run->placement);
    if (pace_due(&run->progress, run))
        ++*run->plan->progress;
    return 0;
}

static void tell_future(struct run *run)
{
    const struct workload *workload = run->plan->workload;
    size_t count = 0;

    run->future = xreallocarray(NULL, workload->count, sizeof *run->future);
    for (size_t i = 0; i < workload->count; i++) {
        if (workload->requests[i].op <= OP_WRITE)
            run->future[count++] = workload->requests[i].file;
    }
    placement_foresee(run->placement, run->future, count);
}

static bool clock_unblocks_moves(const struct config *config)
{
    for (size_t i = 0; i < config->tier_count; i++) {
        if (config->tiers[i].daily_budget)
            return true;
    }
    return config->policy.move_hours.count || rules_depend_on_age(config);
}

static uint32_t neighbour_of(void *context, uint32_t file, bool forwards)
{
    const struct run *run = context;

    do
        file = folder_order_neighbour(run->folders, file, forwards);
    while (file != NAME_NONE && !run->inventory.files[file].present);
    return file == NAME_NONE ? NO_FILE : file;
}

static void prepare_moves(struct run *run)
{
    const struct run_plan *plan = run->plan;
    const struct sim_config *settings = &run->config->simulation;

    run->log = (struct move_log){&run->inventory, plan->workload->names, plan->logs.moves,
                                 plan->logs.placements, .start = run->start};
    run->moves_at_rounds = settings->moves_after == MOVES_AFTER_ROUND;
    if (settings->device_model == DEVICE_ADDITIVE) {
        run->mover = (struct mover){&run->inventory, run->placement, .log = &run->log};
        placement_assume_instant_moves(run->placement);
    } else {
        run->copier = copier_new(&run->inventory, run->placement, &run->log);
        run->moves_at_rounds |= !placement_keeps_copies(run->placement);
    }
    if (run->copier && placement_prefetches(run->placement) &&
        (run->folders = folder_order_new(plan->workload)))
        placement_set_folders(run->placement, neighbour_of, run);
}

static void prepare(struct run *run)
{
    const struct run_plan *plan = run->plan;
    const struct workload *workload = plan->workload;
    const struct sim_config *settings = &run->config->simulation;
    uint64_t requests = workload->summary.requests;
    double zone = workload->has_zone ? workload->utc_offset : settings->utc_offset * 3600;

    run->rules = rule_enforcer_new(&run->inventory, run->placement, workload->names,
                                   run->outcome->rule_matched);
    run->start = plan->jobs ? plan->jobs->start : workload->requests[0].time;
    prepare_moves(run);
    run->next_round = run->interval = llround(run->config->policy.interval * MICROS_PER_SECOND);
    run->idle_rounds = clock_unblocks_moves(run->config);
    run->samples = pace_of(plan->with_samples ? settings->samples : 0, requests);
    run->frames = pace_of(plan->with_picture ? PICTURE_FRAMES : 0, requests);
    run->progress = pace_of(plan->progress ? RUN_PROGRESS_STEPS : 0, requests);
    run->outcome->workload = workload->summary;
    if (plan->with_picture)
        run->outcome->picture = picture_new(workload);
    /* The policies' clock starts at zero, so the time of day at the start goes into the offset. */
    placement_set_utc_offset(
        run->placement, fmod((double)(run->start % DAY_MICROS) / MICROS_PER_SECOND + zone, 86400));
    if (placement_needs_future(plan->policy))
        tell_future(run);
    if (plan->jobs) {
        run->outcome->jobs = xcalloc(plan->jobs->count, sizeof *run->outcome->jobs);
        run->jobs = job_runner_new(plan->jobs, &run->config->jobs, run->inventory.fluid,
                                   run->outcome->jobs);
    }
}

static void conclude_fluid(struct run *run)
{
    struct outcome *outcome = run->outcome;
    const struct jobs *jobs = run->plan->jobs;

    outcome->figures.faults = (double)fluid_fault_count(run->inventory.fluid);
    for (size_t i = 0; jobs && i < jobs->count; i++) {
        const struct job_times *times = &outcome->jobs[i];

        outcome->figures.job_io_mean += (times->io[false] + times->io[true]) / (double)jobs->count;
        outcome->figures.job_wait_mean += (times->start - jobs->at[i].submit) / (double)jobs->count;
    }
    /* The last sample was taken before the last responses came. */
    if (outcome->sample_count) {
        outcome->sample_count--;
        outcome_add_sample(outcome, run->inventory.now);
    }
}

void run_conclude(struct run *run)
{
    struct figures *figures = &run->outcome->figures;
    const struct inventory *inventory = &run->inventory;

    if (inventory->fluid)
        conclude_fluid(run);
    figures->seconds = inventory->now;
    figures->total_cost =
        figures->response_seconds + run->config->policy.move_cost * figures->move_seconds;
    figures->response_mean = figures->response_seconds / fmax(1, figures->reads + figures->writes);
    figures->response_p50 = histogram_quantile(&run->responses, 0.5);
    figures->response_p95 = histogram_quantile(&run->responses, 0.95);
    figures->response_p99 = histogram_quantile(&run->responses, 0.99);
    figures->response_max = histogram_quantile(&run->responses, 1);
    for (uint32_t id = 0; id < run->outcome->workload.files; id++) {
        const struct stored_file *file = &inventory->files[id];

        if (file->present)
            figures->estimated_response +=
                run->plan->workload->files[id].last_temperature *
                inventory_unloaded_seconds(inventory, file->tier, file->size);
    }
    if (run->outcome->picture)
        placement_describe(run->placement, &run->outcome->picture->learned);
}

struct run *run_open(const struct run_plan *plan, struct outcome *outcome, struct error *error)
{
    const struct workload_summary *summary = &plan->workload->summary;
    struct run *run = xcalloc(1, sizeof *run);

    run->plan = plan;
    run->config = plan->config;
    run->outcome = outcome;
    inventory_open(&run->inventory, plan->config, plan->platform, (uint32_t)summary->files,
                   summary->bytes, plan->seed, &outcome->figures);
    run->placement =
        placement_new(plan->config, plan->policy, run->inventory.terms, plan->seed, error);
    if (!run->placement) {
        run_close(run);
        return NULL;
    }
    placement_reserve(run->placement, summary->files);
    prepare(run);
    return run;
}

void run_close(struct run *run)
{
    if (!run)
        return;
    if (run->rules)
        rule_enforcer_free(run->rules);
    job_runner_free(run->jobs);
    mover_free(&run->mover);
    copier_free(run->copier);
    folder_order_free(run->folders);
    buffer_free(&run->log.path);
    placement_free(run->placement);
    inventory_close(&run->inventory);
    free(run->observed.components);
    free(run->future);
    free(run);
}

static int run_in_order(struct run *run, struct error *error)
{
    const struct workload *workload = run->plan->workload;

    for (size_t i = 0; i < workload->count; i++) {
        double waited =
            run->config->simulation.closed_loop ? run->outcome->figures.response_seconds : 0;

        advance_to(run, workload->requests[i].time - run->start +
                            llround(fmin(waited, LONGEST_RUN) * MICROS_PER_SECOND));
        if (run_request(run, i, NULL, error) < 0)
            return -1;
    }
    run_conclude(run);
    return 0;
}

int run_simulate(const struct run_plan *plan, struct outcome *outcome, struct error *error)
{
    struct run *run = run_open(plan, outcome, error);

    if (!run)
        return -1;

    int status = plan->platform ? run_until(run, INFINITY, error) : run_in_order(run, error);

    run_close(run);
    return status < 0 ? -1 : 0;
}
