/* What a real system took, for each request or each job, and what the fluid model makes of it. */
#pragma once

#include "sim/workload/contents.h"
#include "sim/workload/jobs.h"

#define NO_TIER UINT8_MAX

enum pace_class {
    CLASS_REGULAR,
    CLASS_SLOW,
    CLASS_FAST,
    CLASSES,
};

struct recorded {
    double seconds; /* 0 if there is nothing to compare, as for a delete */
    double bytes;
    uint8_t tier;
    bool write;
    /* Set by recording_sort_out(). */
    enum pace_class pace;
    bool outlier, held_out;
};

/* A row for each of the workload's requests, or for each job, in order of time. */
struct recording {
    struct recorded *rows;
    size_t count, capacity;
    struct workload *workload;
    struct jobs *jobs;
};

/* Reads time,op,path,size,tier,seconds. Requests that failed are left out. */
struct recording *recording_read_requests(const char *const *paths, size_t count,
                                          const struct config *config,
                                          const struct contents *contents, struct error *error);
struct recording *recording_read_jobs(const char *path, struct error *error);
void recording_free(struct recording *recording);

/* The part `trim` at each end of pace are outliers, and the last `holdout` of rows is held out. */
void recording_sort_out(struct recording *recording, double trim, double holdout);

struct reenactment {
    const struct config *config;
    const struct contents *contents; /* may be NULL */
    const char *policy;              /* NULL serves each request from the tier that did serve it */
};

/* Gives the simulated seconds of each row. */
int recording_simulate(const struct recording *recording, const struct reenactment *how,
                       double *seconds, struct error *error);
