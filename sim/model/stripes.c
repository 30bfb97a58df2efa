/* Allocates each file's stripes to a tier's targets, in turn or by free space. */
#include "sim/model/stripes.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/random.h"

struct layout {
    uint64_t placed; /* bytes */
    uint16_t targets[];
};

struct stripes {
    struct stripes_setup setup;
    struct layout **layouts;
    uint64_t *used;
    bool *chosen; /* for the layout in hand */
    unsigned next, cycle_start;
    struct random random;
};

struct stripes *stripes_new(const struct stripes_setup *setup)
{
    struct stripes *stripes = xmalloc(sizeof *stripes);

    *stripes = (struct stripes){
        .setup = *setup,
        .layouts = xcalloc(setup->files, sizeof(struct layout *)),
        .used = xcalloc(setup->config->targets, sizeof *stripes->used),
        .chosen = xcalloc(setup->config->targets, sizeof *stripes->chosen),
        .random = {setup->seed},
    };
    return stripes;
}

void stripes_free(struct stripes *stripes)
{
    if (!stripes)
        return;
    for (uint32_t i = 0; i < stripes->setup.files; i++)
        free(stripes->layouts[i]);
    free(stripes->layouts);
    free(stripes->used);
    free(stripes->chosen);
    free(stripes);
}

uint64_t stripes_share(const struct tier_config *config, uint64_t bytes, unsigned position)
{
    uint64_t row = config->stripe_size * config->stripe_count, rest = bytes % row;
    uint64_t before = position * config->stripe_size;

    return bytes / row * config->stripe_size +
           (rest > before ? MIN_OF(rest - before, config->stripe_size) : 0);
}

static double free_space(const struct stripes *stripes, unsigned target)
{
    return fmax(stripes->setup.capacity - (double)stripes->used[target], 0);
}

static bool is_reachable(const struct stripes *stripes, unsigned target)
{
    return stripes->setup.reachable(stripes->setup.context, stripes->setup.tier, target);
}

static bool suits(const struct stripes *stripes, unsigned target, uint64_t bytes)
{
    return !stripes->chosen[target] && free_space(stripes, target) >= (double)bytes &&
           is_reachable(stripes, target);
}

static bool goes_by_weight(const struct stripes *stripes)
{
    const struct tier_config *config = stripes->setup.config;
    double least = INFINITY, most = 0;

    if (config->allocation != ALLOCATION_AUTO || isinf(stripes->setup.capacity))
        return config->allocation == ALLOCATION_WEIGHTED;
    for (unsigned target = 0; target < config->targets; target++) {
        least = fmin(least, free_space(stripes, target));
        most = fmax(most, free_space(stripes, target));
    }
    return most - least > config->imbalance * most;
}

/* The tier has room for the file, so if no target suits, a full or even a failed one must do. */
static unsigned next_in_turn(struct stripes *stripes, uint64_t bytes)
{
    unsigned count = (unsigned)stripes->setup.config->targets;

    for (unsigned tried = 0;; tried++) {
        unsigned target = stripes->next;

        stripes->next = target + 1 < count ? target + 1 : 0;
        if (tried < count
                ? suits(stripes, target, bytes)
                : !stripes->chosen[target] && (tried >= 2 * count || is_reachable(stripes, target)))
            return target;
    }
}

/* In proportion to free space. */
static unsigned draw_by_weight(struct stripes *stripes, uint64_t bytes)
{
    unsigned count = (unsigned)stripes->setup.config->targets;
    double total = 0;

    for (unsigned target = 0; target < count; target++)
        total += suits(stripes, target, bytes) ? free_space(stripes, target) : 0;

    double left = total * random_unit(&stripes->random);

    for (unsigned target = 0; target < count; target++) {
        left -= suits(stripes, target, bytes) ? free_space(stripes, target) : 0;
        if (left < 0)
            return target;
    }
    return next_in_turn(stripes, bytes);
}

const uint16_t *stripes_layout(struct stripes *stripes, uint32_t file, uint64_t size)
{
    const struct tier_config *config = stripes->setup.config;

    if (stripes->layouts[file])
        return stripes->layouts[file]->targets;

    struct layout *layout = xcalloc(1, sizeof *layout + config->stripe_count * sizeof(uint16_t));
    bool weighted = goes_by_weight(stripes);

    for (unsigned i = 0; i < config->stripe_count; i++) {
        uint64_t bytes = stripes_share(config, size, i);
        unsigned target = weighted ? draw_by_weight(stripes, bytes) : next_in_turn(stripes, bytes);

        layout->targets[i] = (uint16_t)target;
        stripes->chosen[target] = true;
    }
    for (unsigned i = 0; i < config->stripe_count; i++)
        stripes->chosen[layout->targets[i]] = false;
    /* Slips by one after each cycle, or small files would fill the same few first stripes. */
    if (!weighted && config->stripe_count > 1 && stripes->next == stripes->cycle_start)
        stripes->cycle_start = stripes->next = (stripes->next + 1) % (unsigned)config->targets;
    stripes->layouts[file] = layout;
    return layout->targets;
}

void stripes_place(struct stripes *stripes, uint32_t file, uint64_t size)
{
    const uint16_t *targets = stripes_layout(stripes, file, size);

    stripes->layouts[file]->placed = size;
    for (unsigned i = 0; i < stripes->setup.config->stripe_count; i++)
        stripes->used[targets[i]] += stripes_share(stripes->setup.config, size, i);
}

void stripes_vacate(struct stripes *stripes, uint32_t file)
{
    struct layout *layout = stripes->layouts[file];

    for (unsigned i = 0; layout && i < stripes->setup.config->stripe_count; i++)
        stripes->used[layout->targets[i]] -=
            stripes_share(stripes->setup.config, layout->placed, i);
    free(layout);
    stripes->layouts[file] = NULL;
}

uint64_t stripes_used(const struct stripes *stripes, unsigned target)
{
    return stripes->used[target];
}
