/*
 * Room for files that are written in place, which only a disk can hold. In this order: copies that
 * give way are dropped; the file goes to another disk; other files are moved down; and last, if a
 * bucket will take the file once it is closed, a disk's capacity is overdrawn.
 */
#include <errno.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/copies/mover.h"
#include "daemon/posix/posix_state.h"

#define LEAST_PROMISE (64 << 10)
#define LARGEST_PROMISE (32 << 20)
/* What a writer that passes through needs: within the capacity, on the disk, and free at once. */
#define PLENTY_IN_CAPACITY (UINT64_C(512) << 20)
#define PLENTY_ON_DISK (UINT64_C(8) << 30)
#define HEADROOM (UINT64_C(2) << 30)
#define EVICTIONS_TRIED 64

static struct landing landing_of(struct store *store, const char *path, uint64_t size)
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

/* Far from every limit, figures that are a second old will do, and the disk is not asked. */
static bool make_room(struct volume *volume, uint64_t bytes)
{
    struct shortfall shortfall = volume_shortfall(volume, bytes + PLENTY_ON_DISK, 0);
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
        if (make_room(volume, bytes))
            return volume;
        volume_release(volume, bytes);
        avoid = volumes_with(avoid, volume->position);
    }
    return NULL;
}

/* Gives the bytes that it has freed. */
static uint64_t move_down(struct volume *disk, const struct inode *file, char *path)
{
    struct store *store = disk->store;
    tier_set allowed = landing_of(store, path, file->version.size).allowed &
                       watched_bounds(store_config(store), path, file);
    /* A copy that `copies` asks for cannot stand in for the one that goes. */
    bool needs_all = copies_that_count(store, inode_volumes(file)) <=
                     copies_wanted(store_config(store), path, file);
    struct volume_set avoid = needs_all ? inode_volumes(file) : NO_VOLUMES;

    for (unsigned tier = disk->tier + 1; tier < store->tier_count; tier++) {
        struct volume *to =
            allowed & tier_bit(tier)
                ? space_reserve(store, tier,
                                &(struct space_request){path, file->version.size, YIELD_SPARES,
                                                        .avoid = avoid})
                : NULL;

        if (to)
            return mover_run(&(struct order){store, *file, path, disk->position, to->position,
                                             volume_alone(disk->position), file->version.size,
                                             .yielding = YIELD_SPARES, .keeping = KEEP_COUNT}) == 0
                       ? file->footprint
                       : 0;
    }
    return 0;
}

/* The controller demotes in its own time. A program is waiting, so files are taken in turn. */
static bool evict(struct posix *posix, struct volume *disk, uint64_t bytes)
{
    struct store *store = posix->store;
    uint32_t limit = index_limit(store->index);
    struct buffer path = {0};
    struct inode file;
    uint64_t freed = 0;

    if (store_hands_off(store) || disk->tier + 1 == store->tier_count)
        return false;
    for (uint32_t seen = 0, failures = 0;
         seen < limit && freed < bytes && failures < EVICTIONS_TRIED && !posix->stopping; seen++) {
        uint32_t id = posix->eviction_hand++ % limit;

        if (!index_get_file(store->index, id, &file, NULL) || file.volume != disk->position ||
            !file.footprint || index_use(store->index, id) != USE_NONE ||
            !index_get_file(store->index, id, &file, &path))
            continue;

        uint64_t more = move_down(disk, &file, path.data);

        freed += more;
        failures += !more;
    }
    buffer_free(&path);
    return freed > 0;
}

static bool is_open_disk(const struct volume *volume, tier_set tiers, struct volume_set avoid)
{
    return volume->storage->disk && volume->online && !volume->draining &&
           (tiers & tier_bit(volume->tier)) && !volumes_have(avoid, volume->position);
}

static bool bucket_has_room(struct store *store, uint64_t bytes)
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

/* A file that a rule wants in a bucket is written on any disk, and moved when it is closed. */
static tier_set disk_tiers(const struct store *store, tier_set allowed)
{
    tier_set disks = 0;

    for (unsigned tier = 0; tier < store->tier_count; tier++)
        disks |= is_disk_tier(store, tier) ? tier_bit(tier) : 0;
    return disks & allowed ? disks & allowed : disks;
}

static struct volume *reserve_in_order(struct store *store, struct disk_request *request,
                                       struct landing landing, tier_set tiers)
{
    unsigned count = store->tier_count, first = landing.first;

    for (unsigned i = 0; i < count; i++) {
        unsigned tier = first + i < count ? first + i : count - 1 - i;
        struct volume *disk =
            tiers & tier_bit(tier)
                ? reserve_on_tier(store, tier, request->path, request->bytes, request->avoid)
                : NULL;

        if (disk) {
            request->placed = landing.ruled && tier == first;
            request->reserved = request->bytes;
            return disk;
        }
    }
    return NULL;
}

static int refuse(const struct disk_request *request, struct error *error)
{
    return error_posix(error, ERROR_NO_SPACE, ENOSPC,
                       "no disk has room for %s of %s; delete files or raise a capacity",
                       units_size((double)request->bytes).text, request->path);
}

static struct volume *overdraw(struct store *store, const struct disk_request *request,
                               tier_set tiers, struct error *error)
{
    bool any_disk = false;

    EACH_VOLUME (volume, store) {
        any_disk |= volume->storage->disk && volume->online;
        if (is_open_disk(volume, tiers, request->avoid) && bucket_has_room(store, request->bytes) &&
            volume_refresh(volume, error) == 0 &&
            !volume_shortfall(volume, request->bytes, 0).on_disk)
            return volume;
    }
    if (any_disk)
        refuse(request, error);
    else
        error_set(error, ERROR_OFFLINE, "no disk is online to write %s on", request->path);
    return NULL;
}

struct volume *room_on_a_disk(struct posix *posix, struct disk_request *request,
                              struct error *error)
{
    struct store *store = posix->store;
    struct landing landing = landing_of(store, request->path, request->size);
    tier_set tiers = disk_tiers(store, landing.allowed);
    struct volume *disk = reserve_in_order(store, request, landing, tiers);

    for (struct volume *full = store->volumes + store->volume_count;
         !disk && full-- > store->volumes;) {
        struct figures figures = volume_figures(full);

        if (is_open_disk(full, tiers, request->avoid) &&
            request->bytes <= MIN_OF(figures.total, tier_figures(store, full->tier).capacity) &&
            evict(posix, full, request->bytes))
            disk = reserve_in_order(store, request, landing, tiers);
    }
    return disk ? disk : overdraw(store, request, tiers, error);
}

static uint64_t room_within(const struct figures *figures)
{
    uint64_t staying = figures->used - figures->clean_bytes + figures->copy_bytes -
                       figures->spare_bytes + figures->reserved;

    return figures->capacity - MIN_OF(staying, figures->capacity);
}

bool room_is_plentiful(struct volume *volume)
{
    struct figures own = volume_figures(volume), tier = tier_figures(volume->store, volume->tier);

    return own.available != SIZE_UNKNOWN && own.available >= HEADROOM / 2 &&
           own.available + own.clean_bytes + own.spare_bytes >= PLENTY_ON_DISK &&
           MIN_OF(room_within(&own), room_within(&tier)) >= PLENTY_IN_CAPACITY;
}

struct clearing {
    struct job job;
    struct posix *posix;
    struct volume *disk;
};

static void clear_ahead(struct job *job)
{
    struct clearing *clearing = OWNER_OF(job, struct clearing, job);
    struct error error;

    if (volume_make_room(clearing->disk, YIELD_CLEAN, HEADROOM, 0, &error) < 0)
        evict(clearing->posix, clearing->disk,
              volume_shortfall(clearing->disk, HEADROOM, 0).on_disk);
    clearing->posix->clearing_ahead = false;
    free(clearing);
}

void room_keep_ahead(struct posix *posix, struct volume *volume)
{
    struct error error;

    if (volume_refresh(volume, &error) < 0)
        return;

    struct shortfall shortfall = volume_shortfall(volume, HEADROOM, 0);

    if (!(shortfall.on_disk || shortfall.here || shortfall.in_tier) ||
        atomic_exchange(&posix->clearing_ahead, true))
        return;

    struct clearing *clearing = xmalloc(sizeof(*clearing));

    *clearing = (struct clearing){{.run = clear_ahead}, posix, volume};
    pool_submit(posix->workers, &clearing->job);
}

/* The kernel lets go of a closed file a little later, and until then it cannot be moved. */
#define REPAY_TRIES 7
#define REPAY_PAUSE 0.02

struct overdraft {
    struct job job;
    struct posix *posix;
    vnode_id node;
};

static void repay(struct job *job)
{
    struct overdraft *overdraft = OWNER_OF(job, struct overdraft, job);
    struct store *store = overdraft->posix->store;
    struct buffer path = {0};
    struct inode file;
    struct error error;

    for (unsigned tries = 0; tries < REPAY_TRIES && !overdraft->posix->stopping; tries++) {
        if (vnode_get(overdraft->posix, overdraft->node, &file, &path, &error) < 0)
            break;

        struct volume *disk = &store->volumes[file.volume];

        if (!disk->storage->disk || volume_make_room(disk, YIELD_CLEAN, 0, 0, &error) == 0 ||
            error.code != ERROR_NO_SPACE || move_down(disk, &file, path.data))
            break;
        clock_sleep(REPAY_PAUSE * (1 << tries));
    }
    buffer_free(&path);
    free(overdraft);
}

void room_end_overdraft(struct posix *posix, vnode_id node, struct volume *volume)
{
    struct shortfall shortfall = volume_shortfall(volume, 0, 0);

    if (!(shortfall.here || shortfall.in_tier) || posix->stopping || store_hands_off(posix->store))
        return;

    struct overdraft *overdraft = xmalloc(sizeof(*overdraft));

    *overdraft = (struct overdraft){{.run = repay}, posix, node};
    pool_submit(posix->workers, &overdraft->job);
}

void room_release(struct open_file *file, uint64_t keep)
{
    if (file->reserved > keep)
        volume_release(file->volume, file->reserved - keep);
    file->reserved = MIN_OF(file->reserved, keep);
    file->allowance = MIN_OF(file->allowance, keep);
}

static bool promise(struct open_file *file, uint64_t bytes)
{
    if (!volume_reserve(file->volume,
                        &(struct space_request){.bytes = bytes, .yielding = YIELD_CLEAN}))
        return false;
    if (!make_room(file->volume, bytes)) {
        volume_release(file->volume, bytes);
        return false;
    }
    file->reserved += bytes;
    file->allowance += bytes;
    return true;
}

/* The mover takes it as it takes any file, so it must stop being written. Returns 1, or -1. */
static int spill(struct open_file *file, struct volume *to, uint64_t reserved, char *path,
                 struct error *error)
{
    struct volume *from = file->volume;
    struct order order = {from->store,
                          .path = path,
                          .from = from->position,
                          .to = to->position,
                          .drops = volume_alone(from->position),
                          .reserved = reserved,
                          .yielding = room_yielding(reserved),
                          .keeping = KEEP_ONE};

    file->modified = false; /* or the agents would take it for hot, and promote it at once */
    if (file_end_writing(file, error) < 0 ||
        vnode_get(file->posix, file->node, &order.file, NULL, error) < 0) {
        volume_release(to, reserved);
        return -1;
    }
    if (mover_run(&order) == 0 || mover_was_overtaken(&order.error) || mover_lost_room(&order)) {
        file_begin_writing(file, error); /* before it can be moved back; the caller tries again */
        return 1;
    }
    *error = order.error;
    error->number = ENOSPC;
    return error_wrap(error, "%s has outgrown tier %s", path, from->name);
}

/* Its own disk cannot promise the bytes, or with `refused` has not taken them. */
static int look_further(struct open_file *file, const struct inode *inode, char *path,
                        uint64_t bytes, bool refused, struct error *error)
{
    struct posix *posix = file->posix;
    struct store *store = posix->store;
    struct disk_request request = {path, inode->version.size + bytes, inode->footprint + bytes,
                                   .avoid = volume_alone(file->volume->position)};
    struct landing landing = landing_of(store, path, request.size);
    bool is_movable = !file->backing && !store_hands_off(store);
    struct volume *other =
        is_movable ? reserve_in_order(store, &request, landing, disk_tiers(store, landing.allowed))
                   : NULL;

    if (other)
        return spill(file, other, request.reserved, path, error);
    if (evict(posix, file->volume, MAX_OF(bytes, (uint64_t)LEAST_PROMISE)))
        return 1;
    if (!refused && (file->backing || bucket_has_room(store, request.size))) {
        file->allowance += MAX_OF(bytes, (uint64_t)LARGEST_PROMISE);
        file->may_overdraw = true;
        return 0;
    }
    other = is_movable ? room_on_a_disk(posix, &request, error) : NULL;
    return other ? spill(file, other, request.reserved, path, error) : refuse(&request, error);
}

/* A file without a name takes no part in the figures, and cannot be moved. */
static int find_room(struct open_file *file, uint64_t bytes, bool refused, struct error *error)
{
    struct buffer path = {0};
    struct inode inode;
    struct error gone;

    if (vnode_get(file->posix, file->node, &inode, NULL, &gone) < 0)
        return refused ? -1 : 0;
    room_release(file, file->reserved - MIN_OF(file->reserved, file->allowance));
    file->allowance = 0;
    if (file_record(file, error) < 0)
        return -1;
    if (!refused && promise(file, bytes))
        return 0;

    int result = vnode_get(file->posix, file->node, &inode, &path, &gone) < 0
                     ? 1
                     : look_further(file, &inode, path.data, bytes, refused, error);

    buffer_free(&path);
    return result;
}

/* The promises grow with the file, so that a small one holds little room and a large one seldom
 * asks. */
int room_allow(struct open_file *file, uint64_t bytes, struct error *error)
{
    uint64_t step =
        MIN_OF(MAX_OF(file->reserved, (uint64_t)LEAST_PROMISE), (uint64_t)LARGEST_PROMISE);
    int result = bytes <= file->allowance || promise(file, MAX_OF(bytes, step))
                     ? 0
                     : find_room(file, bytes, false, error);

    if (result == 0)
        file->allowance -= MIN_OF(bytes, file->allowance);
    return result;
}

int room_after_refusal(struct open_file *file, uint64_t bytes, struct error *error)
{
    struct volume *disk = file->volume;
    struct error problem;

    if (volume_refresh(disk, &problem) == 0 && volume_shortfall(disk, bytes, 0).on_disk &&
        volume_make_room(disk, YIELD_CLEAN, bytes, 0, &problem) == 0)
        return 1;
    return find_room(file, bytes, true, error);
}
