/* Turns the tiers' speeds and prices into the terms of the cost inequality. */
#include "agent/core/price.h"

#include <math.h>

#include "agent/core/tariff.h"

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
        placement->priced |= tariff_applies(config);
    }
}

/* Rent runs by the clock, and demand by requests: the recent request rate joins the two. */
static double horizon_seconds(const struct placement *placement)
{
    return placement->policy->horizon
               ? placement->policy->horizon(placement) / request_rate(placement)
               : 0;
}

static double rent_of(const struct placement *placement, uint32_t id, unsigned tier, double seconds)
{
    const struct tier_config *config = &placement->config->tiers[tier];

    return tariff_rent(config, tariff_billed_bytes(config, placement->files[id].size), seconds);
}

double price_money(const struct placement *placement, uint32_t id, unsigned tier, double demand)
{
    if (!placement->priced)
        return 0;

    const struct file *file = &placement->files[id];
    /* A spare copy is being paid for anyway. */
    bool paid = tier_in(file->copies, tier) && tier != file->tier;
    double rent = paid ? 0 : rent_of(placement, id, tier, horizon_seconds(placement));

    return (demand * tariff_read(&placement->config->tiers[tier], bytes_wanted(file)) + rent) /
           placement->config->policy.price_waiting_second;
}

double price_move_money(const struct placement *placement, uint32_t id, unsigned to)
{
    const struct config *config = placement->config;
    const struct file *file = &placement->files[id];
    double horizon = horizon_seconds(placement), unread = bytes_unread(placement, id, to);
    double money = tariff_store(&config->tiers[to]);

    if (unread >= 0)
        money += tariff_read(&config->tiers[file->tier], unread);
    /* Arriving commits the file to the minimum stay, of which price_money() counts a horizon. */
    money += rent_of(placement, id, to, fmax(config->tiers[to].price_min_stay - horizon, 0));
    /* The spare that is left goes on paying the rent that price_money() takes to be saved. */
    if (to < file->tier && keeps_spares(placement, file->tier))
        money += rent_of(placement, id, file->tier, horizon);
    return money / config->policy.price_waiting_second;
}
