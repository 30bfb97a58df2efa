/*
 * What `tierd sim` was asked for: every policy, at every point of a sweep, with every seed. The
 * runs go in parallel, and the results do not depend on how many threads there are.
 */
#pragma once

#include "sim/run/run.h"
#include "sim/workload/contents.h"
#include "sim/workload/meter.h"

#define STUDY_MAX_POINTS 1000
#define STUDY_MAX_RUNS 20000
#define BASELINE_POLICY "none"

/* Strings that the list owns. All zeros is empty. */
struct word_list {
    char **words;
    size_t count, capacity;
};

void word_list_add(struct word_list *list, const char *word);
/* Adds each part of "a,b,c", without the spaces around it. */
void word_list_split(struct word_list *list, const char *text);
/* Adds "KEY=VALUE". */
void word_list_add_setting(struct word_list *list, const char *key, const char *value);
void word_list_free(struct word_list *list);

struct study_request {
    const char *config_path, *scenario; /* each may be NULL */
    struct word_list traces, policies;
    struct word_list settings, sweeps; /* KEY=VALUE and KEY=A,B,C */
    unsigned threads;                  /* 0: one for each processor */
    const char *single_run;            /* the option, if any, that asks for exactly one run */
    const char *needs_fluid;           /* the option, if any, that only the fluid model can serve */
    bool with_moves, with_placements;  /* --moves, --placement-log */
    bool with_jobs;                    /* the settings name a file of jobs */
    bool with_samples, with_pictures;
};

struct sweep {
    char *key;
    struct word_list values;
};

/* One policy at one point. */
struct result {
    size_t point;
    const char *policy;
    struct outcome *runs; /* one for each seed */
    struct figures mean, interval;
};

struct study {
    const struct study_request *request;
    struct buffer source;       /* the config's text, with the reference tiers if they stand in */
    struct buffer title, notes; /* notes: a line each, for the user to read */
    struct word_list policies;
    uint64_t first_seed;
    size_t seed_count;

    struct sweep *sweeps;
    size_t sweep_count;
    struct config **configs; /* one for each point; the last sweep changes fastest */
    size_t point_count;
    struct platform **platforms; /* likewise; each is NULL but in the fluid model */
    struct contents *contents;   /* may be NULL */
    struct jobs *jobs;           /* likewise */

    struct workload *trace;    /* NULL for jobs or a synthetic workload */
    struct workload *pictured; /* what the pictures show: the first point's first seed */
    struct result *results;    /* by point, then policy */
    size_t result_count;
    struct outcome *outcomes;
    size_t outcome_count;
};

/* Reads and checks all the input. `request` must outlive the study. */
struct study *study_new(const struct study_request *request, struct meter *meter,
                        struct error *error);
/* Only a request for a `single_run` may have any logs. */
int study_run(struct study *study, const struct run_logs *logs, struct meter *meter,
              struct error *error);
/* Sets all but the policy and the outputs. The caller frees `*own`: a workload made for it, or
 * NULL. */
int study_plan(const struct study *study, size_t point, uint64_t seed, struct run_plan *plan,
               struct workload **own, struct error *error);
/* Writes the requests of the first point and seed. */
int study_write_trace(const struct study *study, FILE *out, struct error *error);
void study_free(struct study *study);

/* True if writing `path` would overwrite one of the study's inputs. */
bool study_reads(const struct study *study, const char *path);
const char *study_swept_value(const struct study *study, size_t point, size_t sweep);
/* A sentence or two on which policy wins at `point`, and by how much. */
void study_verdict(const struct study *study, size_t point, struct buffer *out);
