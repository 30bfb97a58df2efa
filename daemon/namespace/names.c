#include "daemon/namespace/names.h"

#include <assert.h>
#include <errno.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/step.h"
#include "daemon/catalog/redo.h"
#include "daemon/copies/life.h"
#include "daemon/copies/tasks.h"
#include "daemon/namespace/dav_locks.h"

struct volume *naming_decider(enum origin origin, const struct change *file,
                              const struct change *replaced)
{
    struct volume *disk = origin == ORIGIN_MOUNT ? change_sole_disk(file) : NULL;

    if (!disk || !volume_is_prompt(disk) || !volume_can_change(disk, file->path) ||
        (replaced && change_sole_disk(replaced) != disk))
        return NULL;
    return disk;
}

static struct edit *sole_task(struct edits *edits)
{
    struct edit *found = NULL;

    for (struct edit *edit = edits->items; edit < edits->items + edits->count; edit++) {
        assert(!found || edit->kind != EDIT_ADD_TASK);
        found = edit->kind == EDIT_ADD_TASK ? edit : found;
    }
    assert(found);
    return found;
}

static void remove_copies_unrecorded(struct naming *naming)
{
    const struct edits *edits = &naming->edits;

    for (const struct edit *edit = edits->items; edit < edits->items + edits->count; edit++) {
        if (edit->kind == EDIT_ADD_TASK && edit->task.kind == TASK_REMOVE)
            task_remove_unrecorded(&naming->store->volumes[edit->task.volume], &edit->task);
    }
}

/* After a crash, the scan finds the file of an unrecorded delete gone. */
static int commit(struct naming *naming, struct error *error)
{
    int result = (naming->is_delete ? store_commit_delete : store_commit)(
        naming->store, &naming->edits, naming->origin == ORIGIN_TIERD ? LAZY : DURABLE, error);

    if (result > 0)
        remove_copies_unrecorded(naming);
    return result < 0 ? -1 : 0;
}

/*
 * A file that is open gives up its name at once. Whoever does the disk's tasks holds no path's
 * lock, and must not get to a rename before that, or the unlink would hit the renamed file.
 */
static bool lock_open_copy(struct change *loser)
{
    struct error ignored; /* the task is left to remove it */
    HURRY;

    if (loser && loser->open_on && tasks_lock(loser->open_on, &ignored) < 0)
        loser->open_on = NULL;
    return loser && loser->open_on;
}

static int decide_in_catalog(struct naming *naming, struct error *error)
{
    bool is_open = lock_open_copy(naming->loser);
    int result = commit(naming, error);

    if (is_open && result == 0)
        change_unlink_open_copy(naming->loser);
    if (is_open)
        mutex_unlock(&naming->loser->open_on->running_tasks);
    return result;
}

static int take_step(struct naming *naming, const struct task *task, struct error *error)
{
    HURRY;

    return task_do_first(naming->decider, task, naming->loser ? naming->loser->held.copies : NULL,
                         error);
}

static int decide_on_disk(struct naming *naming, struct error *error)
{
    struct edit *edit = sole_task(&naming->edits);

    if (!naming->is_delete && catalog_require_writable(naming->store->catalog, error) < 0)
        return -1;
    if (take_step(naming, &edit->task, error) == 0) {
        step_reached("mount.decided");
        edits_take_out(&naming->edits, edit);
        naming->edits.is_accomplished = true;
        return store_commit(naming->store, &naming->edits, LAZY, error);
    }
    if (!is_postponement(error) && error->number != ETIMEDOUT)
        return -1;
    /* The disk may yet take the step. Then the name is no longer the open file's to lose. */
    if (naming->loser)
        naming->loser->open_on = NULL;
    return decide_in_catalog(naming, error);
}

int naming_commit(struct naming *naming, struct error *error)
{
    assert(lock_is_held(LOCK_PATHS));
    naming->edits.origin = naming->origin;
    if (!naming->decider)
        return decide_in_catalog(naming, error);

    const struct task *task = &sole_task(&naming->edits)->task;
    struct forecast *forecast = store_foresee(
        naming->store, &naming->edits, task->kind == TASK_LINK ? task->target : task->path, false);
    int result = decide_on_disk(naming, error);

    catalog_forget(naming->store->catalog, forecast);
    return result;
}

/* Settled later, a copy of a file that has since been deleted would be kept as all that is left. */
static void forestall_intents(struct change *change)
{
    struct error ignored; /* it is settled later after all */
    HURRY;

    if (change->store->options.kind == STORE_ALONE)
        change_give_up_intents(change, &ignored);
}

static int make_on_disk(struct change *change, struct volume *disk, const struct node_plan *plan,
                        bool replaces, struct stored *stored, int *fd, struct error *error)
{
    struct tier *storage = disk->storage;
    struct error problem;

    if (volume_require_serving(disk, error) == 0 && tasks_flush(disk, change->path, error) == 0 &&
        storage->disk->make(storage, plan, 0, stored, fd, error) == 0)
        return 0;
    if (error->code != ERROR_EXISTS)
        return volume_failed(disk, error);
    if (replaces && change_quarantine_stranger(change, disk->position, &problem) > 0)
        return make_on_disk(change, disk, plan, false, stored, fd, error);
    change_reconcile(change, volume_alone(disk->position), &problem);
    return -1;
}

static int create(struct change *change, struct volume *disk, const struct node_plan *plan,
                  bool replaces, enum origin origin, int *fd, struct error *error)
{
    /* The disk may not have allowed the owner and mode, and says what it did. */
    struct attributes attributes = {.xattrs = plan->plan.path_attrs->file.xattrs};
    struct copy_set made = {0};
    struct stored stored;

    assert(!change->held.exists);
    /* What an earlier file left there would be taken for another program's. */
    if (volumes_have(change->unsettled, disk->position) &&
        change_settle(change, disk->position, error) < 0)
        return -1;
    store_sync_vacated_names(change->store, disk);
    if (make_on_disk(change, disk, plan, replaces, &stored, fd, error) < 0)
        return -1;
    volume_note_unsynced(disk, change->path, false);
    step_reached("mount.made");
    copy_set_supplant(&made, disk->position, &stored);
    inode_take_attributes(&made.inode, &attributes, plan->target, &change->more);
    change->more.origin = origin;
    return change_commit(change, &made, DEFERRED, error);
}

int name_create(struct change *change, struct volume *disk, const struct node_plan *plan,
                bool replaces, enum origin origin, int *fd, struct error *error)
{
    struct forecast *undoing =
        task_foresee(change->store, &(struct task){.kind = TASK_REMOVE,
                                                   .volume = disk->position,
                                                   .path = change->path,
                                                   .clue = (char[]){CLUE_UNFINISHED, 0},
                                                   .version.tag = (uint64_t)clock_wall_nanos()});
    int result = create(change, disk, plan, replaces, origin, fd, error);

    catalog_forget(change->store->catalog, undoing);
    return result;
}

int name_link(struct change *change, uint32_t parent, const char *path, enum origin origin,
              struct error *error)
{
    forestall_intents(change);

    struct naming naming = {change->store, origin, .decider = naming_decider(origin, change, NULL)};
    bool linked = change_add_name(change, parent, path, NO_VOLUMES, &naming.edits, error) == 0 &&
                  naming_commit(&naming, error) == 0;

    edits_free(&naming.edits);
    if (linked)
        tasks_finish(change->store, path);
    return linked ? 0 : -1;
}

/* Where this does not look, the task that removes the copy leaves it if it has changed. */
int name_prepare_loss(struct change *change, enum origin origin, struct error *error)
{
    struct volume *volume = &change->store->volumes[change->held.inode.volume];

    if (!change->held.exists ||
        (origin == ORIGIN_MOUNT && (volume->is_bucket || !volume_is_awake(volume))))
        return 0;

    uint32_t generation = change->held.inode.generation;
    HURRY;

    if (change_keep_unseen_edit(change, false, error) == 0)
        return 0;
    /* An edit that has been found must not go for lack of a place to keep it. */
    return is_postponement(error) && change->held.inode.generation == generation ? 0 : -1;
}

int name_unlink(struct change *change, enum origin origin, struct error *error)
{
    struct store *store = change->store;

    forestall_intents(change);
    if (store_serving_volume(store, &change->held.inode, error) < 0 ||
        name_prepare_loss(change, origin, error) < 0)
        return -1;
    if (!change->held.exists)
        return 0;

    struct naming naming = {store, origin, naming_decider(origin, change, NULL), .loser = change,
                            .is_delete = true};
    struct copy_set gone = change->held;

    gone.exists = false;
    copy_set_condemn(&gone, COPY_STALE);
    step_reached("delete.begun");

    bool unlinked = change_add_unlink(change, &gone, &naming.edits, error) == 0 &&
                    naming_commit(&naming, error) == 0;

    edits_free(&naming.edits);
    if (!unlinked)
        return -1;
    step_reached("delete.committed");
    change->held = (struct copy_set){0};
    if (S_ISREG(gone.inode.mode))
        recorder_add(store->recorder, "delete", change->path, gone.inode.version.size);
    dav_locks_drop(store, change->path);
    if (origin != ORIGIN_TIERD)
        tasks_finish(store, change->path);
    return 0;
}
