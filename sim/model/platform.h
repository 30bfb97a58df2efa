/*
 * The hardware that a config describes to the fluid model, checked, with its names resolved and its
 * files read. Runs share it and do not change it. Speeds stay in the config, which must outlive it.
 */
#pragma once

#include "common/base/names.h"
#include "common/config/config.h"
#include "sim/model/curve.h"
#include "sim/model/environment.h"

#define MAX_HOPS 8

enum component_kind {
    COMPONENT_DISK,
    COMPONENT_LINK,
    COMPONENT_CONTROLLER,
};

struct component {
    char *name;
    enum component_kind kind;
    unsigned tier;                        /* of a disk */
    const struct passage_config *passage; /* of the others */
};

struct component_list {
    uint32_t *at;
    size_t count, capacity;
};

/* Measured bandwidths, to draw from. */
struct rate_samples {
    struct rate_sample {
        double rate, cumulative_weight;
    } * at;
    size_t count, capacity;
};

struct platform_tier {
    uint32_t first; /* the component of its first target; the others follow */
    struct component_list via, servers;
    struct curve contention;
    struct rate_samples samples[2]; /* for reads, then writes */
};

struct platform_fault {
    struct component_list components;
    struct curve tables[CONDITIONS]; /* failures a year */
    bool random;
};

struct platform {
    const struct config *config;
    struct component *components;
    size_t count, capacity;
    struct platform_tier tiers[MAX_TIERS];
    struct component_list clients_via;
    struct platform_fault *faults; /* one for each [fault] */
    struct environment environment;
};

/* Errors name the section and the key. */
struct platform *platform_new(const struct config *config, struct error *error);
void platform_free(struct platform *platform);
/* True if the config describes anything that only the fluid model takes into account. */
bool platform_is_described(const struct config *config);

/* Adds the components in "a, b". A tier's name stands for all its targets. */
int platform_find(const struct platform *platform, const char *names, struct component_list *list,
                  struct error *error);
/* The target, then all that a transfer to it crosses. Returns how many. */
#define PATH_MAX_COMPONENTS (2 + 2 * MAX_HOPS)
size_t platform_path(const struct platform *platform, uint32_t target, bool client, uint32_t *path);
/* What a client's read of a whole stripe takes on the idle tier. */
void platform_unloaded(const struct platform *platform, unsigned tier, double *latency,
                       double *bandwidth);
