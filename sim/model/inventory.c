/* Keeps account of where each simulated file is, and of the room and money that takes. */
#include "sim/model/inventory.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>

#include "agent/core/tariff.h"
#include "agent/math/array.h"
#include "common/base/memory.h"

bool inventory_is_priced(const struct config *config)
{
    for (size_t i = 0; i < config->tier_count; i++) {
        if (tariff_applies(&config->tiers[i]))
            return true;
    }
    return false;
}

static struct tier_terms terms_of(const struct tier_config *tier, bool last, uint64_t data_bytes)
{
    /* A last tier with a mere part of the data could hold no run, so a percentage is no limit. */
    bool unlimited = !tier->capacity.given || (last && tier->capacity.fraction > 0);
    uint64_t capacity = unlimited ? UNLIMITED : share_of(tier->capacity, data_bytes);

    return (struct tier_terms){
        .capacity = capacity,
        .headroom = unlimited ? 0 : MIN_OF(share_of(tier->headroom, capacity), capacity),
        .latency = tier->latency,
        .bandwidth = tier->bandwidth,
        .sleep_after = tier->sleep_after,
        .spin_up = tier->spin_up,
    };
}

/* The additive model has spares only in a bucket without a limit, and no fills. The timed
 * one keeps the headroom that the daemon does. */
static void adapt_to_model(struct tier_terms *terms, const struct config *config, unsigned position)
{
    const struct tier_config *tier = &config->tiers[position];
    bool bucket = tier->type == TIER_S3;

    if (config->simulation.device_model == DEVICE_TIMED && !tier->headroom.given &&
        position + 1 < config->tier_count)
        terms->headroom = (uint64_t)(USUAL_HEADROOM * (double)terms->capacity);
    if (config->simulation.device_model == DEVICE_ADDITIVE) {
        terms->keeps_spares = bucket && tier->keep_copies && !tier->capacity.given &&
                              position + 1 == config->tier_count;
        return;
    }
    terms->keeps_spares = tier->keep_copies && !tier->watch;
    terms->lends_headroom = !tier->headroom.given && !tier->watch &&
                            config->simulation.moves_after == MOVES_AFTER_REQUEST;
    terms->feeds_fills = !tier->watch && !(bucket && tier->presign) &&
                         config->simulation.moves_after == MOVES_AFTER_REQUEST;
}

void inventory_open(struct inventory *inventory, const struct config *config,
                    const struct platform *platform, uint32_t file_count, uint64_t data_bytes,
                    uint64_t seed, struct figures *figures)
{
    *inventory = (struct inventory){
        .config = config,
        .last = (unsigned)config->tier_count - 1,
        .priced = inventory_is_priced(config),
        .files = xcalloc(file_count, sizeof *inventory->files),
        .figures = figures,
    };
    array_use_huge_pages(inventory->files);
    for (unsigned tier = 0; tier <= inventory->last; tier++) {
        inventory->terms[tier] =
            terms_of(&config->tiers[tier], tier == inventory->last, data_bytes);
        adapt_to_model(&inventory->terms[tier], config, tier);
        if (config->tiers[tier].price_min_stay > 0)
            inventory->arrived[tier] = xcalloc(file_count, sizeof(double));
        figures->tiers[tier].capacity = inventory->terms[tier].capacity == UNLIMITED
                                            ? -1
                                            : (double)inventory->terms[tier].capacity;
        if (platform)
            platform_unloaded(platform, tier, &inventory->terms[tier].latency,
                              &inventory->terms[tier].bandwidth);
    }
    if (platform)
        inventory->fluid = fluid_new(platform, inventory->terms, file_count, seed);
}

void inventory_close(struct inventory *inventory)
{
    fluid_free(inventory->fluid);
    free(inventory->files);
    for (unsigned tier = 0; tier < MAX_TIERS; tier++)
        free(inventory->arrived[tier]);
}

static void pay(struct inventory *inventory, unsigned tier, double *kind, double money)
{
    *kind += money;
    inventory->figures->money += money;
    inventory->figures->tiers[tier].money += money;
}

static void pay_to_read(struct inventory *inventory, unsigned tier, uint64_t bytes)
{
    const struct tier_config *prices = &inventory->config->tiers[tier];

    if (!inventory->priced)
        return;
    pay(inventory, tier, &inventory->figures->money_requests, tariff_read(prices, 0));
    pay(inventory, tier, &inventory->figures->money_egress,
        tariff_read(prices, (double)bytes) - tariff_read(prices, 0));
}

static void pay_to_write(struct inventory *inventory, unsigned tier, uint64_t bytes)
{
    inventory->figures->tiers[tier].written_bytes += (double)bytes;
    if (inventory->priced)
        pay(inventory, tier, &inventory->figures->money_requests,
            tariff_store(&inventory->config->tiers[tier]));
}

static void pay_rent(struct inventory *inventory, unsigned tier, double billed, double seconds)
{
    pay(inventory, tier, &inventory->figures->money_storage,
        tariff_rent(&inventory->config->tiers[tier], billed, seconds));
}

void inventory_advance(struct inventory *inventory, double now)
{
    for (unsigned tier = 0; inventory->priced && now > inventory->now && tier <= inventory->last;
         tier++)
        pay_rent(inventory, tier, inventory->billed[tier], now - inventory->now);
    inventory->now = now;
}

static bool is_asleep(const struct inventory *inventory, unsigned tier, double at)
{
    double sleep_after = inventory->terms[tier].sleep_after;

    return sleep_after > 0 && at - inventory->spindles[tier].idle_from > sleep_after;
}

double inventory_spin_up_left(const struct inventory *inventory, unsigned tier, double at)
{
    double spin_up = inventory->terms[tier].spin_up;

    if (spin_up <= 0 || is_asleep(inventory, tier, at))
        return spin_up;
    return fmin(fmax(inventory->spindles[tier].spinning_at - at, 0), spin_up);
}

double inventory_wake(struct inventory *inventory, unsigned tier, uint64_t bytes, double at)
{
    const struct tier_terms *terms = &inventory->terms[tier];
    struct spindle *spindle = &inventory->spindles[tier];
    double wait = inventory_spin_up_left(inventory, tier, at);

    if (terms->sleep_after <= 0)
        return 0;
    if (is_asleep(inventory, tier, at)) {
        spindle->spinning_at = at + terms->spin_up;
        inventory->figures->wakeups++;
        inventory->figures->tiers[tier].wakeups++;
    }

    spindle->idle_from =
        fmax(spindle->idle_from, at + wait + inventory_unloaded_seconds(inventory, tier, bytes));
    return wait;
}

static void occupy(struct inventory *inventory, uint32_t id, unsigned tier, double since)
{
    uint64_t size = inventory->files[id].size;

    inventory->billed[tier] += tariff_billed_bytes(&inventory->config->tiers[tier], size);
    if (inventory->arrived[tier])
        inventory->arrived[tier][id] = since;
    if (inventory->fluid)
        fluid_place(inventory->fluid, id, tier, size);
}

static void vacate(struct inventory *inventory, uint32_t id, unsigned tier)
{
    const struct tier_config *prices = &inventory->config->tiers[tier];
    double billed = tariff_billed_bytes(prices, inventory->files[id].size);

    inventory->billed[tier] -= billed;
    if (inventory->arrived[tier])
        pay_rent(inventory, tier, billed,
                 fmax(inventory->arrived[tier][id] + prices->price_min_stay - inventory->now, 0));
    if (inventory->fluid)
        fluid_vacate(inventory->fluid, id, tier);
}

static void set_other(struct inventory *inventory, uint32_t id, unsigned tier, bool held)
{
    struct stored_file *file = &inventory->files[id];

    assert(file->present && inventory_has_other(inventory, id, tier) != held);
    file->others ^= (tier_set)(1U << tier);
    inventory->others[tier] += held ? file->size : -file->size;
}

static void leave(struct inventory *inventory, const struct stored_file *file)
{
    inventory->used[file->tier] -= file->size;
    inventory->figures->tiers[file->tier].files--;
}

static void enter(struct inventory *inventory, struct stored_file *file, unsigned tier)
{
    file->tier = (uint8_t)tier;
    inventory->used[tier] += file->size;
    inventory->figures->tiers[tier].files++;
}

void inventory_settle(struct inventory *inventory)
{
    for (unsigned tier = 0; tier <= inventory->last; tier++) {
        struct tier_figures *figures = &inventory->figures->tiers[tier];

        assert(inventory->used[tier] + inventory->others[tier] <= inventory->terms[tier].capacity);
        figures->used = (double)inventory->used[tier];
        figures->peak_used = MAX_OF(figures->peak_used, figures->used);
    }
}

void inventory_drop(struct inventory *inventory, uint32_t file, unsigned tier)
{
    set_other(inventory, file, tier, false);
    vacate(inventory, file, tier);
}

void inventory_remove(struct inventory *inventory, uint32_t id)
{
    struct stored_file *file = &inventory->files[id];

    while (file->others)
        inventory_drop(inventory, id, (unsigned)__builtin_ctz(file->others));
    leave(inventory, file);
    vacate(inventory, id, file->tier);
    file->present = false;
    file->version++;
    inventory_settle(inventory);
}

void inventory_put(struct inventory *inventory, uint32_t id, uint64_t size, unsigned tier,
                   bool written)
{
    struct stored_file *file = &inventory->files[id];

    if (file->present)
        inventory_remove(inventory, id);
    file->size = size;
    file->present = true;
    enter(inventory, file, tier);
    occupy(inventory, id, tier, written ? inventory->now : -INFINITY);
    inventory_settle(inventory);
}

void inventory_serve(struct inventory *inventory, unsigned tier, uint64_t bytes, bool write)
{
    struct figures *figures = inventory->figures;

    *(write ? &figures->writes : &figures->reads) += 1;
    figures->tiers[tier].requests++;
    figures->last_tier_seconds += inventory_unloaded_seconds(inventory, inventory->last, bytes);
    (write ? pay_to_write : pay_to_read)(inventory, tier, bytes);
}

void inventory_copy(struct inventory *inventory, uint32_t id, unsigned to, bool fill)
{
    const struct stored_file *file = &inventory->files[id];
    struct figures *figures = inventory->figures;

    assert(to != file->tier);
    set_other(inventory, id, to, true);
    occupy(inventory, id, to, inventory->now);
    figures->fills += fill;
    figures->filled_bytes += fill ? (double)file->size : 0;
    figures->moved_bytes += (double)file->size;
    figures->transfers[file->tier][to].bytes += (double)file->size;
    if (!fill)
        pay_to_read(inventory, file->tier, file->size);
    pay_to_write(inventory, to, file->size);
}

void inventory_switch(struct inventory *inventory, uint32_t id, unsigned to)
{
    struct stored_file *file = &inventory->files[id];
    struct figures *figures = inventory->figures;
    unsigned from = file->tier;

    figures->moves++;
    *(to < from ? &figures->promotions : &figures->demotions) += 1;
    figures->transfers[from][to].moves++;
    set_other(inventory, id, to, false);
    set_other(inventory, id, from, true);
    leave(inventory, file);
    enter(inventory, file, to);
}
