/* What the agents are told of each tier. */
#include <time.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/control/controller_state.h"

#define DEFAULT_HEADROOM 0.05
/* For a fastest tier that could not be measured. */
#define FALLBACK_LATENCY 1e-4
#define FALLBACK_BANDWIDTH 1e9
/*
 * Tiers stand fastest first, and one short probe of a disk with a cache in front can say otherwise.
 * So a measured tier counts as at least this much slower than the one above it.
 */
#define LEAST_LATENCY_STEP 2.0
#define LEAST_BANDWIDTH_STEP 1.25

static void set_speed(struct tier_terms *terms, const struct tier_terms *above,
                      const struct tier_config *config, const struct site *site)
{
    terms->latency = site->latency > 0 ? site->latency : FALLBACK_LATENCY;
    terms->bandwidth = site->bandwidth > 0 ? site->bandwidth : FALLBACK_BANDWIDTH;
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
    return last ? 0 : (uint64_t)(DEFAULT_HEADROOM * (double)capacity);
}

void terms_update(struct controller *controller)
{
    struct store *store = controller->store;
    time_t now = time(NULL);
    struct tm local;

    for (unsigned tier = 0; tier < store->site_count; tier++) {
        const struct tier_config *config = &store_config(store)->tiers[tier];
        struct tier_terms *terms = &controller->terms[tier];
        struct site *site = &store->sites[tier];
        struct site_figures figures = site_figures(site);

        set_speed(terms, tier ? terms - 1 : NULL, config, site);
        terms->capacity = site_usable(&figures);
        terms->headroom = headroom_of(config, terms->capacity, tier + 1 == store->site_count);
        terms->offline = !site->online;
        terms->draining = site->draining || clock_steady() < controller->closed_until[tier];
        if (controller->placement)
            placement_set_terms(controller->placement, tier, terms);
    }
    if (controller->placement && localtime_r(&now, &local))
        placement_set_utc_offset(controller->placement, (double)local.tm_gmtoff);
}
