/* The policies by name, and a placement under one of them. */
#pragma once

#include "agent/core/placement.h"

extern const struct policy policy_rl, policy_rl_ft, policy_rl_dt, policy_rl_st, policy_rule1,
    policy_rule2, policy_rule3, policy_lru, policy_lfu, policy_gdsf, policy_s3fifo,
    policy_popularity, policy_none, policy_clairvoyant;

/* Fails, with a suggestion, unless the daemon (or, with `simulated`, the simulator) runs `name`. */
int placement_check_policy(const char *name, bool simulated, struct error *error);
/* The policies in the order that reports list them; NULL past the last. */
const char *placement_policy_name(size_t position);
/* True if the policy must be told the future, with placement_foresee(). */
bool placement_needs_future(const char *policy);

/* placement_create() under the policy of this name, in any letter case. */
struct placement *placement_new(const struct config *config, const char *policy,
                                const struct tier_terms *terms, uint64_t seed, struct error *error);
