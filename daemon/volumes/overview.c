/* The volumes and tiers as status, metrics and df show them. */
#include <stdio.h>
#include <strings.h>

#include "common/base/memory.h"
#include "daemon/volumes/store_state.h"

#define LEAST_UNLIMITED_ROOM (UINT64_C(1) << 40)
/* Of one tier, so that no sum overflows. */
#define MOST_ROOM (UINT64_C(1) << 56)

unsigned store_position_count(const struct store *store)
{
    return store->position_count;
}

struct volume_list store_list_volumes(const struct store *store)
{
    struct volume_list list = {0};

    EACH_VOLUME (volume, store)
        list.positions[list.count++] = (uint8_t)volume->position;
    return list;
}

const char *store_volume_name(const struct store *store, unsigned volume)
{
    return store->volumes[volume].name;
}

char *store_volume_place(const struct store *store, unsigned position)
{
    const struct volume *volume = &store->volumes[position];
    const struct tier_config *config = volume_config(volume);

    if (config->type == TIER_S3)
        return xasprintf("s3://%s/%s", config->bucket ?: "", config->prefix ?: "");
    /* A cluster's config may leave the path to the node. */
    return xstrdup(volume_path(volume) ?: volume->name);
}

unsigned store_volume_tier(const struct store *store, unsigned volume)
{
    return store->volumes[volume].tier;
}

static void add_volume(struct overview *view, struct volume *volume)
{
    const struct tier *storage = volume->storage;
    enum volume_health health = volume_health(volume);
    struct mutex *mutex = &volume->store->tiers[volume->tier].mutex;

    view->online |= volume->online;
    view->health = MIN_OF(view->health, health);
    view->draining &= volume->draining;
    view->state = !view->online ? "offline" : view->draining ? "draining" : "online";
    view->scanning |= volume->scans_done != volume->scans_wanted;
    view->is_remote = storage->is_remote;
    view->tasks += volume->removals + volume->name_task_count;
    if (!volume->has_saved_quarantine) {
        view->quarantined_files += storage->quarantined_files;
        view->quarantined_bytes += storage->quarantined_bytes;
    }
    view->held_files += storage->held_files;
    view->held_bytes += storage->held_bytes;
    view->wake_ups += storage->wake_ups;
    view->presigned_until = volume->presigned_until;
    view->watched_by = MAX_OF(view->watched_by, (enum watch_method)storage->watched_by);
    view->usable = figures_usable(&view->figures);
    mutex_lock(mutex);
    if (!volume->online && !*view->trouble)
        snprintf(view->trouble, sizeof(view->trouble), "%s", volume->trouble);
    mutex_unlock(mutex);
}

void store_view_volume(struct store *store, unsigned position, struct overview *view)
{
    struct volume *volume = &store->volumes[position];

    *view = (struct overview){volume->name,
                              volume_path(volume),
                              volume->tier,
                              1,
                              .draining = true,
                              .health = HEALTH_GONE,
                              .figures = store->tiers[volume->tier].count == 1
                                             ? tier_figures(store, volume->tier)
                                             : volume_figures(volume)};
    add_volume(view, volume);
}

void store_view_tier(struct store *store, unsigned tier, struct overview *view)
{
    *view = (struct overview){store_config(store)->tiers[tier].name,
                              NULL,
                              tier,
                              store->tiers[tier].count,
                              .draining = true,
                              .health = HEALTH_GONE,
                              .figures = tier_figures(store, tier)};
    EACH_VOLUME_OF (volume, store, tier)
        add_volume(view, volume);
}

int store_name_volumes(const struct store *store, const char *name, struct volume_set *volumes,
                       struct error *error)
{
    *volumes = NO_VOLUMES;
    EACH_VOLUME (volume, store) {
        if (strcasecmp(name, volume->name) == 0 ||
            strcasecmp(name, volume_config(volume)->name) == 0 || volume_has_path(volume, name))
            *volumes = volumes_with(*volumes, volume->position);
    }
    if (volumes_any(*volumes))
        return 0;
    if (strpbrk(name, ":/"))
        return error_set(error, ERROR_INVALID, "there is no volume %s; tierctl status lists them",
                         name);
    config_find_tier(store_config(store), name, error);
    return -1;
}

struct volume_set store_disks(const struct store *store)
{
    struct volume_set disks = NO_VOLUMES;

    EACH_VOLUME (volume, store) {
        if (!volume->is_bucket)
            disks = volumes_with(disks, volume->position);
    }
    return disks;
}

struct volume_set store_laggards(const struct store *store)
{
    struct volume_set laggards = NO_VOLUMES;

    EACH_VOLUME (volume, store) {
        if (volume->storage->vitals.lagging)
            laggards = volumes_with(laggards, volume->position);
    }
    return laggards;
}

/* UNLIMITED if neither a capacity nor a file system bounds it. */
static uint64_t room_on(const struct overview *tier)
{
    const struct figures *figures = &tier->figures;
    uint64_t room = tier->usable;

    if (tier->health > HEALTH_FULL || tier->draining)
        return 0;
    if (room != UNLIMITED)
        room -= MIN_OF(room, figures->used);
    if (figures->available != SIZE_UNKNOWN)
        room = MIN_OF(room, figures->available + figures->spare_bytes);
    return room;
}

struct store_totals store_totals(struct store *store)
{
    struct read_cache_figures cache = read_cache_figures(store->read_cache);
    struct store_totals totals = {index_count(store->index), .cache_bytes = cache.bytes,
                                  .cache_hits = cache.hits};
    bool is_unlimited = false;

    for (unsigned tier = 0; tier < store->tier_count; tier++) {
        struct overview view;

        store_view_tier(store, tier, &view);
        uint64_t room = room_on(&view);

        totals.used += view.figures.used;
        totals.available += room == UNLIMITED ? 0 : MIN_OF(room, MOST_ROOM);
        is_unlimited |= room == UNLIMITED;
    }
    /* Programs check for room before they write, so it grows with the pool and never runs out. */
    if (is_unlimited)
        totals.available += MAX_OF(totals.used + totals.available, LEAST_UNLIMITED_ROOM);
    for (size_t i = 0; i < FINDING_KINDS; i++)
        totals.findings[i] = store->findings[i];
    return totals;
}
