/*
 * A run of the fluid model, event by event. At one moment the order is: transfers end and faults
 * come and go; a round that is due; waiting moves; new requests.
 */
#include <math.h>

#include "common/base/memory.h"
#include "sim/run/run_state.h"

#define NEVER INT64_MAX
#define MOST_METRICS 10000000

static double seconds_of(int64_t micros)
{
    return micros == NEVER ? INFINITY : (double)micros / MICROS_PER_SECOND;
}

/* With jobs, only the files that exist from the start come by the workload's own order. */
static double next_request_time(const struct run *run)
{
    const struct workload *workload = run->plan->workload;

    if (run->next_request == workload->count)
        return INFINITY;

    const struct request *request = &workload->requests[run->next_request];

    if (run->jobs)
        return request->op > OP_DELETE ? 0 : INFINITY;
    return seconds_of(request->time - run->start);
}

static bool is_over(const struct run *run)
{
    return !fluid_is_busy(run->inventory.fluid) &&
           (run->jobs ? job_runner_is_done(run->jobs)
                      : run->next_request == run->plan->workload->count);
}

static double next_event_time(struct run *run)
{
    double next = fmin(fluid_next_time(run->inventory.fluid), copier_next_time(run->copier));

    next = fmin(next, fmin(next_request_time(run), seconds_of(run->next_round)));
    return run->jobs ? fmin(next, job_runner_next_time(run->jobs)) : next;
}

/* Rounds stop while nothing is asked or answered. This starts them again, on their old beat. */
static void wake_rounds(struct run *run)
{
    if (run->idle_rounds_done)
        run->next_round = run->time + run->interval - (run->time - run->idle_since) % run->interval;
    run->idle_rounds_done = 0;
}

static void end_timed_round(struct run *run)
{
    run_end_round(run);
    if (run->idle_rounds_done++ == 0)
        run->idle_since = run->time;
    run->next_round = run->idle_rounds && run->idle_rounds_done < MAX_IDLE_ROUNDS
                          ? run->time + MAX_OF(run->interval, IDLE_ROUND_MICROS)
                          : NEVER;
}

void run_notice_health(struct run *run)
{
    for (unsigned tier = 0; tier <= run->inventory.last; tier++) {
        struct tier_terms *terms = &run->inventory.terms[tier];

        if (terms->offline != fluid_tier_is_up(run->inventory.fluid, tier))
            continue;
        terms->offline = !terms->offline;
        run->offline ^= (tier_set)(1U << tier);
        placement_set_terms(run->placement, tier, terms);
    }
}

static void end_transfer(struct run *run, const struct transfer *transfer)
{
    double seconds = run->inventory.now - transfer->began;

    copier_transfer_ended(run->copier, transfer);
    if (!transfer->client)
        return;
    wake_rounds(run);
    run_respond(run, transfer, seconds, seconds);
    if (run->jobs)
        job_runner_served(run->jobs, transfer->owner);
}

static void set_clock(struct run *run, double now)
{
    struct transfer ended;
    bool health_changed = false;

    run->time = llround(now * MICROS_PER_SECOND);
    inventory_advance(&run->inventory, now);
    for (enum fluid_event event; (event = fluid_advance(run->inventory.fluid, now, &ended));) {
        if (event == FLUID_TRANSFER_ENDED)
            end_transfer(run, &ended);
        health_changed |= event == FLUID_HEALTH_CHANGED;
    }
    if (health_changed)
        run_notice_health(run);
}

static int handle_events(struct run *run, double now, struct error *error)
{
    struct job_request due;

    if (now > LONGEST_RUN)
        return error_set(error, ERROR_INVALID,
                         "the run would last over 100,000 years; raise the bandwidth of the tiers");
    set_clock(run, now);
    if (now >= seconds_of(run->next_round))
        end_timed_round(run);
    copier_work(run->copier);
    while (next_request_time(run) <= now) {
        wake_rounds(run);
        if (run_request(run, run->next_request++, NULL, error) < 0)
            return -1;
    }
    while (run->jobs && job_runner_take(run->jobs, &due)) {
        wake_rounds(run);
        if (run_request(run, run->next_request + due.position, &due, error) < 0)
            return -1;
    }
    return fluid_check(run->inventory.fluid, error);
}

static int write_metrics(struct run *run, struct error *error)
{
    if (++run->metrics_written > MOST_METRICS)
        return error_set(error, ERROR_INVALID,
                         "simulation.metrics_interval: the run is over %d of them; raise it",
                         MOST_METRICS);

    json_t *line = run_observe(run);
    FILE *out = run->plan->logs.metrics;
    int status = json_dumpf(line, out, JSON_COMPACT | JSON_REAL_PRECISION(12));

    json_decref(line);
    if (status < 0 || fputc('\n', out) == EOF || fflush(out) != 0)
        return error_errno(error, "cannot write the metrics");
    return 0;
}

static double next_metrics_time(const struct run *run)
{
    if (!run->plan->logs.metrics)
        return INFINITY;
    return (double)(run->metrics_written + 1) * run->config->simulation.metrics_interval;
}

/* What falls at the very moment `until` belongs to the next stretch. */
int run_until(struct run *run, double until, struct error *error)
{
    while (!is_over(run)) {
        double next = next_event_time(run), pause = fmin(until, next_metrics_time(run));

        if (next < pause || isinf(pause)) {
            if (handle_events(run, next, error) < 0)
                return -1;
            continue;
        }
        set_clock(run, pause);
        if (pause == until)
            return 0;
        if (write_metrics(run, error) < 0)
            return -1;
    }
    if (run->plan->logs.metrics && run->inventory.now > run->observed.time &&
        write_metrics(run, error) < 0)
        return -1;
    run_conclude(run);
    return 1;
}

struct fluid *run_fluid(struct run *run)
{
    return run->inventory.fluid;
}

int run_move(struct run *run, const char *path, unsigned tier, struct error *error)
{
    uint32_t id = names_find(run->plan->workload->names, path);
    struct explanation explanation;

    if (id == NAME_NONE || !run->inventory.files[id].present)
        return error_set(error, ERROR_NOT_FOUND, "there is no such file at this time");
    copier_take(run->copier, NULL);

    unsigned from = placement_tier(run->placement, id);

    if (from == tier)
        return 0;
    placement_explain(run->placement, id, &explanation);
    if (explanation.tiers[tier].hold == HOLD_FILE)
        return error_set(error, ERROR_REFUSED, "a rule keeps it off that tier");
    if (run->offline & (1U << from | 1U << tier))
        return error_set(error, ERROR_OFFLINE, "one of the two tiers is out");
    if (!run_plan_has_room(run, id, run->inventory.files[id].size, tier))
        return error_set(error, ERROR_NO_SPACE, "the tier is full; move a file off it first");
    placement_relocate(run->placement, id, tier);
    copier_add(run->copier, (struct move){id, (uint8_t)from, (uint8_t)tier, MOVE_KIND_PLAIN});
    copier_work(run->copier);
    return 0;
}
