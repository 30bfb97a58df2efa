#include "daemon/volumes/volume.h"

#include <stdio.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/volumes/store.h"

#define IN_USE_SECONDS 1.0
#define LARGEST_MARGIN (64 << 20)

const double response_bounds[RESPONSE_BUCKETS] = {1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3,
                                                  1e-2, 2.5e-2, 0.1,  0.5,  2.5,    10};

struct site_figures site_figures(struct site *site)
{
    pthread_mutex_lock(&site->mutex);
    struct site_figures figures = site->figures;
    pthread_mutex_unlock(&site->mutex);
    return figures;
}

const char *site_state(struct site *site)
{
    return !site->online ? "offline" : site->draining ? "draining" : "online";
}

int site_require_online(struct site *site, struct error *error)
{
    if (site->online)
        return 0;
    return error_set(error, ERROR_OFFLINE, "tier %s is offline: %s", site->tier->name,
                     site_figures(site).trouble);
}

void site_note_trouble(struct site *site, const struct error *error)
{
    pthread_mutex_lock(&site->mutex);
    snprintf(site->figures.trouble, sizeof(site->figures.trouble), "%s", error->message);
    site->figures.unmarked = error->code == ERROR_NOT_FOUND;
    pthread_mutex_unlock(&site->mutex);
}

int site_failed(struct site *site, const struct error *error)
{
    if (error->code != ERROR_OFFLINE || site->store->stopping)
        return -1;
    pthread_mutex_lock(&site->mutex);
    if (atomic_exchange(&site->online, false)) {
        snprintf(site->figures.trouble, sizeof(site->figures.trouble), "%s", error->message);
        log_warning("tier %s is offline: %s", site->tier->name, error->message);
    }
    pthread_mutex_unlock(&site->mutex);
    return -1;
}

int site_refresh(struct site *site, struct error *error)
{
    struct share share = store_config(site->store)->tiers[site->position].capacity;
    uint64_t total, available;

    if (site->tier->ops->check(site->tier, &total, &available, error) < 0)
        return site_failed(site, error);

    bool unlimited = !share.given || (share.fraction > 0 && total == SIZE_UNKNOWN);

    pthread_mutex_lock(&site->mutex);
    site->figures.capacity = unlimited ? UNLIMITED : share_of(share, total);
    site->figures.total = total;
    site->figures.available = available;
    pthread_mutex_unlock(&site->mutex);
    return 0;
}

static uint64_t less(uint64_t amount, uint64_t taken)
{
    return amount > taken ? amount - taken : 0;
}

/* A little is left over, since folders and the file system's own records need blocks too. */
static uint64_t really_free(const struct site_figures *figures)
{
    return less(figures->available, MIN_OF(figures->total / 100, LARGEST_MARGIN));
}

uint64_t site_usable(const struct site_figures *figures)
{
    uint64_t usable = less(figures->capacity, figures->copy_bytes);

    if (figures->capacity == UNLIMITED)
        return UNLIMITED;
    if (figures->available == SIZE_UNKNOWN)
        return usable;
    return MIN_OF(usable, figures->used + figures->reserved + really_free(figures));
}

bool site_reserve(struct site *site, uint64_t bytes, uint64_t credit)
{
    struct site_figures *figures = &site->figures;

    pthread_mutex_lock(&site->mutex);
    uint64_t taken = less(figures->used + figures->copy_bytes + figures->reserved, credit);
    bool fits = figures->capacity == UNLIMITED || bytes <= less(figures->capacity, taken);
    if (fits)
        figures->reserved += bytes;
    pthread_mutex_unlock(&site->mutex);
    return fits;
}

void site_release(struct site *site, uint64_t bytes)
{
    pthread_mutex_lock(&site->mutex);
    site->figures.reserved -= bytes;
    pthread_mutex_unlock(&site->mutex);
}

int site_require_space(struct site *site, uint64_t bytes, struct error *error)
{
    if (site_require_online(site, error) < 0 || site_refresh(site, error) < 0)
        return -1;

    struct site_figures figures = site_figures(site);

    if (figures.available != SIZE_UNKNOWN && (bytes > really_free(&figures) || !figures.available))
        return error_set(error, ERROR_NO_SPACE,
                         "the file system of tier %s is full or read-only: %s to spare, %s needed",
                         site->tier->name, units_size((double)really_free(&figures)).text,
                         units_size((double)bytes).text);
    return 0;
}

/* `sign` is 1 to count it in, or -1 to count it out. */
static void count_file(struct site_figures *figures, const struct file *file, int sign)
{
    figures->files += (uint64_t)sign;
    figures->used += (uint64_t)sign * file->version.size;
    figures->damaged += (uint64_t)sign * file->damaged;
}

static void count_copy(struct site_figures *figures, const struct copy *copy, int sign)
{
    figures->copies += (uint64_t)sign;
    figures->copy_bytes += (uint64_t)sign * copy->version.size;
}

static void count_holding(struct site *site, const struct holding *holding, int sign)
{
    if (holding->exists && holding->file.tier == site->position)
        count_file(&site->figures, &holding->file, sign);
    if (holding->copies[site->position].present)
        count_copy(&site->figures, &holding->copies[site->position], sign);
}

void site_add_file(struct site *site, const struct file *file)
{
    pthread_mutex_lock(&site->mutex);
    count_file(&site->figures, file, 1);
    pthread_mutex_unlock(&site->mutex);
}

void site_add_copy(struct site *site, const struct copy *copy)
{
    pthread_mutex_lock(&site->mutex);
    count_copy(&site->figures, copy, 1);
    pthread_mutex_unlock(&site->mutex);
}

void site_recount(struct site *site, const struct holding *before, const struct holding *after)
{
    pthread_mutex_lock(&site->mutex);
    count_holding(site, before, -1);
    count_holding(site, after, 1);
    pthread_mutex_unlock(&site->mutex);
}

void site_take_time(struct site *site, bool seek, uint64_t bytes)
{
    const struct tier_config *config = &store_config(site->store)->tiers[site->position];
    struct error interrupted;

    if (!config->throttle || site->tier->is_remote)
        return;

    double transfer = throttle_claim(&site->throttle, config->bandwidth, bytes);

    throttle_sleep(site->store, (seek ? config->latency : 0) + transfer, &interrupted);
}

void site_responded(struct site *site, uint64_t bytes, double seconds)
{
    size_t bucket = 0;

    while (bucket < RESPONSE_BUCKETS && seconds > response_bounds[bucket])
        bucket++;
    pthread_mutex_lock(&site->mutex);
    site->figures.responses[bucket]++;
    site->figures.served_bytes += bytes;
    site->figures.response_seconds += seconds;
    site->figures.last_response = clock_steady();
    pthread_mutex_unlock(&site->mutex);
    bus_post(site->store->bus, (struct message){MESSAGE_RESPONSE, .tier = site->position,
                                                .bytes = bytes, .amount = seconds});
}

bool site_is_in_use(struct site *site)
{
    return clock_steady() - site_figures(site).last_response < IN_USE_SECONDS;
}

int site_look(struct site *site, const char *path, struct stored *stored, struct error *error)
{
    *stored = (struct stored){0};
    if (site_require_online(site, error) < 0)
        return -1;
    if (site->tier->ops->stat(site->tier, path, stored, error) == 0)
        return 1;
    if (error->code == ERROR_NOT_FOUND || error->code == ERROR_EXISTS)
        return 0;
    return site_failed(site, error);
}
