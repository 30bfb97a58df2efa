/*
 * The six policies of Zhang, Toor and Hellander (sections 4 and 6). All promote one tier at a time
 * and displace the coldest files. They differ in where files start and in the test for promotion.
 */
#include <math.h>

#include "agent/core/core.h"
#include "agent/policy/policies.h"

/* The fraction breaks ties by recency, and is less than one step of temperature. */
static double worth(const struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];

    return file->temperature + log1p((double)file->last) / 64;
}

/* The nearest faster tier that may take the file, or -1. */
static int tier_above(const struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];
    int to = file->tier - 1;

    while (to >= 0 && (bounds_hold_move(placement, id, (unsigned)to, 0) ||
                       file->size > ledger_limit(&placement->tiers[to])))
        to--;
    return to;
}

static void promote(struct placement *placement, uint32_t file, int to)
{
    struct wish wish = room_wish(file, (unsigned)to);

    room_move(placement, &wish);
}

static void decide_by_rule(struct placement *placement, uint32_t file)
{
    int to = tier_above(placement, file);

    if (to >= 0 && placement->files[file].temperature > FILE_ONE / 2)
        promote(placement, file, to);
}

/* One term of equation 3: C(s) times s1. */
static double term(const struct placement *placement, unsigned tier, const struct file *file,
                   int sign)
{
    double state[COST_INPUTS];

    tier_agent_state(placement, tier, file, sign, state);
    return tier_agent_cost(placement, tier, state) * state[0];
}

static void decide_by_equation_3(struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];
    int to = tier_above(placement, id);

    if (to < 0)
        return;

    double up = term(placement, file->tier, file, -1) + term(placement, (unsigned)to, file, 1);
    double stay = term(placement, file->tier, NULL, 0) + term(placement, (unsigned)to, NULL, 0);
    bool less = placement->config->policy.paper_inequality == PAPER_INEQUALITY_LESS;

    if (less ? up < stay : up > stay)
        promote(placement, id, to);
}

static unsigned land_slowest(const struct placement *placement, uint64_t size)
{
    (void)size;
    return placement->tier_count - 1;
}

static bool fits(const struct placement *placement, unsigned tier, uint64_t size, double part)
{
    const struct tier_ledger *ledger = &placement->tiers[tier];

    return (double)ledger->used + size <= part * ledger->terms.capacity;
}

static unsigned land_filling(const struct placement *placement, uint64_t size, double part)
{
    unsigned tier = 0;

    while (tier + 1 < placement->tier_count && !fits(placement, tier, size, part))
        tier++;
    return tier;
}

static unsigned land_to_four_fifths(const struct placement *placement, uint64_t size)
{
    return land_filling(placement, size, 0.8);
}

static unsigned land_fastest(const struct placement *placement, uint64_t size)
{
    return land_filling(placement, size, 1);
}

/* A tenth of the files on the tier above the slowest, a hundredth on the one above that... */
static unsigned land_distributed(const struct placement *placement, uint64_t size)
{
    unsigned last = placement->tier_count - 1;

    for (unsigned tier = 0; tier < last; tier++) {
        double due = (double)(placement->file_count + 1) / pow(10, last - tier);

        if (placement->tiers[tier].files + 1 <= due && fits(placement, tier, size, 1))
            return tier;
    }
    return last;
}

static void describe(const struct placement *placement, struct buffer *out)
{
    for (unsigned tier = 0; tier < placement->tier_count; tier++)
        tier_agent_describe(placement, tier, out);
}

#define BY_RULE                                                                                  \
    .rule = "An access promotes a file hotter than 0.5 by one tier, and the coldest files make " \
            "room.",                                                                             \
    .single_copy = true, .decide = decide_by_rule, .worth = worth

#define BY_EQUATION_3                                                                              \
    .rule = "An access promotes a file by one tier if the two tiers' learned costs satisfy the "   \
            "paper's equation 3, and the coldest files make room.",                                \
    .single_copy = true, .warming = WARMING_PAPER, .decide = decide_by_equation_3, .worth = worth, \
    .describe = describe

const struct policy policy_rule1 = {"rule1", BY_RULE, .warming = WARMING_PAPER,
                                    .landing = land_to_four_fifths};
const struct policy policy_rule2 = {"rule2", BY_RULE, .warming = WARMING_PAPER,
                                    .landing = land_slowest};
const struct policy policy_rule3 = {"rule3", BY_RULE, .warming = WARMING_PAPER_BY_SIZE,
                                    .landing = land_to_four_fifths};
const struct policy policy_rl_ft = {"rl-ft", BY_EQUATION_3, .landing = land_fastest};
const struct policy policy_rl_dt = {"rl-dt", BY_EQUATION_3, .landing = land_distributed};
const struct policy policy_rl_st = {"rl-st", BY_EQUATION_3, .landing = land_slowest};
