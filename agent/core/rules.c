/* Matches a file against the [rule] sections, and works out which tiers they leave it. */
#include "agent/core/rules.h"

#include <fnmatch.h>
#include <string.h>

#include "common/base/path.h"

/* The length of the first name in `text`. */
static size_t name_length(const char *text)
{
    return strcspn(text, "/");
}

static const char *next_name(const char *text)
{
    text += name_length(text);
    return text + strspn(text, "/");
}

static bool ends_name(char c)
{
    return c == '\0' || c == '/';
}

/* True if the first names differ before any wildcard. Most do, and this is quicker than fnmatch().
 */
static bool plainly_differ(const char *glob, const char *path)
{
    for (; !ends_name(*glob); glob++, path++) {
        if (*glob == '*' || *glob == '?' || *glob == '[' || *glob == '\\')
            return false;
        if (*glob != *path)
            return true;
    }
    return !ends_name(*path);
}

/* Compares the first name of each. */
static bool name_matches(const char *glob, const char *path)
{
    if (plainly_differ(glob, path))
        return false;

    char pattern[4 * PATH_MAX_NAME + 1], name[PATH_MAX_BYTES + 1];
    size_t pattern_length = name_length(glob), length = name_length(path);

    if (pattern_length >= sizeof(pattern) || length >= sizeof(name))
        return false;
    memcpy(pattern, glob, pattern_length);
    pattern[pattern_length] = '\0';
    memcpy(name, path, length);
    name[length] = '\0';
    return fnmatch(pattern, name, 0) == 0;
}

/*
 * Name by name, going back only to the latest "**", so the work is at most the product of the two
 * depths. A name that only begins with "**", as in "logs/" "**.gz", is looked for at any depth.
 */
static bool path_matches(const char *glob, const char *path)
{
    bool folder = glob[strlen(glob) - 1] == '/';
    const char *retry_glob = NULL, *retry_path = NULL;

    while (*path) {
        if (!*glob && folder)
            return true;
        if (glob != retry_glob && strncmp(glob, "**", 2) == 0) {
            if (name_length(glob) == 2)
                glob = next_name(glob);
            if (!*glob && !folder)
                return true;
            retry_glob = name_length(glob) == 2 && glob[0] == '*' && glob[1] == '*' ? NULL : glob;
            retry_path = path;
        } else if (*glob && name_matches(glob, path)) {
            glob = next_name(glob);
            path = next_name(path);
        } else if (retry_glob) {
            glob = retry_glob;
            path = retry_path = next_name(retry_path);
        } else {
            return false;
        }
    }
    return !*glob && !folder;
}

static bool glob_matches(const char *glob, const char *path)
{
    if (!strchr(glob, '/'))
        return name_matches(glob, path_name(path));
    if (strncmp(glob, "./", 2) == 0)
        glob += 2;
    while (*glob == '/')
        glob++;
    return !*glob || (!plainly_differ(glob, path) && path_matches(glob, path));
}

bool rule_matches(const struct rule_config *rule, const char *path, uint64_t size, struct ages ages)
{
    return (!rule->larger_than || size > rule->larger_than) &&
           (!rule->smaller_than || size < rule->smaller_than) &&
           (rule->older_than <= 0 || ages.written > rule->older_than) &&
           (rule->newer_than <= 0 || ages.written < rule->newer_than) &&
           (rule->unread_for <= 0 || ages.used > rule->unread_for) &&
           (!rule->match || glob_matches(rule->match, path));
}

static int tier_named(const struct config *config, const char *name)
{
    struct error unused;

    return name ? config_find_tier(config, name, &unused) : -1;
}

static tier_set tiers_allowed(const struct config *config, const struct rule_config *rule)
{
    int only = tier_named(config, rule->keep_on);
    int slowest = tier_named(config, rule->never_below);
    int fastest = tier_named(config, rule->never_above);
    unsigned allowed = ALL_TIERS;

    if (only >= 0)
        allowed &= 1U << only;
    if (slowest >= 0)
        allowed &= (2U << slowest) - 1;
    if (fastest >= 0)
        allowed &= ~((1U << fastest) - 1);
    return (tier_set)allowed;
}

/* The allowed tier nearest to `tier`. The allowed tiers are always a run. */
static int nearest_allowed(tier_set allowed, int tier)
{
    int fastest = __builtin_ctz(allowed), slowest = 31 - __builtin_clz(allowed);

    if (tier < fastest)
        return fastest;
    return tier > slowest ? slowest : tier;
}

struct ruling rules_apply(const struct config *config, const char *path, uint64_t size,
                          struct ages ages)
{
    struct ruling ruling = {ALL_TIERS, -1, -1};
    tier_set bounds = ALL_TIERS;
    bool still = false;

    for (size_t i = 0; i < config->rule_count; i++) {
        const struct rule_config *rule = &config->rules[i];

        if (!rule_matches(rule, path, size, ages))
            continue;
        if (ruling.landing < 0)
            ruling.landing = tier_named(config, rule->land_on);
        if (still)
            continue;
        /* Staying put could break an earlier rule's bounds, and that rule wins. */
        still = rule->never_move && bounds == ALL_TIERS;

        tier_set narrowed = bounds & tiers_allowed(config, rule);

        if (ruling.rule < 0 && (still || narrowed != bounds))
            ruling.rule = (int)i;
        if (narrowed)
            bounds = narrowed;
    }
    /* A new file lands within its bounds, rather than being moved there afterwards. */
    if (ruling.landing >= 0 || !(bounds & 1) || bounds == 1)
        ruling.landing = nearest_allowed(bounds, ruling.landing);
    ruling.allowed = still ? 0 : bounds;
    return ruling;
}

bool rules_heed_read(const struct config *config, double idle)
{
    for (size_t i = 0; i < config->rule_count; i++) {
        if (config->rules[i].unread_for > 0 && idle > config->rules[i].unread_for)
            return true;
    }
    return false;
}

bool rules_depend_on_age(const struct config *config)
{
    for (size_t i = 0; i < config->rule_count; i++) {
        if (config->rules[i].older_than > 0 || config->rules[i].newer_than > 0 ||
            config->rules[i].unread_for > 0)
            return true;
    }
    return false;
}
