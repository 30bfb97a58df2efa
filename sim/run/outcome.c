/* Records a run's samples and heatmap frames as it goes. */
#include "sim/run/outcome.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"

static void offer_busiest(struct picture *picture, const struct workload *workload, uint32_t file)
{
    uint32_t *busiest = picture->files + picture->sampled;
    size_t at = picture->count - picture->sampled;

    if (at < PICTURE_BUSIEST)
        picture->count++;
    for (; at && workload->files[busiest[at - 1]].accesses < workload->files[file].accesses; at--) {
        if (at < PICTURE_BUSIEST)
            busiest[at] = busiest[at - 1];
    }
    if (at < PICTURE_BUSIEST)
        busiest[at] = file;
}

struct picture *picture_new(const struct workload *workload)
{
    struct picture *picture = xcalloc(1, sizeof *picture);
    uint64_t files = workload->summary.files;

    picture->count = picture->sampled = MIN_OF(files, PICTURE_FILES);
    for (size_t i = 0; i < picture->sampled; i++)
        picture->files[i] = (uint32_t)(i * files / picture->sampled);
    for (uint32_t file = 0; file < files; file++)
        offer_busiest(picture, workload, file);
    return picture;
}

void picture_add_frame(struct picture *picture, const struct inventory *inventory,
                       const struct placement *placement)
{
    struct frame *frame = &picture->frames[picture->frame_count++];

    frame->time = inventory->now;
    frame->requests = inventory->figures->requests;
    for (unsigned tier = 0; tier <= inventory->last; tier++)
        frame->used[tier] = (double)inventory->used[tier];
    for (size_t i = 0; i < picture->count; i++) {
        const struct stored_file *file = &inventory->files[picture->files[i]];
        double heat = file->present ? placement_temperature(placement, picture->files[i]) : 0;

        frame->tiers[i] = (char)(file->present ? 'a' + file->tier : '-');
        frame->temperatures[i] = (char)('a' + lround(10 * heat));
    }
}

void outcome_add_sample(struct outcome *outcome, double time)
{
    const struct figures *figures = &outcome->figures;
    struct sample sample = {
        .time = time,
        .requests = figures->requests,
        .accesses = figures->reads + figures->writes,
        .rounds = figures->rounds,
        .response_seconds = figures->response_seconds,
        .move_seconds = figures->move_seconds,
        .promotions = figures->promotions,
        .demotions = figures->demotions,
        .moved_bytes = figures->moved_bytes,
        .money = figures->money,
    };

    for (unsigned to = 0; to < MAX_TIERS; to++) {
        sample.tiers[to].used = figures->tiers[to].used;
        sample.tiers[to].requests = figures->tiers[to].requests;
        for (unsigned from = 0; from < MAX_TIERS; from++)
            *(to < from ? &sample.tiers[to].promoted_in : &sample.tiers[to].demoted_in) +=
                figures->transfers[from][to].moves;
    }
    outcome->samples = xgrow(outcome->samples, &outcome->sample_capacity, outcome->sample_count + 1,
                             sizeof sample);
    outcome->samples[outcome->sample_count++] = sample;
}

void outcome_free(struct outcome *outcome)
{
    if (outcome->picture)
        buffer_free(&outcome->picture->learned);
    free(outcome->picture);
    free(outcome->samples);
    free(outcome->jobs);
}
