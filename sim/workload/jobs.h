/* Batch jobs, known by totals such as Darshan keeps: each reads, computes and then writes. */
#pragma once

#include <stdio.h>

#include "common/config/device.h"
#include "sim/workload/workload.h"

struct batch_job {
    char *name, *folders[2]; /* where it reads, and where it writes */
    double submit;           /* seconds after the first job's */
    uint64_t nodes, bytes[2];
    double walltime, compute;
    double recorded_io; /* seconds; 0 if the list does not say */
    size_t row;
};

/* In the order of submission. */
struct jobs {
    struct batch_job *at;
    size_t count, capacity;
    int64_t start; /* microseconds */
};

/* What became of a job in one run. */
struct job_times {
    double start, end;
    double io[2]; /* seconds spent reading, and writing */
};

struct jobs *jobs_read(const char *path, struct error *error);
void jobs_free(struct jobs *jobs);

/* How many files the job reads, or writes. */
uint32_t jobs_file_count(const struct batch_job *job, const struct jobs_config *config, bool write);
/*
 * Each job's reads and then its writes, all at the time of its submission: when they are really
 * made is for a run to find out. Fails if a job needs more nodes than there are.
 */
struct workload *jobs_workload(const struct jobs *jobs, const struct jobs_config *config,
                               struct error *error);
/* As CSV that jobs_read() reads. The caller checks `out` for errors. */
void jobs_write(const struct jobs *jobs, const struct job_times *times, FILE *out);
