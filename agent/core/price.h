/* What things cost, in seconds that a client waits. Money counts at price_waiting_second. */
#pragma once

#include "agent/core/core.h"

/* Call after any change to the tiers' terms or the config. */
void price_prepare(struct placement *placement);

/* The part of price_stay() that comes from the tier's prices. */
__attribute__((pure)) double price_money(const struct placement *placement, uint32_t id,
                                         unsigned tier, double demand);
/* And that of price_move(). */
__attribute__((pure)) double price_move_money(const struct placement *placement, uint32_t id,
                                              unsigned to);

/* The rest are inline, so that a loop over tiers works out only once what they have in common. */

static inline double seconds_on(const struct tier_ledger *tier, double bytes)
{
    return tier->agent.slowdown * (tier->latency + bytes / tier->bandwidth);
}

static inline double bytes_wanted(const struct file *file)
{
    return (double)file->size * file->portion / FILE_ONE;
}

/* The file's expected cost on `tier`. */
static inline double price_stay(const struct placement *placement, uint32_t file, unsigned tier,
                                double demand)
{
    const struct tier_ledger *ledger = &placement->tiers[tier];
    double seconds = demand * (seconds_on(ledger, bytes_wanted(&placement->files[file])) +
                               ledger->sleep.waking_part * ledger->terms.spin_up);

    return placement->priced ? seconds + price_money(placement, file, tier, demand) : seconds;
}

/* What a move must read from the file's tier. Negative for a fill that makes no request there. */
static inline double bytes_unread(const struct placement *placement, uint32_t id, unsigned to)
{
    const struct file *file = &placement->files[id];

    if (to > file->tier)
        return (double)file->size;

    double length = (double)file->size * (1 << file->stretch);

    if (!can_fill(placement, id))
        return length;
    return placement->access.weight < 1 ? (1 - placement->access.weight) * length : -1;
}

/* How long a copy of the file to `to` takes, when it has to read the file itself. */
static inline double copy_seconds(const struct placement *placement, uint32_t id, unsigned to)
{
    const struct file *file = &placement->files[id];

    return seconds_on(&placement->tiers[file->tier], (double)file->size) +
           seconds_on(&placement->tiers[to], (double)file->size);
}

static inline double price_move(const struct placement *placement, uint32_t id, unsigned to)
{
    const struct file *file = &placement->files[id];

    if (to == file->tier || tier_in(file->copies, to))
        return 0;

    double unread = bytes_unread(placement, id, to);
    double seconds = placement->config->policy.move_cost *
                     ((unread < 0 ? 0 : seconds_on(&placement->tiers[file->tier], unread)) +
                      seconds_on(&placement->tiers[to], (double)file->size));

    return placement->priced ? seconds + price_move_money(placement, id, to) : seconds;
}

/* What a promotion costs beyond price_move() if it could be a fill, and is not made as one. */
static inline double price_rereading(const struct placement *placement, uint32_t id)
{
    const struct file *file = &placement->files[id];

    return placement->config->policy.move_cost * placement->access.weight *
           seconds_on(&placement->tiers[file->tier], (double)file->size);
}

/* What moving the file adds to its cost, the move included. `here` is its price_stay() as it is. */
static inline double price_change_from(const struct placement *placement, uint32_t file,
                                       unsigned to, double demand, double here)
{
    return price_stay(placement, file, to, demand) + price_move(placement, file, to) - here;
}

static inline double price_change(const struct placement *placement, uint32_t file, unsigned to,
                                  double demand)
{
    return price_change_from(placement, file, to, demand,
                             price_stay(placement, file, placement->files[file].tier, demand));
}
