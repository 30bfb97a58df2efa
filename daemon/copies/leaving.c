/* Copies that are good but no longer needed: which those are, and removing them safely. */
#include <string.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/change.h"
#include "daemon/copies/life.h"
#include "daemon/copies/tasks.h"

/* The slowest go first, so that the spares are where room is dearest. */
static struct volume_set choose_needed(struct store *store, const struct copy_set *set,
                                       struct volume_set needed, unsigned wanted,
                                       bool on_other_drives)
{
    for (const struct copy *copy = set->copies + set->count; copy-- > set->copies;) {
        /* On a watched tier other programs see it, and it is theirs to remove. */
        bool is_seen = volume_config(&store->volumes[copy->volume])->watch;
        bool helps =
            wanted > 1 && copies_that_count(store, needed) < wanted &&
            !(on_other_drives && volumes_have(volumes_on_same_drives(store, needed), copy->volume));

        if (copy_is_kept(copy) && (is_seen || helps))
            needed = volumes_with(needed, copy->volume);
    }
    return needed;
}

void copy_set_balance(struct store *store, struct copy_set *set, unsigned wanted)
{
    copy_set_elect(set);

    struct volume_set needed =
        choose_needed(store, set, volume_alone(set->inode.volume), wanted, true);

    needed = choose_needed(store, set, needed, wanted, false);
    EACH_COPY (copy, set) {
        if (copy_is_kept(copy))
            copy->role = volumes_have(needed, copy->volume) ? COPY_NEEDED : COPY_SPARE;
    }
}

static int remove_name(struct change *change, struct volume *volume, const char *place,
                       unsigned names, struct error *error)
{
    const struct copy_set *held = &change->held;
    const struct copy *copy = copy_set_find(held, volume->position);

    return destroy(&(struct destruction){volume, place, BY_REMOVAL, WARRANT_SUCCESSOR, copy,
                                         copy_set_find(held, held->inode.volume), copy->version,
                                         .moved = names},
                   error);
}

/*
 * An interrupted removal may have left only some of the names, and one that it had taken out of the
 * tree and not yet unlinked. That still counts as a link, so its removal is finished here.
 */
static int keep_those_present(struct change *change, struct volume *disk,
                              const struct paths *places, struct paths *present,
                              struct error *error)
{
    struct paths absent = {0};
    int count = 0;

    EACH_PATH (place, places) {
        struct stored stored;
        int found = count < 0 ? -1 : volume_look(disk, place, &stored, error);

        paths_add(found ? present : &absent, place);
        count = found < 0 ? -1 : count + found;
    }
    EACH_PATH (place, &absent) {
        if (count >= 0 && remove_name(change, disk, place, (unsigned)count + 1, error) < 0)
            count = volume_failed(disk, error);
    }
    paths_free(&absent);
    return count;
}

static int remove_places(struct change *change, struct volume *volume, const struct paths *places,
                         struct error *error)
{
    bool linked = volume->storage->disk && change->held.inode.links > 1;
    struct paths present = {0};
    struct error ignored; /* the next scan mends the names */
    int left = linked ? keep_those_present(change, volume, places, &present, error) : 1;

    EACH_PATH (place, linked ? &present : places) {
        if (left <= 0)
            break;
        if (remove_name(change, volume, place, (unsigned)left--, error) < 0) {
            if (linked && (error->code == ERROR_CHANGED || error->code == ERROR_BUSY))
                change_link_names(change, volume->position, place, &ignored);
            left = volume_failed(volume, error);
        }
    }
    paths_free(&present);
    return left < 0 ? -1 : 0;
}

/* A pool would lose sight of a folder whose files have left the watched tiers. */
static void prune(struct change *change, struct volume *volume, const struct paths *places)
{
    const struct disk_ops *disk = volume->storage->disk;

    if (!disk || (volume_config(volume)->watch &&
                  !volume_config(&change->store->volumes[change->held.inode.volume])->watch))
        return;
    EACH_PATH (place, places)
        disk->prune(volume->storage, place);
}

int change_remove_copy(struct change *change, unsigned position, struct error *error)
{
    struct volume *volume = &change->store->volumes[position];
    struct copy_set after = change->held;
    struct paths places = {0};
    struct error problem;
    bool removed = volume_require_writable(volume, error) == 0 &&
                   change_places(change, position, &places, error) == 0 &&
                   remove_places(change, volume, &places, error) == 0;

    if (removed) {
        prune(change, volume, &places);
        copy_set_forget(&after, position);
        if (change_commit(change, &after, LAZY, &problem) < 0)
            log_warning("%s",
                        problem.message); /* the file is gone; removing it again is harmless */
    }
    paths_free(&places);
    return removed ? 0 : -1;
}

int64_t change_leaving_due(const struct change *change, unsigned volume)
{
    const struct copy *copy = copy_set_find(&change->held, volume);

    return copy ? volume_removal_due(&change->store->volumes[volume],
                                     copy->since / NANOS_PER_SECOND + 1)
                : 0;
}

static bool is_leaving(const struct change *change, unsigned volume)
{
    const struct copy *copy = copy_set_find(&change->held, volume);

    return copy && copy->role == COPY_LEAVING;
}

/* Invariant 2: the same bytes go only while the primary is seen to be there, sound and durable. */
static int check_primary(struct change *change, struct error *error)
{
    const struct inode *file = &change->held.inode;

    if (volume_require_online(&change->store->volumes[file->volume], error) < 0)
        return -1;
    if (file->damaged)
        return error_set(error, ERROR_CORRUPT, "%s is damaged, so its other copy stays",
                         change->path);
    if (change_reconcile(change, NO_VOLUMES, error) < 0)
        return -1;
    return change->held.exists ? change_sync_primary(change, error) : 0;
}

int change_tidy_volume(struct change *change, unsigned volume, struct error *error)
{
    if (!is_leaving(change, volume) || change_leaving_due(change, volume) > (int64_t)clock_wall() ||
        volumes_have(change->unsettled, volume) || store_hands_off(change->store) ||
        change->store->volumes[volume].storage->vitals.read_only)
        return 0;
    if (check_primary(change, error) < 0)
        return -1;
    if (!is_leaving(change, volume) || change_remove_copy(change, volume, error) == 0)
        return 0;
    if (error->code != ERROR_CHANGED)
        return -1;

    /* Someone has written there since, so it is no longer ours to remove (invariant 4). */
    struct copy_set after = change->held;

    copy_set_forget(&after, volume);
    if (change_commit(change, &after, DURABLE, error) < 0)
        return -1;
    return change_reconcile(change, volume_alone(volume), error);
}

static void note_staying(const struct error *error)
{
    log_write(is_postponement(error) ? LEVEL_DEBUG : LEVEL_WARNING, "an old copy stays for now: %s",
              error->message);
}

void change_tidy(struct change *change)
{
    struct store *store = change->store;
    struct copy_set before = change->held;
    struct error error;
    HURRY;

    EACH_COPY (copy, &before) {
        struct volume *volume = &store->volumes[copy->volume];

        if (volume->online && change_tidy_volume(change, copy->volume, &error) < 0)
            note_staying(&error);
        if (is_leaving(change, copy->volume))
            volume->untidy = true;
    }
    if (change_release_outdated(change, NO_VOLUME, &error) < 0)
        note_staying(&error);
    change_finish_tasks(change);
}

/* Returns 1 if the volume has yet to remove something at the path, 0 if not, or -1. */
static int has_old_bytes(struct change *change, struct volume *volume, struct error *error)
{
    struct edits tasks = {0};
    int result = tasks_removals_at(volume, change->path, &tasks, error) < 0 ? -1 : tasks.count > 0;

    edits_free(&tasks);
    return result;
}

int change_require_reach(struct change *change, struct error *error)
{
    if (change->store->options.kind != STORE_CONTROLLER)
        return 0;
    EACH_VOLUME (volume, change->store) {
        bool unsettled = volumes_have(change->unsettled, volume->position);
        int holds = unsettled || copy_set_find(&change->held, volume->position) ? 1
                    : volume->online                                            ? 0
                                     : has_old_bytes(change, volume, error);

        if (holds < 0)
            return -1;
        if (holds && volume_require_writable(volume, error) < 0)
            return error_wrap(error, "%s may have a copy that is out of reach", change->path);
        if (unsettled)
            return error_set(error, ERROR_BUSY, "an earlier change to %s is not settled; try again",
                             change->path);
    }
    return 0;
}

int change_require_tidy(struct change *change, struct error *error)
{
    if (change->store->options.kind != STORE_CONTROLLER)
        return 0;
    EACH_VOLUME (volume, change->store) {
        int holds = has_old_bytes(change, volume, error);

        if (holds)
            return holds < 0 ? -1
                             : error_set(error, ERROR_BUSY,
                                         "the change to %s is stored, but tier %s still has the "
                                         "old bytes; repeat it",
                                         change->path, volume->name);
    }
    return 0;
}
