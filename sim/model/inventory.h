/*
 * The simulated tiers: where each file's copies really are, and what serving, moving and keeping
 * them costs. The placement's plan runs ahead of this while moves wait.
 */
#pragma once

#include "sim/model/figures.h"
#include "sim/model/fluid.h"

struct stored_file {
    uint64_t size;
    uint32_t version; /* changes when the moves queued for the file lose their meaning */
    tier_set others;  /* the tiers that hold a spare, or a copy under way */
    uint8_t tier;     /* of the primary copy */
    bool present;
};

struct spindle {
    double idle_from, spinning_at;
};

struct inventory {
    const struct config *config;
    struct tier_terms terms[MAX_TIERS];
    unsigned last; /* the slowest tier */
    bool priced;
    struct fluid *fluid; /* NULL but in the fluid model */

    struct stored_file *files;
    uint64_t used[MAX_TIERS];   /* by primary copies */
    uint64_t others[MAX_TIERS]; /* by all other copies */
    double billed[MAX_TIERS];   /* bytes that pay rent */
    double *arrived[MAX_TIERS]; /* when each file's copy did; NULL without a minimum stay */
    struct spindle spindles[MAX_TIERS];
    double now; /* seconds since the start */
    struct figures *figures;
};

/*
 * Percentages in `config` are of `data_bytes`. Costs add up in `figures`. Only the fluid model has
 * a `platform`.
 */
void inventory_open(struct inventory *inventory, const struct config *config,
                    const struct platform *platform, uint32_t file_count, uint64_t data_bytes,
                    uint64_t seed, struct figures *figures);
void inventory_close(struct inventory *inventory);
bool inventory_is_priced(const struct config *config);

/* Sets the clock, and charges for storage up to then. */
void inventory_advance(struct inventory *inventory, double now);
/*
 * A new version of the file, or a new file. The caller has seen to it that there is room. Unless
 * it is `written` now, it is taken to have been there for longer than any minimum stay.
 */
void inventory_put(struct inventory *inventory, uint32_t file, uint64_t size, unsigned tier,
                   bool written);
/* With all its copies. */
void inventory_remove(struct inventory *inventory, uint32_t file);
/* Counts and charges for a client's request to the file's copy on `tier`. */
void inventory_serve(struct inventory *inventory, unsigned tier, uint64_t bytes, bool write);

/* What a request takes on a tier that does nothing else. */
static inline double inventory_unloaded_seconds(const struct inventory *inventory, unsigned tier,
                                                uint64_t bytes)
{
    return inventory->terms[tier].latency + (double)bytes / inventory->terms[tier].bandwidth;
}

/* How long work that reached the tier at time `at` would wait for a disk to spin up. */
double inventory_spin_up_left(const struct inventory *inventory, unsigned tier, double at);
/* Work on `bytes` does reach it then. Returns the same. */
double inventory_wake(struct inventory *inventory, unsigned tier, uint64_t bytes, double at);

static inline bool inventory_has_other(const struct inventory *inventory, uint32_t file,
                                       unsigned tier)
{
    return inventory->files[file].others >> tier & 1;
}

/* Begins a copy of the primary on `to`, and charges for it. A fill does not read the primary. */
void inventory_copy(struct inventory *inventory, uint32_t file, unsigned to, bool fill);
/* Removes a copy other than the primary. */
void inventory_drop(struct inventory *inventory, uint32_t file, unsigned tier);
/* The copy on `to` becomes the primary, and the primary one of the others. That counts as a move.
 */
void inventory_switch(struct inventory *inventory, uint32_t file, unsigned to);
/* Call when a set of changes is complete: on the way, two files that swap may overfill a tier. */
void inventory_settle(struct inventory *inventory);
