/* Generates a workload step by step from a seed: its files, and the requests to them. */
#include "sim/workload/synthetic.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/random.h"

#define HOT 0.5F
#define COOLING 0.1F
#define MAX_POISSON_DRAWS 2e10
/* Keeps the requests apart from the policies, which are given the same seed. */
#define WORKLOAD_STREAM UINT64_C(0x776f726b6c6f6164)

/* A place in the order of popularity. A deleted file's successor takes over its slot. */
struct slot {
    uint32_t file, idle_steps;
    uint64_t size;
    float temperature;
    double cumulative_weight; /* zipf */
};

/* A request whose time is not yet known. */
struct draw {
    uint32_t file_or_slot;
    bool scan; /* then it names a file */
};

struct generator {
    const struct workload_config *config;
    struct workload *workload;
    struct random random;
    double size_shape;
    struct slot *slots;
    uint32_t slot_count;
    size_t slot_capacity;
    uint32_t *slot_of_file; /* NAME_NONE once it is deleted */
    uint32_t file_count;
    size_t file_capacity;
    uint32_t scan_at, scan_end;
    uint32_t next_in_order; /* sequential */
    /* series: how far each folder has been read, and the sitting under way */
    uint32_t *progress, folder, sitting_left;
    struct draw *draws;
    size_t draw_count, draw_capacity;
};

int synthetic_check(const struct workload_config *config, struct error *error)
{
    double steps = (double)config->steps, files = (double)config->files;

    if (config->grow_every)
        files += floor(steps / (double)config->grow_every) * (double)config->grow_by;

    bool poisson = config->pattern == PATTERN_POISSON;
    double per_step = poisson ? files * -expm1(-fmax(config->hot_rate, config->cold_rate))
                              : (double)config->requests_per_step;

    if (config->min_size > config->max_size || config->min_temperature > config->max_temperature)
        return error_set(error, ERROR_INVALID, "[workload]: a min_ value is above its max_ value");
    if (config->mean_size && (!config->min_size || config->mean_size <= config->min_size ||
                              config->mean_size >= config->max_size))
        return error_set(error, ERROR_INVALID,
                         "[workload]: mean_size must lie between min_size, of at least 1 byte, "
                         "and max_size");
    if (config->write_share + config->delete_share > 1)
        return error_set(error, ERROR_INVALID,
                         "[workload]: write_share and delete_share add up to more than 1");
    if (files > WORKLOAD_MAX_FILES || per_step * steps > WORKLOAD_MAX_REQUESTS ||
        (poisson && files * steps > MAX_POISSON_DRAWS) || steps * config->step > 1e12)
        return error_set(error, ERROR_INVALID,
                         "[workload]: too large, as a run holds at most %d requests and %d files; "
                         "lower steps or files",
                         WORKLOAD_MAX_REQUESTS, WORKLOAD_MAX_FILES);
    return 0;
}

/* The integral of x^(shape - 1) from 1 to e^span. */
static double power_integral(double shape, double span)
{
    return fabs(shape) < 1e-12 ? span : expm1(shape * span) / shape;
}

static double size_span(const struct workload_config *config)
{
    return log((double)config->max_size / (double)config->min_size);
}

/* Finds the power law on [min_size, max_size] that has the wanted mean, by bisection. */
static double fit_size_shape(const struct workload_config *config)
{
    double span = size_span(config), low = -600 / span, high = 600 / span;

    for (int i = 0; i < 100; i++) {
        double shape = (low + high) / 2;
        double mean = power_integral(shape + 1, span) / power_integral(shape, span);

        *(mean * (double)config->min_size < (double)config->mean_size ? &low : &high) = shape;
    }
    return fabs(low) < 1e-9 ? 1e-9 : low;
}

static double draw_between(struct generator *generator, double low, double high)
{
    return low + (high - low) * random_unit(&generator->random);
}

static uint64_t draw_size(struct generator *generator)
{
    const struct workload_config *config = generator->config;
    double unit = random_unit(&generator->random), shape = generator->size_shape;
    double size = (double)config->min_size;

    if (config->mean_size)
        size *= exp(log1p(unit * expm1(shape * size_span(config))) / shape);
    else
        size += unit * (double)(config->max_size - config->min_size + 1);
    return MIN_OF((uint64_t)size, config->max_size);
}

static int create_file(struct generator *generator, uint32_t position, enum op op, int64_t time,
                       struct error *error)
{
    struct slot *slot = &generator->slots[position];
    char name[32];

    snprintf(name, sizeof name, "d%" PRIu32 "/f%" PRIu32,
             (uint32_t)(generator->file_count / generator->config->folder_files),
             generator->file_count);
    slot->file = workload_file(generator->workload, name);
    slot->size = draw_size(generator);
    generator->workload->files[slot->file].first_temperature = slot->temperature;
    generator->slot_of_file = xgrow(generator->slot_of_file, &generator->file_capacity,
                                    ++generator->file_count, sizeof(uint32_t));
    generator->slot_of_file[slot->file] = position;
    return workload_add(generator->workload, time, op, slot->file, slot->size, error);
}

static int add_files(struct generator *generator, uint64_t count, enum op op, int64_t time,
                     struct error *error)
{
    const struct workload_config *config = generator->config;

    generator->slots = xgrow(generator->slots, &generator->slot_capacity,
                             generator->slot_count + count, sizeof(struct slot));
    while (count--) {
        uint32_t position = generator->slot_count++;
        struct slot *slot = &generator->slots[position];

        slot->temperature =
            (float)draw_between(generator, config->min_temperature, config->max_temperature);
        slot->cumulative_weight = pow(position + 1.0, -config->zipf_exponent) +
                                  (position ? slot[-1].cumulative_weight : 0);
        if (create_file(generator, position, op, time, error) < 0)
            return -1;
    }
    return 0;
}

/* Deals the files out to the slots afresh. Popularity stays with the slot. */
static void shuffle_files(struct generator *generator)
{
    for (uint32_t left = generator->slot_count; left > 0; left--) {
        struct slot *last = &generator->slots[left - 1];
        struct slot *other = &generator->slots[random_below(&generator->random, left)];
        struct slot held = *other;

        other->file = last->file;
        other->size = last->size;
        last->file = held.file;
        last->size = held.size;
        generator->slot_of_file[last->file] = left - 1;
    }
}

static void append_draw(struct generator *generator, struct draw draw)
{
    generator->draws =
        xgrow(generator->draws, &generator->draw_capacity, generator->draw_count + 1, sizeof draw);
    generator->draws[generator->draw_count++] = draw;
}

/* Puts the draw at a random place, so that a step's requests come in no order. */
static void add_draw(struct generator *generator, struct draw draw)
{
    size_t last = generator->draw_count;
    size_t place = random_below(&generator->random, (uint32_t)last + 1);

    append_draw(generator, draw);
    generator->draws[last] = generator->draws[place];
    generator->draws[place] = draw;
}

/* Sections 5.1 and 6.1 of the paper. As in its code, a step's arrivals make one request. */
static void draw_poisson(struct generator *generator)
{
    const struct workload_config *config = generator->config;
    double if_hot = -expm1(-config->hot_rate), if_cold = -expm1(-config->cold_rate);

    for (uint32_t position = 0; position < generator->slot_count; position++) {
        struct slot *slot = &generator->slots[position];
        bool hot = slot->temperature > HOT;

        if (random_unit(&generator->random) < (hot ? if_hot : if_cold)) {
            add_draw(generator, (struct draw){position, false});
            slot->idle_steps = 0;
            if (random_unit(&generator->random) < (hot ? config->cool_chance : config->heat_chance))
                slot->temperature = (float)draw_between(generator, 0, HOT) + (hot ? 0 : HOT);
        } else if (++slot->idle_steps == config->cool_after) {
            slot->idle_steps = 0;
            slot->temperature = fmaxf(0, slot->temperature - COOLING);
        }
    }
}

/* A rank below `count`, which is at most the number of slots. */
static uint32_t draw_zipf(struct generator *generator, uint32_t count)
{
    uint32_t low = 0, high = count - 1;
    double target = draw_between(generator, 0, generator->slots[high].cumulative_weight);

    while (low < high) {
        uint32_t middle = low + (high - low) / 2;

        if (generator->slots[middle].cumulative_weight > target)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

/* A viewer picks a series, and watches a few episodes from where the last sitting ended. */
static uint32_t draw_episode(struct generator *generator)
{
    const struct workload_config *config = generator->config;
    uint32_t length = (uint32_t)MIN_OF(config->folder_files, config->files);
    uint32_t folders = (uint32_t)config->files / length;

    if (!generator->progress)
        generator->progress = xcalloc(folders, sizeof *generator->progress);
    if (!generator->sitting_left) {
        generator->folder = draw_zipf(generator, folders);
        generator->sitting_left = 1 + random_below(&generator->random, (uint32_t)config->sitting);
    }
    generator->sitting_left--;
    return generator->folder * length + generator->progress[generator->folder]++ % length;
}

static void draw_request(struct generator *generator)
{
    enum workload_pattern pattern = generator->config->pattern;
    uint32_t count = generator->slot_count;

    if (pattern == PATTERN_ZIPF || pattern == PATTERN_UNIFORM) {
        add_draw(generator,
                 (struct draw){pattern == PATTERN_ZIPF ? draw_zipf(generator, count)
                                                       : random_below(&generator->random, count),
                               false});
        return;
    }
    append_draw(generator,
                (struct draw){pattern == PATTERN_SERIES ? draw_episode(generator)
                                                        : generator->next_in_order++ % count,
                              false});
}

/* The scan's reads keep their random places among the others, and take the order of their files. */
static void order_scan(struct generator *generator, uint32_t first)
{
    for (size_t i = 0; i < generator->draw_count; i++) {
        if (generator->draws[i].scan)
            generator->draws[i].file_or_slot = first++;
    }
}

static void draw_step(struct generator *generator, uint64_t step)
{
    const struct workload_config *config = generator->config;

    generator->draw_count = 0;
    if (config->pattern == PATTERN_POISSON)
        draw_poisson(generator);
    for (uint64_t i = 0; config->pattern != PATTERN_POISSON && i < config->requests_per_step; i++)
        draw_request(generator);
    if (step && config->scan_every && step % config->scan_every == 0 &&
        generator->scan_at == generator->scan_end) {
        generator->scan_at = 0;
        generator->scan_end = generator->file_count;
    }

    uint32_t first = generator->scan_at;

    for (uint64_t i = 0; i < config->scan_per_step && generator->scan_at < generator->scan_end; i++)
        add_draw(generator, (struct draw){generator->scan_at++, true});
    order_scan(generator, first);
}

static int emit(struct generator *generator, struct draw draw, int64_t time, struct error *error)
{
    const struct workload_config *config = generator->config;
    uint32_t position = draw.scan ? generator->slot_of_file[draw.file_or_slot] : draw.file_or_slot;

    if (position == NAME_NONE)
        return 0;

    const struct slot *slot = &generator->slots[position];
    double unit = draw.scan ? 1 : random_unit(&generator->random);

    if (unit >= config->delete_share) {
        enum op op = unit < config->delete_share + config->write_share ? OP_WRITE : OP_READ;
        bool part = op == OP_READ && config->read_bytes && config->read_bytes < slot->size;

        return workload_add(generator->workload, time, op, slot->file,
                            part ? config->read_bytes : slot->size, error);
    }
    generator->slot_of_file[slot->file] = NAME_NONE;
    if (workload_add(generator->workload, time, OP_DELETE, slot->file, 0, error) < 0)
        return -1;
    return create_file(generator, position, OP_WRITE, time, error);
}

/* Within a step. A random one is the least of the uniform times that remain. */
static double next_offset(struct generator *generator, double length, double previous, size_t draw)
{
    double count = (double)generator->draw_count;

    if (!generator->config->random_arrivals)
        return length * (double)draw / count;
    return length -
           (length - previous) * pow(random_unit(&generator->random), 1 / (count - (double)draw));
}

static int generate(struct generator *generator, struct error *error)
{
    const struct workload_config *config = generator->config;
    int64_t length = llround(config->step * MICROS_PER_SECOND);
    enum op first = config->start == START_BY_POLICY ? OP_PLACE : OP_ADOPT;

    if (add_files(generator, config->files, first, 0, error) < 0)
        return -1;
    /* Otherwise a policy that fills the fastest tier first would be handed the popular files. */
    if (config->pattern == PATTERN_ZIPF)
        shuffle_files(generator);
    for (uint64_t step = 0; step < config->steps; step++) {
        int64_t start = (int64_t)step * length;

        if (config->grow_every && (step + 1) % config->grow_every == 0 &&
            add_files(generator, config->grow_by, OP_ADOPT, start, error) < 0)
            return -1;
        if (step && config->shift_every && step % config->shift_every == 0)
            shuffle_files(generator);
        draw_step(generator, step);

        double offset = 0;

        for (size_t i = 0; i < generator->draw_count; i++) {
            offset = next_offset(generator, (double)length, offset, i);

            if (emit(generator, generator->draws[i], start + (int64_t)offset, error) < 0)
                return -1;
        }
    }
    if (workload_finish(generator->workload, error) < 0)
        return -1;
    /* Here the true temperatures are known. */
    for (uint32_t i = 0; config->pattern == PATTERN_POISSON && i < generator->slot_count; i++)
        generator->workload->files[generator->slots[i].file].last_temperature =
            generator->slots[i].temperature;
    return 0;
}

struct workload *synthetic_generate(const struct workload_config *config, uint64_t seed,
                                    struct error *error)
{
    struct generator generator = {
        .config = config,
        .workload = workload_new(),
        .random = {seed ^ WORKLOAD_STREAM},
        .size_shape = config->mean_size ? fit_size_shape(config) : 1,
    };

    if (generate(&generator, error) < 0) {
        error_prefix(error, "[workload]");
        workload_free(generator.workload);
        generator.workload = NULL;
    }
    free(generator.slots);
    free(generator.slot_of_file);
    free(generator.draws);
    free(generator.progress);
    return generator.workload;
}
