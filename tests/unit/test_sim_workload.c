/* Synthetic workloads have the statistics that their settings ask for. */
#include "tests/unit/unit.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/random.h"
#include "common/config/config.h"
#include "sim/workload/synthetic.h"

static struct workload *generate(const char *settings)
{
    struct config *config = config_new();
    char *text = xasprintf("[workload]\n%s", settings);
    struct error error = {0};

    if (config_read_text(config, "test", text, strlen(text), &error) < 0 ||
        synthetic_check(&config->workload, &error) < 0)
        fail_msg("%s", error.message);

    struct workload *workload = must(synthetic_generate(&config->workload, 1, &error));

    config_free(config);
    free(text);
    return workload;
}

static double count_ops(const struct workload *workload, enum op op)
{
    double count = 0;

    for (size_t i = 0; i < workload->count; i++)
        count += workload->requests[i].op == op;
    return count;
}

/* The most requested file between two times, and its part of those requests. */
static uint32_t favourite(const struct workload *workload, int from, int until, double *part)
{
    uint32_t *counts = xcalloc(workload->summary.files, sizeof *counts), best = 0, total = 0;

    for (size_t i = 0; i < workload->count; i++) {
        struct request request = workload->requests[i];
        int64_t second = request.time / MICROS_PER_SECOND;

        if (request.op != OP_READ || second < from || second >= until)
            continue;
        total++;
        if (++counts[request.file] > counts[best])
            best = request.file;
    }
    *part = (double)counts[best] / total;
    free(counts);
    return best;
}

static void poisson_rates(void **state)
{
    struct workload *hot = generate("steps=100\nmin_temperature=1\nmax_temperature=1");
    struct workload *cold = generate("min_temperature=0\nmax_temperature=0.5\nheat_chance=0");
    struct workload *cooling = generate("hot_rate=0.01\nheat_chance=0");

    (void)state;
    assert_near(count_ops(hot, OP_READ), 1e5 * (1 - exp(-0.5)), 600);
    assert_near(count_ops(cold, OP_READ), 1e6 * (1 - exp(-0.01)), 400);
    assert_near(cooling->files[0].first_temperature, 0.5, 0.1);
    assert_near(cooling->files[0].last_temperature, 0, 0);
    workload_free(hot);
    workload_free(cold);
    workload_free(cooling);
}

static void zipf_shifts(void **state)
{
    struct workload *workload = generate("pattern=zipf\nzipf_exponent=1\nshift_every=500");
    double before, after, harmonic_1000 = 7.48547;

    (void)state;
    assert_int_not_equal(favourite(workload, 0, 500, &before),
                         favourite(workload, 500, 1000, &after));
    assert_near(before, 1 / harmonic_1000, 0.005);
    assert_near(after, 1 / harmonic_1000, 0.005);
    workload_free(workload);
}

static void sizes_have_the_mean(void **state)
{
    struct workload *workload =
        generate("steps=1\nfiles=100000\nmin_size=10kB\nmax_size=200MB\nmean_size=1MB");

    (void)state;
    assert_near((double)workload->summary.bytes / 1e5, 1e6, 1e5);
    for (size_t i = 0; i < workload->summary.files; i++)
        assert_in_range(workload->files[i].largest_size, 10000, 200000000);
    workload_free(workload);
}

static void a_scan_reads_every_file_once(void **state)
{
    struct workload *workload =
        generate("hot_rate=0\ncold_rate=0\nsteps=30\nscan_every=20\nscan_per_step=300");

    (void)state;
    for (size_t i = 0; i < workload->summary.files; i++)
        assert_int_equal(workload->files[i].accesses, 1);
    workload_free(workload);
}

static void only_live_files_are_requested(void **state)
{
    struct workload *workload = generate("pattern=uniform\nsteps=200\nwrite_share=0.2\n"
                                         "delete_share=0.1\nscan_every=7\nshift_every=9\n"
                                         "grow_every=10\ngrow_by=5");
    bool *live = xcalloc(workload->summary.files, sizeof *live);

    (void)state;
    for (size_t i = 0; i < workload->count; i++) {
        struct request request = workload->requests[i];

        assert_true(i == 0 || request.time >= workload->requests[i - 1].time);
        assert_true(live[request.file] || (request.op != OP_READ && request.op != OP_DELETE));
        live[request.file] = request.op != OP_DELETE;
    }
    assert_near(count_ops(workload, OP_DELETE), 4000, 250);
    assert_near(count_ops(workload, OP_WRITE), 12000, 400);
    assert_near(count_ops(workload, OP_ADOPT), 100, 0);
    workload_free(workload);
    free(live);
}

static void sorting_is_stable(void **state)
{
    struct random random = {5};
    struct error error;

    (void)state;
    for (uint32_t count = 1; count < 200; count++) {
        struct workload *workload = workload_new();

        for (uint32_t i = 0; i < count; i++)
            workload_add(workload, random_below(&random, 10), OP_READ, i, 0, &error);
        workload_sort(workload);
        for (const struct request *at = workload->requests; at + 1 < workload->requests + count;
             at++)
            assert_true(at->time * 1000 + at->file < at[1].time * 1000 + at[1].file);
        workload_free(workload);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(poisson_rates),
        cmocka_unit_test(zipf_shifts),
        cmocka_unit_test(sizes_have_the_mean),
        cmocka_unit_test(a_scan_reads_every_file_once),
        cmocka_unit_test(only_live_files_are_requested),
        cmocka_unit_test(sorting_is_stable),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
