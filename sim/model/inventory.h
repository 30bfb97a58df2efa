/*
 * The simulated tiers: where each file really is, and what serving, moving and keeping it costs.
 * The placement's plan runs ahead of this while moves wait.
 */
#pragma once

#include "sim/model/figures.h"
#include "sim/model/fluid.h"

struct stored_file {
    uint64_t size;
    uint32_t version; /* changes when the moves queued for the file lose their meaning */
    uint8_t tier;
    bool present;
    bool has_copy; /* on the last tier */
};

struct inventory {
    const struct config *config;
    struct tier_terms terms[MAX_TIERS];
    unsigned last; /* the slowest tier */
    bool keeps_copies, priced;
    struct fluid *fluid; /* NULL in the additive model */

    struct stored_file *files;
    uint64_t used[MAX_TIERS], copied_bytes;
    double now; /* seconds since the start */
    struct figures *figures;
};

/* Percentages in `config` are of `data_bytes`. Costs add up in `figures`. Without a `platform`, the
 * model is the additive one. */
void inventory_open(struct inventory *inventory, const struct config *config,
                    const struct platform *platform, uint32_t file_count, uint64_t data_bytes,
                    uint64_t seed, struct figures *figures);
void inventory_close(struct inventory *inventory);
bool inventory_is_priced(const struct config *config);

/* Sets the clock, and charges for storage up to then. */
void inventory_advance(struct inventory *inventory, double now);
/* A new version of the file, or a new file. The caller has seen to it that there is room. */
void inventory_put(struct inventory *inventory, uint32_t file, uint64_t size, unsigned tier);
void inventory_remove(struct inventory *inventory, uint32_t file);
/* Counts and charges for a client's request. */
void inventory_serve(struct inventory *inventory, uint32_t file, uint64_t bytes, bool write);

/* What a request takes in the additive model. */
static inline double inventory_unloaded_seconds(const struct inventory *inventory, unsigned tier,
                                                uint64_t bytes)
{
    return inventory->terms[tier].latency + (double)bytes / inventory->terms[tier].bandwidth;
}

/* Moves may overfill a tier on the way, as two files that swap do. Call inventory_settle() after.
 */
void inventory_move(struct inventory *inventory, uint32_t file, unsigned to);
void inventory_settle(struct inventory *inventory);
/* True if moving the file there transfers nothing. */
bool inventory_has_copy(const struct inventory *inventory, uint32_t file, unsigned tier);
/* For placement_set_copies(). */
tier_set inventory_copies(const struct inventory *inventory, uint32_t file);
