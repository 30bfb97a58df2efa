/* Reads and writes the CSV of batch jobs, and turns jobs into requests. */
#include "sim/workload/jobs.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "sim/workload/sheet.h"

#define MAX_JOBS 10000000

enum {
    COLUMN_SUBMIT,
    COLUMN_JOB,
    COLUMN_NODES,
    COLUMN_READ_BYTES,
    COLUMN_WRITE_BYTES,
    COLUMN_WALLTIME,
    COLUMN_RUNTIME,
    COLUMN_COMPUTE,
    COLUMN_IO,
    COLUMN_READ_SECONDS,
    COLUMN_WRITE_SECONDS,
    COLUMN_META_SECONDS,
    COLUMN_INPUT,
    COLUMN_OUTPUT,
};

static const struct sheet_column columns[] = {
    {"submit submit_time start_time time", true},
    {"job job_id jobid id name", false},
    {"nodes nodes_used nnodes", false},
    {"read_bytes bytes_read total_bytes_read total_posix_bytes_read posix_bytes_read", true},
    {"write_bytes bytes_written total_bytes_written total_posix_bytes_written posix_bytes_written",
     true},
    {"walltime walltime_seconds timelimit", false},
    {"runtime run_time runtime_seconds elapsed", false},
    {"compute compute_seconds", false},
    {"io_seconds io_time", false},
    {"read_seconds read_time total_posix_f_read_time posix_f_read_time", false},
    {"write_seconds write_time total_posix_f_write_time posix_f_write_time", false},
    {"meta_seconds meta_time total_posix_f_meta_time posix_f_meta_time", false},
    {"input", false},
    {"output", false},
    {0},
};

static int read_durations(struct sheet *row, struct batch_job *job, struct error *error)
{
    double runtime = 0;

    for (size_t column = COLUMN_READ_SECONDS; column <= COLUMN_META_SECONDS; column++) {
        double part = 0;

        if (sheet_seconds(row, column, &part, error) < 0)
            return -1;
        job->recorded_io += part;
    }
    if (sheet_seconds(row, COLUMN_IO, &job->recorded_io, error) < 0 ||
        sheet_seconds(row, COLUMN_RUNTIME, &runtime, error) < 0)
        return -1;
    job->compute = fmax(runtime - job->recorded_io, 0);
    job->walltime = runtime;
    if (sheet_seconds(row, COLUMN_COMPUTE, &job->compute, error) < 0 ||
        sheet_seconds(row, COLUMN_WALLTIME, &job->walltime, error) < 0)
        return -1;
    if (job->walltime < 0.001)
        return error_set(error, ERROR_INVALID, "the job needs a walltime or a runtime above 0");
    return 0;
}

static char *folder_of(const struct sheet *row, size_t column, const char *job, const char *kind)
{
    const char *given = sheet_text(row, column);

    return *given ? xstrdup(given) : xasprintf("jobs/%s/%s", job, kind);
}

static int take_row(void *context, struct sheet *row, struct error *error)
{
    struct jobs *jobs = context;
    struct batch_job job = {.row = jobs->count};
    const char *name = sheet_text(row, COLUMN_JOB);
    int64_t submit = 0;
    double nodes = 1;

    if (jobs->count == MAX_JOBS)
        return error_set(error, ERROR_INVALID, "there can be at most %d jobs", MAX_JOBS);
    if (sheet_require(row, COLUMN_SUBMIT, error) < 0 ||
        sheet_time(row, COLUMN_SUBMIT, &submit, error) < 0 ||
        sheet_number(row, COLUMN_NODES, &nodes, error) < 0 ||
        sheet_size(row, COLUMN_READ_BYTES, &job.bytes[false], error) < 0 ||
        sheet_size(row, COLUMN_WRITE_BYTES, &job.bytes[true], error) < 0 ||
        read_durations(row, &job, error) < 0)
        return -1;
    if (nodes < 1 || nodes > 1e9 || nodes != floor(nodes))
        return error_set(error, ERROR_INVALID, "nodes: %g is no whole number from 1 to 10^9",
                         nodes);
    if (!jobs->count)
        jobs->start = submit;
    job.submit = (double)(submit - jobs->start) / MICROS_PER_SECOND;
    job.nodes = (uint64_t)nodes;
    job.name = *name ? xstrdup(name) : xasprintf("%zu", jobs->count + 1);
    job.folders[false] = folder_of(row, COLUMN_INPUT, job.name, "input");
    job.folders[true] = folder_of(row, COLUMN_OUTPUT, job.name, "output");
    jobs->at = xgrow(jobs->at, &jobs->capacity, jobs->count + 1, sizeof job);
    jobs->at[jobs->count++] = job;
    return 0;
}

static int by_submission(const void *left, const void *right)
{
    const struct batch_job *a = left, *b = right;

    if (a->submit != b->submit)
        return a->submit < b->submit ? -1 : 1;
    return (a->row > b->row) - (a->row < b->row);
}

struct jobs *jobs_read(const char *path, struct error *error)
{
    struct jobs *jobs = xcalloc(1, sizeof *jobs);

    if (sheet_read(path, columns, take_row, jobs, error) < 0) {
        jobs_free(jobs);
        return NULL;
    }
    qsort(jobs->at, jobs->count, sizeof *jobs->at, by_submission);
    jobs->start += llround(jobs->at[0].submit * MICROS_PER_SECOND);
    for (size_t i = jobs->count; i-- > 0;)
        jobs->at[i].submit -= jobs->at[0].submit;
    return jobs;
}

void jobs_free(struct jobs *jobs)
{
    if (!jobs)
        return;
    for (size_t i = 0; i < jobs->count; i++) {
        free(jobs->at[i].name);
        free(jobs->at[i].folders[false]);
        free(jobs->at[i].folders[true]);
    }
    free(jobs->at);
    free(jobs);
}

uint32_t jobs_file_count(const struct batch_job *job, const struct jobs_config *config, bool write)
{
    return (uint32_t)MIN_OF(job->bytes[write], write ? config->write_files : config->read_files);
}

static int add_phase(struct workload *workload, const struct batch_job *job, uint32_t files,
                     bool write, int64_t time, struct error *error)
{
    int status = 0;

    for (uint32_t i = 0; status == 0 && i < files; i++) {
        char *path = xasprintf("%s/%" PRIu32, job->folders[write], i);
        uint64_t size = job->bytes[write] / files + (i < job->bytes[write] % files);

        status = workload_add(workload, time, write ? OP_WRITE : OP_READ,
                              workload_file(workload, path), size, error);
        free(path);
    }
    return status;
}

struct workload *jobs_workload(const struct jobs *jobs, const struct jobs_config *config,
                               struct error *error)
{
    struct workload *workload = workload_new();
    int status = 0;

    for (const struct batch_job *job = jobs->at; status == 0 && job < jobs->at + jobs->count;
         job++) {
        int64_t time = jobs->start + llround(job->submit * MICROS_PER_SECOND);

        if (config->nodes && job->nodes > config->nodes)
            status = error_set(error, ERROR_INVALID,
                               "jobs.nodes: there are %" PRIu64 ", and job %.100s needs %" PRIu64,
                               config->nodes, job->name, job->nodes);
        for (int write = 0; status == 0 && write < 2; write++)
            status =
                add_phase(workload, job, jobs_file_count(job, config, write), write, time, error);
    }
    if (status == 0 && workload_finish(workload, error) == 0)
        return workload;
    workload_free(workload);
    return NULL;
}

void jobs_write(const struct jobs *jobs, const struct job_times *times, FILE *out)
{
    struct buffer text = {0};

    fputs("job,input,output,submit,nodes,walltime,compute,read_bytes,write_bytes,start,end,"
          "read_seconds,write_seconds,io_seconds\n",
          out);
    for (size_t i = 0; i < jobs->count; i++) {
        const struct batch_job *job = &jobs->at[i];
        const char *words[] = {job->name, job->folders[false], job->folders[true]};

        buffer_truncate(&text, 0);
        for (size_t word = 0; word < COUNT_OF(words); word++) {
            escape_csv(&text, words[word]);
            buffer_add_char(&text, ',');
        }
        fprintf(out,
                "%s%.6f,%" PRIu64 ",%.6f,%.6f,%" PRIu64 ",%" PRIu64 ",%.6f,%.6f,%.6f,%.6f,%.6f\n",
                buffer_text(&text), job->submit, job->nodes, job->walltime, job->compute,
                job->bytes[false], job->bytes[true], times[i].start, times[i].end,
                times[i].io[false], times[i].io[true], times[i].io[false] + times[i].io[true]);
    }
    buffer_free(&text);
}
