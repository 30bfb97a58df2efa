#include "sim/model/inventory.h"

#include <assert.h>
#include <stdlib.h>

#include "agent/math/array.h"
#include "common/base/memory.h"

#define GIGABYTE 1e9
#define MONTH_SECONDS (30 * 86400.0)

bool inventory_is_priced(const struct config *config)
{
    for (size_t i = 0; i < config->tier_count; i++) {
        const struct tier_config *tier = &config->tiers[i];

        if (tier->price_gb_month > 0 || tier->price_request > 0 || tier->price_egress_gb > 0)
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
    };
}

void inventory_open(struct inventory *inventory, const struct config *config,
                    const struct platform *platform, uint32_t file_count, uint64_t data_bytes,
                    uint64_t seed, struct figures *figures)
{
    const struct tier_config *last = &config->tiers[config->tier_count - 1];

    *inventory = (struct inventory){
        .config = config,
        .last = (unsigned)config->tier_count - 1,
        .keeps_copies = last->type == TIER_S3 && last->keep_copies && !last->capacity.given,
        .priced = inventory_is_priced(config),
        .files = xcalloc(file_count, sizeof *inventory->files),
        .figures = figures,
    };
    array_use_huge_pages(inventory->files);
    for (unsigned tier = 0; tier <= inventory->last; tier++) {
        inventory->terms[tier] =
            terms_of(&config->tiers[tier], tier == inventory->last, data_bytes);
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
}

static void pay(struct inventory *inventory, unsigned tier, double *kind, double money)
{
    *kind += money;
    inventory->figures->money += money;
    inventory->figures->tiers[tier].money += money;
}

static void pay_for_request(struct inventory *inventory, unsigned tier, uint64_t bytes_out)
{
    const struct tier_config *prices = &inventory->config->tiers[tier];

    if (!inventory->priced)
        return;
    pay(inventory, tier, &inventory->figures->money_requests, prices->price_request);
    pay(inventory, tier, &inventory->figures->money_egress,
        prices->price_egress_gb * (double)bytes_out / GIGABYTE);
}

void inventory_advance(struct inventory *inventory, double now)
{
    for (unsigned tier = 0; inventory->priced && now > inventory->now && tier <= inventory->last;
         tier++) {
        uint64_t bytes =
            inventory->used[tier] + (tier == inventory->last ? inventory->copied_bytes : 0);

        pay(inventory, tier, &inventory->figures->money_storage,
            inventory->config->tiers[tier].price_gb_month * (double)bytes / GIGABYTE *
                (now - inventory->now) / MONTH_SECONDS);
    }
    inventory->now = now;
}

static void set_copy(struct inventory *inventory, struct stored_file *file, bool has_copy)
{
    inventory->copied_bytes -= file->has_copy ? file->size : 0;
    inventory->copied_bytes += has_copy ? file->size : 0;
    file->has_copy = has_copy;
}

static void leave(struct inventory *inventory, const struct stored_file *file)
{
    inventory->used[file->tier] -= file->size;
    inventory->figures->tiers[file->tier].files--;
    if (inventory->fluid)
        fluid_vacate(inventory->fluid, (uint32_t)(file - inventory->files), file->tier);
}

static void enter(struct inventory *inventory, struct stored_file *file, unsigned tier)
{
    file->tier = (uint8_t)tier;
    inventory->used[tier] += file->size;
    inventory->figures->tiers[tier].files++;
    if (inventory->fluid)
        fluid_place(inventory->fluid, (uint32_t)(file - inventory->files), tier, file->size);
}

void inventory_settle(struct inventory *inventory)
{
    for (unsigned tier = 0; tier <= inventory->last; tier++) {
        struct tier_figures *figures = &inventory->figures->tiers[tier];

        assert(inventory->used[tier] <= inventory->terms[tier].capacity);
        figures->used = (double)inventory->used[tier];
        figures->peak_used = MAX_OF(figures->peak_used, figures->used);
    }
}

void inventory_remove(struct inventory *inventory, uint32_t id)
{
    struct stored_file *file = &inventory->files[id];

    set_copy(inventory, file, false);
    leave(inventory, file);
    file->present = false;
    file->version++;
    inventory_settle(inventory);
}

void inventory_put(struct inventory *inventory, uint32_t id, uint64_t size, unsigned tier)
{
    struct stored_file *file = &inventory->files[id];

    if (file->present)
        inventory_remove(inventory, id);
    file->size = size;
    file->present = true;
    enter(inventory, file, tier);
    inventory_settle(inventory);
}

void inventory_serve(struct inventory *inventory, uint32_t id, uint64_t bytes, bool write)
{
    struct figures *figures = inventory->figures;
    unsigned tier = inventory->files[id].tier;

    *(write ? &figures->writes : &figures->reads) += 1;
    figures->tiers[tier].requests++;
    pay_for_request(inventory, tier, write ? 0 : bytes);
}

bool inventory_has_copy(const struct inventory *inventory, uint32_t file, unsigned tier)
{
    return tier == inventory->last && inventory->files[file].has_copy;
}

tier_set inventory_copies(const struct inventory *inventory, uint32_t file)
{
    return (tier_set)(inventory->files[file].has_copy << inventory->last);
}

void inventory_move(struct inventory *inventory, uint32_t id, unsigned to)
{
    struct stored_file *file = &inventory->files[id];
    struct figures *figures = inventory->figures;
    unsigned from = file->tier;

    figures->moves++;
    *(to < from ? &figures->promotions : &figures->demotions) += 1;
    figures->transfers[from][to].moves++;
    if (!inventory_has_copy(inventory, id, to)) {
        if (!inventory->fluid)
            figures->move_seconds += inventory_unloaded_seconds(inventory, from, file->size) +
                                     inventory_unloaded_seconds(inventory, to, file->size);
        figures->moved_bytes += (double)file->size;
        figures->transfers[from][to].bytes += (double)file->size;
        pay_for_request(inventory, from, file->size);
        pay_for_request(inventory, to, 0);
    }
    if (inventory->keeps_copies && (from == inventory->last || to == inventory->last))
        set_copy(inventory, file, from == inventory->last);
    leave(inventory, file);
    enter(inventory, file, to);
}
