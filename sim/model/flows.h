/*
 * Flows that share resources max-min fairly, in simulated time: equation 1 of Lebre, Legrand, Suter
 * and Veyre. It knows nothing of disks or files.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ROUTE_MAX_RESOURCES 48

struct flows;

/* The work a second, finite and perhaps zero, that `resource` does for `sharers` flows together. */
typedef double flows_capacity(const void *context, uint32_t resource, uint32_t sharers);

/* Resources are small dense numbers of the caller's choosing. The clock starts at zero. */
struct flows *flows_new(flows_capacity *capacity, const void *context);
void flows_free(struct flows *flows);

/* Names a list of one or more resources. The same list gives the same route. */
uint32_t flows_route(struct flows *flows, const uint32_t *resources, size_t count);
/* The resource's capacity has changed. */
void flows_refresh(struct flows *flows, uint32_t resource);
/* After `delay` seconds, the flow needs `work` from every resource, and so delivers `bytes`. */
void flows_start(struct flows *flows, uint32_t route, double delay, double work, double bytes,
                 uint64_t tag);

double flows_now(const struct flows *flows);
/* When a flow next ends, or ends its delay. Infinite if none will. */
double flows_next_time(struct flows *flows);
/*
 * Moves the clock to the next end of a flow, and returns true with its tag; or to `until`, if that
 * comes first, and returns false. `until` is finite.
 */
bool flows_advance(struct flows *flows, double until, uint64_t *tag);

/* Integrals over time, since the start. */
struct flow_totals {
    double bytes;
    double busy;    /* of the part of the capacity in use */
    double sharers; /* of the number of flows */
};

struct flow_totals flows_totals(const struct flows *flows, uint32_t resource);
