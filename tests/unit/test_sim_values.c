/* Times, sizes and statistics, against values worked out another way. */
#include "tests/unit/unit.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "common/base/memory.h"
#include "common/base/random.h"
#include "sim/model/figures.h"
#include "sim/workload/trace_values.h"

static void dates_agree_with_libc(void **state)
{
    static const char *const formats[] = {
        "%FT%TZ",      "%F %T",          "%d/%b/%Y:%T +0000",   "%d.%m.%Y %T",
        "%Y/%m/%d %T", "%Y%m%dT%H%M%SZ", "%a, %d %b %Y %T GMT", "%B %d, %Y %I:%M:%S %p",
    };
    struct random random = {3};

    (void)state;
    for (int i = 0; i < 20000; i++) {
        time_t seconds = (time_t)random_below(&random, INT32_MAX);
        enum date_order order = DATES_AUTO;
        struct timestamp time;
        struct error error;
        struct tm parts;
        char text[64];

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wformat-nonliteral"
        strftime(text, sizeof text, formats[i % COUNT_OF(formats)], gmtime_r(&seconds, &parts));
#pragma GCC diagnostic pop
        if (timestamp_parse(text, &order, &time, &error) < 0)
            fail_msg("%s", error.message);
        assert_int_equal(time.micros, seconds * MICROS_PER_SECOND);
    }
}

static int64_t micros_of(const char *text, struct column_style *style)
{
    struct timestamp time;
    struct error error;

    return trace_parse_time(text, style, &time, &error) < 0 ? -1 : time.micros;
}

#define STYLE(...) (&(struct column_style){__VA_ARGS__})

static void times(void **state)
{
    struct column_style settled = {0};

    (void)state;
    assert_int_equal(micros_of("1970-01-01T02:00:01.25+01:30", STYLE(0)), 1801250000);
    assert_int_equal(micros_of("00:01:02,5", STYLE(0)), 62500000);
    assert_int_equal(micros_of("1700000000.123456", STYLE(0)), 1700000000123456);
    assert_int_equal(micros_of("1700000000123", STYLE(0)), 1700000000123000);
    assert_int_equal(micros_of("1700000000123456000", STYLE(0)), 1700000000123456);
    assert_int_equal(micros_of("1,250", STYLE(.usual_mark = ',')), 1250000);
    assert_int_equal(micros_of("1,250", STYLE(.usual_mark = '.')), -1);
    assert_int_equal(micros_of("1,250", STYLE(.decimal_mark = '.')), 1250000000);
    assert_int_equal(micros_of("2025-02-29", STYLE(0)), -1);
    assert_int_equal(micros_of("1e30", STYLE(0)), -1);
    assert_int_equal(micros_of("01/02/1970", &settled), -1);
    assert_int_equal(micros_of("01/13/1970", &settled), MICROS_PER_SECOND * 86400 * 12);
    assert_int_equal(micros_of("01/02/1970", &settled), MICROS_PER_SECOND * 86400);
    assert_int_equal(micros_of("13/01/1970", &settled), -1);
}

/* A column's first decimal takes the long way, and settles the mark for the short one. */
static void decimals_read_alike_once_the_mark_is_known(void **state)
{
    static const char *const odd[] = {"5.", ".5", "1.2.3", "1.5e3", "-1.5", "1.5x", "007.250"};
    struct random random = {4};
    char text[64];

    (void)state;
    for (size_t i = 0; i < COUNT_OF(odd); i++)
        assert_int_equal(micros_of(odd[i], STYLE(.decimal_mark = '.')),
                         micros_of(odd[i], STYLE(.usual_mark = '.')));
    for (int i = 0; i < 20000; i++) {
        snprintf(text, sizeof text, "%.*f", 1 + i % 12, pow(1e10, random_unit(&random)));
        assert_int_equal(micros_of(text, STYLE(.decimal_mark = '.')),
                         micros_of(text, STYLE(.usual_mark = '.')));
    }
}

static int64_t size_of(const char *text, char usual_mark, double unit)
{
    uint64_t size;
    struct error error;
    struct column_style style = {.usual_mark = usual_mark, .unit = unit};

    return trace_parse_size(text, &style, &size, &error) < 0 ? -1 : (int64_t)size;
}

static void sizes(void **state)
{
    (void)state;
    assert_int_equal(size_of("1,234", '.', 1), 1234);
    assert_int_equal(size_of("1.234", ',', 1), 1234);
    assert_int_equal(size_of("1.234", '.', 1), -1);
    assert_int_equal(size_of("1.234", '.', 1e3), 1234);
    assert_int_equal(size_of("1.234.567,0", 0, 1), 1234567);
    assert_int_equal(size_of("1 234'567", 0, 1), 1234567);
    assert_int_equal(size_of("1,5E+03", ',', 1), 1500);
    assert_int_equal(size_of("2 KiB", 0, 1), 2048);
    assert_int_equal(size_of("12 34", 0, 1), -1);
    assert_int_equal(size_of("1.5", 0, 1), -1);
    assert_int_equal(size_of("-1", 0, 1), -1);
    assert_int_equal(size_of("18446744073709551617", 0, 1), -1);
}

static void intervals_follow_student(void **state)
{
    static struct figures runs[30], mean, interval;
    const struct figures *pointers[COUNT_OF(runs)];

    (void)state;
    for (size_t i = 0; i < COUNT_OF(runs); i++) {
        runs[i] = (struct figures){.moves = (double)i, .requests = 0.1};
        pointers[i] = &runs[i];
    }
    figures_summarise(pointers, 3, &mean, &interval);
    assert_near(mean.moves, 1, 1e-12);
    assert_near(interval.moves, 4.3027 / sqrt(3), 1e-3);
    assert_near(interval.requests, 0, 0);
    figures_summarise(pointers, 30, &mean, &interval);
    assert_near(interval.moves, 2.0452 * sqrt(77.5 / 30), 1e-3);
}

static void percentiles_are_within_one_percent(void **state)
{
    struct histogram *histogram = xcalloc(1, sizeof *histogram);

    (void)state;
    assert_near(histogram_quantile(histogram, 0.5), 0, 0);
    for (int i = 0; i < 10000; i++)
        histogram_add(histogram, i * 1e-3);
    assert_near(histogram_quantile(histogram, 0.5), 5, 0.05);
    assert_near(histogram_quantile(histogram, 0.99), 9.9, 0.099);
    histogram_add(histogram, 1e30);
    assert_near(histogram_quantile(histogram, 1), 1e30, 0);
    free(histogram);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(dates_agree_with_libc),
        cmocka_unit_test(times),
        cmocka_unit_test(decimals_read_alike_once_the_mark_is_known),
        cmocka_unit_test(sizes),
        cmocka_unit_test(intervals_follow_student),
        cmocka_unit_test(percentiles_are_within_one_percent),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
