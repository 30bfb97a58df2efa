/* Moving files down for a writer who cannot wait until the controller does so in its own time. */
#include <assert.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/copies/mover.h"
#include "daemon/posix/posix_state.h"

/* The coldest are taken from a sample of this many, which for most disks is all that they have. */
#define MOST_CANDIDATES 4096
#define MOST_FAILURES 64
/* The kernel lets go of a closed file a little later, and until then it cannot be moved. */
#define REPAY_SECONDS 5.0

/* Gives the bytes that it has freed. */
static uint64_t move_down(struct volume *disk, const struct inode *file, char *path)
{
    struct store *store = disk->store;
    tier_set allowed = room_landing(store, path, file->version.size).allowed &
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

struct candidate {
    uint32_t id;
    double temperature;
    int64_t used; /* when it was last read or written, as far as its times tell */
};

static int coldest_first(const void *left, const void *right)
{
    const struct candidate *a = left, *b = right;

    if (a->temperature != b->temperature)
        return a->temperature < b->temperature ? -1 : 1;
    return (a->used > b->used) - (a->used < b->used);
}

static bool can_go(struct volume *disk, uint32_t id, struct inode *file, struct buffer *path)
{
    return index_get_file(disk->store->index, id, file, path) && file->volume == disk->position &&
           file->footprint && index_use(disk->store->index, id) == USE_NONE;
}

/* Each sample begins where the last one ended. Gives their number. */
static size_t sample(struct posix *posix, struct volume *disk, struct candidate *candidates)
{
    const struct store_hooks *hooks = &posix->store->hooks;
    uint32_t limit = index_limit(posix->store->index);
    uint32_t *ids = xcalloc(MOST_CANDIDATES, sizeof(*ids));
    double *temperatures = xcalloc(MOST_CANDIDATES, sizeof(*temperatures));
    uint32_t first = posix->eviction_hand, seen = 0;
    struct inode file;
    size_t count = 0;

    assert(limit > 0); /* there is always the root */
    for (; seen < limit && count < MOST_CANDIDATES; seen++) {
        ids[count] = (first + seen) % limit;
        if (can_go(disk, ids[count], &file, NULL))
            candidates[count++] =
                (struct candidate){file.id, .used = MAX_OF(file.atime, file.mtime)};
    }
    posix->eviction_hand = (first + seen) % limit;
    if (hooks->take_temperatures)
        hooks->take_temperatures(hooks->context, ids, count, temperatures);
    for (size_t i = 0; i < count; i++)
        candidates[i].temperature = temperatures[i];
    qsort(candidates, count, sizeof(*candidates), coldest_first);
    free(temperatures);
    free(ids);
    return count;
}

bool evict(struct posix *posix, struct volume *disk, uint64_t bytes)
{
    struct store *store = posix->store;

    if (store_hands_off(store) || disk->tier + 1 == store->tier_count ||
        !volume_is_writable(disk) ||
        volume_shortfall(disk, bytes, 0).on_disk > volume_figures(disk).used)
        return false;

    struct candidate *candidates = xcalloc(MOST_CANDIDATES, sizeof(*candidates));
    struct buffer path = {0};
    struct inode file;
    uint64_t freed = 0;
    unsigned failures = 0;

    for (size_t count = MOST_CANDIDATES; count == MOST_CANDIDATES && freed < bytes &&
                                         failures < MOST_FAILURES && !store->stopping;) {
        count = sample(posix, disk, candidates);
        /* Of a full sample only the colder part, since colder files than the rest are yet to be
         * seen. */
        for (size_t i = 0; i < (count == MOST_CANDIDATES ? count / 4 : count) && freed < bytes &&
                           failures < MOST_FAILURES && !store->stopping;
             i++) {
            uint64_t more = can_go(disk, candidates[i].id, &file, &path)
                                ? move_down(disk, &file, path.data)
                                : 0;

            freed += more;
            failures += !more;
        }
    }
    buffer_free(&path);
    free(candidates);
    return freed > 0;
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

    if (volume_make_room(clearing->disk, YIELD_CLEAN, PASSTHROUGH_HEADROOM, 0, &error) < 0)
        evict(clearing->posix, clearing->disk,
              volume_shortfall(clearing->disk, PASSTHROUGH_HEADROOM, 0).on_disk);
    clearing->posix->clearing_ahead = false;
    free(clearing);
}

void evict_ahead(struct posix *posix, struct volume *volume)
{
    struct error error;

    if (volume_refresh(volume, &error) < 0)
        return;

    struct shortfall shortfall = volume_shortfall(volume, PASSTHROUGH_HEADROOM, 0);

    if (!(shortfall.on_disk || shortfall.here || shortfall.in_tier) ||
        atomic_exchange(&posix->clearing_ahead, true))
        return;

    struct clearing *clearing = xmalloc(sizeof(*clearing));

    *clearing = (struct clearing){{.run = clear_ahead}, posix, volume};
    pool_submit(posix->workers, &clearing->job);
}

struct overdraft {
    struct job job;
    struct posix *posix;
    vnode_id node;
    double deadline;
    struct overdraft *next;
};

/* True if it is worth another try. */
static bool fails_to_repay(const struct overdraft *overdraft)
{
    struct posix *posix = overdraft->posix;
    struct buffer path = {0};
    struct inode file;
    struct error error;
    bool fails = !posix->stopping && vnode_get(posix, overdraft->node, &file, &path, &error) == 0;
    struct volume *disk = fails ? &posix->store->volumes[file.volume] : NULL;

    fails = fails && disk->storage->disk && volume_make_room(disk, YIELD_CLEAN, 0, 0, &error) < 0 &&
            error.code == ERROR_NO_SPACE && !move_down(disk, &file, path.data);
    buffer_free(&path);
    return fails;
}

static void repay(struct job *job)
{
    struct overdraft *overdraft = OWNER_OF(job, struct overdraft, job);
    struct posix *posix = overdraft->posix;

    if (!fails_to_repay(overdraft) || clock_steady() > overdraft->deadline) {
        free(overdraft);
        return;
    }
    mutex_lock(&posix->table);
    overdraft->next = posix->overdrafts;
    posix->overdrafts = overdraft;
    mutex_unlock(&posix->table);
}

void overdraft_repay(struct posix *posix, vnode_id node, struct volume *volume)
{
    struct shortfall shortfall = volume_shortfall(volume, 0, 0);

    if (!(shortfall.here || shortfall.in_tier) || posix->stopping || store_hands_off(posix->store))
        return;

    struct overdraft *overdraft = xmalloc(sizeof(*overdraft));

    *overdraft =
        (struct overdraft){{.run = repay}, posix, node, .deadline = clock_steady() + REPAY_SECONDS};
    pool_submit(posix->workers, &overdraft->job);
}

void overdrafts_tend(struct posix *posix)
{
    mutex_lock(&posix->table);

    struct overdraft *left = posix->overdrafts;

    posix->overdrafts = NULL;
    mutex_unlock(&posix->table);
    for (struct overdraft *next; left; left = next) {
        next = left->next;
        if (posix->stopping)
            free(left);
        else
            pool_submit(posix->workers, &left->job);
    }
}
