/* The state of the policy rl, which rl.c, crowds.c, followers.c and prefetch.c share. */
#pragma once

#include "agent/core/core.h"
#include "agent/policy/crowds.h"
#include "agent/policy/demand.h"
#include "agent/policy/followers.h"
#include "agent/policy/prefetch.h"

struct rl_file {
    struct history history;
    uint32_t follower; /* plus one; 0 for none */
    episode_id episode;
    uint16_t confidence : 2;     /* in the follower */
    uint16_t guessed : 1;        /* a guess at it may be standing */
    uint16_t chance : 7;         /* percent; 0 unless it counts as demand */
    uint16_t crowd : CROWD_BITS; /* see crowd_size() */
    struct name_hashes hashes;
    uint16_t named : 1;        /* a guess by its name is standing */
    uint16_t named_chance : 7; /* like `chance` */
    uint16_t played : 1;       /* it was read through once, range by range, and then left */
};

_Static_assert(sizeof(struct rl_file) == 40, "the daemon's memory for each file is budgeted");

#define RECENT_WRITTEN 2048

struct rl {
    /* A ring, by request: its file plus one, if that has ever been written. */
    uint32_t written[RECENT_WRITTEN];
    struct crowd crowds[CROWDS];
    struct demand demand;
    struct followers followers;
    struct prefetch prefetch;
    /* The file of the latest request, and what is needed of it more than once. */
    uint32_t file;
    uint64_t request, request_before;
    float estimate;
};

static inline bool rl_learns(const struct placement *placement)
{
    enum learning learning = placement->config->policy.learning;

    return learning != LEARNING_FROZEN && learning != LEARNING_FROZEN_DEMAND;
}
