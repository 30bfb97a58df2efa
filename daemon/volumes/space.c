/*
 * Who may use how much room. A capacity in bytes binds a tier's volumes together, and a percentage
 * binds each. Bytes are promised before they are written, so no capacity is ever exceeded; a
 * promise may count on copies that give way, which must then be dropped before the writing begins.
 */
#include <assert.h>

#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/volumes/store_state.h"

#define LARGEST_MARGIN (64 << 20)
/* How many of a folder's entries are asked where they are. */
#define NEIGHBOURS_ASKED 64

static uint64_t less(uint64_t amount, uint64_t taken)
{
    return amount > taken ? amount - taken : 0;
}

/* UNLIMITED and SIZE_UNKNOWN stay what they are. */
static uint64_t more(uint64_t amount, uint64_t added)
{
    return amount > UINT64_MAX - added ? UINT64_MAX : amount + added;
}

/* A little is left over, since folders and the file system's own records need blocks too. */
static uint64_t really_free(const struct figures *figures)
{
    if (figures->available == SIZE_UNKNOWN)
        return SIZE_UNKNOWN;
    return less(figures->available, MIN_OF(figures->total / 100, LARGEST_MARGIN));
}

static uint64_t taken_by(const struct figures *figures)
{
    return figures->used + figures->copy_bytes + figures->reserved;
}

static uint64_t yielded_by(const struct figures *figures, enum yielding yielding)
{
    return (yielding >= YIELD_SPARES ? figures->spare_bytes : 0) +
           (yielding >= YIELD_CLEAN ? figures->clean_bytes : 0);
}

bool figures_are_full(const struct figures *figures)
{
    return figures->total && !really_free(figures) && figures->spare_bytes < figures->total / 8;
}

uint64_t figures_usable(const struct figures *figures)
{
    if (figures->capacity == UNLIMITED)
        return UNLIMITED;
    return MIN_OF(less(figures->capacity, figures->needed_bytes),
                  more(really_free(figures), figures->used + figures->reserved +
                                                 figures->copy_bytes - figures->needed_bytes));
}

static void add_counts(struct figures *sum, const struct figures *part)
{
    sum->files += part->files;
    sum->used += part->used;
    sum->clean_bytes += part->clean_bytes;
    sum->copies += part->copies;
    sum->copy_bytes += part->copy_bytes;
    sum->needed_copies += part->needed_copies;
    sum->spare_bytes += part->spare_bytes;
    sum->needed_bytes += part->needed_bytes;
    sum->special_files += part->special_files;
    sum->reserved += part->reserved;
    sum->damaged += part->damaged;
    for (size_t i = 0; i < COUNT_OF(sum->responses); i++)
        sum->responses[i] += part->responses[i];
    sum->served_bytes += part->served_bytes;
    sum->response_seconds += part->response_seconds;
    sum->last_response = MAX_OF(sum->last_response, part->last_response);
}

/* True if an earlier volume of the tier is on the same file system, and so has the same free space.
 */
static bool shares_file_system(struct volume *volume)
{
    const struct disk_ops *disk = volume->storage->disk;

    EACH_VOLUME_OF (other, volume->store, volume->tier) {
        if (disk && other < volume && other->online &&
            disk->device(other->storage) == disk->device(volume->storage))
            return true;
    }
    return false;
}

/* Hold the tier's mutex. */
static struct figures sum_over(struct store *store, unsigned tier)
{
    struct share share = store_config(store)->tiers[tier].capacity;
    struct figures sum = {0};
    bool any_online = false;

    EACH_VOLUME_OF (volume, store, tier) {
        const struct figures *part = &volume->figures;

        add_counts(&sum, part);
        any_online |= volume->online;
        if (!volume->online) { /* it has room for what it holds, and no more */
            sum.capacity = more(sum.capacity, taken_by(part));
        } else if (!shares_file_system(volume)) {
            sum.capacity = more(sum.capacity, part->capacity);
            sum.total = more(sum.total, part->total);
            sum.available = more(sum.available, part->available);
        }
    }
    if (!any_online) {
        sum.capacity = store->volumes[store->tiers[tier].first].figures.capacity;
        sum.total = sum.available = SIZE_UNKNOWN;
    }
    if (share.fraction <= 0)
        sum.capacity = share.given ? share.bytes : UNLIMITED;
    return sum;
}

struct figures tier_figures(struct store *store, unsigned tier)
{
    mutex_lock(&store->tiers[tier].mutex);
    struct figures sum = sum_over(store, tier);

    mutex_unlock(&store->tiers[tier].mutex);
    return sum;
}

static uint64_t credit_on(const struct volume *volume, const struct space_request *request)
{
    const struct inode *old = request->replaced;

    if (!old || !inode_is_on(old, volume->position))
        return 0;
    return volume->is_bucket ? old->version.size : old->footprint;
}

static bool within_capacity(const struct figures *figures, const struct space_request *request,
                            uint64_t credit)
{
    uint64_t staying =
        less(taken_by(figures), MAX_OF(credit, yielded_by(figures, request->yielding)));

    return figures->capacity == UNLIMITED || request->bytes <= less(figures->capacity, staying);
}

/* The free space that is known may be a second old, so volume_make_room() has the last word. */
static bool fits_on(const struct volume *volume, const struct figures *tier,
                    const struct space_request *request)
{
    const struct figures *own = &volume->figures;
    uint64_t credit = credit_on(volume, request);

    return within_capacity(tier, request, credit) && within_capacity(own, request, credit) &&
           (volume->store->tiers[volume->tier].count == 1 ||
            request->bytes <= more(really_free(own), yielded_by(own, request->yielding)));
}

static double load_of(const struct figures *figures, int64_t extra)
{
    double staying = (double)(taken_by(figures) - figures->spare_bytes);
    double size = (double)MIN_OF(figures->capacity, figures->room);

    return (staying + (double)extra) / MAX_OF(size, 1.0);
}

double volume_load(struct volume *volume, int64_t extra)
{
    struct figures figures = volume_figures(volume);

    return load_of(&figures, extra);
}

struct poll {
    const struct tier_volumes *tier;
    unsigned asked;
    uint8_t votes[MAX_VOLUMES]; /* by position within the tier */
};

static bool vote(void *context, const char *name, const struct inode *inode)
{
    struct poll *poll = context;

    (void)name;
    for (unsigned i = 0; !S_ISDIR(inode->mode) && i <= inode->other_count; i++) {
        unsigned number = inode_volume(inode, i) - poll->tier->first;

        if (number < poll->tier->span)
            poll->votes[number]++;
    }
    return ++poll->asked < NEIGHBOURS_ASKED;
}

static uint32_t folder_hash(const char *path)
{
    uint32_t hash;

    memcpy(&hash, checksum_of(path, (size_t)(path_name(path) - path)).bytes, sizeof(hash));
    return hash;
}

struct volume *space_reserve(struct store *store, unsigned tier,
                             const struct space_request *request)
{
    struct tier_volumes *group = &store->tiers[tier];
    bool together = request->path && group->count > 1;
    uint32_t hash = together ? folder_hash(request->path) : 0;
    typeof(&group->affinity[0]) latest = &group->affinity[hash % AFFINITY_SLOTS];
    struct poll poll = {.tier = group};
    struct volume *best = NULL;
    double best_merit = 0;

    if (together)
        index_each_child(store->index, index_find_parent(store->index, request->path, NULL), vote,
                         &poll);
    mutex_lock(&group->mutex);
    struct figures sum = sum_over(store, tier);

    EACH_VOLUME_OF (volume, store, tier) {
        if (!volume_is_open(volume) || volumes_have(request->avoid, volume->position) ||
            !fits_on(volume, &sum, request))
            continue;
        /* First where it replaces a copy, then where its neighbours are, then the emptiest. */
        double merit = (request->replaced && inode_is_on(request->replaced, volume->position)
                            ? 4 * NEIGHBOURS_ASKED
                            : 0) +
                       2 * poll.votes[volume->position - group->first] +
                       (together && latest->hash == hash && latest->volume == volume->position) -
                       load_of(&volume->figures, 0);

        if (!best || merit > best_merit) {
            best = volume;
            best_merit = merit;
        }
    }
    if (best)
        best->figures.reserved += request->bytes;
    if (best && together)
        *latest = (typeof(*latest)){hash, best->position};
    mutex_unlock(&group->mutex);
    return best;
}

bool volume_reserve(struct volume *volume, const struct space_request *request)
{
    struct tier_volumes *group = &volume->store->tiers[volume->tier];

    mutex_lock(&group->mutex);
    struct figures sum = sum_over(volume->store, volume->tier);
    bool fits = fits_on(volume, &sum, request);

    volume->figures.reserved += fits ? request->bytes : 0;
    mutex_unlock(&group->mutex);
    return fits;
}

void volume_release(struct volume *volume, uint64_t bytes)
{
    mutex_lock(&volume->store->tiers[volume->tier].mutex);
    assert(volume->figures.reserved >= bytes);
    volume->figures.reserved -= bytes;
    mutex_unlock(&volume->store->tiers[volume->tier].mutex);
}

void volume_begin_handover(struct volume *volume)
{
    struct tier_volumes *group = &volume->store->tiers[volume->tier];

    mutex_lock(&group->mutex);
    group->handovers++;
    mutex_unlock(&group->mutex);
}

void volume_end_handover(struct volume *volume)
{
    struct tier_volumes *group = &volume->store->tiers[volume->tier];

    mutex_lock(&group->mutex);
    assert(group->handovers);
    group->handovers--;
    pthread_cond_broadcast(&group->handed_over);
    mutex_unlock(&group->mutex);
}

bool volume_await_handover(struct volume *volume, double deadline)
{
    struct tier_volumes *group = &volume->store->tiers[volume->tier];

    mutex_lock(&group->mutex);

    bool ended =
        group->handovers && condition_wait_until(&group->handed_over, &group->mutex, deadline);

    mutex_unlock(&group->mutex);
    return ended;
}

struct shortfall volume_shortfall(struct volume *volume, uint64_t unwritten, uint64_t credit)
{
    struct figures own = volume_figures(volume), sum = tier_figures(volume->store, volume->tier);
    struct shortfall shortfall = {less(less(taken_by(&own), credit), own.capacity),
                                  less(less(taken_by(&sum), credit), sum.capacity),
                                  less(unwritten, really_free(&own))};

    shortfall.on_disk = MAX_OF(shortfall.on_disk, (uint64_t)!own.available);
    return shortfall;
}
