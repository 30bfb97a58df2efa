/* What the damper lets through of problems that come, go and grow, on a clock of its own. */
#include "tests/unit/unit.h"

#include "daemon/problems/damper.h"

struct trial {
    struct damper damper;
    double now;
};

/* Looks once a second, at one problem of `count` files or at none. Returns how often it was news.
 */
static unsigned look_for(struct trial *trial, unsigned seconds, uint64_t count)
{
    unsigned news = 0;

    for (; seconds; seconds--) {
        json_t *list = json_array();

        if (count)
            entry_count(entry_add(list, PROBLEM_FILES_DAMAGED, "at %.0f", trial->now), count);
        news += damper_look(&trial->damper, list, ++trial->now);
        json_decref(list);
    }
    return news;
}

static size_t count_raised(const struct trial *trial)
{
    json_t *raised = damper_raised(&trial->damper);
    size_t count = json_array_size(raised);

    json_decref(raised);
    return count;
}

static void a_problem_is_raised_and_lowered_within_seconds(void **unused)
{
    struct trial trial = {0};

    (void)unused;
    assert_int_equal(look_for(&trial, 3, 1), 1);
    assert_int_equal(count_raised(&trial), 1);
    assert_int_equal(look_for(&trial, 10000, 1), 0);
    assert_int_equal(look_for(&trial, 6, 0), 1);
    assert_int_equal(count_raised(&trial), 0);
    damper_free(&trial.damper);
}

static void rare_blips_are_no_news(void **unused)
{
    struct trial trial = {0};

    (void)unused;
    for (unsigned i = 0; i < 100; i++)
        assert_int_equal(look_for(&trial, 2, 1) + look_for(&trial, 30, 0), 0);
    assert_int_equal(trial.damper.count, 0);
    damper_free(&trial.damper);
}

static void a_problem_that_comes_and_goes_ends_up_raised(void **unused)
{
    static const struct {
        unsigned on, off, most_news;
    } rhythms[] = {{1, 1, 1}, {3, 5, 1}, {10, 10, 3}, {5, 60, 9}, {60, 600, 15}};

    (void)unused;
    for (size_t i = 0; i < sizeof(rhythms) / sizeof(*rhythms); i++) {
        struct trial trial = {0};
        unsigned news = 0;

        for (unsigned turn = 0; turn < 50; turn++) {
            news += look_for(&trial, rhythms[i].on, 1);
            news += look_for(&trial, rhythms[i].off, 0);
        }
        assert_in_range(news, 1, rhythms[i].most_news);
        assert_int_equal(count_raised(&trial), 1);
        assert_int_equal(look_for(&trial, 3600, 0), 1);
        assert_int_equal(look_for(&trial, 3, 1), 1);
        assert_int_equal(look_for(&trial, 6, 0), 1); /* the calm hour has been forgiven */
        damper_free(&trial.damper);
    }
}

static void a_growing_count_is_news_once_an_hour(void **unused)
{
    struct trial trial = {0};
    unsigned news = 0;

    (void)unused;
    for (uint64_t count = 1; count <= 9000; count++)
        news += look_for(&trial, 1, count);
    assert_int_equal(news, 3);
    assert_int_equal(look_for(&trial, 9000, 5), 0);
    damper_free(&trial.damper);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_problem_is_raised_and_lowered_within_seconds),
        cmocka_unit_test(rare_blips_are_no_news),
        cmocka_unit_test(a_problem_that_comes_and_goes_ends_up_raised),
        cmocka_unit_test(a_growing_count_is_news_once_an_hour),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
