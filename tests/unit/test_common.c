/* Names, units, paths and errors. */
#include <errno.h>
#include <stdio.h>

#include "common/base/mac.h"
#include "common/base/memory.h"
#include "common/base/names.h"
#include "common/base/path.h"
#include "common/base/random.h"
#include "common/text/units.h"
#include "tests/unit/unit.h"

#define KEYS 500

static void names_agree_with_an_array(void **unused)
{
    struct names *names = names_new();
    struct random random = {1};
    uint32_t ids[KEYS], count = 0;

    (void)unused;
    memset(ids, 0xff, sizeof(ids));
    for (int step = 0; step < 100000; step++) {
        uint32_t key = random_below(&random, KEYS), other = random_below(&random, KEYS);
        char name[320], other_name[320];

        snprintf(name, sizeof(name), "%0*u", (int)(key % 300), key);
        snprintf(other_name, sizeof(other_name), "%0*u", (int)(other % 300), other);
        assert_int_equal(names_find(names, name), ids[key]);
        if (ids[key] == NAME_NONE) {
            ids[key] = names_add(names, name, NULL);
            count++;
            assert_string_equal(names_text(names, ids[key]), name);
            continue;
        }
        if (ids[other] == NAME_NONE) {
            names_rename(names, ids[key], other_name);
            ids[other] = ids[key];
        } else {
            names_remove(names, ids[key]);
            assert_null(names_text(names, ids[key]));
            count--;
        }
        ids[key] = NAME_NONE;
    }
    assert_int_equal(names_count(names), count);
    assert_true(names_limit(names) <= KEYS);
    names_free(names);
}

static void sizes_are_exact_and_doubtful_ones_refused(void **unused)
{
    static const struct {
        const char *text;
        uint64_t bytes;
    } good[] = {{"200GB", 200000000000}, {" 2 gib ", 2147483648}, {"1,5kB", 1500},
                {"0.1MB", 100000},       {"1e3", 1000},           {"4096", 4096}};
    static const char *const bad[] = {"", "GB", "-1", "1,000", "2G", "0x10", "nan", "1e30", "1 2"};
    struct error error;
    uint64_t bytes;

    (void)unused;
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_int_equal(units_parse_size(good[i].text, &bytes, &error), 0);
        assert_int_equal(bytes, good[i].bytes);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        assert_int_equal(units_parse_size(bad[i], &bytes, &error), -1);
        assert_contains(error.message, bad[i]);
    }
}

static void durations_and_rates_have_units(void **unused)
{
    struct error error;
    double value;

    (void)unused;
    assert_int_equal(units_parse_duration("0.1ms", &value, &error), 0);
    assert_near(value, 1e-4, 1e-18);
    assert_int_equal(units_parse_duration("2 Days", &value, &error), 0);
    assert_near(value, 172800, 0);
    assert_int_equal(units_parse_duration("6mo", &value, &error), 0);
    assert_near(value, 180 * 86400, 0);
    assert_int_equal(units_parse_duration("1y", &value, &error), 0);
    assert_near(value, 365 * 86400, 0);
    assert_int_equal(units_parse_rate("150MB/s", &value, &error), 0);
    assert_near(value, 1.5e8, 0);
    assert_int_equal(units_parse_rate("150MB/h", &value, &error), -1);
    assert_string_equal(units_size(999999).text, "1.00 MB");
    assert_string_equal(units_duration(0.008).text, "8.00 ms");
}

static void a_folder_contains_only_what_is_below_it(void **unused)
{
    (void)unused;
    assert_true(path_within("a/b", "a") && path_within("a", "a") && path_within("a", ""));
    assert_false(path_within("ab", "a") || path_within("a", "a/b"));
}

static void a_long_path_does_not_push_the_cause_out_of_an_error(void **unused)
{
    char path[PATH_MAX_BYTES] = "";
    struct error error;

    (void)unused;
    memset(path, 'x', sizeof(path) - 1);
    errno = ENOSPC;
    error_errno(&error, "cannot write %s", path);
    error_wrap(&error, "%s", path);
    assert_int_equal(error.code, ERROR_NO_SPACE);
    assert_contains(error.message, "No space left on device");
}

/* RFC 4231, test case 2. URLs that were issued must verify in every later release. */
static void the_mac_is_hmac_sha256(void **unused)
{
    struct mac *mac = mac_new("Jefe", 4);
    unsigned char tag[MAC_BYTES];

    (void)unused;
    for (int use = 0; use < 2; use++) {
        mac_sign(mac, "what do ya ", 11, "want for nothing?", 17, tag);
        assert_memory_equal(tag, "\x5b\xdc\xc1\x46\xbf\x60\x75\x4e\x6a\x04\x24\x26\x08\x95\x75\xc7",
                            MAC_BYTES);
    }
    mac_free(mac);
}

static void min_and_max_evaluate_their_arguments_once(void **unused)
{
    int low = 1, high = 5;

    (void)unused;
    assert_true(MIN_OF(low++, high++) == 1);
    assert_true(MAX_OF(MIN_OF(low++, 0.5), high++) == 6);
    assert_true(low == 3 && high == 7);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_agree_with_an_array),
        cmocka_unit_test(the_mac_is_hmac_sha256),
        cmocka_unit_test(min_and_max_evaluate_their_arguments_once),
        cmocka_unit_test(sizes_are_exact_and_doubtful_ones_refused),
        cmocka_unit_test(durations_and_rates_have_units),
        cmocka_unit_test(a_folder_contains_only_what_is_below_it),
        cmocka_unit_test(a_long_path_does_not_push_the_cause_out_of_an_error),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
