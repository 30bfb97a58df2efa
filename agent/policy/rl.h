/* The state of the policy rl, which policy_rl.c and followers.c share. */
#pragma once

#include "agent/core/core.h"
#include "agent/policy/demand.h"
#include "agent/policy/followers.h"

struct rl_file {
    struct history history;
    uint32_t follower; /* plus one; 0 for none */
    episode_id episode;
    uint16_t confidence : 2; /* in the follower */
    uint16_t guessed : 1;    /* a guess at it may be standing */
    uint16_t chance : 7;     /* percent; 0 unless it counts as demand */
};

struct rl {
    struct demand demand;
    struct followers followers;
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
