/* Going through a volume's unfinished work, a page at a time. */
#include "daemon/upkeep/tidy.h"

#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/change.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/life.h"
#include "daemon/copies/mover.h"
#include "daemon/copies/tasks.h"
#include "daemon/upkeep/restore.h"
#include "daemon/upkeep/saved_catalog.h"
#include "daemon/upkeep/set_aside.h"

/* How often to look whether an outdated copy may go, or its note. */
#define OUTDATED_SECONDS 1
#define NOTE_SECONDS 60
#define ROOM_TO_FOLLOW (64 << 10)

static int may_go_on(struct volume *volume, struct error *error)
{
    return store_require_running(volume->store, error) < 0 ? -1
                                                           : volume_require_online(volume, error);
}

static void note_failure(struct tidying *tidying, const struct error *error)
{
    if (tidying->failures++ == 0 && error->code != ERROR_BUSY && error->code != ERROR_UNAVAILABLE &&
        tidying->volume->online)
        log_warning("tier %s: %s; trying again later", tidying->volume->name, error->message);
}

static int tidy_held(struct tidying *tidying, struct change *change, struct error *error)
{
    struct volume *volume = tidying->volume;
    int result = 0;

    if (!volume->store->options.dry_run)
        result = change_settle(change, volume->position, error) < 0
                     ? -1
                     : change_tidy_volume(change, volume->position, error);
    else if (volumes_any(change->unsettled) ||
             change_leaving_due(change, volume->position) <= (int64_t)clock_wall())
        store_report(volume->store, FOUND_INTERRUPTED, change->path,
                     "an unfinished change on tier %s", volume->name);
    const struct copy *copy = copy_set_find(&change->held, volume->position);

    if (result == 0 && copy && copy->role == COPY_LEAVING && !store_hands_off(volume->store))
        tidying->next_due = MIN_OF(tidying->next_due, change_leaving_due(change, volume->position));
    change_end(change);
    return result;
}

static int settle_intents(struct tidying *tidying, struct error *error)
{
    struct volume *volume = tidying->volume;
    struct paths page = {0};
    struct change change;
    int result;

    do {
        result = catalog_next_intents(volume->store->catalog, volume->position, &page, error);
        EACH_PATH (path, &page) {
            if (result == 0 && (result = may_go_on(volume, error)) == 0 &&
                (change_begin(&change, volume->store, path, error) < 0 ||
                 tidy_held(tidying, &change, error) < 0))
                note_failure(tidying, error);
        }
    } while (result == 0 && page.text.length);
    paths_free(&page);
    return result;
}

static int tidy_outdated(struct tidying *tidying, uint32_t id, struct error *error)
{
    struct store *store = tidying->volume->store;
    struct change change;
    struct inode file;

    if (store_hands_off(store) || !index_get_file(store->index, id, &file, NULL))
        return 0;
    tidying->next_due = MIN_OF(tidying->next_due, (int64_t)clock_wall() + OUTDATED_SECONDS);
    if (index_use(store->index, id) == USE_WRITING ||
        change_try_inode(&change, store, &file, 0, error) < 0)
        return 0;

    int result = change_release_outdated(&change, NO_VOLUME, error);

    change_end(&change);
    return result;
}

static int tidy_copy(struct tidying *tidying, uint32_t id, enum copy_role role, struct error *error)
{
    struct store *store = tidying->volume->store;
    struct change change;
    struct inode inode;

    if (role == COPY_OUTDATED && !tidying->volume->draining)
        return tidy_outdated(tidying, id, error);
    if (role != COPY_LEAVING)
        return volume_give_up_copy(tidying->volume, id, 0, error);
    if (!index_get(store->index, id, &inode, NULL) || S_ISDIR(inode.mode))
        return 0;
    if (change_begin_inode(&change, store, &inode, error) < 0)
        return error->code == ERROR_NOT_FOUND ? 0 : -1;
    return tidy_held(tidying, &change, error);
}

static int tidy_copies(struct tidying *tidying, enum copy_role role, struct error *error)
{
    struct volume *volume = tidying->volume;
    struct copy_page page = {0};

    do {
        if (catalog_next_copies(volume->store->catalog, volume->position, role, &page, error) < 0)
            return -1;
        for (unsigned i = 0; i < page.count; i++) {
            if (may_go_on(volume, error) < 0)
                return -1;
            if (tidy_copy(tidying, page.ids[i], role, error) < 0)
                note_failure(tidying, error);
        }
    } while (page.count);
    return 0;
}

/* The controller moves the regular files, and the copies that they cannot do without. */
static int evacuate(struct tidying *tidying, struct error *error)
{
    struct volume *volume = tidying->volume;
    struct store *store = volume->store;
    struct inode node;

    if (volume_is_writable(volume) && saved_catalog_remove(volume, error) < 0)
        note_failure(tidying, error);
    if (set_aside_evacuate(volume, error) < 0)
        note_failure(tidying, error);
    for (uint32_t id = 0, limit = index_limit(store->index); id < limit; id++) {
        if (!index_get(store->index, id, &node, NULL) || S_ISREG(node.mode))
            continue;
        if (S_ISDIR(node.mode)
                ? index_is_empty(store->index, id) && restore_folder(store, &node, error) < 0
                : inode_is_on(&node, volume->position) &&
                      mover_remake(store, &node, NO_VOLUMES, error) < 0 &&
                      index_get(store->index, id, &node, NULL) &&
                      inode_is_on(&node, volume->position))
            note_failure(tidying, error);
    }
    return tidy_copies(tidying, COPY_SPARE, error) < 0 ? -1
                                                       : tidy_copies(tidying, COPY_NEEDED, error);
}

static int dress(struct volume *disk, struct inode *inode, struct error *error)
{
    struct buffer path = {0};
    struct path_lock lock;
    struct change change;
    int result = store_lock_inode(disk->store, &lock, inode, &path, error);

    if (result == 0 && S_ISDIR(inode->mode)) {
        result = folders_dress_on(disk, buffer_text(&path), inode, error);
    } else if (result == 0 &&
               (result = change_begin_within(&change, disk->store, path.data, error)) == 0) {
        result = change_dress_copy(&change, disk->position, error);
        change_end(&change);
    }
    locks_release(&disk->store->locks, &lock);
    buffer_free(&path);
    return result < 0 && error->code != ERROR_NOT_FOUND ? -1 : 0;
}

/* Gives the disk the changes to attributes that it has missed while it was online. */
static void dress_all(struct tidying *tidying)
{
    struct volume *disk = tidying->volume;
    struct store *store = disk->store;
    struct inode inode;
    struct error error;

    if (!disk->storage->disk || store_hands_off(store) ||
        !atomic_exchange(&disk->has_undressed, false))
        return;
    for (uint32_t id = 0, limit = index_limit(store->index); id < limit && !store->stopping; id++) {
        if (index_get(store->index, id, &inode, NULL) && inode.ahead &&
            (S_ISDIR(inode.mode) || inode.volume == disk->position) &&
            dress(disk, &inode, &error) < 0) {
            disk->has_undressed = true;
            note_failure(tidying, &error);
        }
    }
}

/* A rename may need a block for a folder. */
static int run_tasks(struct tidying *tidying, struct error *error)
{
    struct volume *volume = tidying->volume;

    if (volume->lacks_room_to_follow)
        volume_make_room(volume, YIELD_CLEAN, ROOM_TO_FOLLOW, 0,
                         error); /* or the tasks fail again */
    return tasks_run(volume, &tidying->next_due, error);
}

static void report_tasks(struct volume *volume)
{
    struct edits tasks = {0};
    struct error ignored; /* the scan reads the same table */

    catalog_next_tasks(volume->store->catalog, volume->position, NULL, 0, &tasks, &ignored);
    for (size_t i = 0; i < tasks.count; i++) {
        if (volume_removal_due(volume, tasks.items[i].task.since) <= (int64_t)clock_wall())
            store_report(volume->store, FOUND_INTERRUPTED, tasks.items[i].task.path,
                         "an unfinished change on tier %s", volume->name);
    }
    edits_free(&tasks);
}

int tidy_volume(struct tidying *tidying, struct error *error)
{
    struct volume *volume = tidying->volume;

    tidying->next_due = INT64_MAX;
    if (settle_intents(tidying, error) < 0 ||
        (volume->draining && !store_hands_off(volume->store) && evacuate(tidying, error) < 0))
        return -1;
    if (!volume_is_writable(volume) && !volume->store->options.dry_run)
        return 0; /* volume_catch_up() calls for the rest */
    if (volume->store->options.dry_run)
        report_tasks(volume);
    else if (!(tidying->spares_renames && volume->is_bucket && volume->name_task_count) &&
             run_tasks(tidying, error) < 0)
        note_failure(tidying, error);
    dress_all(tidying);
    if (atomic_exchange(&volume->has_stale_notes, false) && notes_sweep(volume, error) < 0) {
        volume->has_stale_notes = true;
        note_failure(tidying, error);
    }
    if (outdated_notes_sweep(volume, error) < 0)
        note_failure(tidying, error);
    if (volume->has_outdated_notes)
        tidying->next_due = MIN_OF(tidying->next_due, (int64_t)clock_wall() + NOTE_SECONDS);
    return tidy_copies(tidying, COPY_OUTDATED, error) < 0
               ? -1
               : tidy_copies(tidying, COPY_LEAVING, error);
}
