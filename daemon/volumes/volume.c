/* A volume's health, and the account of the reads that it serves. */
#include <errno.h>
#include <stdio.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/volumes/store_state.h"

#define CLIENT_THREADS 32
#define IN_USE_SECONDS 1.0
#define WARM_SECONDS 120.0

const double response_bounds[RESPONSE_BUCKETS] = {1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3,
                                                  1e-2, 2.5e-2, 0.1,  0.5,  2.5,    10};

const char *const health_names[HEALTH_KINDS] = {"healthy", "full", "read-only", "slow", "gone"};

static struct mutex *mutex_of(struct volume *volume)
{
    return &volume->store->tiers[volume->tier].mutex;
}

const struct tier_config *volume_config(const struct volume *volume)
{
    return &store_config(volume->store)->tiers[volume->tier];
}

const char *volume_path(const struct volume *volume)
{
    return volume->path;
}

bool volume_has_path(const struct volume *volume, const char *path)
{
    const char *own = volume->path;

    if (!own)
        return false;
    while (*own && *own == *path)
        own++, path++;
    return !own[strspn(own, "/")] && !path[strspn(path, "/")];
}

int volume_start_pool(struct volume *volume, struct error *error)
{
    volume->pool = pool_new(volume->name, CLIENT_THREADS, error);
    return volume->pool ? 0 : -1;
}

struct figures volume_figures(struct volume *volume)
{
    mutex_lock(mutex_of(volume));
    struct figures figures = volume->figures;

    mutex_unlock(mutex_of(volume));
    return figures;
}

struct marker volume_marker(struct volume *volume)
{
    mutex_lock(mutex_of(volume));
    struct marker marker = volume->marker;

    mutex_unlock(mutex_of(volume));
    return marker;
}

void volume_set_marker(struct volume *volume, const struct marker *marker)
{
    mutex_lock(mutex_of(volume));
    volume->marker = *marker;
    mutex_unlock(mutex_of(volume));
}

enum volume_health volume_health(struct volume *volume)
{
    struct figures figures = volume_figures(volume);

    if (!volume->online)
        return volume->slow ? HEALTH_SLOW : HEALTH_GONE;
    if (volume->storage->vitals.hang != HANG_NONE)
        return HEALTH_SLOW;
    if (volume->storage->vitals.read_only)
        return HEALTH_READ_ONLY;
    return figures_are_full(&figures) ? HEALTH_FULL : HEALTH_GOOD;
}

int volume_require_online(struct volume *volume, struct error *error)
{
    if (volume->online)
        return 0;
    mutex_lock(mutex_of(volume));
    error_set(error, ERROR_OFFLINE, "tier %s is offline: %s", volume->name, volume->trouble);
    mutex_unlock(mutex_of(volume));
    return -1;
}

int volume_return(struct volume *volume, struct error *error)
{
    mutex_lock(mutex_of(volume));
    volume->online = !volume->is_retired;
    mutex_unlock(mutex_of(volume));
    return volume_require_online(volume, error);
}

void volume_retire(struct volume *volume)
{
    mutex_lock(mutex_of(volume));
    volume->is_retired = true;
    volume->online = false;
    snprintf(volume->trouble, sizeof(volume->trouble), "it has left the config");
    mutex_unlock(mutex_of(volume));
    bell_ring(&volume->bell);
}

int volume_require_serving(struct volume *volume, struct error *error)
{
    return volume->is_retired ? volume_require_online(volume, error) : 0;
}

bool volume_is_ending(const struct volume *volume)
{
    return volume->store->stopping || volume->is_retired;
}

void volume_note_trouble(struct volume *volume, const struct error *error)
{
    mutex_lock(mutex_of(volume));
    snprintf(volume->trouble, sizeof(volume->trouble), "%s", error->message);
    volume->unmarked = error->code == ERROR_NOT_FOUND;
    volume->slow = error->number == ETIMEDOUT;
    mutex_unlock(mutex_of(volume));
}

int volume_failed(struct volume *volume, const struct error *error)
{
    if (error->code != ERROR_OFFLINE || volume->store->stopping)
        return -1;
    mutex_lock(mutex_of(volume));
    if (atomic_exchange(&volume->online, false)) {
        snprintf(volume->trouble, sizeof(volume->trouble), "%s", error->message);
        volume->slow = error->number == ETIMEDOUT;
        log_warning("tier %s is offline: %s", volume->name, error->message);
    }
    mutex_unlock(mutex_of(volume));
    return -1;
}

static void find_drive(struct volume *volume)
{
    const struct disk_ops *disk = volume->storage->disk;
    uint64_t file_system = disk ? disk->device(volume->storage) : 0;

    if (atomic_exchange(&volume->file_system, file_system) != file_system)
        volume->drive = drive_of(volume_path(volume), file_system);
}

int volume_refresh(struct volume *volume, struct error *error)
{
    struct share share = volume_config(volume)->capacity;
    uint64_t total, available;

    if (volume->storage->ops->check(volume->storage, &total, &available, error) < 0)
        return volume_failed(volume, error);
    find_drive(volume);
    mutex_lock(mutex_of(volume));
    volume->figures.capacity =
        share.fraction > 0 && total != SIZE_UNKNOWN ? share_of(share, total) : UNLIMITED;
    volume->figures.total = total;
    volume->figures.available = available;
    if (!volume->figures.reserved || !volume->figures.room) /* a stage takes room uncounted */
        volume->figures.room = available == SIZE_UNKNOWN
                                   ? SIZE_UNKNOWN
                                   : available + volume->figures.used + volume->figures.copy_bytes;
    mutex_unlock(mutex_of(volume));
    return 0;
}

bool volume_is_awake(struct volume *volume)
{
    const struct disk_ops *disk = volume->storage->disk;
    double sleep_after = volume_config(volume)->sleep_after;

    return !disk || sleep_after <= 0 || disk->is_awake(volume->storage) ||
           clock_steady() - volume_figures(volume).last_response < sleep_after;
}

bool volume_is_prompt(struct volume *volume)
{
    return volume->online && !volume->storage->vitals.lagging && volume_is_awake(volume);
}

/* A disk may spin down though the config does not say so. The fastest tier is taken not to. */
bool volume_is_warm(struct volume *volume)
{
    const struct tier *storage = volume->storage;

    return volume_is_awake(volume) &&
           (!volume->tier || clock_steady() - storage->last_use < WARM_SECONDS);
}

bool volume_is_writable(const struct volume *volume)
{
    const struct vitals *vitals = &volume->storage->vitals;

    return volume->online && !vitals->read_only && vitals->hang == HANG_NONE;
}

int volume_require_writable(struct volume *volume, struct error *error)
{
    if (volume_require_online(volume, error) < 0)
        return -1;
    if (volume->storage->vitals.hang != HANG_NONE)
        return error_posix(error, ERROR_UNAVAILABLE, EIO, "tier %s has stopped answering writes",
                           volume->name);
    if (volume->storage->vitals.read_only)
        return error_posix(error, ERROR_UNAVAILABLE, EROFS, "tier %s is read-only", volume->name);
    return 0;
}

bool volume_is_open(const struct volume *volume)
{
    return volume_is_writable(volume) && !volume->draining && !volume->is_closing;
}

void volume_catch_up(struct volume *volume)
{
    volume->has_recovered = true;
    bell_ring(&volume->bell);
}

void volume_take_time(struct volume *volume, bool seek, uint64_t bytes)
{
    const struct tier_config *config = volume_config(volume);
    struct error interrupted;

    if (!config->throttle || volume->storage->is_remote)
        return;
    double transfer = throttle_claim(&volume->throttle, config->bandwidth, bytes);

    throttle_sleep(volume->store, (seek ? config->latency : 0) + transfer, &interrupted);
}

void volume_responded(struct volume *volume, uint64_t bytes, double seconds)
{
    double now = clock_steady();
    size_t bucket = 0;

    tier_note_use(volume->storage, now);
    while (bucket < RESPONSE_BUCKETS && seconds > response_bounds[bucket])
        bucket++;
    mutex_lock(mutex_of(volume));
    volume->figures.responses[bucket]++;
    volume->figures.served_bytes += bytes;
    volume->figures.response_seconds += seconds;
    volume->figures.last_response = now;
    mutex_unlock(mutex_of(volume));
    bus_post(volume->store->bus, (struct message){MESSAGE_RESPONSE, .tier = volume->tier,
                                                  .bytes = bytes, .amount = seconds});
}

bool volume_is_in_use(struct volume *volume)
{
    double last = volume_figures(volume).last_response;

    return last > 0 && clock_steady() - last < IN_USE_SECONDS;
}

int volume_look(struct volume *volume, const char *place, struct stored *stored,
                struct error *error)
{
    struct tier *storage = volume->storage;

    *stored = (struct stored){0};
    if (volume_require_online(volume, error) < 0)
        return -1;
    if ((storage->disk ? storage->disk->look : storage->ops->stat)(storage, place, stored, error) ==
        0) {
        if (!S_ISDIR(stored->mode))
            return 1;
        *stored = (struct stored){0};
        return 0;
    }
    if (error->code == ERROR_NOT_FOUND || error->code == ERROR_EXISTS)
        return 0;
    return volume_failed(volume, error);
}
