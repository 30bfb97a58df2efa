/*
 * What a mover run from cron does: every so often, sort all files by decayed popularity and fill
 * the tiers from the top. It is the one policy that passes over every file.
 */
#include <math.h>
#include <stdlib.h>

#include "agent/core/core.h"
#include "agent/policy/policies.h"
#include "common/base/memory.h"

/* A file's own state is one float: its popularity at its latest access. */

static double half_lives(const struct placement *placement, uint64_t requests)
{
    return (double)requests / placement->config->policy.popularity_half_life;
}

static void observe(struct placement *placement, uint32_t file)
{
    float *popularity = policy_file(placement, file);
    uint64_t idle = placement->requests - placement->files[file].last;

    *popularity = (float)(*popularity * exp2(-half_lives(placement, idle)) + 1);
}

/* The logarithm of the popularity, referred to request 0, so that time does not change it. */
static double worth(const struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];
    const float *popularity = policy_file(placement, id);
    double bytes = placement->config->policy.popularity_per_byte ? MAX_OF(file->size, 1) : 1;

    return log2(fmax(*popularity, 1e-30) / bytes) + half_lives(placement, file->last);
}

static int by_falling_worth(const void *left, const void *right)
{
    const struct rank *a = left, *b = right;

    if (a->worth != b->worth)
        return a->worth > b->worth ? -1 : 1;
    return (a->file > b->file) - (a->file < b->file);
}

static void decide(struct placement *placement, uint32_t accessed)
{
    (void)accessed;
    if (placement->requests % placement->config->policy.popularity_period ||
        bounds_hold_all(placement))
        return;

    struct rank *order = xcalloc(placement->seen_count, sizeof(*order));
    uint64_t filled[MAX_TIERS] = {0};
    size_t count = 0;

    for (uint32_t file = 0; file < placement->file_limit; file++) {
        if (placement->files[file].present && placement->files[file].accesses)
            order[count++] = (struct rank){worth(placement, file), file};
    }
    qsort(order, count, sizeof(*order), by_falling_worth);
    for (size_t i = 0; i < count; i++) {
        const struct file *file = &placement->files[order[i].file];

        for (unsigned to = 0; to < file->tier; to++) {
            struct wish wish = room_wish(order[i].file, to);

            wish.most_worth = order[i].worth;
            if (filled[to] + file->size <= ledger_limit(&placement->tiers[to]))
                room_move(placement, &wish);
        }
        filled[file->tier] += file->size;
    }
    free(order);
}

static void save_file(const struct placement *placement, uint32_t file, struct buffer *out)
{
    buffer_add_f32(out, *(const float *)policy_file(placement, file));
}

static bool load_file(struct placement *placement, uint32_t file, struct cursor *in)
{
    float popularity = cursor_f32(in);

    if (in->overrun || !isfinite(popularity) || popularity < 0)
        return false;
    *(float *)policy_file(placement, file) = popularity;
    return true;
}

const struct policy policy_popularity = {
    .name = "popularity",
    .rule = "Every popularity_period requests, the files are sorted by decayed popularity and the "
            "tiers are filled from the top.",
    .file_bytes = sizeof(float),
    .observe = observe,
    .decide = decide,
    .worth = worth,
    .save_file = save_file,
    .load_file = load_file,
};
