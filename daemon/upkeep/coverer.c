#include "daemon/upkeep/coverer.h"

#include <math.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/change.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/mover.h"

#define BUSY_SECONDS 0.05
#define IDLE_SECONDS 1.0
#define RETRY_SECONDS 30.0

/* When any of this changes, the whole tree is looked through again. */
struct circumstances {
    const struct config *config;
    struct volume_set open;
    uint64_t scans;
};

struct coverer {
    pthread_t thread;
    bool is_running, has_warned;
    struct bell bell;
    struct circumstances seen;
    struct buffer failed; /* u32 ids, which still count as uncovered */
    double retry_at;
};

static int cover_folder(struct store *store, struct inode *folder, struct error *error)
{
    const struct config *config = store_config(store);
    struct buffer path = {0};
    struct path_lock lock;
    int result = store_lock_inode(store, &lock, folder, &path, error);

    if (result == 0)
        result = folders_cover(
            store, buffer_text(&path),
            watched_tiers(config) ? 0 : copies_wanted(config, buffer_text(&path), folder), error);
    locks_release(&store->locks, &lock);
    buffer_free(&path);
    return result;
}

static int dress_copies(struct store *store, const struct inode *inode, struct error *error)
{
    struct change change;
    int result = change_begin_inode(&change, store, inode, error);

    if (result < 0)
        return -1;
    EACH_VOLUME (volume, store) {
        if (result == 0 && volume_is_writable(volume) &&
            volume->position != change.held.inode.volume)
            result = change_dress_copy(&change, volume->position, error);
    }
    change_end(&change);
    return result;
}

static int cover(struct store *store, uint32_t id, struct error *error)
{
    struct inode inode;

    if (!store_wants_copies(store) || !inode_may_be_uncovered(store, id) ||
        !index_get(store->index, id, &inode, NULL))
        return 0;
    if (S_ISDIR(inode.mode))
        return cover_folder(store, &inode, error);
    if (inode.overrides && dress_copies(store, &inode, error) < 0)
        return -1;
    return S_ISREG(inode.mode) ? 0 : mover_remake(store, &inode, NO_VOLUMES, error);
}

static void cover_or_postpone(struct store *store, uint32_t id)
{
    struct coverer *coverer = store->coverer;
    struct error error;

    if (cover(store, id, &error) == 0 || !index_get(store->index, id, NULL, NULL))
        return;
    if (!coverer->failed.length)
        coverer->retry_at = clock_steady() + RETRY_SECONDS;
    if (!coverer->has_warned)
        log_warning("some symlinks or folders cannot get their copies for now: %s", error.message);
    coverer->has_warned = true;
    buffer_add_u32(&coverer->failed, id);
    store->uncovered.count++;
    store->uncovered.failed++;
}

static void retry_failed(struct store *store)
{
    struct buffer *failed = &store->coverer->failed;

    for (struct cursor next = cursor_over(failed); next.left; uncovered_done(store))
        uncovered_mark(store, cursor_u32(&next), -INFINITY);
    buffer_truncate(failed, 0);
    store->uncovered.failed = 0;
}

static bool notice_circumstances(struct store *store)
{
    struct circumstances *seen = &store->coverer->seen, now = {store_config(store), NO_VOLUMES, 0};

    EACH_VOLUME (volume, store) {
        now.open = volume_is_open(volume) ? volumes_with(now.open, volume->position) : now.open;
        now.scans += volume_config(volume)->watch ? 0 : volume->scans_done;
    }

    bool changed = now.config != seen->config || now.scans != seen->scans ||
                   volumes_any(volumes_minus(now.open, seen->open)) ||
                   volumes_any(volumes_minus(seen->open, now.open));

    *seen = now;
    return changed;
}

/* At the start they count until they are checked. Later they do only if they cannot be mended. */
static void look_through(struct store *store, bool at_start)
{
    for (uint32_t id = 0, limit = index_limit(store->index);
         id < limit && !store->stopping && store_wants_copies(store); id++) {
        if (!inode_may_be_uncovered(store, id))
            continue;
        if (at_start || cover(store, id, &(struct error){0}) < 0)
            uncovered_mark(store, id, -INFINITY);
    }
}

static void *run(void *argument)
{
    struct store *store = argument;
    struct coverer *coverer = store->coverer;

    hurry_for_others();
    for (; !store->stopping;
         bell_wait(&coverer->bell, store->uncovered.count ? BUSY_SECONDS : IDLE_SECONDS)) {
        bool changed = notice_circumstances(store);
        double due = clock_steady() - store_config(store)->policy.copy_within;

        if (changed || clock_steady() >= coverer->retry_at)
            retry_failed(store);
        if (changed)
            look_through(store, false);
        for (uint32_t id; !store->stopping && (id = uncovered_take(store, due)) != NO_INODE;
             uncovered_done(store))
            cover_or_postpone(store, id);
    }
    return NULL;
}

int coverer_start(struct store *store, struct error *error)
{
    if (store->options.kind != STORE_ALONE)
        return 0;

    struct coverer *coverer = store->coverer = xcalloc(1, sizeof(*coverer));

    bell_init(&coverer->bell);
    notice_circumstances(store);
    look_through(store, true);
    coverer->is_running = thread_start(&coverer->thread, "coverer", run, store, error) == 0;
    return coverer->is_running ? 0 : -1;
}

void coverer_stop(struct store *store)
{
    struct coverer *coverer = store->coverer;

    if (!coverer || !coverer->is_running)
        return;
    bell_ring(&coverer->bell);
    pthread_join(coverer->thread, NULL);
    coverer->is_running = false;
}

void coverer_free(struct store *store)
{
    if (!store->coverer)
        return;
    bell_destroy(&store->coverer->bell);
    buffer_free(&store->coverer->failed);
    free(store->coverer);
    store->coverer = NULL;
}
