/* Doing a volume's tasks in an order that is safe. */
#include "daemon/copies/tasks.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "common/base/step.h"
#include "daemon/copies/change.h"
#include "daemon/copies/life.h"

int task_forget_as(struct volume *volume, const struct task *task, enum durability durability,
                   struct error *error)
{
    struct edits edits = {0};

    edits_task(&edits, EDIT_DROP_TASK, task);
    int result = notes_remove(volume->store, task, error) < 0
                     ? -1
                     : store_commit(volume->store, &edits, durability, error);

    edits_free(&edits);
    return result;
}

struct forecast *task_foresee(struct store *store, const struct task *undoing)
{
    struct edits edits = {0};

    edits_task(&edits, EDIT_ADD_TASK, undoing);

    struct forecast *forecast =
        store_foresee(store, &edits, undoing->path, undoing->kind == TASK_REMOVE_FOLDER);

    edits_free(&edits);
    return forecast;
}

/* A rename that was done again could catch what has since been given the old name. */
int task_forget(struct volume *volume, const struct task *task, struct error *error)
{
    return task_forget_as(volume, task, task->kind == TASK_REMOVE ? LAZY : DURABLE, error);
}

/* These are forgotten durably, since the rename may put the same version in their place. */
static int remove_before(struct volume *disk, const char *path, int64_t id, struct error *error)
{
    struct edits tasks = {0};
    int result = *path ? removals_load(disk, path, &tasks, error) : 0;

    EACH_TASK (each, &tasks) {
        if (result == 0 && each->task.id < id)
            result = removal_do(disk, &each->task, DURABLE, error);
    }
    edits_free(&tasks);
    return result;
}

/* What has the new name is replaced if the task says so, and is otherwise set aside. */
static int clear_target(struct volume *disk, const struct task *task, const struct stored *source,
                        struct error *error)
{
    struct paths place = {0};
    struct stored there;
    int found = volume_look(disk, task->target, &there, error);

    if (found <= 0 || (task->kind == TASK_LINK && there.identity == source->identity) ||
        (task->replaces && version_equal(there.version, task->version)))
        return found < 0 ? -1 : 0;
    paths_add(&place, task->target);
    int result =
        volume_quarantine(disk, &place, FOUND_CONFLICT,
                          "a rename or a link found a file there that tierd did not know", error);

    paths_free(&place);
    return result;
}

/* `how` has the flags and, for a rename that replaces, the warrant. */
static int give_new_name(const struct task *task, struct destruction how, struct error *error)
{
    struct volume *disk = how.volume;
    struct tier *storage = disk->storage;
    struct path_attrs path_attrs = {0};
    struct stored source;

    how.plan = &(struct stage_plan){.path = task->target, .path_attrs = &path_attrs};
    how.place = task->target;
    how.from = task->path;
    how.means = BY_RENAME;
    if (storage->disk->look(storage, task->path, &source, error) < 0)
        return -1;

    int result = (!how.victim && clear_target(disk, task, &source, error) < 0)
                     ? -1
                     : store_trace_parents(disk->store, task->target, &path_attrs, error);

    if (result == 0 && task->replaces)
        result = destroy(&how, error);
    else if (result == 0)
        result = (task->kind == TASK_LINK ? storage->disk->link : storage->disk->rename)(
            storage, task->path, how.plan, how.flags, error);
    path_attrs_free(&path_attrs);
    return result;
}

int task_do_first(struct volume *disk, const struct task *task, const struct copy *victim,
                  struct error *error)
{
    struct destruction how = {disk, task->path, BY_UNLINK, WARRANT_CLIENT, .victim = victim};

    if (tasks_flush(disk, task->path, error) < 0 ||
        (*task->target && tasks_flush(disk, task->target, error) < 0))
        return -1;
    store_sync_names(disk->store, disk);
    if (task->kind == TASK_REMOVE ? destroy(&how, error) < 0 && error->code != ERROR_NOT_FOUND
                                  : give_new_name(task, how, error) < 0)
        return volume_failed(disk, error);
    volume_note_unsynced(disk, task->path, task->kind != TASK_LINK);
    if (*task->target)
        volume_note_unsynced(disk, task->target, false);
    return 0;
}

/* The disk has lost the copy that was to be renamed over another, which must not come back. */
static int clear_unreplaced(struct volume *disk, const struct task *task, struct error *error)
{
    struct task removal = {.path = task->target, .version = task->version, .sets_aside = true};
    struct copy_set renamed = {0};

    if (index_find(disk->store->index, task->target, &renamed.inode) != NO_INODE &&
        catalog_load_copies(disk->store->catalog, &renamed, error) < 0)
        return -1;

    /* If the two files look alike, the rename may have been done already. */
    const struct copy *copy = copy_set_find(&renamed, disk->position);

    if (copy && version_equal(copy->version, task->version))
        return 0;
    return removal_dispose(disk, &removal, error) < 0 && error->code != ERROR_CHANGED ? -1 : 0;
}

static int change_name(struct volume *disk, const struct task *task, struct error *error)
{
    struct tier *storage = disk->storage;

    if (remove_before(disk, task->path, task->id, error) < 0 ||
        remove_before(disk, task->target, task->id, error) < 0)
        return -1;

    struct destruction how = {disk, .warrant = WARRANT_COMMIT, .flags = NAME_DURABLE};
    int result = task->kind == TASK_REMOVE_FOLDER
                     ? storage->ops->folder(storage, task->path, FOLDER_REMOVE, error)
                     : give_new_name(task, how, error);

    /* If the old name is gone, the task was done before, or the file was never here. */
    if (result < 0 && (error->code != ERROR_NOT_FOUND ||
                       (task->replaces && clear_unreplaced(disk, task, error) < 0)))
        return volume_failed(disk, error);
    if (task->kind == TASK_RENAME)
        step_reached("rename.followed");
    return task_forget(disk, task, error);
}

static bool meets_any(const struct task *task, const struct edits *others)
{
    EACH_TASK (each, others) {
        if (name_tasks_meet(task, &each->task))
            return true;
    }
    return false;
}

/*
 * A disk's caller holds `running_tasks`. A bucket's are done by its monitor alone. One that a disk
 * has no room for holds up only those that touch its names, and gives ERROR_NO_SPACE at the end.
 */
static int change_names_up_to(struct volume *volume, int64_t last, struct error *error)
{
    struct edits next = {0}, stuck = {0};
    struct error problem;
    int result = 0;

    for (int64_t after = 0; result == 0; edits_clear(&next)) {
        volume_next_name_task(volume, stuck.count ? after : 0, &next);
        if (!next.count || (after = next.items[0].task.id) > last)
            break;

        const struct task *task = &next.items[0].task;
        bool waits = meets_any(task, &stuck);

        if (!waits && (volume->is_bucket ? rekey_follow : change_name)(volume, task, &problem) == 0)
            continue;
        if (!waits)
            *error = problem;
        if (volume->is_bucket || error->code != ERROR_NO_SPACE)
            result = -1;
        else
            edits_task(&stuck, EDIT_DROP_TASK, task);
        if (catalog_is_failing(volume->store->catalog)) /* none could be forgotten */
            result = -1;
    }
    if (stuck.count)
        volume->lacks_room_to_follow = true;
    else if (result == 0 && !volume->name_task_count &&
             atomic_exchange(&volume->lacks_room_to_follow, false))
        volume->untidy = true; /* for the removals that have waited behind them */
    result = stuck.count ? -1 : result;
    edits_free(&next);
    edits_free(&stuck);
    return result;
}

int tasks_lock(struct volume *disk, struct error *error)
{
    SCOPED_WAIT wait = {&disk->storage->vitals, disk->name, clock_steady(), .writes = true};

    lock_check_order(LOCK_RUNNING_TASKS);
    while (!mutex_try_for(&disk->running_tasks, VITALS_POLL_SECONDS)) {
        if (wait_go_on(&wait, error) < 0)
            return volume_failed(disk, error);
    }
    return 0;
}

/* With `patient`, an object waits for the URLs that lead to it. */
static int remove_related(struct volume *volume, const char *path, bool patient,
                          struct error *error)
{
    struct edits tasks = {0};
    int result = removals_load(volume, path, &tasks, error);

    EACH_TASK (each, &tasks) {
        const struct task *task = &each->task;

        if (result == 0 && (!volume->is_bucket || path_within(task->path, path)) &&
            !(patient && volume_removal_due(volume, task->since) > (int64_t)clock_wall()))
            result = removal_do(volume, task, LAZY, error);
    }
    edits_free(&tasks);
    return result;
}

/* True if the path's lock covers all that there is to do, so that deletes need not take turns. */
static bool is_all_within(struct volume *disk, const char *path, const struct edits *tasks)
{
    EACH_TASK (each, tasks) {
        if (!path_within(each->task.path, path))
            return false;
    }
    return !disk->name_task_count;
}

/* The last task that changes a name which the path or one of its removals touches; or zero. */
static int64_t last_to_await(struct volume *disk, const char *path, const struct edits *removals)
{
    int64_t last = volume_last_name_task(disk, path);

    EACH_TASK (each, removals)
        last = MAX_OF(last, volume_last_name_task(disk, each->task.path));
    return last;
}

static int flush_in_turn(struct volume *disk, const char *path, const struct edits *removals,
                         struct error *error)
{
    if (tasks_lock(disk, error) < 0)
        return -1;

    int result = change_names_up_to(disk, last_to_await(disk, path, removals), error);

    if (result < 0 && error->code == ERROR_NO_SPACE && removals_do_out_of_turn(disk, path))
        result = change_names_up_to(disk, last_to_await(disk, path, removals), error);

    if (result == 0 || (error->code == ERROR_NO_SPACE && !last_to_await(disk, path, removals)))
        result = remove_related(disk, path, false, error);
    mutex_unlock(&disk->running_tasks);
    return result;
}

static int flush(struct volume *volume, const char *path, bool patient, struct error *error)
{
    struct edits tasks = {0};

    if ((!volume->removals && !volume->name_task_count) || volume->store->options.dry_run)
        return 0;
    if (volume->is_bucket)
        return remove_related(volume, path, patient, error);
    int result = removals_load(volume, path, &tasks, error);

    if (result == 0 && (tasks.count || volume_last_name_task(volume, path)))
        result = volume_require_writable(volume, error);
    if (result == 0 && is_all_within(volume, path, &tasks)) {
        EACH_TASK (each, &tasks)
            result = result < 0 ? -1 : removal_do(volume, &each->task, LAZY, error);
    } else if (result == 0 && (tasks.count || volume_last_name_task(volume, path))) {
        result = flush_in_turn(volume, path, &tasks, error);
    }
    edits_free(&tasks);
    return result;
}

int tasks_flush(struct volume *volume, const char *path, struct error *error)
{
    return flush(volume, path, false, error);
}

/*
 * Any thread may note any of these, so they take turns. Of two notes for one task, only one would
 * be removed with it, and a rebuild would follow the other long afterwards.
 */
static bool note_name_tasks(struct volume *volume)
{
    struct edits tasks = {0};

    volume_unnoted_name_tasks(volume, &tasks);

    bool any = tasks.count > 0;

    if (any) {
        edits_clear(&tasks);
        mutex_lock(&volume->noting_tasks);
        volume_unnoted_name_tasks(volume, &tasks);
        EACH_TASK (each, &tasks)
            notes_add(volume->store, &each->task);
        mutex_unlock(&volume->noting_tasks);
    }
    edits_free(&tasks);
    return any;
}

static void note_the_rest(struct volume *volume, const char *path)
{
    struct edits removals = {0};
    struct error error;

    if (removals_load(volume, path, &removals, &error) < 0)
        log_warning("%s", error.message);
    EACH_TASK (each, &removals)
        notes_add(volume->store, &each->task);
    if (note_name_tasks(volume) || removals.count) {
        volume->untidy = true;
        bell_ring(&volume->bell);
    }
    edits_free(&removals);
}

/* A write to a fast tier does not wait for a bucket to drop the old bytes. A delete does. */
static bool can_wait(struct volume *volume, const char *path)
{
    struct store *store = volume->store;

    return !volume_is_writable(volume) || !volume_is_prompt(volume) ||
           (volume->is_bucket && store->options.kind == STORE_ALONE &&
            index_find_file(store->index, path, NULL) != NO_INODE);
}

void tasks_finish(struct store *store, const char *path)
{
    struct error error;
    HURRY;

    EACH_VOLUME (volume, store) {
        if ((!volume->removals && !volume->name_task_count) || store->options.dry_run)
            continue;

        bool is_tried = !can_wait(volume, path);

        if (is_tried && flush(volume, path, true, &error) < 0)
            log_write(is_postponement(&error) ? LEVEL_DEBUG : LEVEL_WARNING,
                      "tier %s has yet to follow a change to %s: %s", volume->name, path,
                      error.message);
        /* While the catalog fails, tasks outlast the files that they were to remove. */
        if (!is_tried || !catalog_is_failing(store->catalog))
            note_the_rest(volume, path);
    }
}

static int run_removal(struct volume *volume, const struct task *task, struct error *error)
{
    struct path_lock lock;

    if (store_lock(volume->store, &lock, task->path, NULL, error) < 0)
        return -1;
    int result = flush(volume, task->path, true, error);

    locks_release(&volume->store->locks, &lock);
    return result;
}

/* One removal's failure does not stop the rest. */
static int run_removals(struct volume *volume, int64_t *next_due, struct error *error)
{
    struct edits page = {0};
    int result = 0;

    for (int64_t after = 0; volume->removals; after = page.items[page.count - 1].task.id) {
        edits_clear(&page);
        if (catalog_next_tasks(volume->store->catalog, volume->position, NULL, after, &page,
                               error) < 0)
            result = -1;
        EACH_TASK (each, &page) {
            int64_t due = volume_removal_due(volume, each->task.since);

            if (each->task.kind != TASK_REMOVE || volume->store->stopping ||
                !volume_is_writable(volume))
                continue;
            if (due > (int64_t)clock_wall())
                *next_due = MIN_OF(*next_due, due);
            else if (run_removal(volume, &each->task, error) < 0)
                result = -1;
        }
        if (!page.count)
            break;
    }
    edits_free(&page);
    return result;
}

int tasks_run(struct volume *volume, int64_t *next_due, struct error *error)
{
    struct error problem;

    if (!volume->is_bucket && tasks_lock(volume, error) < 0)
        return -1;
    int result = change_names_up_to(volume, INT64_MAX, error);

    if (!volume->is_bucket)
        mutex_unlock(&volume->running_tasks);
    return run_removals(volume, next_due, result < 0 ? &problem : error) < 0 ? -1 : result;
}
