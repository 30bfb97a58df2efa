/* The administrator's [rule] sections, applied to one file. */
#pragma once

#include "agent/core/placement.h"

/* Where rules disagree, the one that stands first in the config wins. */
struct ruling {
    tier_set allowed; /* for placement_confine() */
    int rule;         /* the first rule that narrowed `allowed`, or -1 */
    int landing;      /* the tier for a new file, or -1 to leave that to the policy */
};

/* In seconds. */
struct ages {
    double written; /* since the last write */
    double used;    /* since the last read or write */
};

bool rule_matches(const struct rule_config *rule, const char *path, uint64_t size,
                  struct ages ages);
struct ruling rules_apply(const struct config *config, const char *path, uint64_t size,
                          struct ages ages);
/* True if a read of a file that was last used `idle` seconds ago can change its ruling. */
bool rules_heed_read(const struct config *config, double idle);
/* True if time alone can change a ruling, so that the driver must apply the rules again. */
bool rules_depend_on_age(const struct config *config);
