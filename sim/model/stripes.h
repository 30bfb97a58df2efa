/* Which of a compound tier's targets hold each file, as Lustre would allocate them. */
#pragma once

#include "common/config/tier.h"

struct stripes;

/* Says whether new files can go to a target. */
typedef bool target_check(const void *context, unsigned tier, unsigned target);

struct stripes_setup {
    const struct tier_config *config;
    unsigned tier;
    double capacity; /* of one target; may be infinite */
    uint32_t files;
    uint64_t seed;
    target_check *reachable;
    const void *context;
};

struct stripes *stripes_new(const struct stripes_setup *setup);
void stripes_free(struct stripes *stripes);

/* The file's stripe_count targets. If it has none yet, they are chosen for a file of `size`. */
const uint16_t *stripes_layout(struct stripes *stripes, uint32_t file, uint64_t size);
/* The file's bytes now take up room on its targets. */
void stripes_place(struct stripes *stripes, uint32_t file, uint64_t size);
/* They no longer do, and its layout is forgotten. */
void stripes_vacate(struct stripes *stripes, uint32_t file);
uint64_t stripes_used(const struct stripes *stripes, unsigned target);

/* How many of a file's first `bytes` lie on the target at `position` in its layout. */
uint64_t stripes_share(const struct tier_config *config, uint64_t bytes, unsigned position);
