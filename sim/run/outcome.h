/* Everything that a run leaves behind, and how it is recorded along the way. */
#pragma once

#include "sim/model/inventory.h"
#include "sim/workload/jobs.h"
#include "sim/workload/workload.h"

/* The totals so far, at one point of a run. */
struct sample {
    double time, requests, accesses, rounds;
    double response_seconds, move_seconds, promotions, demotions, moved_bytes, money;
    struct {
        double used, requests;
        double promoted_in, demoted_in;
    } tiers[MAX_TIERS];
};

#define PICTURE_FRAMES 25
#define PICTURE_FILES 1000
#define PICTURE_BUSIEST 10

/* The heatmaps: an even sample of the files, at moments from the first request to the last. */
struct picture {
    uint32_t files[PICTURE_FILES + PICTURE_BUSIEST]; /* the sample, then the most requested */
    size_t sampled, count;
    struct frame {
        double time, requests, used[MAX_TIERS];
        /* A character for each file: its tier from 'a', or '-'; its temperature in tenths from 'a'.
         */
        char tiers[PICTURE_FILES + PICTURE_BUSIEST + 1];
        char temperatures[PICTURE_FILES + PICTURE_BUSIEST + 1];
    } frames[PICTURE_FRAMES + 1];
    size_t frame_count;
    struct buffer learned; /* the agents' rules, in words */
};

struct outcome {
    struct figures figures;
    struct workload_summary workload;
    bool rule_matched[MAX_RULES];
    struct sample *samples;
    size_t sample_count, sample_capacity;
    struct picture *picture;
    struct job_times *jobs; /* one for each, if the workload is of jobs */
};

/* Chooses the files to watch. One workload gives one choice. */
struct picture *picture_new(const struct workload *workload);
void picture_add_frame(struct picture *picture, const struct inventory *inventory,
                       const struct placement *placement);

void outcome_add_sample(struct outcome *outcome, double time);
void outcome_free(struct outcome *outcome);
