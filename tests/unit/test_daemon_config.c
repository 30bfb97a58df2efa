/* Reading configs as people write them. */
#include "common/base/memory.h"
#include "common/config/config.h"
#include "tests/unit/unit.h"

#define TIERS "[tier ssd]\ncapacity = 1GB\n[tier hdd]\n"

static struct config *read_text(const char *text, struct error *error)
{
    struct config *config = config_new();

    if (config_read_text(config, "conf", text, strlen(text), error) == 0 &&
        config_check(config, error) == 0)
        return config;
    config_free(config);
    return NULL;
}

static void untidy_text_means_the_same(void **unused)
{
    struct error error;
    struct config *config = must(read_text("\xef\xbb\xbf; note\r\n  [ Policy ]  # why\r\n"
                                           "\tMove-Cost\t=\t0,5 ; half\r\n\r\n"
                                           "move_hours: 22:00 - 6, 12:00-13:30\r\n"
                                           "[TIER  ssd]\r\n  Capacity = 80 %\r\n"
                                           "  path = \"/mnt/a #1 \" # quoted\r\n[tier hdd]",
                                           &error));
    const struct hours *hours = &config->policy.move_hours;

    (void)unused;
    assert_near(config->policy.move_cost, 0.5, 0);
    assert_int_equal(config->tier_count, 2);
    assert_int_equal(share_of(config->tiers[0].capacity, 1000), 800);
    assert_string_equal(config->tiers[0].path, "/mnt/a #1 ");
    assert_true(hours_contain(hours, 22 * 60) && hours_contain(hours, 0) &&
                hours_contain(hours, 13 * 60 + 29));
    assert_false(hours_contain(hours, 6 * 60) || hours_contain(hours, 13 * 60 + 30));
    config_free(config);
}

static void a_mistake_gets_its_line_and_a_remedy(void **unused)
{
    static const char *const cases[][2] = {
        {TIERS "capcity = 1", "conf:4: unknown key \"capcity\"; did you mean \"capacity\"?"},
        {TIERS "listen = x", "conf:4: \"listen\" belongs under [server]"},
        {"[sever]", "conf:1: unknown section \"sever\"; did you mean \"server\"?"},
        {TIERS "latency = 1\nlatency = 2", "conf:5: latency is set twice"},
        {TIERS "[tier SSD]", "conf:4: [tier SSD] stands twice"},
        {TIERS "\n\nlatency = soon", "conf:6: latency: \"soon\" is not a duration"},
        {TIERS "just words\nlatency = 1", "conf:4: expected key = value"},
        {TIERS "type = tape", "is not one of directory, s3"},
        {"name = rl", "conf:1: \"name\" stands before any [section]"},
        {"[tier]", "write [tier NAME]"},
        {"[policy]\nmove_hours = 25:00-1:00", "spans of the day"},
        {"[tier ssd]\n[tier hdd]", "[tier ssd]: no capacity"},
        {"[tier ssd]", "at least two"},
        {TIERS "[rule r]\nmatch = *", "[rule r]: it does nothing"},
        {TIERS "[rule r]\nnever_above = hdd\nnever_below = ssd", "leave no tier"},
    };

    (void)unused;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error = {0};

        assert_null(read_text(cases[i][0], &error));
        assert_contains(error.message, cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(untidy_text_means_the_same),
        cmocka_unit_test(a_mistake_gets_its_line_and_a_remedy),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
