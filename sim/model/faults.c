/*
 * A random fault has two causes, whose rates add up as in SANgo: wear, a Weibull hazard that heat
 * multiplies by Arrhenius's factor, and the tables. The environment is constant between readings,
 * so each cause's time is drawn exactly, by spending an exponential draw on its integrated hazard.
 */
#include "sim/model/faults.h"

#include <stdlib.h>

#include "common/base/heap.h"
#include "common/base/memory.h"
#include "common/base/random.h"

#define BOLTZMANN 8.617333262e-5 /* eV/K */
#define ZERO_CELSIUS 273.15
#define YEAR_SECONDS (365.25 * 86400)
#define FAULT_STREAM UINT64_C(0x6661756c7473)

/* One fault of one component. */
struct exposure {
    size_t fault;
    uint32_t component;
    struct exposure *sibling; /* of the same component */
    struct random random;
    double born;
    uint64_t starts;
    bool active;
};

struct faults {
    const struct platform *platform;
    struct exposure *exposures, **first_of;
    struct heap changes;
    uint64_t count;
};

static double arrhenius(const struct fault_config *config, double celsius)
{
    if (config->activation_energy == 0)
        return 1;
    return exp(config->activation_energy / BOLTZMANN *
               (1 / (config->reference_temperature + ZERO_CELSIUS) - 1 / (celsius + ZERO_CELSIUS)));
}

static double table_rate(const struct platform_fault *fault, const struct climate *climate)
{
    double yearly = 0;

    for (size_t i = 0; i < CONDITIONS; i++)
        yearly += curve_at(&fault->tables[i], climate->values[i]);
    return yearly / YEAR_SECONDS;
}

static double draw_failure(const struct platform *platform, struct exposure *exposure, double from)
{
    const struct fault_config *config = &platform->config->faults[exposure->fault];
    const struct environment *environment = &platform->environment;
    double scale = config->mtbf / tgamma(1 + 1 / config->shape);
    double wear_left = -log1p(-random_unit(&exposure->random));
    double tables_left = -log1p(-random_unit(&exposure->random));

    for (size_t i = environment_find(environment, from);; i++) {
        const struct climate *climate = &environment->readings[i];
        double until = i + 1 < environment->count ? climate[1].time : INFINITY;
        double rate = table_rate(&platform->faults[exposure->fault], climate);
        double failure = rate > 0 ? from + tables_left / rate : INFINITY;

        if (scale > 0) {
            double heat = arrhenius(config, climate->values[CONDITION_TEMPERATURE]);
            double worn = pow((from - exposure->born) / scale, config->shape);
            double life = scale * pow(worn + wear_left / heat, 1 / config->shape);

            failure = fmin(failure, isfinite(worn) ? exposure->born + life : from);
            wear_left -= heat * (pow((until - exposure->born) / scale, config->shape) - worn);
        }
        if (failure <= until)
            return fmax(failure, from);
        tables_left -= rate * (until - from);
        from = until;
    }
}

static void schedule_start(struct faults *faults, struct exposure *exposure, double now)
{
    const struct fault_config *config = &faults->platform->config->faults[exposure->fault];
    double start = INFINITY;

    if (faults->platform->faults[exposure->fault].random)
        start = draw_failure(faults->platform, exposure, now);
    else if (!exposure->starts || config->every > 0)
        start = config->at + (double)exposure->starts * config->every;
    if (start < INFINITY)
        heap_push(&faults->changes, start, (uint32_t)(exposure - faults->exposures));
}

struct faults *faults_new(const struct platform *platform, uint64_t seed)
{
    struct faults *faults = xcalloc(1, sizeof *faults);
    struct random seeds = {seed ^ FAULT_STREAM};
    size_t count = 0;

    for (size_t i = 0; i < platform->config->fault_count; i++)
        count += platform->faults[i].components.count;
    faults->platform = platform;
    faults->exposures = xcalloc(count + 1, sizeof *faults->exposures);
    faults->first_of = xcalloc(platform->count, sizeof(struct exposure *));

    struct exposure *exposure = faults->exposures;

    for (size_t i = 0; i < platform->config->fault_count; i++) {
        for (size_t j = 0; j < platform->faults[i].components.count; j++, exposure++) {
            uint32_t component = platform->faults[i].components.at[j];

            *exposure = (struct exposure){i, component, faults->first_of[component],
                                          .random = {random_next(&seeds)},
                                          .born = -platform->config->faults[i].age};
            faults->first_of[component] = exposure;
            schedule_start(faults, exposure, 0);
        }
    }
    return faults;
}

void faults_free(struct faults *faults)
{
    heap_free(&faults->changes);
    free(faults->exposures);
    free(faults->first_of);
    free(faults);
}

double faults_next_time(const struct faults *faults)
{
    return heap_least(&faults->changes);
}

uint32_t faults_step(struct faults *faults)
{
    struct heap_entry change = heap_pop(&faults->changes);
    struct exposure *exposure = &faults->exposures[change.item];

    exposure->active = !exposure->active;
    if (exposure->active) {
        exposure->starts++;
        faults->count++;
        heap_push(&faults->changes,
                  change.key + faults->platform->config->faults[exposure->fault].duration,
                  change.item);
    } else {
        exposure->born = change.key;
        schedule_start(faults, exposure, change.key);
    }
    return exposure->component;
}

double faults_speed(const struct faults *faults, uint32_t component)
{
    double speed = 1;

    for (const struct exposure *at = faults->first_of[component]; at; at = at->sibling)
        speed *= at->active ? faults->platform->config->faults[at->fault].speed : 1;
    return speed;
}

uint64_t faults_count(const struct faults *faults)
{
    return faults->count;
}
