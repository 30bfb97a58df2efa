/* The administrator's [rule] sections. */
#include "agent/core/rules.h"
#include "tests/unit/test_agent_rig.h"

#define TIERS "[tier ssd]\ncapacity = 1GB\n[tier hdd]\ncapacity = 9GB\n[tier object]\n"

static struct ages aged(double seconds)
{
    return (struct ages){seconds, seconds};
}

static bool matches(const char *glob, const char *path)
{
    struct rule_config rule = {.match = xstrdup(glob)};
    bool matched = rule_matches(&rule, path, 1, aged(1));

    free(rule.match);
    return matched;
}

static void globs_match_names_and_folders(void **state)
{
    const struct {
        const char *glob, *path;
        bool expected;
    } cases[] = {
        {"*.iso", "a/b/c.iso", true},
        {"*.iso", "c.iso/readme", false},
        {"*", "a/.hidden", true},
        {"[a-c]?.\\*", "d/bx.*", true},
        {"logs/*", "logs/a", true},
        {"logs/*", "logs/a/b", false},
        {"logs/*", "old/logs/a", false},
        {"/logs/*", "logs/a", true},
        {"./logs//*", "logs/a", true},
        {"logs/", "logs/a/b", true},
        {"logs/", "logs", false},
        {"/", "a/b", true},
        {"logs/**", "logs/a/b", true},
        {"logs/**", "logs", false},
        {"logs/**", "logs2/a", false},
        {"**/tmp/*", "tmp/a", true},
        {"**/tmp/*", "tmp/x/tmp/a", true},
        {"**/tmp/*", "x/tmp/a/b", false},
        {"**/cache/", "a/cache/b/c", true},
        {"a/**/**/z", "a/z", true},
        {"a/**/m/**/z", "a/b/m/c/m/d/z", true},
        {"a/**/m/**/z", "a/b/c/z", false},
        {"logs/**.gz", "logs/2026/01/a.gz", true},
        {"logs/**.gz", "logs/a.gz", true},
        {"logs/**.gz", "logs/a.gz/b", false},
        {"*.txt", "caf\xe9\n.txt", true},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        if (matches(cases[i].glob, cases[i].path) != cases[i].expected)
            fail_msg("%s against %s", cases[i].glob, cases[i].path);
    }
}

/* A matcher that went back to every earlier "**" would never finish this. */
static void many_double_stars_are_no_trap(void **state)
{
    struct buffer glob = {0}, path = {0};

    (void)state;
    for (unsigned i = 0; i < 200; i++) {
        buffer_add_text(&glob, i < 40 ? "**/a/" : "");
        buffer_add_text(&path, "a/");
    }
    buffer_add_text(&glob, "b");
    buffer_add_text(&path, "c");
    assert_false(matches(glob.data, path.data));
    buffer_free(&glob);
    buffer_free(&path);
}

static void size_and_age_bounds_are_exclusive(void **state)
{
    struct rule_config rule = {
        .larger_than = 10, .smaller_than = 20, .older_than = 5, .newer_than = 7};

    (void)state;
    assert_true(rule_matches(&rule, "a", 11, aged(6)));
    assert_false(rule_matches(&rule, "a", 10, aged(6)));
    assert_false(rule_matches(&rule, "a", 20, aged(6)));
    assert_false(rule_matches(&rule, "a", 11, aged(5)));
    assert_false(rule_matches(&rule, "a", 11, aged(7)));
    assert_true(rule_matches(&(struct rule_config){0}, "a", 0, aged(-1)));
    rule = (struct rule_config){.unread_for = 5};
    assert_true(rule_matches(&rule, "a", 1, (struct ages){.written = 9, .used = 6}));
    assert_false(rule_matches(&rule, "a", 1, (struct ages){.written = 9, .used = 5}));
}

static void assert_ruling(struct ruling ruling, unsigned allowed, int rule, int landing)
{
    assert_int_equal(ruling.allowed & 7, allowed);
    assert_int_equal(ruling.rule, rule);
    assert_int_equal(ruling.landing, landing);
}

static void rules_combine_and_the_first_wins(void **state)
{
    struct config *config = rig_config(TIERS "[rule db]\nmatch = db/\nnever_below = HDD\n"
                                             "[rule lock]\nmatch = *.lock\nnever_move = yes\n"
                                             "[rule big]\nlarger_than = 1MB\nnever_above = hdd\n"
                                             "[rule old]\nolder_than = 30d\nkeep_on = object\n"
                                             "[rule in]\nmatch = *.in\nland_on = object\n");
    struct config *bare = rig_config(TIERS);

    (void)state;
    assert_ruling(rules_apply(config, "x", 1, aged(0)), 7, -1, -1);
    assert_ruling(rules_apply(config, "db/x", 1, aged(0)), 3, 0, -1);
    assert_ruling(rules_apply(config, "db/x", 2 * MB, aged(0)), 2, 0, HDD);
    assert_ruling(rules_apply(config, "db/x", 1, aged(1e9)), 3, 0, -1);
    assert_ruling(rules_apply(config, "x", 2 * MB, aged(1e9)), 4, 2, OBJECT);
    assert_ruling(rules_apply(config, "x.lock", 2 * MB, aged(1e9)), 0, 1, -1);
    assert_ruling(rules_apply(config, "db/x.lock", 1, aged(0)), 3, 0, -1);
    assert_ruling(rules_apply(config, "x.in", 1, aged(0)), 7, -1, OBJECT);
    assert_ruling(rules_apply(config, "db/x.in", 1, aged(0)), 3, 0, HDD);
    assert_true(rules_depend_on_age(config));
    assert_false(rules_depend_on_age(bare));
    config_free(config);
    config_free(bare);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(globs_match_names_and_folders),
        cmocka_unit_test(many_double_stars_are_no_trap),
        cmocka_unit_test(size_and_age_bounds_are_exclusive),
        cmocka_unit_test(rules_combine_and_the_first_wins),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
