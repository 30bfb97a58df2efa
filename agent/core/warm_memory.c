/*
 * Loads a file's records into the processor's cache before its access.
 *
 * With millions of files, most of an access is spent waiting for memory, and one load tells where
 * the next is. So each expected file passes through stages, a few hints apart, and each stage reads
 * only what the one before it fetched.
 */
#include "agent/core/core.h"

void warm_memory(const struct placement *placement, uint32_t id)
{
    if (id >= placement->file_limit)
        return;
    prefetch_bytes(&placement->files[id], sizeof(struct file));
    prefetch(&placement->slots[id]);
    if (placement->policy->file_bytes)
        prefetch_bytes(policy_file(placement, id), placement->policy->file_bytes);
}

/* Reranking compares the file with its parent and children in the heap. */
static void warm_rank(const struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];
    const struct ranking *ranking = &placement->tiers[file->tier].ranking;

    if (!is_ranked(placement, file))
        return;

    size_t slot = placement->slots[id];

    prefetch(&ranking->ranks[slot]);
    prefetch(&ranking->ranks[slot / 2]);
    if (2 * slot + 1 < ranking->count)
        prefetch(&ranking->ranks[2 * slot + 1]);
}

void placement_expect(struct placement *placement, uint32_t file)
{
    uint32_t *stages = placement->expected[placement->expectations++ % EXPECT_GAP];

    for (unsigned stage = EXPECT_STAGES; stage-- > 1;) {
        uint32_t id = stages[stage - 1];

        stages[stage] = NO_FILE;
        if (!has_file(placement, id))
            continue;
        warm_rank(placement, id);
        if (placement->policy->leads_to) {
            stages[stage] = placement->policy->leads_to(placement, id);
            warm_memory(placement, stages[stage]);
        }
    }
    stages[0] = file;
    warm_memory(placement, file);
}
