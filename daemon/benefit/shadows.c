/* Drives one placement for each shadow run, as the daemon would if its moves took no time. */
#include "daemon/benefit/shadows.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>

#include "agent/policy/policies.h"
#include "common/base/memory.h"

#define SEED 1

struct shadows {
    const struct placement *real;
    const struct tier_terms *terms;
    unsigned tier_count;
    /* One id in each block of 2^shift is followed, and the runs know it by the block's number. */
    unsigned shift;
    double second;
    unsigned accesses; /* in that second */

    struct shadow {
        struct placement *placement;
        tier_set copies[MOST_SHADOWED_FILES];
    } runs[SHADOW_KINDS];
};

/* NO_FILE if it is not in the sample. */
static uint32_t sampled(const struct shadows *shadows, uint32_t file)
{
    uint32_t block = file >> shadows->shift, mask = (UINT32_C(1) << shadows->shift) - 1;
    uint32_t chosen = (uint32_t)((block + UINT64_C(1)) * UINT64_C(0x9e3779b97f4a7c15) >> 32);

    return block < MOST_SHADOWED_FILES && ((file ^ chosen) & mask) == 0 ? block : NO_FILE;
}

/* The same, and the runs must have it. */
static uint32_t followed(const struct shadows *shadows, uint32_t file)
{
    uint32_t id = sampled(shadows, file);

    return id != NO_FILE && placement_has(shadows->runs[0].placement, id) ? id : NO_FILE;
}

static struct tier_terms terms_for(const struct shadows *shadows, enum shadow_kind kind,
                                   unsigned tier)
{
    struct tier_terms terms = shadows->terms[tier];
    uint64_t factor = kind == SHADOW_DOUBLE && tier == 0 ? 2 : 1;

    if (terms.capacity < UNLIMITED / factor) {
        terms.capacity = terms.capacity * factor >> shadows->shift;
        terms.headroom = terms.headroom * factor >> shadows->shift;
    }
    return terms;
}

struct shadows *shadows_new(const struct config *config, const struct placement *real,
                            const struct tier_terms *terms, uint32_t id_limit)
{
    struct shadows *shadows = xcalloc(1, sizeof(*shadows));
    struct buffer learned = {0};

    shadows->real = real;
    shadows->terms = terms;
    shadows->tier_count = (unsigned)config->tier_count;
    while (!shadows_cover(shadows, id_limit))
        shadows->shift++;
    placement_save(real, &learned);
    for (enum shadow_kind kind = 0; kind < SHADOW_KINDS; kind++) {
        struct tier_terms own[MAX_TIERS];
        struct error ignored; /* the policy exists, and one that has learned nothing still runs */

        for (unsigned tier = 0; tier < shadows->tier_count; tier++)
            own[tier] = terms_for(shadows, kind, tier);
        shadows->runs[kind].placement = must(placement_new(
            config, kind == SHADOW_LRU ? "lru" : config->policy.name, own, SEED, &ignored));
        placement_load(shadows->runs[kind].placement, learned.data, learned.length, &ignored);
    }
    buffer_free(&learned);
    return shadows;
}

void shadows_free(struct shadows *shadows)
{
    for (size_t kind = 0; shadows && kind < SHADOW_KINDS; kind++)
        placement_free(shadows->runs[kind].placement);
    free(shadows);
}

void shadows_reconfigure(struct shadows *shadows, const struct config *config)
{
    for (size_t kind = 0; kind < SHADOW_KINDS; kind++)
        placement_reconfigure(shadows->runs[kind].placement, config);
}

bool shadows_cover(const struct shadows *shadows, uint32_t id_limit)
{
    return id_limit <= (uint64_t)MOST_SHADOWED_FILES << shadows->shift;
}

static void set_copies(struct shadow *run, uint32_t id, tier_set copies)
{
    run->copies[id] = copies;
    placement_set_copies(run->placement, id, copies);
}

void shadows_put(struct shadows *shadows, uint32_t file, const char *path, tier_set allowed,
                 tier_set copies)
{
    uint32_t id = sampled(shadows, file);
    struct buffer learned = {0};

    if (id == NO_FILE)
        return;
    assert(placement_has(shadows->real, file));

    bool is_new = followed(shadows, file) == NO_FILE;
    uint64_t size = placement_size(shadows->real, file);

    if (is_new)
        placement_save_file(shadows->real, file, &learned);
    for (struct shadow *run = shadows->runs; run < shadows->runs + SHADOW_KINDS; run++) {
        if (is_new) {
            placement_add(run->placement, id, path, size, placement_tier(shadows->real, file));
            placement_load_file(run->placement, id, learned.data, learned.length);
            set_copies(run, id, copies);
        } else if (placement_size(run->placement, id) != size) {
            placement_resize(run->placement, id, size);
        }
        placement_confine(run->placement, id, allowed);
    }
    buffer_free(&learned);
}

void shadows_remove(struct shadows *shadows, uint32_t file)
{
    uint32_t id = followed(shadows, file);

    for (size_t kind = 0; id != NO_FILE && kind < SHADOW_KINDS; kind++)
        placement_remove(shadows->runs[kind].placement, id);
}

/* Spares are taken to last, as they do while the slower tiers have room. */
static void make_moves(struct shadows *shadows, enum shadow_kind kind, struct account *account)
{
    struct shadow *run = &shadows->runs[kind];

    for (struct move move; placement_next_move(run->placement, &move);) {
        if (!placement_has(run->placement, move.file))
            continue;

        unsigned copies = run->copies[move.file], slower = ~0U << (move.to + 1);

        if (move.to < move.from || !(copies >> move.to & 1))
            account->shadows[kind].moved_bytes += placement_size(run->placement, move.file);
        if (shadows->terms[move.from].keeps_spares && placement_keeps_copies(run->placement))
            copies |= 1U << move.from;
        set_copies(run, move.file, (tier_set)(copies & slower));
    }
}

/* The id by which the runs are to hear of this access, or NO_FILE. */
static uint32_t admit(struct shadows *shadows, uint32_t file, double now)
{
    if (floor(now) != shadows->second) {
        shadows->second = floor(now);
        shadows->accesses = 0;
    }

    uint32_t id = shadows->accesses < MOST_SHADOWED_A_SECOND ? followed(shadows, file) : NO_FILE;

    shadows->accesses += id != NO_FILE;
    return id;
}

void shadows_read(struct shadows *shadows, uint32_t file, double weight, double now,
                  struct account *account)
{
    uint32_t id = admit(shadows, file, now);

    if (id == NO_FILE)
        return;

    uint64_t bytes = (uint64_t)(weight * (double)placement_size(shadows->runs[0].placement, id));

    account->sampled_reads++;
    account->sampled_slowest_seconds +=
        request_price(&shadows->terms[shadows->tier_count - 1], bytes);
    for (enum shadow_kind kind = 0; kind < SHADOW_KINDS; kind++) {
        struct placement *placement = shadows->runs[kind].placement;
        unsigned tier = placement_tier(placement, id);

        account->shadows[kind].fast_reads += tier == 0;
        account->shadows[kind].waited_seconds += request_price(&shadows->terms[tier], bytes);
        placement_access(placement, id, weight, now);
        if (placement_keeps_copies(placement))
            make_moves(shadows, kind, account);
    }
}

/* The file lands where it really did. The next round restores that tier's capacity. */
void shadows_write(struct shadows *shadows, uint32_t file, double now, struct account *account)
{
    uint32_t id = admit(shadows, file, now);

    for (enum shadow_kind kind = 0; id != NO_FILE && kind < SHADOW_KINDS; kind++) {
        struct shadow *run = &shadows->runs[kind];

        placement_relocate(run->placement, id, placement_tier(shadows->real, file));
        set_copies(run, id, 0);
        placement_write(run->placement, id, now);
        if (placement_keeps_copies(run->placement))
            make_moves(shadows, kind, account);
    }
}

void shadows_round(struct shadows *shadows, double now, struct account *account)
{
    for (enum shadow_kind kind = 0; kind < SHADOW_KINDS; kind++) {
        for (unsigned tier = 0; tier < shadows->tier_count; tier++) {
            struct tier_terms terms = terms_for(shadows, kind, tier);

            placement_set_terms(shadows->runs[kind].placement, tier, &terms);
        }
        placement_round(shadows->runs[kind].placement, now);
        make_moves(shadows, kind, account);
    }
}
