/* The formulas, against values worked out apart from the code. */
#include "agent/core/cost_function.h"
#include "agent/math/quick_math.h"
#include "agent/policy/demand.h"
#include "tests/unit/test_agent_rig.h"

/* From the paper's form, 1 / (1 + a e^(-b x)), with the weights divided by their sum. */
static void equation_2_matches_a_worked_example(void **state)
{
    const double expected[COST_RULES] = {0.017554107, 0.059558239, 0.005173872, 0.017554107,
                                         0.158267710, 0.536976662, 0.046647592, 0.158267710};
    struct cost_function function = {.outputs = {1, 2, 3, 4, 5, 6, 7, 8}};
    double shares[COST_RULES];

    (void)state;
    assert_near(cost_membership(1750, 1750, 1500), 0.5, 1e-12);
    assert_near(cost_membership(1e300, 0.5, 1), 1, 0);
    assert_near(cost_membership(-1e300, 0.5, 1), 0, 0);
    cost_shares((const double[]){0.35, 0.3, 0.8}, shares);
    for (unsigned rule = 0; rule < COST_RULES; rule++)
        assert_near(shares[rule], expected[rule], 1e-8);
    assert_near(cost_value(&function, shares), 5.828281980, 1e-8);
}

static void equation_5_matches_two_worked_steps(void **state)
{
    const double a[COST_RULES] = {0.75, 0.25}, b[COST_RULES] = {0, 1};
    struct cost_function function = {0};
    struct cost_step step = {a, b, 2, .discount = 0.5, .lambda = 0.8, .rate = 0.1, .rate_decay = 4};

    (void)state;
    /* The surprise is 2 and z is (0.75, 0.25). */
    cost_learn(&function, &step);
    assert_near(function.outputs[0], 0.15, 1e-12);
    assert_near(function.outputs[1], 0.05, 1e-12);

    /* The surprise is 1 + 0.5 * 0.125 - 0.05, z is (0.3, 1.1), and alpha is (0.025, 0.05). */
    step.from = b;
    step.to = a;
    step.reward = 1;
    cost_learn(&function, &step);
    assert_near(function.outputs[0], 0.15 + 0.025 * 1.0125 * 0.3, 1e-12);
    assert_near(function.outputs[1], 0.05 + 0.05 * 1.0125 * 1.1, 1e-12);
}

/*
 * State 0 costs 1 and leads to state 1. State 1 costs 3 and leads to either. With a discount of
 * 0.8, C0 = 1 + 0.8 C1 and C1 = 3 + 0.4 (C0 + C1), so C0 = 75 / 7 and C1 = 85 / 7.
 */
static void td_finds_the_value_of_a_chain(void **state)
{
    const double shares[2][COST_RULES] = {{1}, {0, 1}};
    struct cost_function function = {0};
    struct random random = {7};
    unsigned at = 0;

    (void)state;
    for (unsigned i = 0; i < 200000; i++) {
        unsigned next = at == 0 ? 1 : random_below(&random, 2);

        cost_learn(&function, &(struct cost_step){shares[at], shares[next], at ? 3 : 1, 0.8, 0.8,
                                                  .rate = 0.1, .rate_decay = 0.01});
        at = next;
    }
    assert_near(function.outputs[0], 75.0 / 7, 0.05);
    assert_near(function.outputs[1], 85.0 / 7, 0.05);
}

/*
 * Each file comes back after exactly half a horizon with probability `chance`, and otherwise never.
 * Then p = chance * e^(-1/2) just after the first access.
 */
static double learned_odds(double chance)
{
    enum {
        DELAY = 750,
        REQUESTS = 150000
    };
    struct demand demand;
    struct history history = {0};
    struct random random = {3};
    episode_id waiting[DELAY] = {0};

    demand_start(&demand);
    assert_near(demand.clock.horizon, 2 * DELAY, 0);
    history_access(&history, &demand.clock, 0, 4096, false);
    for (uint32_t now = 1; now <= REQUESTS; now++) {
        if (random_unit(&random) < chance)
            demand_reward(&demand, waiting[now % DELAY], now - DELAY, now, 1);
        waiting[now % DELAY] = demand_follow(&demand, now, &history, 1, now, &random);
        demand_learn(&demand, now);
    }

    double odds = demand_estimate(&demand, &history, 0);

    demand_stop(&demand);
    return odds;
}

static void td_finds_the_odds_of_another_access(void **state)
{
    const double chances[] = {0.1, 0.5, 0.9};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(chances); i++) {
        double p = chances[i] * exp(-0.5);

        assert_near(learned_odds(chances[i]) / (p / (1 - p)), 1, 0.25);
    }
}

static void quick_functions_keep_their_bounds(void **state)
{
    (void)state;
    for (int i = -4000; i < 4000; i++) {
        double x = i / 97.0, power = exp2(x);

        assert_near(quick_log2((float)power), x, 0.01);
        assert_near(quick_exp2((float)x) / power, 1, 0.01);
        assert_near(quad_inverse_root(quad_of((float)power))[i & 3] * sqrt(power), 1, 0.07);
        assert_near(quad_log2(quad_of((float)power))[i & 3], quick_log2((float)power), 1e-5);
        assert_near(quad_exp2(quad_of((float)x))[i & 3] / quick_exp2((float)x), 1, 1e-6);
    }
    assert_near(quick_clamp(NAN, 1, 2), 1, 0);
    assert_near(quad_clamp(quad_of(NAN), quad_of(1), quad_of(2))[0], 1, 0);
}

static void a_ranking_is_walked_in_order(void **state)
{
    enum {
        COUNT = 300
    };
    struct ranking ranking = {0};
    struct ranking_walk walk = {0};
    struct random random = {5};
    uint32_t slots[COUNT];
    double worths[COUNT], before = -1;
    unsigned walked = 0;

    (void)state;
    for (uint32_t file = 0; file < COUNT; file++)
        ranking_add(&ranking, slots, file, worths[file] = random_below(&random, 100));
    for (uint32_t file = 0; file < COUNT; file += 3) {
        ranking_remove(&ranking, slots, file);
        ranking_update(&ranking, slots, file + 1, worths[file + 1] = random_below(&random, 100));
    }
    ranking_walk_start(&walk, &ranking);
    for (const struct rank *rank; (rank = ranking_walk_next(&walk)); walked++) {
        assert_true(rank->file % 3 != 0 && rank->worth >= before);
        assert_near(rank->worth, worths[rank->file], 0);
        before = rank->worth;
    }
    assert_int_equal(walked, COUNT / 3 * 2);
    free(walk.frontier);
    free(ranking.ranks);
}

static void a_ranking_gives_memory_back(void **state)
{
    enum {
        COUNT = 50000,
        LEFT = 5000
    };
    struct ranking ranking = {0};
    uint32_t *slots = xcalloc(COUNT, sizeof(*slots));

    (void)state;
    for (uint32_t file = 0; file < COUNT; file++)
        ranking_add(&ranking, slots, file, file);
    for (uint32_t file = 0; file < COUNT - LEFT; file++)
        ranking_remove(&ranking, slots, file);
    assert_in_range(ranking.capacity, LEFT, 2 * LEFT + 1);
    assert_near(ranking_least(&ranking), COUNT - LEFT, 0);
    free(ranking.ranks);
    free(slots);
}

static void the_state_follows_the_files(void **state)
{
    struct rig *rig = rig_new("none", MB, MB);

    (void)state;
    rig_add(rig, 0, 1, 1000, HDD);
    rig_add(rig, 1, 1, 3000, HDD);
    placement_set_temperature(rig->placement, 0, 0.2);
    placement_set_temperature(rig->placement, 1, 0.8);
    assert_near(rig_view(rig, HDD).state[0], 0.5, 1e-12);
    assert_near(rig_view(rig, HDD).state[1], (200 + 2400) / 2.0, 1e-9);

    rig_read_in(rig, 0, 0.25);
    rig_read_in(rig, 0, 0.5);
    rig_round(rig);
    assert_near(rig_view(rig, HDD).state[2], 0.75, 1e-12);

    placement_remove(rig->placement, 0);
    placement_resize(rig->placement, 1, 500);
    assert_near(rig_view(rig, HDD).state[0], 0.8, 1e-12);
    assert_near(rig_view(rig, HDD).state[1], 400, 1e-9);
    assert_near(rig_view(rig, SSD).state[0], 0, 0);
    rig_free(rig);
}

static void a_file_cools_a_tenth_in_ten_rounds(void **state)
{
    struct rig *rig = rig_new("rule2", 1, 1);

    (void)state;
    rig_add(rig, 0, 2, KB, OBJECT);
    placement_set_temperature(rig->placement, 0, 0.25);
    placement_set_temperature(rig->placement, 1, 0.7);
    for (unsigned round = 1; round <= 40; round++) {
        unsigned coolings = round / 10;

        rig_read(rig, 1);
        rig_round(rig);
        assert_near(placement_temperature(rig->placement, 0), fmax(0, 0.25 - 0.1 * coolings), 1e-9);
        assert_near(placement_temperature(rig->placement, 1), 0.7, 1e-9);
    }
    rig_free(rig);
}

/*
 * A request for 1 MB takes 0.6 ms, 14.667 ms and 62.5 ms on the three tiers. The SSD and the HDD
 * are full of one file each, so entering the SSD pushes one to the HDD and the other to the bucket.
 */
static void the_inequality_prices_a_whole_cascade(void **state)
{
    const double ssd = 0.0006, hdd = 0.008 + 1 / 150.0, object = 0.0625;
    const uint32_t future[] = {2, 2, 0};
    struct rig *rig = rig_new("clairvoyant", MB, MB);

    (void)state;
    for (unsigned tier = SSD; tier <= OBJECT; tier++)
        rig_add(rig, tier, 1, MB, tier);
    placement_foresee(rig->placement, future, COUNT_OF(future));

    /* Three files and three requests give this horizon. File 1 is never read. */
    double horizon = 1500 + 0.6 * 3;
    double demand = 1 + exp(-1 / horizon), victim_demand = exp(-2 / horizon);
    struct explanation explanation = rig_explain(rig, 2);
    const struct verdict *verdict = &explanation.tiers[SSD];

    assert_null(explanation.rule);
    assert_near(explanation.demand, demand, 1e-6);
    assert_near(verdict->stay, demand * object, 1e-7);
    assert_near(verdict->there, demand * ssd, 1e-7);
    assert_near(verdict->move, 0.25 * (object + ssd), 1e-9);
    /* The displaced count 2.4 times their demand, and their moves twice. */
    assert_near(verdict->displaced,
                2.4 * victim_demand * (hdd - ssd) + 0.5 * (ssd + hdd) + 0.5 * (hdd + object), 1e-7);
    rig_free(rig);
}

/* Or a file that all but fits would displace its equal for a fraction of the loss. */
static void the_free_room_that_a_file_takes_is_charged(void **state)
{
    double displaced[2];

    (void)state;
    for (unsigned roomy = 0; roomy < 2; roomy++) {
        struct rig *rig = rig_new("rl", MB + roomy * 990 * KB, 0);

        rig_add(rig, 0, 1, MB, SSD);
        rig_add(rig, 1, 1, MB, OBJECT);
        rig_read(rig, 0);
        displaced[roomy] = rig_explain(rig, 1).tiers[SSD].displaced;
        rig_free(rig);
    }
    assert_true(displaced[0] > 0 && isfinite(displaced[0]));
    assert_near(displaced[1], displaced[0], 1e-9);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(equation_2_matches_a_worked_example),
        cmocka_unit_test(equation_5_matches_two_worked_steps),
        cmocka_unit_test(td_finds_the_value_of_a_chain),
        cmocka_unit_test(td_finds_the_odds_of_another_access),
        cmocka_unit_test(quick_functions_keep_their_bounds),
        cmocka_unit_test(a_ranking_is_walked_in_order),
        cmocka_unit_test(a_ranking_gives_memory_back),
        cmocka_unit_test(the_state_follows_the_files),
        cmocka_unit_test(a_file_cools_a_tenth_in_ten_rounds),
        cmocka_unit_test(the_inequality_prices_a_whole_cascade),
        cmocka_unit_test(the_free_room_that_a_file_takes_is_charged),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
