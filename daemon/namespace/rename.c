/*
 * A rename is decided in one step (names.h), after which each volume follows by a task: a disk at
 * once if it is awake, and a bucket in the background. Until then volume_locate() knows where
 * things are.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "common/base/files.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "common/base/step.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/life.h"
#include "daemon/copies/tasks.h"
#include "daemon/namespace/names.h"
#include "daemon/namespace/renaming.h"
#include "daemon/namespace/steps.h"

static enum origin origin_of(const struct transfer *transfer)
{
    return transfer->posix ? ORIGIN_MOUNT : ORIGIN_REQUEST;
}

static void let_volumes_follow(struct store *store, const struct transfer *transfer)
{
    step_reached("rename.committed");
    tasks_finish(store, transfer->to);
    tasks_finish(store, transfer->from);
    tree_keep_parent(store, transfer->from);
    step_reached("rename.ended");
}

/* True if the disk has not followed this rename, and now never will. */
static bool withdraw_task(struct volume *disk, const struct renaming *renaming)
{
    struct edits first = {0};
    struct error ignored; /* the task stays, and is tried again */

    if (tasks_lock(disk, &ignored) < 0)
        return false;
    volume_next_name_task(disk, 0, &first);
    const struct task *task = first.count ? &first.items[0].task : NULL;
    struct stored stored;
    bool withdrawn =
        task && task->kind == TASK_RENAME && strcmp(task->path, renaming->from) == 0 &&
        strcmp(task->target, renaming->to) == 0 &&
        disk->storage->disk->look(disk->storage, task->path, &stored, &ignored) == 0 &&
        disk->storage->disk->look(disk->storage, task->target, &stored, &ignored) < 0 &&
        task_forget(disk, task, &ignored) == 0;

    mutex_unlock(&disk->running_tasks);
    edits_free(&first);
    return withdrawn;
}

/*
 * A disk that is well may still refuse: a name that it cannot store, a folder that tierd may not
 * write to. The task would then hold up all later ones, so the rename is taken back.
 */
static int take_back_if_refused(const struct renaming *renaming, struct error *error)
{
    struct store *store = renaming->store;
    struct renaming back = {store, renaming->to, .to = renaming->from, .origin = renaming->origin};
    struct error problem;
    HURRY;

    EACH_VOLUME (volume, store) {
        if (volume->storage->disk && volume_is_prompt(volume) &&
            volume_last_name_task(volume, renaming->to) &&
            tasks_flush(volume, renaming->to, &problem) < 0 && volume->online &&
            problem.code != ERROR_IO && !is_postponement(&problem) &&
            withdraw_task(volume, renaming)) {
            back.done = volumes_with(back.done, volume->position);
            *error = problem;
        }
    }
    if (!volumes_any(back.done))
        return 0;
    if (!index_get(store->index, renaming->inode.id, &back.inode, NULL) ||
        renaming_commit(&back, &problem) < 0)
        log_error("%s is renamed, but not on every tier; run tierctl rescan: %s", renaming->from,
                  problem.message);
    tasks_finish(store, renaming->from);
    return -1;
}

static int rename_and_follow(struct renaming *renaming, const struct transfer *transfer,
                             struct error *error)
{
    renaming->origin = origin_of(transfer);
    step_reached("rename.begun");
    if (renaming_commit(renaming, error) < 0)
        return -1;
    let_volumes_follow(renaming->store, transfer);
    return renaming->replaced ? 0 : take_back_if_refused(renaming, error);
}

static int sync_as_it_is_now(struct change *source, struct error *error)
{
    if (change_reconcile(source, NO_VOLUMES, error) < 0)
        return -1;
    return source->held.exists ? change_sync_primary(source, error) : 0;
}

/*
 * ext4 writes a file out before its rename over another lasts, so that a power cut leaves one of
 * the two whole. Other file systems do not. Across disks it takes a sync. One that sleeps has long
 * since written the file.
 */
static int sync_replacement(struct change *source, bool on_one_disk, struct error *error)
{
    struct volume *volume = &source->store->volumes[source->held.inode.volume];

    if (source->held.inode.durable || !volume->storage->disk || !volume->online ||
        !volume_is_awake(volume) ||
        (!volume_is_writable(volume) && !may_be_in_memory(source->held.inode.ctime)))
        return 0;
    if ((on_one_disk ? change_write_out(source, volume, error)
                     : sync_as_it_is_now(source, error)) == 0)
        return 0;
    return is_postponement(error) && volume_last_name_task(volume, source->path)
               ? change_sync_where_left(source, volume, error)
               : -1;
}

static int reconcile_promptly(struct change *change, struct volume_set others, struct error *error)
{
    HURRY;

    return change_reconcile(change, others, error) < 0 && !is_postponement(error) ? -1 : 0;
}

/* The client means the files as they are now, even if another program has written to them. */
static int prepare(struct change *source, struct change *target, const struct transfer *transfer,
                   struct error *error)
{
    enum origin origin = origin_of(transfer);

    if ((!transfer->posix && reconcile_promptly(source, NO_VOLUMES, error) < 0) ||
        (transfer->overwrite && name_prepare_loss(target, origin, error) < 0) ||
        tree_require(source->store, source->path, NULL, error) < 0 ||
        (!transfer->posix &&
         reconcile_promptly(target, inode_volumes(&source->held.inode), error) < 0))
        return -1;
    if (!source->held.exists || !target->held.exists || !transfer->overwrite)
        return 0;
    return sync_replacement(source, naming_decider(origin, source, target), error);
}

static int rename_file(struct change *source, struct change *target,
                       const struct transfer *transfer, struct error *error)
{
    struct store *store = source->store;

    if (change_give_up_intents(source, error) < 0 || change_give_up_intents(target, error) < 0 ||
        renaming_require_settled(store, source->path, error) < 0 ||
        prepare(source, target, transfer, error) < 0)
        return -1;
    if (!source->held.exists || (target->held.exists && !transfer->overwrite))
        return error_posix(error, ERROR_CHANGED, EEXIST,
                           "another program has just changed %s or %s", source->path, target->path);
    if (target->held.exists && target->held.inode.id == source->held.inode.id)
        return transfer->posix ? 0 : tree_delete_held(store, source->path, error);
    struct renaming renaming = {store,
                                source->path,
                                target->path,
                                source->held.inode,
                                .source = source,
                                .replaced = target->held.exists ? target : NULL};

    if (rename_and_follow(&renaming, transfer, error) < 0)
        return -1;
    if (renaming.inode.has_copy_rows && change_reload(target, &(struct error){0}) == 0)
        change_note_outdated(target);
    return 0;
}

static int exchange(struct store *store, const struct transfer *transfer, const struct inode *first,
                    const struct inode *second, struct error *error)
{
    struct renaming there = {store, transfer->from, transfer->to, .inode = *first},
                    back = {store, transfer->to, transfer->from, .inode = *second};
    struct edits edits = {0};
    char hex[17];

    if (first->id == second->id)
        return 0;
    if (renaming_require_settled(store, there.from, error) < 0 ||
        renaming_require_settled(store, back.from, error) < 0)
        return -1;
    random_hex(hex, sizeof(hex) - 1);
    char *aside =
        xasprintf("%.*s.exchange-%s", (int)(path_name(there.from) - there.from), there.from, hex);
    int result = path_check(aside, error) < 0 || renaming_survey(&there, &edits, error) < 0 ||
                         renaming_survey(&back, &edits, error) < 0
                     ? -1
                     : 0;

    renaming_add_step(&there, there.from, aside, &edits);
    renaming_add_step(&back, back.from, back.to, &edits);
    renaming_add_step(&there, aside, there.to, &edits);
    renaming_add_name(&there, EDIT_DROP_NAME, &edits);
    renaming_add_name(&back, EDIT_DROP_NAME, &edits);
    renaming_add_name(&there, EDIT_ADD_NAME, &edits);
    renaming_add_name(&back, EDIT_ADD_NAME, &edits);
    edits.origin = origin_of(transfer);
    if (result == 0 && (result = store_commit(store, &edits, DURABLE, error)) == 0) {
        renaming_tell_of_pins(store, &edits);
        let_volumes_follow(store, transfer);
    }
    edits_free(&edits);
    free(aside);
    return result;
}

/* rename(2) overwrites only an empty folder. */
static int delete_target(struct store *store, const struct transfer *transfer, struct error *error)
{
    if (!transfer->posix)
        return tree_delete_held(store, transfer->to, error);
    return catalog_require_writable(store->catalog, error) < 0
               ? -1
               : folders_remove(store, transfer->to, ORIGIN_MOUNT, error);
}

static int rename_held(struct store *store, struct transfer *transfer, struct error *error)
{
    struct inode source, target;
    struct change changes[2];
    int result = -1;

    if (tree_check_transfer(store, transfer, true, &source, &target, error) < 0)
        return -1;
    if (transfer->exchange)
        return exchange(store, transfer, &source, &target, error);

    bool deletes = !transfer->created && (S_ISDIR(source.mode) || S_ISDIR(target.mode));

    if ((deletes || S_ISDIR(source.mode)) &&
        renaming_require_settled(store, transfer->from, error) < 0)
        return -1;
    if (deletes) {
        struct edits unused = {0}; /* nothing is deleted for a rename that would be refused */

        result = renaming_survey(
            &(struct renaming){store, transfer->from, transfer->to, .inode = source}, &unused,
            error);
        edits_free(&unused);
        if (result < 0 || delete_target(store, transfer, error) < 0 ||
            tree_require(store, transfer->from, &source, error) < 0)
            return -1;
    }
    if (S_ISDIR(source.mode))
        return rename_and_follow(
            &(struct renaming){store, transfer->from, transfer->to, .inode = source}, transfer,
            error);
    if (change_begin_within(&changes[0], store, transfer->from, error) < 0)
        return -1;
    if ((result = change_begin_within(&changes[1], store, transfer->to, error)) == 0) {
        result = rename_file(&changes[0], &changes[1], transfer, error);
        change_end(&changes[1]);
    }
    change_end(&changes[0]);
    return result;
}

int tree_rename(struct store *store, struct transfer *transfer, struct error *error)
{
    struct path_lock lock;

    if (store->options.kind != STORE_ALONE)
        return error_set(error, ERROR_REFUSED,
                         "a cluster cannot rename files; copy and delete them");
    if (store_lock(store, &lock, transfer->from, transfer->to, error) < 0)
        return -1;
    int result = rename_held(store, transfer, error);

    locks_release(&store->locks, &lock);
    return result;
}
