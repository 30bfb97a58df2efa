/*
 * The paper's temperatures (section 6.1). Every warm file sits in one bucket of a wheel, by the
 * round of its last access or cooling, so a round visits only the files that are due to cool.
 */
#include <math.h>

#include "agent/core/core.h"

#define TENTH (FILE_ONE / 10)
/* How many files ahead a round fetches memory. */
#define COOLING_AHEAD 16
#define WARMING_CHANCE 0.3

static inline void set(struct placement *placement, uint32_t id, unsigned temperature)
{
    struct file *file = &placement->files[id];
    struct tier_ledger *tier = &placement->tiers[file->tier];
    int64_t change = (int64_t)temperature - file->temperature;
    unsigned bucket = placement->cooling_bucket;

    tier->temperature_sum += (uint64_t)change;
    tier->weighted_sum += (double)change * file->size;
    file->temperature = (uint16_t)temperature;
    if (temperature && file->cooling != bucket + 1)
        file_list_add(&placement->cooling[bucket], id);
    file->cooling = temperature ? (uint8_t)(bucket + 1) : 0;
}

void temperature_set(struct placement *placement, uint32_t id, unsigned temperature)
{
    set(placement, id, temperature);
}

static unsigned warmed(struct placement *placement, const struct file *file, double weight)
{
    double chance = WARMING_CHANCE * weight;

    if (placement->policy->warming == WARMING_STEADY)
        return file->temperature + (unsigned)ceil(chance * (FILE_ONE - file->temperature));
    if (placement->policy->warming == WARMING_PAPER_BY_SIZE && file->size)
        chance *= (double)ledger_bytes(placement) / placement->file_count / file->size;
    if (file->temperature > FILE_ONE / 2 || random_unit(&placement->random) >= chance)
        return file->temperature;
    return (6 + random_below(&placement->random, 5)) * TENTH;
}

void temperature_warm(struct placement *placement, uint32_t file, double weight)
{
    set(placement, file, warmed(placement, &placement->files[file], weight));
}

void temperature_end_round(struct placement *placement)
{
    unsigned bucket = (placement->cooling_bucket + 1) % COOLING_ROUNDS;
    struct file_list *due = &placement->cooling[bucket];
    size_t kept = 0;

    /* An id is stale if its file was touched since, and listed twice if it was used again. */
    for (size_t i = 0; i < due->count; i++) {
        struct file *file = &placement->files[due->ids[i]];

        if (i + COOLING_AHEAD < due->count)
            prefetch_bytes(&placement->files[due->ids[i + COOLING_AHEAD]], sizeof(*file));
        if (file->present && file->cooling == bucket + 1) {
            file->cooling = 0;
            due->ids[kept++] = due->ids[i];
        }
    }
    /* The bucket is refilled in place, never ahead of where it is read. */
    placement->cooling_bucket = bucket;
    due->count = 0;
    for (size_t i = 0; i < kept; i++) {
        uint32_t id = due->ids[i];
        unsigned temperature = placement->files[id].temperature;

        set(placement, id, temperature > TENTH ? temperature - TENTH : 0);
        if (placement->policy->warming != WARMING_STEADY)
            ledger_rerank(placement, id);
    }
}
