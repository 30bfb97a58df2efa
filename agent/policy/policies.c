/* The table of policies. */
#include "agent/policy/policies.h"

#include <strings.h>

#include "agent/core/policy.h"
#include "common/base/memory.h"
#include "common/text/suggest.h"

static const struct policy *const policies[] = {
    &policy_rl,     &policy_rl_ft,      &policy_rl_dt, &policy_rl_st,       &policy_rule1,
    &policy_rule2,  &policy_rule3,      &policy_lru,   &policy_lfu,         &policy_gdsf,
    &policy_s3fifo, &policy_popularity, &policy_none,  &policy_clairvoyant,
};

static const struct policy *policy_find(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        if (strcasecmp(policies[i]->name, name) == 0)
            return policies[i];
    }
    return NULL;
}

const char *placement_policy_name(size_t position)
{
    return position < COUNT_OF(policies) ? policies[position]->name : NULL;
}

bool placement_needs_future(const char *policy)
{
    const struct policy *found = policy_find(policy);

    return found && found->foresee;
}

int placement_check_policy(const char *name, bool simulated, struct error *error)
{
    if (!simulated && placement_needs_future(name))
        return error_set(error, ERROR_INVALID,
                         "the policy %s reads the future, so only the simulator runs it; use rl",
                         name);
    if (policy_find(name))
        return 0;

    struct suggestion suggestion = {.typed = name};
    struct buffer known = {0};

    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        if (!simulated && policies[i]->foresee)
            continue;
        suggestion_offer(&suggestion, policies[i]->name);
        buffer_printf(&known, "%s%s", known.length ? ", " : "", policies[i]->name);
    }
    if (suggestion.best)
        error_format(error, ERROR_INVALID, "no policy \"%s\"; did you mean %s? There are %s", name,
                     suggestion.best, buffer_text(&known));
    else
        error_format(error, ERROR_INVALID, "no policy \"%s\"; choose from %s", name,
                     buffer_text(&known));
    buffer_free(&known);
    return -1;
}

struct placement *placement_new(const struct config *config, const char *policy,
                                const struct tier_terms *terms, uint64_t seed, struct error *error)
{
    if (placement_check_policy(policy, true, error) < 0)
        return NULL;
    if (!config->tier_count) {
        error_format(error, ERROR_INVALID, "there are no tiers; add [tier NAME] sections");
        return NULL;
    }
    return placement_create(config, policy_find(policy), terms, seed);
}
