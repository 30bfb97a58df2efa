/* Shares a study's runs among threads, and sums them up. */
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "agent/policy/policies.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/thread.h"
#include "sim/model/move_log.h"
#include "sim/study/study.h"
#include "sim/workload/request_log.h"
#include "sim/workload/synthetic.h"

#define PROGRESS_NANOS (NANOS_PER_SECOND / 10)

/*
 * Outcomes stand by point, then column, then seed. The columns are the policies, and then the
 * baseline if it is not among them, since J needs it.
 */
struct pool {
    struct study *study;
    const struct run_logs *logs;
    size_t columns, baseline;
    atomic_size_t next;
    atomic_uint_fast64_t progress;

    struct mutex lock;
    size_t first_failed; /* so that the error does not depend on timing either */
    struct error error;
};

int study_plan(const struct study *study, size_t point, uint64_t seed, struct run_plan *plan,
               struct workload **own, struct error *error)
{
    const struct config *config = study->configs[point];

    *plan =
        (struct run_plan){config, study->trace, study->platforms[point], study->jobs, .seed = seed};
    *own = NULL;
    if (study->trace)
        return 0;
    /* Making the requests again for each run is cheap, and bounds the memory by the threads. */
    plan->workload = *own = study->jobs ? jobs_workload(study->jobs, &config->jobs, error)
                                        : synthetic_generate(&config->workload, seed, error);
    return *own ? contents_apply(study->contents, *own, error) : -1;
}

static int run_one(struct pool *pool, size_t job, struct error *error)
{
    struct study *study = pool->study;
    size_t seed = job % study->seed_count, column = job / study->seed_count % pool->columns;
    size_t point = job / study->seed_count / pool->columns;
    bool listed = column < study->policies.count, first = point == 0 && seed == 0;
    struct workload *own;
    struct run_plan plan;
    int status = study_plan(study, point, study->first_seed + seed, &plan, &own, error);

    plan.policy = listed ? study->policies.words[column] : BASELINE_POLICY;
    plan.with_samples = listed && study->request->with_samples;
    plan.with_picture = listed && first && study->request->with_pictures;
    plan.progress = &pool->progress;
    if (listed)
        plan.logs = *pool->logs;
    if (status == 0)
        status = run_simulate(&plan, &study->outcomes[job], error);
    workload_free(own);
    return status;
}

static void *work(void *argument)
{
    struct pool *pool = argument;
    size_t count = pool->study->outcome_count;
    struct error error;

    for (size_t job; (job = pool->next++) < count;) {
        if (run_one(pool, job, &error) == 0)
            continue;
        pool->next = count;
        mutex_lock(&pool->lock);
        if (job < pool->first_failed) {
            pool->first_failed = job;
            pool->error = error;
        }
        mutex_unlock(&pool->lock);
    }
    return NULL;
}

static size_t count_threads(const struct study *study)
{
    size_t wanted = study->request->threads ? study->request->threads : thread_count_cores();

    return MAX_OF(1, MIN_OF(wanted, study->outcome_count));
}

static void wait_for(pthread_t thread, struct pool *pool, struct meter *meter)
{
    double total = (double)pool->study->outcome_count * RUN_PROGRESS_STEPS;
    struct timespec deadline;

    do {
        meter_show(meter, "simulating", (double)pool->progress / total);
        deadline = clock_from_nanos(clock_wall_nanos() + PROGRESS_NANOS);
    } while (pthread_timedjoin_np(thread, NULL, &deadline) == ETIMEDOUT);
}

static void run_all(struct pool *pool, struct meter *meter)
{
    size_t wanted = count_threads(pool->study), started = 0;
    pthread_t *threads = xcalloc(wanted, sizeof *threads);

    while (started < wanted && pthread_create(&threads[started], NULL, work, pool) == 0)
        started++;
    if (!started)
        work(pool);
    for (size_t i = 0; i < started; i++)
        wait_for(threads[i], pool, meter);
    free(threads);
}

static void sum_up(const struct pool *pool, size_t point, size_t column)
{
    struct study *study = pool->study;
    struct outcome *row = &study->outcomes[point * pool->columns * study->seed_count];
    struct result *result = &study->results[study->result_count++];
    const struct figures *runs[MAX_SEEDS];

    result->point = point;
    result->policy = study->policies.words[column];
    result->runs = &row[column * study->seed_count];
    for (size_t seed = 0; seed < study->seed_count; seed++) {
        struct figures *figures = &result->runs[seed].figures;
        double baseline = row[pool->baseline * study->seed_count + seed].figures.total_cost;

        figures->relative_cost = baseline > 0 ? figures->total_cost / baseline : 1;
        runs[seed] = figures;
    }
    figures_summarise(runs, study->seed_count, &result->mean, &result->interval);
}

static void note_idle_rules(struct study *study)
{
    const struct config *config = study->configs[0];

    for (size_t rule = 0; rule < config->rule_count; rule++) {
        bool matched = false;

        for (size_t i = 0; i < study->outcome_count; i++)
            matched |= study->outcomes[i].rule_matched[rule];
        if (!matched)
            buffer_printf(&study->notes, "[rule %s] matched no file\n", config->rules[rule].name);
    }
}

int study_run(struct study *study, const struct run_logs *logs, struct meter *meter,
              struct error *error)
{
    const struct word_list *policies = &study->policies;
    struct pool pool = {study, logs, .lock = MUTEX_INITIALIZER(LOCK_LEAF),
                        .first_failed = SIZE_MAX};
    struct run_plan first;

    while (pool.baseline < policies->count &&
           strcmp(policies->words[pool.baseline], BASELINE_POLICY) != 0)
        pool.baseline++;
    pool.columns = MAX_OF(policies->count, pool.baseline + 1);
    study->outcome_count = study->point_count * pool.columns * study->seed_count;
    study->outcomes = xcalloc(study->outcome_count, sizeof *study->outcomes);
    study->pictured = study->trace;
    if (!study->trace && study->request->with_pictures &&
        study_plan(study, 0, study->first_seed, &first, &study->pictured, error) < 0)
        return -1;
    if (logs->moves)
        fputs(MOVES_HEADER, logs->moves);
    if (logs->placements)
        fputs(PLACEMENT_HEADER, logs->placements);
    run_all(&pool, meter);
    if (pool.first_failed != SIZE_MAX) {
        *error = pool.error;
        return -1;
    }
    study->results = xcalloc(study->point_count * policies->count, sizeof *study->results);
    for (size_t point = 0; point < study->point_count; point++) {
        for (size_t column = 0; column < policies->count; column++)
            sum_up(&pool, point, column);
    }
    note_idle_rules(study);
    return 0;
}

int study_write_trace(const struct study *study, FILE *out, struct error *error)
{
    struct workload *own;
    struct run_plan plan;
    int status = study_plan(study, 0, study->first_seed, &plan, &own, error);

    if (status == 0)
        request_log_trace(out, plan.workload);
    workload_free(own);
    return status;
}

/* The cheapest policy that the daemon could run, other than `except`. */
static const struct result *cheapest(const struct study *study, size_t point,
                                     const struct result *except)
{
    const struct result *row = &study->results[point * study->policies.count], *best = NULL;

    for (const struct result *result = row; result < row + study->policies.count; result++) {
        if (result != except && !placement_needs_future(result->policy) &&
            (!best || result->mean.total_cost < best->mean.total_cost))
            best = result;
    }
    return best;
}

/* The seeds pair the runs up, so the test is on their differences. */
static bool differs_from_chance(const struct study *study, const struct result *best,
                                const struct result *next)
{
    struct figures *gaps = xcalloc(study->seed_count, sizeof *gaps), mean, interval;
    const struct figures *runs[MAX_SEEDS];

    for (size_t seed = 0; seed < study->seed_count; seed++) {
        gaps[seed].total_cost =
            next->runs[seed].figures.total_cost - best->runs[seed].figures.total_cost;
        runs[seed] = &gaps[seed];
    }
    figures_summarise(runs, study->seed_count, &mean, &interval);
    free(gaps);
    return mean.total_cost > interval.total_cost;
}

static void compare_costs(const struct study *study, size_t point, struct buffer *out)
{
    const struct result *best = cheapest(study, point, NULL);
    const struct result *next = best ? cheapest(study, point, best) : NULL;

    if (!best)
        best = &study->results[point * study->policies.count];

    double saving = 100 * (1 - best->mean.relative_cost);

    if (!next && saving == 0) {
        buffer_printf(out, "%s costs the same as never moving a file.", best->policy);
        return;
    }
    if (!next) {
        buffer_printf(out, "%s costs %.1f%% %s than never moving a file.", best->policy,
                      saving < 0 ? -saving : saving, saving < 0 ? "more" : "less");
        return;
    }
    if (next->mean.total_cost == best->mean.total_cost) {
        buffer_printf(out, "%s and %s tie for the lowest cost.", best->policy, next->policy);
        return;
    }
    buffer_printf(out, "%s costs least: %.1f%% less than %s", best->policy,
                  100 * (1 - best->mean.total_cost / next->mean.total_cost), next->policy);
    if (!differs_from_chance(study, best, next))
        buffer_add_text(out, " (within the seeds' noise)");
    if (strcmp(next->policy, BASELINE_POLICY) != 0 && saving > 0)
        buffer_printf(out, ", and %.1f%% less than never moving a file", saving);
    buffer_add_char(out, '.');
}

void study_verdict(const struct study *study, size_t point, struct buffer *out)
{
    const struct result *row = &study->results[point * study->policies.count];
    const struct result *best = cheapest(study, point, NULL), *thrifty = best;

    compare_costs(study, point, out);
    for (size_t i = 0; best && i < study->policies.count; i++) {
        if (!placement_needs_future(row[i].policy) && row[i].mean.money < thrifty->mean.money)
            thrifty = &row[i];
    }
    if (thrifty != best)
        buffer_printf(out, " That counts time; in money, %s spends %.1f%% less than %s.",
                      thrifty->policy, 100 * (1 - thrifty->mean.money / best->mean.money),
                      best->policy);
}
