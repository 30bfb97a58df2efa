/* A placement's life, and the events that reach it. */
#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "agent/core/core.h"
#include "agent/core/price.h"
#include "common/base/memory.h"

/* The request rate is a mean over about this many requests. */
#define RATE_REQUESTS 1e5

struct placement *placement_create(const struct config *config, const struct policy *policy,
                                   const struct tier_terms *terms, uint64_t seed)
{
    assert(config->tier_count > 0 && config->tier_count <= MAX_TIERS && policy->worth);

    struct placement *placement = xcalloc(1, sizeof(*placement));

    placement->config = config;
    placement->policy = policy;
    placement->access.file = NO_FILE;
    placement->random.state = seed;
    placement->tier_count = (unsigned)config->tier_count;
    for (unsigned tier = 0; tier < placement->tier_count; tier++) {
        placement->tiers[tier].terms = terms[tier];
        placement->tiers[tier].agent.slowdown = 1;
    }
    price_prepare(placement);
    ledger_set_headroom(placement);
    placement->shared = xcalloc(1, placement->policy->shared_bytes + 1);
    if (placement->policy->start)
        placement->policy->start(placement);
    return placement;
}

void placement_free(struct placement *placement)
{
    if (!placement)
        return;
    if (placement->policy->stop)
        placement->policy->stop(placement);
    for (unsigned tier = 0; tier < placement->tier_count; tier++)
        free(placement->tiers[tier].ranking.ranks);
    for (unsigned bucket = 0; bucket < COOLING_ROUNDS; bucket++)
        free(placement->cooling[bucket].ids);
    plan_free(&placement->plan);
    free(placement->queue.ids);
    free(placement->strays.ids);
    free(placement->policy_files);
    free(placement->slots);
    free(placement->files);
    free(placement->shared);
    free(placement);
}

void placement_set_terms(struct placement *placement, unsigned tier, const struct tier_terms *terms)
{
    assert(tier < placement->tier_count);
    placement->tiers[tier].terms = *terms;
    price_prepare(placement);
    ledger_set_headroom(placement);
}

void placement_reconfigure(struct placement *placement, const struct config *config)
{
    assert(config->tier_count == placement->tier_count);
    placement->config = config;
    price_prepare(placement);
    if (placement->clock_known)
        bounds_set_clock(placement, placement->now);
    for (uint32_t file = 0; file < placement->file_limit; file++) {
        if (placement->files[file].present)
            ledger_rerank(placement, file);
    }
}

bool placement_keeps_copies(const struct placement *placement)
{
    return !placement->policy->single_copy;
}

void placement_assume_instant_moves(struct placement *placement)
{
    placement->instant_moves = true;
}

void placement_set_folders(struct placement *placement, folder_neighbour *neighbour, void *context)
{
    placement->neighbour = neighbour;
    placement->neighbour_context = context;
}

bool placement_prefetches(const struct placement *placement)
{
    return placement->policy->prefetches && placement->config->policy.anticipate;
}

void placement_set_utc_offset(struct placement *placement, double seconds)
{
    placement->utc_offset = fabs(seconds) <= DAY_SECONDS ? seconds : 0;
    if (placement->clock_known)
        bounds_set_clock(placement, placement->now);
}

void placement_foresee(struct placement *placement, const uint32_t *files, size_t count)
{
    if (placement->policy->foresee)
        placement->policy->foresee(placement, files, count);
}

unsigned placement_landing(struct placement *placement, uint64_t size)
{
    unsigned tier = placement->policy->landing ? placement->policy->landing(placement, size) : 0;

    for (; tier + 1 < placement->tier_count; tier++) {
        const struct tier_terms *terms = &placement->tiers[tier].terms;

        if (!terms->offline && !terms->draining && size <= terms->capacity)
            break;
    }
    return tier;
}

static struct file *file_of(struct placement *placement, uint32_t file)
{
    assert(has_file(placement, file));
    return &placement->files[file];
}

static void set_capacity(struct placement *placement, size_t files)
{
    placement->file_capacity = files;
    placement->files = xreallocarray(placement->files, files, sizeof(*placement->files));
    placement->slots = xreallocarray(placement->slots, files, sizeof(*placement->slots));
    if (placement->policy->file_bytes)
        placement->policy_files =
            xreallocarray(placement->policy_files, files, placement->policy->file_bytes);
}

void placement_reserve(struct placement *placement, size_t files)
{
    if (files <= placement->file_capacity)
        return;
    set_capacity(placement, files);
    array_use_huge_pages(placement->files);
    array_use_huge_pages(placement->slots);
    array_use_huge_pages(placement->policy_files);
}

/* Spare room is left untouched, and so takes no memory. */
static void raise_limit(struct placement *placement, size_t limit)
{
    size_t old = placement->file_limit, file_bytes = placement->policy->file_bytes;

    if (limit > placement->file_capacity)
        set_capacity(placement, limit + limit / 2 + 16);
    memset(&placement->files[old], 0, (limit - old) * sizeof(*placement->files));
    if (file_bytes)
        memset(policy_file(placement, (uint32_t)old), 0, (limit - old) * file_bytes);
    placement->file_limit = limit;
}

void placement_add(struct placement *placement, uint32_t id, const char *path, uint64_t size,
                   unsigned tier)
{
    assert(!has_file(placement, id) && tier < placement->tier_count);
    if (id >= placement->file_limit)
        raise_limit(placement, (size_t)id + 1);
    else if (placement->policy->file_bytes)
        memset(policy_file(placement, id), 0, placement->policy->file_bytes);

    struct file *file = &placement->files[id];

    *file = (struct file){.size = size,
                          .portion = FILE_ONE,
                          .allowed = ALL_TIERS,
                          .tier = (uint8_t)tier,
                          .origin = (uint8_t)tier,
                          .present = true,
                          .queued = file->queued,
                          .listed_stray = file->listed_stray};
    placement->file_count++;
    placement_rename(placement, id, path);
    ledger_enter(placement, id);
}

void placement_rename(struct placement *placement, uint32_t file, const char *path)
{
    assert(has_file(placement, file));
    if (placement->policy->named)
        placement->policy->named(placement, file, path ? path : "");
}

void placement_remove(struct placement *placement, uint32_t id)
{
    struct file *file = file_of(placement, id);

    ledger_cancel(placement, id);
    ledger_leave(placement, id);
    if (placement->policy->removed)
        placement->policy->removed(placement, id);
    file->present = false;
    placement->file_count--;
    if (file->accesses) {
        placement->seen_count--;
        placement->seen_bytes -= file->size;
    }
}

void placement_resize(struct placement *placement, uint32_t id, uint64_t size)
{
    struct file *file = file_of(placement, id);

    ledger_leave(placement, id);
    if (file->accesses)
        placement->seen_bytes += size - file->size;
    file->size = size;
    ledger_enter(placement, id);
}

void placement_set_length(struct placement *placement, uint32_t id, uint64_t length)
{
    struct file *file = file_of(placement, id);

    file->stretch = 0;
    while (file->stretch < MOST_STRETCH && length >> (file->stretch + 1) >= MAX_OF(file->size, 1U))
        file->stretch++;
}

void placement_relocate(struct placement *placement, uint32_t id, unsigned tier)
{
    struct file *file = file_of(placement, id);

    assert(tier < placement->tier_count);
    ledger_cancel(placement, id);
    ledger_leave(placement, id);
    file->tier = file->origin = (uint8_t)tier;
    file->copies &= tiers_below(tier);
    ledger_enter(placement, id);
    /* If that is out of bounds, the next round tries again: at once would spin on a failure. */
    bounds_check_file(placement, id);
}

void placement_confine(struct placement *placement, uint32_t id, tier_set allowed)
{
    struct file *file = file_of(placement, id);

    if (file->allowed == allowed)
        return;

    bool recalled = !tier_in(allowed, file->tier) && file->origin != file->tier;

    if (recalled)
        placement_relocate(placement, id, file->origin);
    ledger_leave(placement, id);
    file->allowed = allowed;
    ledger_enter(placement, id);
    bounds_check_file(placement, id);
    placement->new_strays |= file->listed_stray;
    /* Its room may have been promised to another file. */
    if (recalled)
        room_restore(placement);
}

void placement_set_copies(struct placement *placement, uint32_t id, tier_set copies)
{
    struct file *file = file_of(placement, id);

    if (file->copies == copies)
        return;
    file->copies = copies;
    if (placement->policy->demand)
        ledger_rerank(placement, id);
}

void placement_set_temperature(struct placement *placement, uint32_t file, double temperature)
{
    assert(has_file(placement, file));
    temperature_set(placement, file, (unsigned)lround(within(temperature, 0, 1) * FILE_ONE));
    ledger_rerank(placement, file);
}

static void take_access(struct placement *placement, struct access access, double now)
{
    uint32_t id = access.file;
    struct file *file = file_of(placement, id);
    double weight = access.weight;

    bounds_set_clock(placement, now);
    sleep_note_access(placement, file->origin);
    placement->access = access;
    placement->requests++;
    if (placement->policy->observe)
        placement->policy->observe(placement, id);
    if (!file->accesses) {
        placement->seen_count++;
        placement->seen_bytes += file->size;
    }
    file->last = placement->requests;
    file->accesses += file->accesses < UINT32_MAX;
    file->portion =
        (uint16_t)(file->portion +
                   (weight * FILE_ONE - file->portion) / MIN_OF(file->accesses, 8U) + 0.5);
    temperature_warm(placement, id, weight);
    ledger_rerank(placement, id);
    if (placement->policy->decide)
        placement->policy->decide(placement, id);
}

void placement_access(struct placement *placement, uint32_t file, double weight, double now)
{
    take_access(placement, (struct access){file, false, within(weight, 0, 1)}, now);
}

void placement_write(struct placement *placement, uint32_t id, double now)
{
    struct file *file = file_of(placement, id);

    file->copies = 0;
    file->writes += file->writes < MOST_WRITES;
    placement->recent_writing += (double)file->size;
    ledger_set_headroom(placement);
    take_access(placement, (struct access){id, true, 1}, now);
    /* The next write may come before the next round. */
    if (!placement->policy->single_copy && !placement->instant_moves)
        room_restore(placement);
}

void placement_response(struct placement *placement, unsigned tier, uint64_t bytes, double seconds,
                        double now)
{
    assert(tier < placement->tier_count);
    bounds_set_clock(placement, now);
    if (seconds >= 0 && seconds < 1e9)
        tier_agent_respond(placement, tier, bytes, sleep_note_response(placement, tier, seconds));
}

static void measure_rate(struct placement *placement, double requests)
{
    double kept = exp(-requests / RATE_REQUESTS);
    double seconds = within(placement->now - placement->round_began, 0, DAY_SECONDS);

    placement->recent_requests = placement->recent_requests * kept + requests;
    placement->recent_seconds = placement->recent_seconds * kept + seconds;
    placement->recent_writing *= kept;
    ledger_set_headroom(placement);
}

/* A round without requests is no timestep: nothing cools, and nothing is learned or forgotten. */
void placement_round(struct placement *placement, double now)
{
    uint64_t requests = placement->requests - placement->requests_at_round;

    bounds_set_clock(placement, now);
    measure_rate(placement, (double)requests);
    if (requests) {
        tier_agent_end_round(placement);
        temperature_end_round(placement);
    }
    placement->requests_at_round = placement->requests;
    placement->round_began = placement->now;
    bounds_return_strays(placement);
    room_restore(placement);
}

void placement_pause(struct placement *placement, bool paused)
{
    placement->paused = paused;
}

bool placement_next_move(struct placement *placement, struct move *move)
{
    if (placement->new_strays)
        bounds_return_strays(placement);
    placement->requests_at_take = placement->requests;
    if (ledger_take(placement, move))
        return true;
    placement->access.file = NO_FILE;
    return false;
}
