/* Reads a recording, and replays it on the fluid model to get the times to compare. */
#include "sim/calibrate/recording.h"

#include <gsl/gsl_sort_double.h>
#include <gsl/gsl_statistics_double.h>
#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "sim/run/run.h"
#include "sim/workload/sheet.h"
#include "sim/workload/trace_values.h"

/* FIVES's classes are the slowest quarter, the fastest quarter, and the rest. */
#define CLASS_SHARE 0.25

enum {
    COLUMN_TIME,
    COLUMN_OP,
    COLUMN_PATH,
    COLUMN_SIZE,
    COLUMN_TIER,
    COLUMN_SECONDS
};

static const struct sheet_column columns[] = {
    {"time timestamp", true},
    {"op method", true},
    {"path file", true},
    {"size bytes", true},
    {"tier", false},
    {"seconds response duration", true},
    {0},
};

struct loading {
    struct recording *recording;
    const struct config *config;
    uint32_t *files; /* of each row, while its request's `file` holds the row's number */
    size_t capacity;
};

static void add_row(struct recording *recording, struct recorded row)
{
    recording->rows =
        xgrow(recording->rows, &recording->capacity, recording->count + 1, sizeof row);
    recording->rows[recording->count++] = row;
}

/* A bucket's own replies do not name their tier. */
static int find_tier(const struct config *config, const char *name, struct error *error)
{
    int last = (int)config->tier_count - 1;

    if (*name)
        return config_find_tier(config, name, error);
    return config->tiers[last].type == TIER_S3 ? last : NO_TIER;
}

static int take_row(void *context, struct sheet *row, struct error *error)
{
    struct loading *loading = context;
    struct recording *recording = loading->recording;
    int tier = find_tier(loading->config, sheet_text(row, COLUMN_TIER), error);
    double seconds = -1;
    uint64_t size = 0;
    int64_t time = 0;
    enum op op;

    if (tier < 0 || sheet_require(row, COLUMN_TIME, error) < 0 ||
        sheet_require(row, COLUMN_PATH, error) < 0 ||
        sheet_time(row, COLUMN_TIME, &time, error) < 0 ||
        sheet_size(row, COLUMN_SIZE, &size, error) < 0 ||
        sheet_seconds(row, COLUMN_SECONDS, &seconds, error) < 0)
        return -1;
    if (trace_parse_op(sheet_text(row, COLUMN_OP), &op) != ROW_TAKEN)
        return error_set(error, ERROR_INVALID, "the op is not read, write or delete");
    if (seconds < 0 && op != OP_DELETE)
        return 0;
    loading->files =
        xgrow(loading->files, &loading->capacity, recording->count + 1, sizeof(uint32_t));
    loading->files[recording->count] =
        workload_file(recording->workload, sheet_text(row, COLUMN_PATH));
    add_row(recording, (struct recorded){op == OP_DELETE ? 0 : seconds, (double)size, (uint8_t)tier,
                                         .write = op == OP_WRITE});
    return workload_add(recording->workload, time, op, (uint32_t)recording->count - 1, size, error);
}

/* Rows are written as requests end, and are wanted as they began. */
static void sort_by_time(struct recording *recording, const uint32_t *files)
{
    struct recorded *sorted = xcalloc(recording->capacity + 1, sizeof *sorted);

    workload_sort(recording->workload);
    for (size_t i = 0; i < recording->count; i++) {
        struct request *request = &recording->workload->requests[i];

        sorted[i] = recording->rows[request->file];
        request->file = files[request->file];
    }
    free(recording->rows);
    recording->rows = sorted;
}

static struct recording *require_times(struct recording *recording, const char *path,
                                       struct error *error)
{
    for (size_t i = 0; i < recording->count; i++) {
        if (recording->rows[i].seconds > 0)
            return recording;
    }
    error_set(error, ERROR_INVALID, "%s: no row has %s above 0", path,
              recording->jobs ? "io_seconds, read_seconds or write_seconds" : "seconds");
    recording_free(recording);
    return NULL;
}

struct recording *recording_read_requests(const char *const *paths, size_t count,
                                          const struct config *config,
                                          const struct contents *contents, struct error *error)
{
    struct recording *recording = xcalloc(1, sizeof *recording);
    struct loading loading = {recording, .config = config};
    int status = 0;

    recording->workload = workload_new();
    for (size_t i = 0; status == 0 && i < count; i++)
        status = sheet_read(paths[i], columns, take_row, &loading, error);
    if (status == 0 && loading.files) {
        sort_by_time(recording, loading.files);
        if (workload_finish(recording->workload, error) < 0 ||
            contents_apply(contents, recording->workload, error) < 0)
            status = -1;
    }
    free(loading.files);
    if (status == 0)
        return require_times(recording, paths[0], error);
    recording_free(recording);
    return NULL;
}

struct recording *recording_read_jobs(const char *path, struct error *error)
{
    struct jobs *jobs = jobs_read(path, error);

    if (!jobs)
        return NULL;

    struct recording *recording = xcalloc(1, sizeof *recording);

    recording->jobs = jobs;
    for (const struct batch_job *job = jobs->at; job < jobs->at + jobs->count; job++) {
        double bytes = (double)(job->bytes[false] + job->bytes[true]);

        add_row(recording,
                (struct recorded){bytes > 0 ? job->recorded_io : 0, bytes, .tier = NO_TIER});
    }
    return require_times(recording, path, error);
}

void recording_free(struct recording *recording)
{
    if (!recording)
        return;
    workload_free(recording->workload);
    jobs_free(recording->jobs);
    free(recording->rows);
    free(recording);
}

/* Rows that are alike enough to be ranked together. */
struct group {
    struct recorded **rows;
    double *keys;
    size_t *order, count;
};

/* The median size and time of a third of the group, which is in order of size. */
static struct recorded middle_of(struct group *group, size_t from, size_t count)
{
    for (size_t i = 0; i < count; i++)
        group->keys[i] = group->rows[group->order[from + i]]->seconds;
    return (struct recorded){gsl_stats_median(group->keys, 1, count),
                             .bytes = group->rows[group->order[from + count / 2]]->bytes};
}

/*
 * A job's pace is its bandwidth. By that, every small request would be slow, so a request is set
 * against a line through the medians of the smallest and the largest third, which outliers cannot
 * tilt.
 */
static void rank_by_pace(struct group *group, bool jobs)
{
    size_t third = (group->count + 2) / 3;

    for (size_t i = 0; i < group->count; i++)
        group->keys[i] = group->rows[i]->bytes;
    gsl_sort_index(group->order, group->keys, 1, group->count);

    struct recorded small = middle_of(group, 0, third),
                    large = middle_of(group, group->count - third, third);
    double rise = fmax(large.seconds - small.seconds, 0) / fmax(large.bytes - small.bytes, 1);
    double base = fmax(small.seconds - rise * small.bytes, small.seconds / 100);

    for (size_t i = 0; i < group->count; i++) {
        const struct recorded *row = group->rows[i];

        group->keys[i] = (jobs ? row->bytes : base + rise * row->bytes) / row->seconds;
    }
    gsl_sort_index(group->order, group->keys, 1, group->count);
}

static void classify(struct group *group, double trim)
{
    size_t trimmed = (size_t)(trim * (double)group->count);
    size_t tail = trimmed + (size_t)(CLASS_SHARE * (double)(group->count - 2 * trimmed));

    for (size_t rank = 0; rank < group->count; rank++) {
        struct recorded *row = group->rows[group->order[rank]];
        size_t from_top = group->count - 1 - rank;

        row->outlier = MIN_OF(rank, from_top) < trimmed;
        row->pace = rank < tail ? CLASS_SLOW : from_top < tail ? CLASS_FAST : CLASS_REGULAR;
    }
}

void recording_sort_out(struct recording *recording, double trim, double holdout)
{
    size_t count = recording->count;
    struct group group = {xcalloc(count, sizeof(struct recorded *)), xcalloc(count, sizeof(double)),
                          .order = xcalloc(count, sizeof(size_t))};

    for (unsigned kind = 0; kind < 2 * (MAX_TIERS + 1); kind++) {
        group.count = 0;
        for (struct recorded *row = recording->rows; row < recording->rows + count; row++) {
            if (row->seconds > 0 && 2U * MIN_OF(row->tier, MAX_TIERS) + row->write == kind)
                group.rows[group.count++] = row;
        }
        if (!group.count)
            continue;
        rank_by_pace(&group, recording->jobs);
        classify(&group, trim);
    }
    for (size_t i = 0; i < count; i++)
        recording->rows[i].held_out = i >= count - (size_t)(holdout * (double)count);
    free(group.rows);
    free(group.keys);
    free(group.order);
}

static int wait_until(struct fluid *fluid, double until, double *seconds, struct error *error)
{
    struct transfer ended;

    for (enum fluid_event event; (event = fluid_advance(fluid, until, &ended));) {
        if (event == FLUID_TRANSFER_ENDED)
            seconds[ended.tag] = fluid_now(fluid) - ended.began;
        else if (fluid_check(fluid, error) < 0)
            return -1;
    }
    return 0;
}

static int serve_as_recorded(const struct recording *recording, const struct platform *platform,
                             double *seconds, struct error *error)
{
    const struct workload *workload = recording->workload;
    const struct request *requests = workload->requests + workload->count - recording->count;
    struct fluid *fluid = fluid_new(platform, NULL, (uint32_t)workload->summary.files,
                                    platform->config->simulation.seed);
    int status = 0;

    for (size_t i = 0; status == 0 && i < recording->count; i++) {
        const struct recorded *row = &recording->rows[i];

        status =
            wait_until(fluid, (double)(requests[i].time - requests[0].time) / MICROS_PER_SECOND,
                       seconds, error);
        if (status < 0 || requests[i].op == OP_DELETE)
            continue;
        if (row->tier == NO_TIER)
            status = error_set(error, ERROR_INVALID,
                               "a recorded request has no tier; let a --policy place the files");
        else
            fluid_start(fluid, &(struct transfer){requests[i].file, row->tier, requests[i].size,
                                                  row->write, .client = true, .tag = i});
    }
    while (status == 0 && fluid_is_busy(fluid))
        status = wait_until(fluid, fluid_next_time(fluid), seconds, error);
    fluid_free(fluid);
    return status;
}

struct listening {
    double *seconds;
    size_t first; /* the position of the first request, after the listed files */
};

static void hear(void *context, size_t position, const struct logged_request *request)
{
    const struct listening *listening = context;

    listening->seconds[position - listening->first] = request->seconds;
}

static int run_policy(const struct recording *recording, const struct reenactment *how,
                      const struct platform *platform, double *seconds, struct error *error)
{
    struct run_plan plan = {how->config, recording->workload,
                            platform,    recording->jobs,
                            how->policy, .seed = how->config->simulation.seed};
    struct listening listening = {.seconds = seconds};
    struct outcome outcome = {0};
    struct workload *own = NULL;
    int status = 0;

    if (recording->jobs) {
        plan.workload = own = jobs_workload(recording->jobs, &how->config->jobs, error);
        status = own ? contents_apply(how->contents, own, error) : -1;
    } else {
        listening.first = recording->workload->count - recording->count;
        plan.logs = (struct run_logs){.on_response = hear, .context = &listening};
    }
    if (status == 0)
        status = run_simulate(&plan, &outcome, error);
    for (size_t i = 0; outcome.jobs && i < recording->count; i++)
        seconds[i] = outcome.jobs[i].io[false] + outcome.jobs[i].io[true];
    outcome_free(&outcome);
    workload_free(own);
    return status;
}

int recording_simulate(const struct recording *recording, const struct reenactment *how,
                       double *seconds, struct error *error)
{
    struct platform *platform = platform_new(how->config, error);

    if (!platform)
        return -1;

    int status = how->policy ? run_policy(recording, how, platform, seconds, error)
                             : serve_as_recorded(recording, platform, seconds, error);

    platform_free(platform);
    return status;
}
