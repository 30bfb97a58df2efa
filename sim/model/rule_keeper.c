/* Confines files by the rules, and keeps a heap of the times at which an age rule changes. */
#include "sim/model/rule_keeper.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"

struct reminder {
    double due;
    uint32_t file;
};

struct times {
    double written, used;
    double due; /* of the one reminder that still counts */
};

struct rule_keeper {
    const struct inventory *inventory;
    struct placement *placement;
    const struct names *names;
    bool *matched;
    struct times *times;   /* by file; NULL unless a rule depends on age */
    struct reminder *heap; /* the earliest first */
    size_t count, capacity;
};

struct rule_keeper *rule_keeper_new(const struct inventory *inventory, struct placement *placement,
                                    const struct names *names, bool *matched)
{
    struct rule_keeper *keeper = xmalloc(sizeof *keeper);

    *keeper = (struct rule_keeper){inventory, placement, names, .matched = matched};
    if (rules_depend_on_age(inventory->config))
        keeper->times = xcalloc(names_limit(names), sizeof *keeper->times);
    return keeper;
}

void rule_keeper_free(struct rule_keeper *keeper)
{
    free(keeper->times);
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

/* When an age that counts from `start` passes `bound`; infinity if it has, or there is none. */
static double passing(double start, double bound, double now)
{
    /* Never before now, or rounding could make the same reminder due for ever. */
    return bound > 0 && bound >= now - start ? fmax(start + bound, now) : INFINITY;
}

static void remind_at_next_bound(struct rule_keeper *keeper, uint32_t file, struct times times)
{
    const struct config *config = keeper->inventory->config;
    double now = keeper->inventory->now;

    times.due = INFINITY;
    for (size_t i = 0; i < config->rule_count; i++) {
        const struct rule_config *rule = &config->rules[i];

        times.due = fmin(times.due, passing(times.written, rule->older_than, now));
        times.due = fmin(times.due, passing(times.written, rule->newer_than, now));
        times.due = fmin(times.due, passing(times.used, rule->unread_for, now));
    }
    keeper->times[file] = times;
    if (isfinite(times.due))
        push(keeper, (struct reminder){times.due, file});
}

static struct ruling judge(struct rule_keeper *keeper, uint32_t file, uint64_t size,
                           struct times times)
{
    const struct config *config = keeper->inventory->config;
    const char *path = names_text(keeper->names, file);
    double now = keeper->inventory->now;
    struct ages ages = {fmax(0, now - times.written), fmax(0, now - times.used)};

    /* Globs are written for the daemon's paths, which start with no slash. */
    while (*path == '/')
        path++;
    for (size_t i = 0; i < config->rule_count; i++)
        keeper->matched[i] =
            keeper->matched[i] || rule_matches(&config->rules[i], path, size, ages);
    if (keeper->times)
        remind_at_next_bound(keeper, file, times);
    return rules_apply(config, path, size, ages);
}

struct ruling rule_keeper_admit(struct rule_keeper *keeper, uint32_t file, uint64_t size,
                                double written)
{
    return judge(keeper, file, size, (struct times){.written = written, .used = written});
}

static void confine(struct rule_keeper *keeper, uint32_t file)
{
    uint64_t size = keeper->inventory->files[file].size;

    placement_confine(keeper->placement, file,
                      judge(keeper, file, size, keeper->times[file]).allowed);
}

/* Otherwise the file's reminder only comes early, and is then put off. */
void rule_keeper_note_use(struct rule_keeper *keeper, uint32_t file)
{
    if (!keeper->times)
        return;

    double idle = keeper->inventory->now - keeper->times[file].used;

    keeper->times[file].used = keeper->inventory->now;
    if (rules_heed_read(keeper->inventory->config, idle))
        confine(keeper, file);
}

void rule_keeper_update(struct rule_keeper *keeper)
{
    while (keeper->count && keeper->heap[0].due < keeper->inventory->now) {
        struct reminder reminder = pop(keeper);

        if (keeper->inventory->files[reminder.file].present &&
            keeper->times[reminder.file].due == reminder.due)
            confine(keeper, reminder.file);
    }
}
