/*
 * One tier's agent: its state (s1, s2, s3), and the cost function that it trains on measured
 * response times. Under the paper's policies C(s) is the discounted sum of mean response times.
 * Under rl it is the discounted mean logarithm of the slowdown, so that it has no units and a new
 * agent starts from the unloaded price.
 */
#include <math.h>
#include <string.h>

#include "agent/core/core.h"
#include "common/text/units.h"

#define PAPER_BETA 0.05
#define LAMBDA 0.8

#define SLOWDOWN_DISCOUNT 0.6
#define SLOWDOWN_RATE 0.3
#define SPREAD_RATE 0.1
#define SLOWDOWN_MOST 1e4
/* A busy host delays a request by up to about this long on any tier. Moving the file would not
 * help. */
#define HOST_DELAY 2e-3
/* A round with this many responses carries half the weight of a full one. */
#define HALF_WEIGHT_RESPONSES 5
/* The weight of a round in which other tiers were used and this one was not. */
#define UNUSED_WEIGHT 0.08

void tier_agent_respond(struct placement *placement, unsigned tier, uint64_t bytes, double seconds)
{
    struct tier_ledger *ledger = &placement->tiers[tier];
    struct responses *round = &ledger->agent.round;
    double unloaded = ledger->latency + bytes / ledger->bandwidth;

    round->count++;
    round->seconds += seconds;
    if (!placement->policy->learns_slowdown) {
        double into_round =
            (placement->now - placement->round_began) / placement->config->policy.interval;

        round->discounted += seconds * exp(-PAPER_BETA * within(into_round, 0, 1));
    }
    round->unloaded += unloaded;
    /* A geometric mean, which one stall hardly moves, weighted by the work in each response. */
    if (unloaded > 0 && seconds - HOST_DELAY > unloaded)
        round->log_slowdown +=
            unloaded * log(fmin((seconds - HOST_DELAY) / unloaded, SLOWDOWN_MOST));
}

void tier_agent_state(const struct placement *placement, unsigned tier, const struct file *file,
                      int sign, double state[COST_INPUTS])
{
    const struct tier_ledger *ledger = &placement->tiers[tier];
    double count = ledger->files;
    double sum = ledger->temperature_sum, weighted = ledger->weighted_sum;

    if (file) {
        count += sign;
        sum += sign * (double)file->temperature;
        weighted += sign * (double)file->temperature * file->size;
    }
    state[0] = count > 0 ? sum / FILE_ONE / count : 0;
    state[1] = count > 0 ? MAX_OF(weighted, 0) / FILE_ONE / count : 0;
    state[2] = ledger->agent.queueing;
}

/* s2 is measured against the mean file size, and s3 against the usual total of all tiers. */
static void shares_of(const struct placement *placement, const double state[COST_INPUTS],
                      double shares[COST_RULES])
{
    double bytes = ledger_bytes(placement);
    double scaled[COST_INPUTS] = {
        state[0],
        bytes > 0 ? state[1] * placement->file_count / bytes : 0,
        placement->usual_queueing > 0 ? state[2] / placement->usual_queueing : 0,
    };

    cost_shares(scaled, shares);
}

double tier_agent_cost(const struct placement *placement, unsigned tier,
                       const double state[COST_INPUTS])
{
    double shares[COST_RULES];

    shares_of(placement, state, shares);
    return cost_value(&placement->tiers[tier].agent.function, shares);
}

static void learn_seconds(struct tier_agent *agent, const double *shares)
{
    const struct responses *round = &agent->round;

    cost_learn(&agent->function,
               &(struct cost_step){.from = agent->shares,
                                   .to = shares,
                                   .reward = round->count ? round->discounted / round->count : 0,
                                   .discount = exp(-PAPER_BETA),
                                   .lambda = LAMBDA,
                                   .rate = 0.1,
                                   .rate_decay = 100});
}

/* A tier that nobody uses is slowly given the benefit of the doubt, or it would never be tried. */
static void learn_slowdown(struct tier_agent *agent, const double *shares)
{
    const struct responses *round = &agent->round;
    double weight =
        round->count ? round->count / (round->count + HALF_WEIGHT_RESPONSES) : UNUSED_WEIGHT;
    double signal = round->unloaded > 0 ? round->log_slowdown / round->unloaded : 0;
    double *outputs = agent->function.outputs;

    cost_learn(&agent->function, &(struct cost_step){.from = agent->shares,
                                                     .to = shares,
                                                     .reward = (1 - SLOWDOWN_DISCOUNT) * signal,
                                                     .discount = SLOWDOWN_DISCOUNT,
                                                     .lambda = LAMBDA,
                                                     .rate = SLOWDOWN_RATE * weight});

    double value = within(cost_value(&agent->function, shares), 0, log(SLOWDOWN_MOST));

    /* A device falls ill, or recovers, in all states at once, so other rules follow this value. */
    for (unsigned rule = 0; rule < COST_RULES; rule++) {
        double output = outputs[rule] + SPREAD_RATE * weight * (value - outputs[rule]);

        outputs[rule] = MAX_OF(output, 0);
    }
    /* Shedding load changes the state at once. The price follows gently, or files would swing. */
    agent->slowdown += weight * (exp(value) - agent->slowdown);
}

void tier_agent_end_round(struct placement *placement)
{
    enum learning learning = placement->config->policy.learning;
    bool frozen = learning == LEARNING_FROZEN || learning == LEARNING_FROZEN_PRICE;
    double total = 0;

    for (unsigned tier = 0; tier < placement->tier_count; tier++)
        total += placement->tiers[tier].agent.round.seconds;
    placement->usual_queueing +=
        (placement->usual_queueing > 0 ? 0.05 : 1) * (total - placement->usual_queueing);

    for (unsigned tier = 0; tier < placement->tier_count; tier++) {
        struct tier_agent *agent = &placement->tiers[tier].agent;
        double state[COST_INPUTS], shares[COST_RULES];

        agent->queueing = agent->round.seconds;
        tier_agent_state(placement, tier, NULL, 0, state);
        shares_of(placement, state, shares);
        if (!frozen)
            (placement->policy->learns_slowdown ? learn_slowdown : learn_seconds)(agent, shares);
        memcpy(agent->shares, shares, sizeof(shares));
        agent->round = (struct responses){0};
    }
}

void tier_agent_describe(const struct placement *placement, unsigned tier, struct buffer *out)
{
    const struct cost_function *function = &placement->tiers[tier].agent.function;
    bool any = false;

    buffer_printf(out, "Price of a request on %s\n", placement->config->tiers[tier].name);
    for (unsigned rule = 0; rule < COST_RULES; rule++) {
        if (function->visits[rule] < 1)
            continue;
        any = true;
        buffer_printf(out, "  If its files are %s, its bytes are %s and its queue is %s: ",
                      rule & 1 ? "hot" : "cold", rule & 2 ? "hot" : "cold",
                      rule & 4 ? "long" : "short");
        if (placement->policy->learns_slowdown)
            buffer_printf(out, "%.2f times the unloaded price.\n", exp(function->outputs[rule]));
        else
            buffer_printf(out, "a discounted cost of %s.\n",
                          units_duration(fmax(function->outputs[rule], 0)).text);
    }
    if (!any)
        buffer_add_text(out, "  Nothing has been learned yet.\n");
}
