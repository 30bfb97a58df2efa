/* What the agents are told of each tier. */
#include <time.h>

#include "agent/core/tariff.h"
#include "common/base/memory.h"
#include "daemon/control/controller_state.h"

/* For a fastest tier that could not be measured. */
#define FALLBACK_LATENCY 1e-4
#define FALLBACK_BANDWIDTH 1e9
/*
 * Tiers stand fastest first, and one short probe of a disk with a cache in front can say otherwise.
 * So a measured tier counts as at least this much slower than the one above it.
 */
#define LEAST_LATENCY_STEP 2.0
#define LEAST_BANDWIDTH_STEP 1.25

/* Probes of one and the same disk differ by up to this factor. */
#define PROBE_NOISE 3.0

/* The tier's first volume that has been measured, or else its first. */
static const struct volume *specimen(struct store *store, unsigned tier)
{
    EACH_VOLUME_OF (volume, store, tier) {
        if (volume->latency > 0)
            return volume;
    }
    return &store->volumes[store->tiers[tier].first];
}

static void set_speed(struct tier_terms *terms, const struct tier_terms *above,
                      const struct tier_config *config, const struct volume *volume)
{
    terms->latency = volume->latency > 0 ? volume->latency : FALLBACK_LATENCY;
    terms->bandwidth = volume->bandwidth > 0 ? volume->bandwidth : FALLBACK_BANDWIDTH;
    if (above) {
        terms->latency = MAX_OF(terms->latency, above->latency * LEAST_LATENCY_STEP);
        terms->bandwidth = MIN_OF(terms->bandwidth, above->bandwidth / LEAST_BANDWIDTH_STEP);
    }
    if (config->latency > 0)
        terms->latency = config->latency;
    if (config->bandwidth > 0)
        terms->bandwidth = config->bandwidth;
}

static uint64_t headroom_of(const struct tier_config *config, uint64_t capacity, bool last)
{
    if (capacity == UNLIMITED)
        return 0;
    if (config->headroom.given)
        return MIN_OF(share_of(config->headroom, capacity), capacity);
    return last ? 0 : (uint64_t)(USUAL_HEADROOM * (double)capacity);
}

static bool is_only_measured(const struct volume *volume)
{
    const struct tier_config *config = volume_config(volume);

    return volume->storage->disk && volume->online && volume->latency > 0 && config->latency <= 0 &&
           config->bandwidth <= 0 && config->sleep_after <= 0 && !tariff_applies(config);
}

static bool within_noise(double a, double b)
{
    return a < PROBE_NOISE * b && b < PROBE_NOISE * a;
}

static bool are_alike(const struct volume *a, const struct volume *b)
{
    return is_only_measured(a) && is_only_measured(b) &&
           (a->storage->disk->device(a->storage) == b->storage->disk->device(b->storage) ||
            (within_noise(a->latency, b->latency) && within_noise(a->bandwidth, b->bandwidth)));
}

static void update_tier(struct controller *controller, unsigned tier)
{
    struct store *store = controller->store;
    const struct tier_config *config = &store_config(store)->tiers[tier];
    struct tier_terms *terms = &controller->view.terms[tier];
    struct figures figures = tier_figures(store, tier);
    bool keeps_copies = !controller->placement || placement_keeps_copies(controller->placement);
    bool open = false;

    set_speed(terms, tier ? terms - 1 : NULL, config, specimen(store, tier));
    terms->capacity = figures_usable(&figures);
    terms->headroom = headroom_of(config, terms->capacity, tier + 1 == store->tier_count);
    terms->offline = true;
    EACH_VOLUME_OF (volume, store, tier) {
        terms->offline &= !volume->online;
        open |= volume->online ? volume_is_open(volume) : !volume->draining;
    }
    terms->draining = !open || !migration_may_reach(controller, tier);
    terms->keeps_spares = keeps_copies && tier_keeps_spares(config);
    terms->feeds_fills =
        !config->watch && !(config->type == TIER_S3 && config->presign) && !config->node;
    terms->lends_headroom = !config->watch && !config->headroom.given;
    terms->sleep_after = config->sleep_after;
    terms->spin_up = config->spin_up;
    controller->view.equals[tier] = 0;
    for (unsigned other = 0; other < store->tier_count; other++) {
        if (other != tier && are_alike(specimen(store, tier), specimen(store, other)))
            controller->view.equals[tier] |= tier_bit(other);
    }
    if (controller->view.equals[tier] &&
        figures.used > terms->capacity - (config->watch ? terms->headroom : 0))
        controller->view.crowded |= tier_bit(tier);
    if (controller->placement)
        placement_set_terms(controller->placement, tier, terms);
}

/* Returns true if a volume has come, gone, or begun or ceased to take files. */
static bool update_volumes(struct controller *controller)
{
    struct volume_set online = NO_VOLUMES, draining = NO_VOLUMES, below = NO_VOLUMES;
    struct store *store = controller->store;

    for (unsigned tier = store->tier_count; tier-- > 0;) {
        EACH_VOLUME_OF (volume, store, tier) {
            online = volume->online ? volumes_with(online, volume->position) : online;
            draining = volume->draining || (volume->online && !volume_is_writable(volume))
                           ? volumes_with(draining, volume->position)
                           : draining;
            below = volumes_with(below, volume->position);
        }
        controller->view.copies_possible[tier] = copies_that_count(store, below);
    }

    bool changed = memcmp(&online, &controller->view.online, sizeof(online)) != 0 ||
                   memcmp(&draining, &controller->view.draining, sizeof(draining)) != 0;

    controller->view.online = online;
    controller->view.draining = draining;
    return changed;
}

void terms_update(struct controller *controller)
{
    tier_set was_crowded = controller->view.crowded;
    time_t now = time(NULL);
    struct tm local;

    controller->view.crowded = 0;
    for (unsigned tier = 0; tier < controller->store->tier_count; tier++)
        update_tier(controller, tier);
    if (update_volumes(controller) || controller->view.crowded != was_crowded) {
        claims_note_change(controller);
        review_all(controller);
    }
    if (controller->placement && localtime_r(&now, &local))
        placement_set_utc_offset(controller->placement, (double)local.tm_gmtoff);
}
