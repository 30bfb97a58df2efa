/* Builds and checks the disks, links, controllers and faults that a config describes. */
#include "sim/model/platform.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/memory.h"
#include "common/text/suggest.h"
#include "sim/workload/sheet.h"

#define MAX_SAMPLES 10000000

static int blame(struct error *error, const char *key, const char *problem)
{
    return error_set(error, ERROR_INVALID, "%s: %s", key, problem);
}

static void add_component(struct platform *platform, struct component component)
{
    platform->components =
        xgrow(platform->components, &platform->capacity, platform->count + 1, sizeof component);
    platform->components[platform->count++] = component;
}

static void add_disks(struct platform *platform, unsigned tier)
{
    const struct tier_config *config = &platform->config->tiers[tier];

    platform->tiers[tier].first = (uint32_t)platform->count;
    for (unsigned i = 0; i < config->targets; i++) {
        char *name =
            config->targets > 1 ? xasprintf("%s.%u", config->name, i) : xstrdup(config->name);

        add_component(platform, (struct component){name, COMPONENT_DISK, .tier = tier});
    }
}

/* Adds what has this name, and returns how many that is. */
static size_t find_named(const struct platform *platform, const char *name,
                         struct component_list *list, struct suggestion *suggestion)
{
    size_t before = list->count;

    for (uint32_t i = 0; i < platform->count; i++) {
        const struct component *component = &platform->components[i];
        const char *owner =
            component->passage ? component->name : platform->config->tiers[component->tier].name;

        suggestion_offer(suggestion, owner);
        if (strcasecmp(name, component->name) != 0 && strcasecmp(name, owner) != 0)
            continue;
        list->at = xgrow(list->at, &list->capacity, list->count + 1, sizeof i);
        list->at[list->count++] = i;
    }
    return list->count - before;
}

int platform_find(const struct platform *platform, const char *names, struct component_list *list,
                  struct error *error)
{
    char *copy = xstrdup(names ? names : ""), *rest = copy;
    int status = 0;

    for (const char *name; status == 0 && (name = strsep(&rest, ", \t"));) {
        struct suggestion suggestion = {.typed = name};

        if (list->count > platform->count)
            status = error_set(error, ERROR_INVALID, "it names a component twice");
        else if (*name && !find_named(platform, name, list, &suggestion))
            status = error_set(
                error, ERROR_INVALID, "there is no tier, target, link or controller \"%s\"%s%s%s",
                name, suggestion.best ? "; did you mean \"" : "",
                suggestion.best ? suggestion.best : "", suggestion.best ? "\"?" : "");
    }
    free(copy);
    return status;
}

static int add_passage(struct platform *platform, const struct passage_config *passage,
                       enum component_kind kind, struct error *error)
{
    struct component_list same = {0};
    struct suggestion unused = {.typed = passage->name};
    bool taken = find_named(platform, passage->name, &same, &unused);

    free(same.at);
    add_component(platform, (struct component){xstrdup(passage->name), kind, .passage = passage});
    if (taken)
        error_set(error, ERROR_INVALID, "a tier, link or controller has this name; rename one");
    else if (passage->bandwidth == 0)
        blame(error, "bandwidth", "it is missing; give one, such as 1GB/s");
    else
        return 0;
    return error_wrap(error, "[%s %s]", kind == COMPONENT_LINK ? "link" : "controller",
                      passage->name);
}

static int find_passages(const struct platform *platform, const char *key, const char *names,
                         size_t most, struct component_list *list, struct error *error)
{
    if (platform_find(platform, names, list, error) < 0)
        return error_wrap(error, "%s", key);
    for (size_t i = 0; i < list->count; i++) {
        if (!platform->components[list->at[i]].passage)
            return blame(error, key, "it takes links and controllers, not tiers");
    }
    if (list->count > most)
        return error_set(error, ERROR_INVALID, "%s: it can name at most %zu", key, most);
    return 0;
}

static int take_sample(void *context, struct sheet *row, struct error *error)
{
    struct rate_samples *samples = context;
    double rate = 0, weight = 1;

    if (sheet_rate(row, 0, &rate, error) < 0 || sheet_number(row, 1, &weight, error) < 0)
        return -1;
    if (rate < 1 || rate > 1e15 || weight < 0 || weight > 1e15)
        return error_set(error, ERROR_INVALID,
                         "a bandwidth is from 1 B/s to 1 PB/s, and a weight from 0 to 10^15");
    if (samples->count == MAX_SAMPLES)
        return error_set(error, ERROR_INVALID, "there can be at most %d rows", MAX_SAMPLES);
    samples->at = xgrow(samples->at, &samples->capacity, samples->count + 1, sizeof *samples->at);
    weight += samples->count ? samples->at[samples->count - 1].cumulative_weight : 0;
    samples->at[samples->count++] = (struct rate_sample){rate, weight};
    return 0;
}

static int read_samples(struct rate_samples *samples, const char *key, const char *path,
                        struct error *error)
{
    static const struct sheet_column columns[] = {
        {"bandwidth bw rate", true}, {"weight count", false}, {0}};

    if (path && sheet_read(path, columns, take_sample, samples, error) < 0)
        return error_wrap(error, "%s", key);
    if (path && samples->at[samples->count - 1].cumulative_weight == 0)
        return blame(error, key, "every weight is 0");
    return 0;
}

static int prepare_tier(struct platform *platform, unsigned position, struct error *error)
{
    const struct tier_config *config = &platform->config->tiers[position];
    struct platform_tier *tier = &platform->tiers[position];
    bool last = position + 1 == platform->config->tier_count;
    bool limited = config->capacity.given && !(last && config->capacity.fraction > 0);

    if (config->stripe_count > config->targets)
        return blame(error, "stripe_count", "it is more than the tier's targets");
    if (config->allocation == ALLOCATION_WEIGHTED && !limited)
        return blame(error, "allocation",
                     "weighted goes by free space, so give a capacity in bytes");
    if ((config->contention == CONTENTION_TABLE) != (config->contention_table != NULL))
        return blame(error, "contention_table", "it and contention = table need each other");
    if (config->contention != CONTENTION_LINEAR && config->contention_slope != 0)
        return blame(error, "contention_slope", "it needs contention = linear");
    if (config->contention != CONTENTION_LOG && config->contention_constant != 1)
        return blame(error, "contention_constant", "it needs contention = log");
    if (curve_parse(&tier->contention, config->contention_table, 1e-6, 1e6, error) < 0)
        return error_wrap(error, "contention_table");
    if (find_passages(platform, "via", config->via, MAX_HOPS, &tier->via, error) < 0 ||
        find_passages(platform, "servers", config->servers, config->targets, &tier->servers,
                      error) < 0 ||
        read_samples(&tier->samples[0], "read_samples", config->read_samples, error) < 0)
        return -1;
    return read_samples(&tier->samples[1], "write_samples", config->write_samples, error);
}

static int prepare_hazards(const struct platform *platform, const struct fault_config *config,
                           struct platform_fault *fault, struct error *error)
{
    const char *tables[CONDITIONS] = {NULL, config->humidity_table, config->pressure_table,
                                      config->vibration_table};

    fault->random = config->mtbf > 0;
    for (size_t i = 0; i < CONDITIONS; i++) {
        const char *name = condition_names[i];
        bool used = i == CONDITION_TEMPERATURE ? config->activation_energy > 0 : tables[i] != NULL;

        if (curve_parse(&fault->tables[i], tables[i], 0, 1e12, error) < 0)
            return error_wrap(error, "%s_table", name);
        if (used && isnan(platform->environment.readings[0].values[i]))
            return error_set(error, ERROR_INVALID,
                             "%s%s: it needs a simulation.environment whose first row has a %s",
                             tables[i] ? name : "activation_energy", tables[i] ? "_table" : "",
                             name);
        fault->random |= tables[i] != NULL;
    }
    if (config->mtbf == 0 &&
        (config->shape != 1 || config->age > 0 || config->activation_energy > 0))
        return blame(error, "mtbf", "shape, age and activation_energy need one");
    return 0;
}

static int prepare_fault(struct platform *platform, size_t position, struct error *error)
{
    const struct fault_config *config = &platform->config->faults[position];
    struct platform_fault *fault = &platform->faults[position];

    if (platform_find(platform, config->component, &fault->components, error) < 0)
        return error_wrap(error, "component");
    if (!fault->components.count)
        return blame(error, "component", "it is missing; name a tier, link or controller");
    if (config->duration == 0)
        return blame(error, "duration", "it is missing; say how long the fault lasts");
    if (config->speed > 0 && config->speed < 1e-6)
        return blame(error, "speed", "it is 0 for an outage, or at least 0.000001");
    if (prepare_hazards(platform, config, fault, error) < 0)
        return -1;
    if (fault->random && (config->at > 0 || config->every > 0))
        return blame(error, config->at > 0 ? "at" : "every",
                     "a fault is scheduled or random, not both; split it in two");
    if (config->every > 0 && config->every <= config->duration)
        return blame(error, "every", "it must be longer than duration");
    return 0;
}

static int prepare(struct platform *platform, struct error *error)
{
    const struct config *config = platform->config;
    int status = 0;

    for (unsigned i = 0; i < config->tier_count; i++)
        add_disks(platform, i);
    for (size_t i = 0; status == 0 && i < config->link_count; i++)
        status = add_passage(platform, &config->links[i], COMPONENT_LINK, error);
    for (size_t i = 0; status == 0 && i < config->controller_count; i++)
        status = add_passage(platform, &config->controllers[i], COMPONENT_CONTROLLER, error);
    if (status < 0 ||
        find_passages(platform, "simulation.clients_via", config->simulation.clients_via, MAX_HOPS,
                      &platform->clients_via, error) < 0)
        return -1;
    if (!config->simulation.trace_sort)
        return blame(error, "simulation.trace_sort", "in the fluid model time cannot go back");
    if (environment_read(&platform->environment, config->simulation.environment, error) < 0)
        return error_wrap(error, "simulation.environment");
    for (unsigned i = 0; i < config->tier_count; i++) {
        if (prepare_tier(platform, i, error) < 0)
            return error_wrap(error, "[tier %s]", config->tiers[i].name);
    }
    for (size_t i = 0; i < config->fault_count; i++) {
        if (prepare_fault(platform, i, error) < 0)
            return error_wrap(error, "[fault %s]", config->faults[i].name);
    }
    return 0;
}

struct platform *platform_new(const struct config *config, struct error *error)
{
    struct platform *platform = xcalloc(1, sizeof *platform);

    platform->config = config;
    platform->faults = xcalloc(config->fault_count + 1, sizeof *platform->faults);
    if (prepare(platform, error) == 0)
        return platform;
    platform_free(platform);
    return NULL;
}

void platform_free(struct platform *platform)
{
    if (!platform)
        return;
    for (size_t i = 0; i < platform->count; i++)
        free(platform->components[i].name);
    for (size_t i = 0; i < platform->config->tier_count; i++) {
        free(platform->tiers[i].via.at);
        free(platform->tiers[i].servers.at);
        free(platform->tiers[i].samples[0].at);
        free(platform->tiers[i].samples[1].at);
    }
    for (size_t i = 0; i < platform->config->fault_count; i++)
        free(platform->faults[i].components.at);
    environment_free(&platform->environment);
    free(platform->clients_via.at);
    free(platform->components);
    free(platform->faults);
    free(platform);
}

bool platform_is_described(const struct config *config)
{
    for (const struct tier_config *tier = config->tiers; tier < config->tiers + config->tier_count;
         tier++) {
        if (tier->write_latency > 0 || tier->write_bandwidth > 0 || tier->mixed_bandwidth > 0 ||
            tier->contention || tier->read_samples || tier->write_samples || tier->targets > 1)
            return true;
    }
    return config->link_count || config->controller_count || config->fault_count;
}

size_t platform_path(const struct platform *platform, uint32_t target, bool client, uint32_t *path)
{
    const struct platform_tier *tier = &platform->tiers[platform->components[target].tier];
    size_t count = 0;

    path[count++] = target;
    if (tier->servers.count)
        path[count++] = tier->servers.at[(target - tier->first) % tier->servers.count];
    for (size_t i = 0; i < tier->via.count; i++)
        path[count++] = tier->via.at[i];
    for (size_t i = 0; client && i < platform->clients_via.count; i++)
        path[count++] = platform->clients_via.at[i];
    return count;
}

void platform_unloaded(const struct platform *platform, unsigned tier, double *latency,
                       double *bandwidth)
{
    const struct tier_config *config = &platform->config->tiers[tier];
    size_t servers = MIN_OF(platform->tiers[tier].servers.count, config->stripe_count);
    uint32_t path[PATH_MAX_COMPONENTS];
    size_t count = platform_path(platform, platform->tiers[tier].first, true, path);

    *latency = config->latency;
    *bandwidth = config->bandwidth * (double)config->stripe_count;
    if (config->contention == CONTENTION_LOG)
        *bandwidth /= config->contention_constant;
    for (size_t i = 1; i < count; i++) {
        const struct passage_config *passage = platform->components[path[i]].passage;

        *latency += passage->latency;
        *bandwidth =
            fmin(*bandwidth, passage->bandwidth * (double)(i == 1 && servers ? servers : 1));
    }
}
