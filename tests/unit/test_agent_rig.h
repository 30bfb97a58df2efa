/* A small driver for the agent's tests. It keeps its own account of where every file is. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "agent/core/placement.h"
#include "agent/policy/policies.h"
#include "common/base/memory.h"
#include "common/base/random.h"
#include "tests/unit/unit.h"

#define KB UINT64_C(1000)
#define MB (1000 * KB)
#define RIG_FILES 60000

enum {
    SSD,
    HDD,
    OBJECT
};

struct rig {
    struct config *config;
    struct placement *placement;
    struct tier_terms terms[MAX_TIERS];
    struct random random;
    uint8_t tier[RIG_FILES];
    uint64_t size[RIG_FILES];
    uint64_t used[MAX_TIERS];
    double load[MAX_TIERS]; /* a tier takes this many times its unloaded price */
    double now, waited, moving;
    uint64_t requests, moves, moved_bytes, served[MAX_TIERS];
    bool moves_at_rounds; /* like the daemon */
};

static inline struct config *rig_config(const char *text)
{
    struct config *config = config_new();
    struct error error;

    if (config_read_text(config, "test", text, strlen(text), &error) < 0 ||
        config_check(config, &error) < 0)
        fail_msg("%s", error.message);
    return config;
}

static inline struct rig *rig_from(const char *policy, const char *text)
{
    struct rig *rig = xcalloc(1, sizeof(*rig));
    struct error error;

    rig->config = rig_config(text);
    rig->random.state = 1;
    for (size_t i = 0; i < rig->config->tier_count; i++) {
        const struct tier_config *tier = &rig->config->tiers[i];

        rig->terms[i] =
            (struct tier_terms){.capacity = tier->capacity.given ? tier->capacity.bytes : UNLIMITED,
                                .headroom = tier->headroom.bytes,
                                .latency = tier->latency,
                                .bandwidth = tier->bandwidth};
        rig->load[i] = 1;
    }
    rig->placement = placement_new(rig->config, policy, rig->terms, 1, &error);
    assert_non_null(rig->placement);
    placement_assume_instant_moves(rig->placement);
    return rig;
}

/* The three reference tiers. */
static inline struct rig *rig_new(const char *policy, uint64_t ssd, uint64_t hdd)
{
    char *text = xasprintf("[tier ssd]\ncapacity = %llu\nlatency = 0.1ms\nbandwidth = 2GB/s\n"
                           "[tier hdd]\ncapacity = %llu\nlatency = 8ms\nbandwidth = 150MB/s\n"
                           "[tier object]\nlatency = 50ms\nbandwidth = 80MB/s\n",
                           (unsigned long long)ssd, (unsigned long long)hdd);
    struct rig *rig = rig_from(policy, text);

    free(text);
    return rig;
}

static inline void rig_free(struct rig *rig)
{
    placement_free(rig->placement);
    config_free(rig->config);
    free(rig);
}

static inline void rig_set(struct rig *rig, const char *key, const char *value)
{
    struct error error;

    if (config_set(rig->config, key, value, &error) < 0)
        fail_msg("%s", error.message);
    placement_reconfigure(rig->placement, rig->config);
}

static inline void rig_add_named(struct rig *rig, uint32_t file, const char *path, uint64_t size,
                                 unsigned tier)
{
    placement_add(rig->placement, file, path, size, tier);
    rig->tier[file] = (uint8_t)tier;
    rig->size[file] = size;
    rig->used[tier] += size;
}

static inline void rig_add(struct rig *rig, uint32_t first, uint32_t count, uint64_t size,
                           unsigned tier)
{
    for (uint32_t file = first; file < first + count; file++)
        rig_add_named(rig, file, "file", size, tier);
}

static inline double rig_price(const struct rig *rig, unsigned tier, uint64_t size)
{
    return rig->load[tier] * (rig->terms[tier].latency + size / rig->terms[tier].bandwidth);
}

/* Makes the proposed moves, and returns how many there were. */
static inline unsigned rig_take(struct rig *rig)
{
    unsigned count = 0;

    for (struct move move; placement_next_move(rig->placement, &move); count++) {
        uint64_t size = rig->size[move.file];

        assert_int_equal(move.from, rig->tier[move.file]);
        assert_int_not_equal(move.from, move.to);
        rig->tier[move.file] = move.to;
        rig->used[move.from] -= size;
        rig->used[move.to] += size;
        rig->moving += rig_price(rig, move.from, size) + rig_price(rig, move.to, size);
        rig->moved_bytes += size;
    }
    rig->moves += count;
    return count;
}

static inline unsigned rig_round(struct rig *rig)
{
    placement_round(rig->placement, rig->now);
    return rig_take(rig);
}

/* A read that the tier is measured to serve in `seconds`. A round follows every hundred. */
static inline void rig_read_in(struct rig *rig, uint32_t file, double seconds)
{
    rig->now += 0.01;
    rig->waited += seconds;
    rig->served[rig->tier[file]]++;
    placement_response(rig->placement, rig->tier[file], rig->size[file], seconds, rig->now);
    placement_access(rig->placement, file, 1, rig->now);
    if (++rig->requests % 100 == 0)
        rig_round(rig);
    else if (!rig->moves_at_rounds)
        rig_take(rig);
}

static inline void rig_read(struct rig *rig, uint32_t file)
{
    rig_read_in(rig, file, rig_price(rig, rig->tier[file], rig->size[file]));
}

/* A rank below `count`, drawn with probability near 1 / (rank + 1). */
static inline uint32_t rig_zipf(struct rig *rig, uint32_t count)
{
    return (uint32_t)pow(count + 1, random_unit(&rig->random)) - 1;
}

static inline void rig_read_zipf(struct rig *rig, uint32_t first, uint32_t count, unsigned requests)
{
    for (unsigned i = 0; i < requests; i++)
        rig_read(rig, first + rig_zipf(rig, count));
}

static inline unsigned rig_count_on(const struct rig *rig, uint32_t first, uint32_t count,
                                    unsigned tier)
{
    unsigned found = 0;

    for (uint32_t file = first; file < first + count; file++)
        found += rig->tier[file] == tier;
    return found;
}

static inline double rig_cost(const struct rig *rig)
{
    return rig->waited + rig->config->policy.move_cost * rig->moving;
}

static inline struct tier_view rig_view(const struct rig *rig, unsigned tier)
{
    struct tier_view view;

    placement_view_tier(rig->placement, tier, &view);
    return view;
}

static inline struct explanation rig_explain(const struct rig *rig, uint32_t file)
{
    struct explanation explanation;

    placement_explain(rig->placement, file, &explanation);
    return explanation;
}
