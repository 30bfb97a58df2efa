/*
 * Flows on one route always get the same rate, so the solver sees routes, not flows. A route counts
 * the work that each of its flows has been given, and a flow ends when that count reaches its mark:
 * a change of rate touches no flow. After an event, only the routes connected to it through shared
 * resources are solved again. An event thus costs O(log flows), plus O(r log r) for r such routes.
 */
#include "sim/model/flows.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/heap.h"
#include "common/base/memory.h"
#include "common/base/names.h"

#define STALE_ENDS_ALLOWED 64

struct ids {
    uint32_t *at;
    size_t count, capacity;
};

struct resource {
    struct ids routes; /* those with flows */
    uint32_t sharers, unsolved;
    double capacity, spare;
    struct flow_totals totals, slopes; /* the totals hold at `since`, and rise by the slopes */
    double since;
    uint64_t visit;
    bool changed;
};

struct route {
    uint32_t *resources;
    size_t length;
    struct heap marks;
    double given, rate, since; /* for each flow; `given` holds at `since` */
    double yield;              /* the sum of its flows' bytes for a unit of work */
    uint64_t visit, end;       /* `end` is the serial of its entry in `ends`, or 0 */
    bool solved;
};

struct flow {
    uint64_t tag;
    double work, yield;
    uint32_t route;
};

struct flows {
    flows_capacity *capacity;
    const void *context;
    double now;

    struct resource *resources;
    struct route *routes;
    struct flow *pool;
    size_t resource_capacity, route_capacity, pool_capacity, pool_count, busy_routes;
    struct names *route_names;
    struct ids unused, changed;

    struct heap delayed; /* flows */
    struct heap ends;    /* of each connected set of routes, the one that ends a flow first */

    uint64_t visit;
    struct ids found_resources, found_routes;
    struct heap shares;
};

static void ids_add(struct ids *ids, uint32_t id)
{
    if (ids->count == ids->capacity)
        ids->at = xgrow(ids->at, &ids->capacity, ids->count + 1, sizeof id);
    ids->at[ids->count++] = id;
}

static void ids_remove(struct ids *ids, uint32_t id)
{
    size_t i = 0;

    while (ids->at[i] != id)
        i++;
    ids->at[i] = ids->at[--ids->count];
}

struct flows *flows_new(flows_capacity *capacity, const void *context)
{
    struct flows *flows = xmalloc(sizeof *flows);

    *flows = (struct flows){capacity, context, .route_names = names_new()};
    return flows;
}

void flows_free(struct flows *flows)
{
    for (size_t i = 0; i < flows->resource_capacity; i++)
        free(flows->resources[i].routes.at);
    for (size_t i = 0; i < flows->route_capacity; i++) {
        free(flows->routes[i].resources);
        heap_free(&flows->routes[i].marks);
    }
    names_free(flows->route_names);
    heap_free(&flows->delayed);
    heap_free(&flows->ends);
    heap_free(&flows->shares);
    free(flows->unused.at);
    free(flows->changed.at);
    free(flows->found_resources.at);
    free(flows->found_routes.at);
    free(flows->resources);
    free(flows->routes);
    free(flows->pool);
    free(flows);
}

uint32_t flows_route(struct flows *flows, const uint32_t *resources, size_t count)
{
    char name[sizeof *resources * 2 * ROUTE_MAX_RESOURCES + 1];
    size_t bytes = count * sizeof *resources;
    bool added;

    hex_encode(name, resources, bytes);

    uint32_t id = names_add(flows->route_names, name, &added);

    if (!added)
        return id;
    flows->routes = xgrow(flows->routes, &flows->route_capacity, id + 1, sizeof *flows->routes);
    flows->routes[id] = (struct route){memcpy(xmalloc(bytes), resources, bytes), .length = count};
    for (size_t i = 0; i < count; i++)
        flows->resources = xgrow(flows->resources, &flows->resource_capacity, resources[i] + 1,
                                 sizeof *flows->resources);
    return id;
}

void flows_refresh(struct flows *flows, uint32_t resource)
{
    if (resource >= flows->resource_capacity || flows->resources[resource].changed)
        return;
    flows->resources[resource].changed = true;
    ids_add(&flows->changed, resource);
}

struct flow_totals flows_totals(const struct flows *flows, uint32_t id)
{
    if (id >= flows->resource_capacity)
        return (struct flow_totals){0};

    const struct resource *resource = &flows->resources[id];
    double seconds = flows->now - resource->since;

    return (struct flow_totals){resource->totals.bytes + resource->slopes.bytes * seconds,
                                resource->totals.busy + resource->slopes.busy * seconds,
                                resource->totals.sharers + resource->slopes.sharers * seconds};
}

static void catch_up(const struct flows *flows, struct route *route)
{
    route->given += route->rate * (flows->now - route->since);
    route->since = flows->now;
}

static void find_resource(struct flows *flows, uint32_t id)
{
    struct resource *resource = &flows->resources[id];

    if (resource->visit == flows->visit)
        return;
    resource->visit = flows->visit;
    resource->totals = flows_totals(flows, id);
    resource->since = flows->now;
    resource->slopes = (struct flow_totals){.sharers = resource->sharers};
    if (resource->changed && resource->sharers)
        resource->capacity = flows->capacity(flows->context, id, resource->sharers);
    resource->changed = false;
    resource->spare = resource->capacity;
    resource->unsolved = resource->sharers;
    ids_add(&flows->found_resources, id);
}

/* Collects all that is connected to the resource, and readies it for solving. */
static void find_connected(struct flows *flows, uint32_t first)
{
    flows->visit++;
    flows->found_resources.count = flows->found_routes.count = 0;
    find_resource(flows, first);
    for (size_t i = 0; i < flows->found_resources.count; i++) {
        const struct ids *routes = &flows->resources[flows->found_resources.at[i]].routes;

        for (size_t j = 0; j < routes->count; j++) {
            struct route *route = &flows->routes[routes->at[j]];

            if (route->visit == flows->visit)
                continue;
            route->visit = flows->visit;
            route->solved = false;
            route->end = 0;
            catch_up(flows, route);
            ids_add(&flows->found_routes, routes->at[j]);
            for (size_t k = 0; k < route->length; k++)
                find_resource(flows, route->resources[k]);
        }
    }
}

static void set_rate(struct flows *flows, struct route *route, double rate)
{
    route->rate = rate;
    route->solved = true;
    for (size_t i = 0; i < route->length; i++) {
        struct resource *resource = &flows->resources[route->resources[i]];

        resource->spare -= rate * (double)route->marks.count;
        resource->unsolved -= (uint32_t)route->marks.count;
        resource->slopes.bytes += rate * route->yield;
    }
}

static double fair_share(const struct resource *resource)
{
    return MAX_OF(resource->spare, 0) / resource->unsolved;
}

/* Progressive filling: the resource with the least to offer fixes its routes' rates, and so on. */
static void fill(struct flows *flows)
{
    size_t unsolved = flows->found_routes.count;

    flows->shares.count = 0;
    for (size_t i = 0; i < flows->found_resources.count; i++) {
        uint32_t id = flows->found_resources.at[i];

        if (flows->resources[id].unsolved)
            heap_push(&flows->shares, fair_share(&flows->resources[id]), id);
    }
    while (unsolved) {
        struct heap_entry least = heap_pop(&flows->shares);
        const struct resource *resource = &flows->resources[least.item];

        if (!resource->unsolved)
            continue;
        /* Shares only rise as other routes are fixed, so they can be put right this late. */
        if (fair_share(resource) > least.key) {
            heap_push(&flows->shares, fair_share(resource), least.item);
            continue;
        }
        for (size_t i = 0; i < resource->routes.count; i++) {
            struct route *route = &flows->routes[resource->routes.at[i]];

            if (!route->solved) {
                set_rate(flows, route, least.key);
                unsolved--;
            }
        }
    }
    for (size_t i = 0; i < flows->found_resources.count; i++) {
        struct resource *resource = &flows->resources[flows->found_resources.at[i]];

        resource->slopes.busy =
            resource->capacity > 0 ? 1 - resource->spare / resource->capacity : 0;
    }
}

static void schedule_first_end(struct flows *flows)
{
    double soonest = INFINITY;
    uint32_t first = 0;

    for (size_t i = 0; i < flows->found_routes.count; i++) {
        const struct route *route = &flows->routes[flows->found_routes.at[i]];
        double left = heap_least(&route->marks) - route->given;
        double seconds = route->rate > 0 ? MAX_OF(left, 0) / route->rate : INFINITY;

        if (seconds < soonest) {
            soonest = seconds;
            first = flows->found_routes.at[i];
        }
    }
    if (soonest < INFINITY)
        flows->routes[first].end = heap_push(&flows->ends, flows->now + soonest, first);
}

static bool end_stands(const void *context, const struct heap_entry *entry)
{
    const struct flows *flows = context;

    return flows->routes[entry->item].end == entry->serial;
}

static void solve(struct flows *flows)
{
    for (size_t i = 0; i < flows->changed.count; i++) {
        if (!flows->resources[flows->changed.at[i]].changed)
            continue;
        find_connected(flows, flows->changed.at[i]);
        fill(flows);
        schedule_first_end(flows);
    }
    flows->changed.count = 0;
    if (flows->ends.count > 2 * flows->busy_routes + STALE_ENDS_ALLOWED)
        heap_filter(&flows->ends, end_stands, flows);
    while (flows->ends.count && !end_stands(flows, &flows->ends.entries[0]))
        heap_pop(&flows->ends);
}

static void join(struct flows *flows, uint32_t id)
{
    const struct flow *flow = &flows->pool[id];
    struct route *route = &flows->routes[flow->route];
    bool first = !route->marks.count;

    catch_up(flows, route);
    heap_push(&route->marks, route->given + flow->work, id);
    route->yield += flow->yield;
    flows->busy_routes += first;
    for (size_t i = 0; i < route->length; i++) {
        struct resource *resource = &flows->resources[route->resources[i]];

        if (first)
            ids_add(&resource->routes, flow->route);
        resource->sharers++;
        flows_refresh(flows, route->resources[i]);
    }
}

/* Ends the route's next flow, and returns its tag. */
static uint64_t leave(struct flows *flows, uint32_t id)
{
    struct route *route = &flows->routes[id];
    uint32_t flow = heap_pop(&route->marks).item;
    bool last = !route->marks.count;

    catch_up(flows, route);
    route->yield -= flows->pool[flow].yield;
    if (last)
        route->given = route->rate = route->yield = 0;
    flows->busy_routes -= last;
    for (size_t i = 0; i < route->length; i++) {
        struct resource *resource = &flows->resources[route->resources[i]];

        if (last)
            ids_remove(&resource->routes, id);
        resource->sharers--;
        flows_refresh(flows, route->resources[i]);
    }
    ids_add(&flows->unused, flow);
    return flows->pool[flow].tag;
}

void flows_start(struct flows *flows, uint32_t route, double delay, double work, double bytes,
                 uint64_t tag)
{
    uint32_t id = flows->unused.count ? flows->unused.at[--flows->unused.count]
                                      : (uint32_t)flows->pool_count++;

    flows->pool = xgrow(flows->pool, &flows->pool_capacity, id + 1, sizeof *flows->pool);
    flows->pool[id] = (struct flow){tag, work, work > 0 ? bytes / work : 0, route};
    if (delay > 0)
        heap_push(&flows->delayed, flows->now + delay, id);
    else
        join(flows, id);
}

double flows_now(const struct flows *flows)
{
    return flows->now;
}

double flows_next_time(struct flows *flows)
{
    solve(flows);
    return fmin(heap_least(&flows->ends), heap_least(&flows->delayed));
}

bool flows_advance(struct flows *flows, double until, uint64_t *tag)
{
    for (double next; (next = flows_next_time(flows)) <= until;) {
        flows->now = next;
        if (heap_least(&flows->ends) == next) {
            *tag = leave(flows, heap_pop(&flows->ends).item);
            return true;
        }
        while (heap_least(&flows->delayed) == next)
            join(flows, heap_pop(&flows->delayed).item);
    }
    flows->now = fmax(flows->now, until);
    return false;
}
