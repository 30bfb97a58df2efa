/*
 * Room for files that are written in place, which only a disk can hold. In this order: copies that
 * give way are dropped; the file goes to another disk; other files are moved down; and last, if a
 * bucket will take the file once it is closed, a disk's capacity is overdrawn.
 */
#include <errno.h>

#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/posix/posix_state.h"

/* With this much free, figures that are a second old will do, and the disk is not asked. */
#define FAR_FROM_FULL (UINT64_C(8) << 30)

struct landing room_landing(struct store *store, const char *path, uint64_t size)
{
    struct landing landing = {.allowed = ALL_TIERS};

    if (store->hooks.landing)
        store->hooks.landing(store->hooks.context, path, size, true, &landing);
    return landing;
}

static bool is_disk_tier(const struct store *store, unsigned tier)
{
    return store->volumes[store->tiers[tier].first].storage->disk;
}

bool room_make(struct volume *volume, uint64_t bytes)
{
    struct shortfall shortfall = volume_shortfall(volume, bytes + FAR_FROM_FULL, 0);
    struct error error;

    return !(shortfall.on_disk || shortfall.here || shortfall.in_tier) ||
           volume_make_room(volume, YIELD_CLEAN, bytes, 0, &error) == 0;
}

static struct volume *reserve_on_tier(struct store *store, unsigned tier, const char *path,
                                      uint64_t bytes, struct volume_set avoid)
{
    for (struct volume *volume;
         (volume = space_reserve(
              store, tier, &(struct space_request){path, bytes, YIELD_CLEAN, .avoid = avoid}));) {
        if (room_make(volume, bytes))
            return volume;
        volume_release(volume, bytes);
        avoid = volumes_with(avoid, volume->position);
    }
    return NULL;
}

static bool is_open_disk(const struct volume *volume, tier_set tiers, struct volume_set avoid)
{
    return volume->storage->disk && volume_is_open(volume) && (tiers & tier_bit(volume->tier)) &&
           !volumes_have(avoid, volume->position);
}

bool room_in_a_bucket(struct store *store, uint64_t bytes)
{
    for (unsigned tier = 0; tier < store->tier_count; tier++) {
        struct volume *bucket =
            is_disk_tier(store, tier)
                ? NULL
                : space_reserve(store, tier,
                                &(struct space_request){.bytes = bytes, .yielding = YIELD_SPARES});

        if (bucket) {
            volume_release(bucket, bytes);
            return true;
        }
    }
    return false;
}

/*
 * A file that a rule wants in a bucket, or on disks that cannot be written, is written on any disk
 * and moved when it can be.
 */
static tier_set disk_tiers(const struct store *store, tier_set allowed)
{
    tier_set disks = 0, usable = 0;

    EACH_VOLUME (volume, store) {
        disks |= volume->storage->disk ? tier_bit(volume->tier) : 0;
        usable |= volume->online && !volume_is_writable(volume) ? 0 : tier_bit(volume->tier);
    }
    return disks & usable & allowed ? disks & allowed : disks;
}

static struct volume *reserve_in_order(struct store *store, struct disk_request *request,
                                       struct landing landing, struct volume_set avoid)
{
    tier_set tiers = disk_tiers(store, landing.allowed);

    for (unsigned i = 0; i < store->tier_count; i++) {
        unsigned tier = landing_nth_tier(&landing, store->tier_count, i);
        struct volume *disk = tiers & tier_bit(tier) ? reserve_on_tier(store, tier, request->path,
                                                                       request->bytes, avoid)
                                                     : NULL;

        if (disk) {
            request->placed = landing.ruled && tier == landing.first;
            request->reserved = request->bytes;
            return disk;
        }
    }
    return NULL;
}

/* Disks that are slow to answer come last. */
static struct volume *reserve(struct store *store, struct disk_request *request,
                              struct landing landing)
{
    struct volume_set laggards = store_laggards(store);
    struct volume *disk =
        reserve_in_order(store, request, landing, volumes_union(request->avoid, laggards));

    return disk || !volumes_any(laggards)
               ? disk
               : reserve_in_order(store, request, landing, request->avoid);
}

struct volume *room_at_hand(struct store *store, struct disk_request *request)
{
    return reserve(store, request, room_landing(store, request->path, request->size));
}

int room_refuse(struct store *store, const struct disk_request *request, struct error *error)
{
    EACH_VOLUME (volume, store) {
        if (volume->storage->disk && volume_is_writable(volume))
            return error_posix(error, ERROR_NO_SPACE, ENOSPC,
                               "no disk has room for %s of %s; delete files or raise a capacity",
                               units_size((double)request->bytes).text, request->path);
    }
    return store_refuse_writing(store, request->path, error);
}

static struct volume *overdraw(struct store *store, const struct disk_request *request,
                               tier_set tiers, struct error *error)
{
    EACH_VOLUME (volume, store) {
        if (is_open_disk(volume, tiers, request->avoid) &&
            room_in_a_bucket(store, request->bytes) && volume_refresh(volume, error) == 0 &&
            !volume_shortfall(volume, request->bytes, 0).on_disk)
            return volume;
    }
    room_refuse(store, request, error);
    return NULL;
}

struct volume *room_on_a_disk(struct posix *posix, struct disk_request *request,
                              struct error *error)
{
    struct store *store = posix->store;
    struct landing landing = room_landing(store, request->path, request->size);
    tier_set tiers = disk_tiers(store, landing.allowed);
    struct volume *disk = reserve(store, request, landing);

    for (struct volume_list list = store_list_volumes(store); !disk && list.count--;) {
        struct volume *full = &store->volumes[list.positions[list.count]];

        if (is_open_disk(full, tiers, request->avoid) &&
            request->bytes <= tier_figures(store, full->tier).capacity &&
            evict(posix, full, request->bytes))
            disk = reserve(store, request, landing);
    }
    return disk ? disk : overdraw(store, request, tiers, error);
}
