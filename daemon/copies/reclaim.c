/*
 * Making room on a volume. Stale bytes go first, then spares from the oldest on, then outdated
 * copies, and last the coldest primaries that have a copy on a slower tier. None of that copies a
 * byte.
 */
#include <errno.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/change.h"
#include "daemon/copies/life.h"
#include "daemon/copies/tasks.h"

/* Each has the controller drop primaries, and another writer may take their room first. */
#define MOST_ROUNDS 6
/* How long to wait for others who are dropping a copy, or are about to give a promise back. */
#define OTHERS_SECONDS 1.0

struct need {
    struct volume *volume;
    enum yielding yielding;
    uint64_t unwritten, credit;
    struct shortfall shortfall;
    bool contended;  /* a copy that would help was locked */
    double deadline; /* for waiting on such locks; or zero not to wait */
};

/* Returns 1 if the copy has been set to leave, 0 if it stays, or -1. */
static int give_up(struct change *change, unsigned volume, struct error *error)
{
    struct store *store = change->store;
    struct copy_set after = change->held;
    struct copy *copy = copy_set_find(&after, volume);
    struct volume_set have = inode_volumes(&after.inode);
    unsigned wanted = copies_wanted(store_config(store), change->path, &after.inode);

    if (copy && copy->role == COPY_OUTDATED)
        return change_release_outdated(change, volume, error);
    if (!copy_is_kept(copy) || after.inode.volume == volume || after.inode.damaged ||
        !store->volumes[after.inode.volume].online)
        return 0;
    bool goes = copies_that_count(store, volumes_without(have, volume)) >= wanted;

    if (goes)
        copy->role = COPY_LEAVING; /* `since` stays: no URL has led to it from then on */
    else if (copy->role == COPY_SPARE)
        copy->role = COPY_NEEDED;
    else
        return 0;
    return change_commit(change, &after, LAZY, error) < 0 ? -1 : goes;
}

int volume_give_up_copy(struct volume *volume, uint32_t id, double patience, struct error *error)
{
    struct change change;
    struct inode inode;

    if (!index_get(volume->store->index, id, &inode, NULL) || S_ISDIR(inode.mode) ||
        store_hands_off(volume->store))
        return 0;
    if (change_try_inode(&change, volume->store, &inode, patience, error) < 0)
        return error->code == ERROR_NOT_FOUND ? 0 : -1;
    int result = give_up(&change, volume->position, error) < 0
                     ? -1
                     : change_tidy_volume(&change, volume->position, error);

    if (copy_set_find(&change.held, volume->position) &&
        !copy_is_kept(copy_set_find(&change.held, volume->position)))
        volume->untidy = true;
    change_end(&change);
    return result;
}

/* Without a promise to keep, only the file system's own limit counts. */
static bool is_met(struct need *need)
{
    struct error ignored; /* the figures stay as they were */

    if (need->shortfall.on_disk)
        volume_refresh(need->volume, &ignored);
    need->shortfall = volume_shortfall(need->volume, need->unwritten, need->credit);
    if (need->yielding == YIELD_NOTHING)
        need->shortfall.here = need->shortfall.in_tier = 0;
    return !need->shortfall.here && !need->shortfall.in_tier && !need->shortfall.on_disk;
}

static bool would_help(const struct need *need, const struct volume *volume)
{
    return volume_is_writable(volume) && volume->tier == need->volume->tier &&
           (volume == need->volume || need->shortfall.in_tier);
}

/* A copy goes only once the primary has been seen, so that must be on a volume which answers. */
static bool is_within_reach(struct store *store, uint32_t id)
{
    struct inode file;

    return !index_get_file(store->index, id, &file, NULL) ||
           !store->volumes[file.volume].storage->vitals.lagging;
}

static bool drop_copies(struct need *need, struct volume *volume, enum copy_role role)
{
    struct copy_page page = {0};
    struct error error;

    do {
        if (catalog_next_copies(volume->store->catalog, volume->position, role, &page, &error) <
            0) {
            log_warning("%s", error.message);
            return false;
        }
        for (unsigned i = 0; i < page.count && would_help(need, volume); i++) {
            if (!is_within_reach(volume->store, page.ids[i]))
                continue;
            if (volume_give_up_copy(volume, page.ids[i], MAX_OF(need->deadline - clock_steady(), 0),
                                    &error) < 0)
                need->contended |= error.code == ERROR_BUSY;
            if (is_met(need))
                return true;
        }
    } while (page.count && would_help(need, volume) && !volume->store->stopping);
    return false;
}

static bool drop_others(struct need *need, struct volume *volume)
{
    int64_t next_due = INT64_MAX;
    struct error ignored; /* its monitor reports that */

    if (!would_help(need, volume) || !volume_figures(volume).copies)
        return false;
    if (volume->removals && !volume->is_bucket)
        tasks_run(volume, &next_due, &ignored);
    return is_met(need) || drop_copies(need, volume, COPY_LEAVING) ||
           drop_copies(need, volume, COPY_SPARE) || drop_copies(need, volume, COPY_OUTDATED);
}

/* A drop first reads the slower copy. */
static bool any_slower_one_lags(const struct volume *volume)
{
    EACH_VOLUME (other, volume->store) {
        if (other->tier > volume->tier && other->online && other->storage->vitals.lagging)
            return true;
    }
    return false;
}

static bool release_primaries(struct need *need)
{
    const struct store_hooks *hooks = &need->volume->store->hooks;

    if (any_slower_one_lags(need->volume))
        return false;
    for (unsigned pass = 0; hooks->drop_primaries && pass < MOST_ROUNDS; pass++) {
        uint64_t lacking =
            MAX_OF(MAX_OF(need->shortfall.here, need->shortfall.in_tier), need->shortfall.on_disk);
        bool dropped = hooks->drop_primaries(hooks->context, need->volume->tier,
                                             MAX_OF(need->unwritten, lacking), lacking);

        if (is_met(need))
            return true;
        if (!dropped)
            break;
    }
    return false;
}

/* A promise that counted only on spares may find them gone to keep one that counted on more. */
static bool reclaim(struct need *need)
{
    if (drop_others(need, need->volume))
        return true;
    EACH_VOLUME_OF (volume, need->volume->store, need->volume->tier) {
        if (volume != need->volume && drop_others(need, volume))
            return true;
    }
    return (need->yielding == YIELD_CLEAN || !need->shortfall.on_disk) && release_primaries(need);
}

/* Nothing is dropped for bytes that the disk could not take even then. */
static bool is_hopeless(const struct need *need)
{
    struct figures figures = volume_figures(need->volume);

    return !need->volume->store->catalog || need->shortfall.on_disk > figures.copy_bytes -
                                                                          figures.needed_bytes +
                                                                          figures.clean_bytes;
}

/* It waits only for others who are at work on the very room that it needs. */
static bool meet(struct need *need)
{
    if (is_met(need))
        return true;
    if (is_hopeless(need))
        return false;
    if (reclaim(need))
        return true;
    need->deadline = clock_steady() + OTHERS_SECONDS;
    if (need->contended && reclaim(need))
        return true;
    while (!is_met(need)) {
        if (need->shortfall.on_disk || !volume_await_handover(need->volume, need->deadline))
            return is_met(need) || (!need->shortfall.on_disk && reclaim(need));
    }
    return true;
}

int volume_make_room(struct volume *volume, enum yielding yielding, uint64_t unwritten,
                     uint64_t credit, struct error *error)
{
    struct need need = {volume, yielding, unwritten, .credit = credit};

    if (volume_refresh(volume, error) < 0 || volume_require_writable(volume, error) < 0)
        return -1;
    if (meet(&need))
        return 0;
    return error_posix(error, ERROR_NO_SPACE, ENOSPC, "tier %s is full; %s", volume->name,
                       need.shortfall.on_disk ? "its disk has too little free space"
                                              : "delete files or raise its capacity");
}
