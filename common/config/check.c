/* What no single line of a config shows. */
#include "common/base/memory.h"
#include "common/config/config.h"

static int check_tier(const struct tier_config *tier, bool last, struct error *error)
{
    const struct share *capacity = &tier->capacity, *headroom = &tier->headroom;

    if (!capacity->given && !last)
        return error_set(error, ERROR_INVALID,
                         "no capacity; every tier but the last needs one, such as 200GB or 80%%");
    if (tier->throttle && (tier->latency <= 0 || tier->bandwidth <= 0))
        return error_set(error, ERROR_INVALID, "throttle needs both latency and bandwidth");
    if (tier->spin_up > 0 && tier->sleep_after <= 0)
        return error_set(
            error, ERROR_INVALID,
            "spin_up needs sleep_after, the idle time after which the disks spin down");
    if (tier->watch && tier->type != TIER_DIRECTORY)
        return error_set(error, ERROR_INVALID, "only a directory can be watched; remove watch");
    if (headroom->fraction >= 1 || (capacity->bytes && headroom->bytes >= capacity->bytes))
        return error_set(error, ERROR_INVALID, "headroom takes up the whole capacity; lower it");
    return 0;
}

static int check_rule(const struct config *config, const struct rule_config *rule,
                      struct error *error)
{
    const char *names[] = {rule->never_above, rule->never_below, rule->keep_on, rule->land_on};
    int tiers[] = {0, MAX_TIERS, -1, -1};
    bool acts = rule->never_move || rule->may_leave_watched || rule->copies;

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (!names[i])
            continue;
        acts = true;
        tiers[i] = config_find_tier(config, names[i], error);
        if (tiers[i] < 0)
            return -1;
    }
    if (!acts)
        return error_set(error, ERROR_INVALID,
                         "it does nothing; add keep_on, never_below, never_above, land_on, "
                         "copies or never_move");
    if (tiers[0] > tiers[1])
        return error_set(error, ERROR_INVALID, "never_above and never_below leave no tier");
    if (rule->keep_on && (rule->never_above || rule->never_below || rule->never_move))
        return error_set(error, ERROR_INVALID,
                         "keep_on cannot be combined with never_above, never_below or never_move");
    if ((rule->smaller_than && rule->larger_than >= rule->smaller_than) ||
        (rule->newer_than > 0 && MAX_OF(rule->older_than, rule->unread_for) >= rule->newer_than))
        return error_set(error, ERROR_INVALID, "no file can meet both of its bounds; swap them");
    return 0;
}

static int check_copies(uint64_t copies, size_t volumes, struct error *error)
{
    if (copies > volumes)
        return error_set(error, ERROR_INVALID,
                         "copies = %u needs as many disks or buckets, and there are %zu; lower it, "
                         "or add a path",
                         (unsigned)copies, volumes);
    return 0;
}

int config_check(const struct config *config, struct error *error)
{
    size_t volumes = 0;

    if (config->tier_count < 2)
        return error_set(error, ERROR_INVALID,
                         "the config needs at least two [tier NAME] sections, fastest first");
    for (size_t i = 0; i < config->tier_count; i++) {
        if (check_tier(&config->tiers[i], i + 1 == config->tier_count, error) < 0)
            return error_wrap(error, "[tier %s]", config->tiers[i].name);
        volumes += tier_volume_count(&config->tiers[i]);
    }
    if (volumes > MAX_VOLUMES)
        return error_set(error, ERROR_INVALID, "there can be at most %d paths and buckets in all",
                         MAX_VOLUMES);
    if (check_copies(config->policy.copies, volumes, error) < 0)
        return error_wrap(error, "[policy]");
    for (size_t i = 0; i < config->rule_count; i++) {
        if (check_rule(config, &config->rules[i], error) < 0 ||
            check_copies(config->rules[i].copies, volumes, error) < 0)
            return error_wrap(error, "[rule %s]", config->rules[i].name);
    }
    return 0;
}
