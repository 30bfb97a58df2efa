/* Confines files by the rules, and keeps a heap of the times at which an age rule changes. */
#include "sim/model/rule_enforcer.h"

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

struct rule_enforcer {
    const struct inventory *inventory;
    struct placement *placement;
    const struct names *names;
    bool *matched;
    struct times *times;   /* by file; NULL unless a rule depends on age */
    struct reminder *heap; /* the earliest first */
    size_t count, capacity;
};

struct rule_enforcer *rule_enforcer_new(const struct inventory *inventory,
                                        struct placement *placement, const struct names *names,
                                        bool *matched)
{
    struct rule_enforcer *enforcer = xmalloc(sizeof *enforcer);

    *enforcer = (struct rule_enforcer){inventory, placement, names, .matched = matched};
    if (rules_depend_on_age(inventory->config))
        enforcer->times = xcalloc(names_limit(names), sizeof *enforcer->times);
    return enforcer;
}

void rule_enforcer_free(struct rule_enforcer *enforcer)
{
    free(enforcer->times);
    free(enforcer->heap);
    free(enforcer);
}

static void push(struct rule_enforcer *enforcer, struct reminder reminder)
{
    size_t at = enforcer->count++;

    enforcer->heap = xgrow(enforcer->heap, &enforcer->capacity, enforcer->count, sizeof reminder);
    for (; at && enforcer->heap[(at - 1) / 2].due > reminder.due; at = (at - 1) / 2)
        enforcer->heap[at] = enforcer->heap[(at - 1) / 2];
    enforcer->heap[at] = reminder;
}

static struct reminder pop(struct rule_enforcer *enforcer)
{
    struct reminder *heap = enforcer->heap, first = heap[0], last = heap[--enforcer->count];
    size_t at = 0;

    for (size_t child; (child = 2 * at + 1) < enforcer->count; at = child) {
        child += child + 1 < enforcer->count && heap[child + 1].due < heap[child].due;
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

static void remind_at_next_bound(struct rule_enforcer *enforcer, uint32_t file, struct times times)
{
    const struct config *config = enforcer->inventory->config;
    double now = enforcer->inventory->now;

    times.due = INFINITY;
    for (size_t i = 0; i < config->rule_count; i++) {
        const struct rule_config *rule = &config->rules[i];

        times.due = fmin(times.due, passing(times.written, rule->older_than, now));
        times.due = fmin(times.due, passing(times.written, rule->newer_than, now));
        times.due = fmin(times.due, passing(times.used, rule->unread_for, now));
    }
    enforcer->times[file] = times;
    if (isfinite(times.due))
        push(enforcer, (struct reminder){times.due, file});
}

static struct ruling judge(struct rule_enforcer *enforcer, uint32_t file, uint64_t size,
                           struct times times)
{
    const struct config *config = enforcer->inventory->config;
    const char *path = names_text(enforcer->names, file);
    double now = enforcer->inventory->now;
    struct ages ages = {fmax(0, now - times.written), fmax(0, now - times.used)};

    /* Globs are written for the daemon's paths, which start with no slash. */
    while (*path == '/')
        path++;
    for (size_t i = 0; i < config->rule_count; i++)
        enforcer->matched[i] =
            enforcer->matched[i] || rule_matches(&config->rules[i], path, size, ages);
    if (enforcer->times)
        remind_at_next_bound(enforcer, file, times);
    return rules_apply(config, path, size, ages);
}

struct ruling rule_enforcer_admit(struct rule_enforcer *enforcer, uint32_t file, uint64_t size,
                                  double written)
{
    return judge(enforcer, file, size, (struct times){.written = written, .used = written});
}

static void confine(struct rule_enforcer *enforcer, uint32_t file)
{
    uint64_t size = enforcer->inventory->files[file].size;

    placement_confine(enforcer->placement, file,
                      judge(enforcer, file, size, enforcer->times[file]).allowed);
}

/* Otherwise the file's reminder only comes early, and is then put off. */
void rule_enforcer_note_use(struct rule_enforcer *enforcer, uint32_t file)
{
    if (!enforcer->times)
        return;

    double idle = enforcer->inventory->now - enforcer->times[file].used;

    enforcer->times[file].used = enforcer->inventory->now;
    if (rules_heed_read(enforcer->inventory->config, idle))
        confine(enforcer, file);
}

void rule_enforcer_update(struct rule_enforcer *enforcer)
{
    while (enforcer->count && enforcer->heap[0].due < enforcer->inventory->now) {
        struct reminder reminder = pop(enforcer);

        if (enforcer->inventory->files[reminder.file].present &&
            enforcer->times[reminder.file].due == reminder.due)
            confine(enforcer, reminder.file);
    }
}
