/*
 * The fluid device model of one run: transfers to and from the tiers, which share disks, links and
 * controllers while those fail and recover. A transfer waits out its latency, and then each of its
 * stripes is a flow.
 */
#pragma once

#include "agent/core/placement.h"
#include "sim/model/platform.h"

#define NO_LIMITER 0

struct transfer {
    uint32_t file;
    unsigned tier;
    uint64_t bytes;
    bool write, client; /* a move's transfers are no client's */
    uint32_t limiter;
    uint64_t tag;   /* the caller's */
    uint32_t owner; /* likewise */
    double began;   /* set by fluid_start() */
    double delay;   /* before its latency, while a disk spins up */
};

enum fluid_event {
    FLUID_NOTHING,
    FLUID_TRANSFER_ENDED,
    FLUID_HEALTH_CHANGED,
};

struct fluid;

/* `terms` gives the tiers' capacities, and may be NULL for none. File ids are below `files`. */
struct fluid *fluid_new(const struct platform *platform, const struct tier_terms *terms,
                        uint32_t files, uint64_t seed);
void fluid_free(struct fluid *fluid);

/* The file now takes up room on the tier, or no longer does. */
void fluid_place(struct fluid *fluid, uint32_t file, unsigned tier, uint64_t size);
void fluid_vacate(struct fluid *fluid, uint32_t file, unsigned tier);

/* A limit that only the transfers that name it share, such as the network of a job's nodes. */
uint32_t fluid_open_limiter(struct fluid *fluid, double bandwidth);
/* Once its transfers have ended. */
void fluid_close_limiter(struct fluid *fluid, uint32_t limiter);

void fluid_start(struct fluid *fluid, const struct transfer *transfer);
bool fluid_is_busy(const struct fluid *fluid);
double fluid_now(const struct fluid *fluid);
/* Nothing happens before this time, which may be infinite. */
double fluid_next_time(struct fluid *fluid);
/* Moves the clock to the next event, or to the finite `until` if that comes first. */
enum fluid_event fluid_advance(struct fluid *fluid, double until, struct transfer *ended);
/* Fails once the run has had more faults than can be meant. */
int fluid_check(const struct fluid *fluid, struct error *error);

/* The config's speeds have been changed. */
void fluid_retune(struct fluid *fluid);
/* Multiplies the component's speed, on top of its faults, until it is set again. */
void fluid_set_speed(struct fluid *fluid, uint32_t component, double speed);

/* False while an outage cuts off every target of the tier. */
bool fluid_tier_is_up(const struct fluid *fluid, unsigned tier);
uint64_t fluid_fault_count(const struct fluid *fluid);

struct component_view {
    double speed;
    double used; /* bytes, on a target of a compound tier; else NaN */
    /* Since the start: */
    double bytes[2], operations[2]; /* read, written */
    double waited;                  /* seconds, by the operations that have ended */
    double busy[3];                 /* the integral of each limit's utilisation */
    double queue;                   /* the integral of the number of flows */
};

void fluid_view(const struct fluid *fluid, uint32_t component, struct component_view *view);
