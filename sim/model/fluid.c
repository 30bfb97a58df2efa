/*
 * A component is three resources, as a disk is in SimGrid: one for reads, one for writes, and one
 * that both share. Gates come after those. A flow's tag holds its transfer's slot and its target.
 */
#include "sim/model/fluid.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/random.h"
#include "sim/model/faults.h"
#include "sim/model/flows.h"
#include "sim/model/stripes.h"

#define MOST_FAULTS 5000000
/* A falling straight line would reach zero, and no transfer would ever end. */
#define LEAST_LINEAR_FACTOR 0.01
#define FLUID_STREAM UINT64_C(0x666c756964)

enum limit {
    LIMIT_READ,
    LIMIT_WRITE,
    LIMIT_BOTH,
    LIMITS,
};

struct device {
    double speed, set_speed;
    double operations[2], waited;
    uint32_t routes[2][2]; /* of a target, by write and client, plus 1; 0 until needed */
};

struct slot {
    struct transfer transfer;
    uint32_t flows_left;
    uint32_t next_unused; /* plus 1 */
};

struct limiter {
    double bandwidth;
    uint32_t next_unused;
};

struct fluid {
    const struct platform *platform;
    struct flows *flows;
    struct faults *faults;
    struct device *devices;
    struct stripes *stripes[MAX_TIERS];   /* NULL for a tier of one target */
    double sampled_against[MAX_TIERS][2]; /* the bandwidths at the start */
    struct random random;

    struct slot *slots;
    struct limiter *limiters; /* from 1 */
    size_t slot_capacity, limiter_capacity, busy;
    uint32_t slot_count, limiter_count, unused_slot, unused_limiter;
};

static double disk_bandwidth(const struct tier_config *tier, enum limit limit)
{
    double write = tier->write_bandwidth > 0 ? tier->write_bandwidth : tier->bandwidth;

    if (limit == LIMIT_BOTH)
        return tier->mixed_bandwidth > 0 ? tier->mixed_bandwidth : fmax(tier->bandwidth, write);
    return limit == LIMIT_WRITE ? write : tier->bandwidth;
}

static double contention_factor(const struct platform *platform, unsigned tier, double sharers)
{
    const struct tier_config *config = &platform->config->tiers[tier];

    switch (config->contention) {
    case CONTENTION_LINEAR:
        return fmax(1 + config->contention_slope * (sharers - 1), LEAST_LINEAR_FACTOR);
    case CONTENTION_TABLE:
        return curve_at(&platform->tiers[tier].contention, sharers);
    case CONTENTION_LOG:
        return 1 / (config->contention_constant + log(sharers));
    default:
        return 1;
    }
}

static uint32_t limiter_resource(const struct fluid *fluid, uint32_t limiter)
{
    return (uint32_t)fluid->platform->count * LIMITS + limiter;
}

static double capacity_of(const void *context, uint32_t resource, uint32_t sharers)
{
    const struct fluid *fluid = context;
    const struct platform *platform = fluid->platform;

    if (resource >= limiter_resource(fluid, 0))
        return fluid->limiters[resource - limiter_resource(fluid, 0)].bandwidth;

    const struct component *component = &platform->components[resource / LIMITS];
    double speed = fluid->devices[resource / LIMITS].speed;

    if (component->passage)
        return speed * component->passage->bandwidth;
    return speed * disk_bandwidth(&platform->config->tiers[component->tier], resource % LIMITS) *
           contention_factor(platform, component->tier, sharers);
}

static bool is_reachable(const void *context, unsigned tier, unsigned target)
{
    const struct fluid *fluid = context;
    uint32_t path[PATH_MAX_COMPONENTS];
    size_t count =
        platform_path(fluid->platform, fluid->platform->tiers[tier].first + target, false, path);

    while (count && fluid->devices[path[count - 1]].speed > 0)
        count--;
    return count == 0;
}

struct fluid *fluid_new(const struct platform *platform, const struct tier_terms *terms,
                        uint32_t files, uint64_t seed)
{
    struct fluid *fluid = xcalloc(1, sizeof *fluid);

    fluid->platform = platform;
    fluid->flows = flows_new(capacity_of, fluid);
    fluid->faults = faults_new(platform, seed);
    fluid->devices = xcalloc(platform->count, sizeof *fluid->devices);
    fluid->random.state = seed ^ FLUID_STREAM;
    for (size_t i = 0; i < platform->count; i++)
        fluid->devices[i].speed = fluid->devices[i].set_speed = 1;
    for (unsigned tier = 0; tier < platform->config->tier_count; tier++) {
        const struct tier_config *config = &platform->config->tiers[tier];
        bool limited = terms && terms[tier].capacity != UNLIMITED;
        double capacity = limited ? (double)terms[tier].capacity : INFINITY;

        fluid->sampled_against[tier][false] = disk_bandwidth(config, LIMIT_READ);
        fluid->sampled_against[tier][true] = disk_bandwidth(config, LIMIT_WRITE);
        if (config->targets > 1)
            fluid->stripes[tier] = stripes_new(
                &(struct stripes_setup){config, tier, capacity / (double)config->targets, files,
                                        random_next(&fluid->random), is_reachable, fluid});
    }
    return fluid;
}

void fluid_free(struct fluid *fluid)
{
    if (!fluid)
        return;
    for (unsigned tier = 0; tier < MAX_TIERS; tier++)
        stripes_free(fluid->stripes[tier]);
    flows_free(fluid->flows);
    faults_free(fluid->faults);
    free(fluid->devices);
    free(fluid->slots);
    free(fluid->limiters);
    free(fluid);
}

void fluid_place(struct fluid *fluid, uint32_t file, unsigned tier, uint64_t size)
{
    if (fluid->stripes[tier])
        stripes_place(fluid->stripes[tier], file, size);
}

void fluid_vacate(struct fluid *fluid, uint32_t file, unsigned tier)
{
    if (fluid->stripes[tier])
        stripes_vacate(fluid->stripes[tier], file);
}

uint32_t fluid_open_limiter(struct fluid *fluid, double bandwidth)
{
    uint32_t limiter = fluid->unused_limiter ? fluid->unused_limiter : ++fluid->limiter_count;

    fluid->limiters =
        xgrow(fluid->limiters, &fluid->limiter_capacity, limiter + 1, sizeof *fluid->limiters);
    fluid->unused_limiter = fluid->limiters[limiter].next_unused;
    fluid->limiters[limiter] = (struct limiter){.bandwidth = bandwidth};
    return limiter;
}

void fluid_close_limiter(struct fluid *fluid, uint32_t limiter)
{
    if (limiter == NO_LIMITER)
        return;
    fluid->limiters[limiter].next_unused = fluid->unused_limiter;
    fluid->unused_limiter = limiter;
}

static uint32_t route_of(struct fluid *fluid, const struct transfer *transfer, const uint32_t *path,
                         size_t length)
{
    uint32_t *known = &fluid->devices[path[0]].routes[transfer->write][transfer->client];
    uint32_t resources[ROUTE_MAX_RESOURCES];
    size_t count = 0;

    if (*known && transfer->limiter == NO_LIMITER)
        return *known - 1;
    for (size_t i = 0; i < length; i++) {
        const struct passage_config *passage = fluid->platform->components[path[i]].passage;

        resources[count++] = path[i] * LIMITS + (transfer->write ? LIMIT_WRITE : LIMIT_READ);
        if (!passage || !passage->duplex)
            resources[count++] = path[i] * LIMITS + LIMIT_BOTH;
    }
    if (transfer->limiter != NO_LIMITER) {
        resources[count++] = limiter_resource(fluid, transfer->limiter);
        return flows_route(fluid->flows, resources, count);
    }
    *known = flows_route(fluid->flows, resources, count) + 1;
    return *known - 1;
}

/* A slowdown stretches latency too. In an outage the flow does the waiting. */
static double latency_of(const struct fluid *fluid, const struct transfer *transfer,
                         const uint32_t *path, size_t length)
{
    const struct tier_config *tier = &fluid->platform->config->tiers[transfer->tier];
    double disk = transfer->write && tier->write_latency > 0 ? tier->write_latency : tier->latency;
    double total = 0;

    for (size_t i = 0; i < length; i++) {
        double speed = fluid->devices[path[i]].speed;

        total += (i ? fluid->platform->components[path[i]].passage->latency : disk) /
                 (speed > 0 ? speed : 1);
    }
    return total;
}

/* An access that draws half the usual bandwidth needs twice the work for its bytes. */
static double draw_effort(struct fluid *fluid, const struct transfer *transfer)
{
    const struct rate_samples *samples =
        &fluid->platform->tiers[transfer->tier].samples[transfer->write];

    if (!samples->count)
        return 1;

    size_t low = 0, high = samples->count - 1;
    double mark = random_unit(&fluid->random) * samples->at[high].cumulative_weight;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (samples->at[middle].cumulative_weight > mark)
            high = middle;
        else
            low = middle + 1;
    }
    return fluid->sampled_against[transfer->tier][transfer->write] / samples->at[low].rate;
}

static void start_flow(struct fluid *fluid, uint32_t slot, uint32_t target, uint64_t bytes)
{
    const struct transfer *transfer = &fluid->slots[slot].transfer;
    uint32_t path[PATH_MAX_COMPONENTS];
    size_t length = platform_path(fluid->platform, target, transfer->client, path);

    fluid->slots[slot].flows_left++;
    flows_start(fluid->flows, route_of(fluid, transfer, path, length),
                transfer->delay + latency_of(fluid, transfer, path, length),
                (double)bytes * draw_effort(fluid, transfer), (double)bytes,
                (uint64_t)slot << 32 | target);
}

void fluid_start(struct fluid *fluid, const struct transfer *transfer)
{
    const struct tier_config *config = &fluid->platform->config->tiers[transfer->tier];
    struct stripes *stripes = fluid->stripes[transfer->tier];
    uint32_t first = fluid->platform->tiers[transfer->tier].first;
    uint32_t slot = fluid->unused_slot ? fluid->unused_slot - 1 : fluid->slot_count++;

    fluid->slots = xgrow(fluid->slots, &fluid->slot_capacity, slot + 1, sizeof *fluid->slots);
    fluid->unused_slot = fluid->slots[slot].next_unused;
    fluid->slots[slot] = (struct slot){.transfer = *transfer};
    fluid->slots[slot].transfer.began = fluid_now(fluid);
    fluid->busy++;
    if (!stripes) {
        start_flow(fluid, slot, first, transfer->bytes);
        return;
    }

    const uint16_t *targets = stripes_layout(stripes, transfer->file, transfer->bytes);

    for (unsigned i = 0; i < config->stripe_count; i++) {
        uint64_t bytes = stripes_share(config, transfer->bytes, i);

        if (bytes || i == 0)
            start_flow(fluid, slot, first + targets[i], bytes);
    }
}

/* Returns true if that was its transfer's last flow. */
static bool end_flow(struct fluid *fluid, uint64_t tag, struct transfer *ended)
{
    uint32_t position = (uint32_t)(tag >> 32), path[PATH_MAX_COMPONENTS];
    struct slot *slot = &fluid->slots[position];
    size_t length = platform_path(fluid->platform, (uint32_t)tag, slot->transfer.client, path);

    for (size_t i = 0; i < length; i++) {
        fluid->devices[path[i]].operations[slot->transfer.write]++;
        fluid->devices[path[i]].waited += fluid_now(fluid) - slot->transfer.began;
    }
    if (--slot->flows_left)
        return false;
    *ended = slot->transfer;
    slot->next_unused = fluid->unused_slot;
    fluid->unused_slot = position + 1;
    fluid->busy--;
    return true;
}

static void update_speed(struct fluid *fluid, uint32_t component)
{
    struct device *device = &fluid->devices[component];

    device->speed = device->set_speed * faults_speed(fluid->faults, component);
    for (uint32_t limit = 0; limit < LIMITS; limit++)
        flows_refresh(fluid->flows, component * LIMITS + limit);
}

enum fluid_event fluid_advance(struct fluid *fluid, double until, struct transfer *ended)
{
    double fault = faults_next_time(fluid->faults);
    uint64_t tag;

    while (flows_advance(fluid->flows, fmin(until, fault), &tag)) {
        if (end_flow(fluid, tag, ended))
            return FLUID_TRANSFER_ENDED;
    }
    if (fault > until)
        return FLUID_NOTHING;
    update_speed(fluid, faults_step(fluid->faults));
    return FLUID_HEALTH_CHANGED;
}

int fluid_check(const struct fluid *fluid, struct error *error)
{
    if (faults_count(fluid->faults) <= MOST_FAULTS)
        return 0;
    return error_set(error, ERROR_INVALID,
                     "[fault]: the run has had %d faults and is not over; raise every or mtbf, "
                     "and see that outages leave some time between them",
                     MOST_FAULTS);
}

bool fluid_is_busy(const struct fluid *fluid)
{
    return fluid->busy > 0;
}

double fluid_now(const struct fluid *fluid)
{
    return flows_now(fluid->flows);
}

double fluid_next_time(struct fluid *fluid)
{
    return fmin(flows_next_time(fluid->flows), faults_next_time(fluid->faults));
}

void fluid_retune(struct fluid *fluid)
{
    for (uint32_t component = 0; component < fluid->platform->count; component++)
        update_speed(fluid, component);
}

void fluid_set_speed(struct fluid *fluid, uint32_t component, double speed)
{
    fluid->devices[component].set_speed = speed;
    update_speed(fluid, component);
}

bool fluid_tier_is_up(const struct fluid *fluid, unsigned tier)
{
    for (unsigned target = 0; target < fluid->platform->config->tiers[tier].targets; target++) {
        if (is_reachable(fluid, tier, target))
            return true;
    }
    return false;
}

uint64_t fluid_fault_count(const struct fluid *fluid)
{
    return faults_count(fluid->faults);
}

void fluid_view(const struct fluid *fluid, uint32_t id, struct component_view *view)
{
    const struct component *component = &fluid->platform->components[id];
    const struct stripes *stripes = component->passage ? NULL : fluid->stripes[component->tier];
    const struct device *device = &fluid->devices[id];

    *view = (struct component_view){device->speed, NAN, .waited = device->waited};
    if (stripes)
        view->used =
            (double)stripes_used(stripes, id - fluid->platform->tiers[component->tier].first);
    for (uint32_t limit = 0; limit < LIMITS; limit++) {
        struct flow_totals totals = flows_totals(fluid->flows, id * LIMITS + limit);

        view->busy[limit] = totals.busy;
        if (limit == LIMIT_BOTH)
            continue;
        view->bytes[limit] = totals.bytes;
        view->operations[limit] = device->operations[limit];
        view->queue += totals.sharers;
    }
}
