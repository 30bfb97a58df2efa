#include "agent/core/price.h"

#include <math.h>

#define GIGABYTE 1e9
#define MONTH_SECONDS (30 * DAY_SECONDS)
/* How much slower than the tier above a tier is taken to be, at least, if it was only measured. */
#define MEASURED_STEP 2

/*
 * A measurement can be fooled by the page cache, and cannot tell apart tiers that share a disk.
 * The administrator listed them fastest first, so that order stands. Configured figures are
 * believed as they are.
 */
void price_prepare(struct placement *placement)
{
    placement->priced = false;
    for (unsigned i = 0; i < placement->tier_count; i++) {
        const struct tier_config *config = &placement->config->tiers[i];
        struct tier_ledger *tier = &placement->tiers[i];

        tier->latency = fmin(fmax(tier->terms.latency, 0), DAY_SECONDS);
        tier->bandwidth = tier->terms.bandwidth >= 1 ? fmin(tier->terms.bandwidth, 1e15) : 1e15;
        if (i > 0 && config->latency == 0)
            tier->latency = fmax(tier->latency, tier[-1].latency * MEASURED_STEP);
        if (i > 0 && config->bandwidth == 0)
            tier->bandwidth = fmin(tier->bandwidth, tier[-1].bandwidth / MEASURED_STEP);
        if (config->price_gb_month > 0 || config->price_request > 0 || config->price_egress_gb > 0)
            placement->priced = true;
    }
}

static double money_to_read(const struct tier_config *tier, double bytes)
{
    return tier->price_request + tier->price_egress_gb * bytes / GIGABYTE;
}

/* Rent runs by the clock, and demand by requests: the recent request rate joins the two. */
static double horizon_seconds(const struct placement *placement)
{
    if (!placement->policy->horizon || placement->recent_requests <= 0)
        return 0;
    return placement->policy->horizon(placement) * placement->recent_seconds /
           placement->recent_requests;
}

double price_money(const struct placement *placement, uint32_t id, unsigned tier, double demand)
{
    if (!placement->priced)
        return 0;

    const struct tier_config *config = &placement->config->tiers[tier];
    const struct file *file = &placement->files[id];
    double rent = tier_in(file->copies, tier) && tier != file->tier
                      ? 0 /* the spare copy is being paid for anyway */
                      : config->price_gb_month * file->size / GIGABYTE;

    return (demand * money_to_read(config, bytes_wanted(file)) +
            rent * horizon_seconds(placement) / MONTH_SECONDS) /
           placement->config->policy.price_waiting_second;
}

double price_move_money(const struct placement *placement, uint32_t id, unsigned to)
{
    const struct config *config = placement->config;
    const struct file *file = &placement->files[id];

    return (money_to_read(&config->tiers[file->tier], file->size) +
            config->tiers[to].price_request) /
           config->policy.price_waiting_second;
}
