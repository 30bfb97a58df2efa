#include "sim/model/rule_keeper.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"

struct reminder {
    double due, written;
    uint32_t file;
};

struct rule_keeper {
    const struct inventory *inventory;
    struct placement *placement;
    const struct names *names;
    bool *matched;
    double *written;       /* by file; NULL unless a rule depends on age */
    struct reminder *heap; /* the earliest first */
    size_t count, capacity;
};

struct rule_keeper *rule_keeper_new(const struct inventory *inventory, struct placement *placement,
                                    const struct names *names, bool *matched)
{
    struct rule_keeper *keeper = xmalloc(sizeof *keeper);

    *keeper = (struct rule_keeper){inventory, placement, names, .matched = matched};
    if (rules_depend_on_age(inventory->config))
        keeper->written = xcalloc(names_limit(names), sizeof *keeper->written);
    return keeper;
}

void rule_keeper_free(struct rule_keeper *keeper)
{
    free(keeper->written);
    free(keeper->heap);
    free(keeper);
}

static void push(struct rule_keeper *keeper, struct reminder reminder)
{
    size_t at = keeper->count++;

    keeper->heap = xgrow(keeper->heap, &keeper->capacity, keeper->count, sizeof reminder);
    for (; at && keeper->heap[(at - 1) / 2].due > reminder.due; at = (at - 1) / 2)
        keeper->heap[at] = keeper->heap[(at - 1) / 2];
    keeper->heap[at] = reminder;
}

static struct reminder pop(struct rule_keeper *keeper)
{
    struct reminder *heap = keeper->heap, first = heap[0], last = heap[--keeper->count];
    size_t at = 0;

    for (size_t child; (child = 2 * at + 1) < keeper->count; at = child) {
        child += child + 1 < keeper->count && heap[child + 1].due < heap[child].due;
        if (last.due <= heap[child].due)
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return first;
}

static void remind_at_next_bound(struct rule_keeper *keeper, uint32_t file, double written,
                                 double age)
{
    const struct config *config = keeper->inventory->config;
    double next = INFINITY;

    for (size_t i = 0; i < 2 * config->rule_count; i++) {
        double bound = i % 2 ? config->rules[i / 2].older_than : config->rules[i / 2].newer_than;

        if (bound > 0 && bound >= age)
            next = fmin(next, bound);
    }
    keeper->written[file] = written;
    /* Never before now, or rounding could make the same reminder due for ever. */
    if (isfinite(next))
        push(keeper,
             (struct reminder){fmax(written + next, keeper->inventory->now), written, file});
}

struct ruling rule_keeper_admit(struct rule_keeper *keeper, uint32_t file, uint64_t size,
                                double written)
{
    const struct config *config = keeper->inventory->config;
    const char *path = names_text(keeper->names, file);
    double age = fmax(0, keeper->inventory->now - written);

    /* Globs are written for the daemon's paths, which start with no slash. */
    while (*path == '/')
        path++;
    for (size_t i = 0; i < config->rule_count; i++)
        keeper->matched[i] = keeper->matched[i] || rule_matches(&config->rules[i], path, size, age);
    if (keeper->written)
        remind_at_next_bound(keeper, file, written, age);
    return rules_apply(config, path, size, age);
}

void rule_keeper_update(struct rule_keeper *keeper)
{
    while (keeper->count && keeper->heap[0].due < keeper->inventory->now) {
        struct reminder reminder = pop(keeper);
        const struct stored_file *file = &keeper->inventory->files[reminder.file];

        if (!file->present || keeper->written[reminder.file] != reminder.written)
            continue;

        struct ruling ruling =
            rule_keeper_admit(keeper, reminder.file, file->size, reminder.written);

        placement_confine(keeper->placement, reminder.file, ruling.allowed);
    }
}
