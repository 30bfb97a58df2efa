/* The tasks that remove a copy: finding them, and telling whether the bytes are still theirs. */
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/copies/change.h"
#include "daemon/copies/life.h"
#include "daemon/copies/tasks.h"

/* A file system's times are coarser than the clock's. */
#define CTIME_SLACK (2 * NANOS_PER_SECOND)

int64_t volume_removal_due(const struct volume *volume, int64_t since)
{
    int64_t lifetime = (int64_t)store_config(volume->store)->server.url_lifetime + 1;

    return since ? MIN_OF(since + lifetime, (int64_t)volume->presigned_until) : 0;
}

int removals_load(struct volume *volume, const char *path, struct edits *tasks, struct error *error)
{
    for (size_t before = SIZE_MAX; volume->removals && before != tasks->count;) {
        int64_t after = before == SIZE_MAX ? 0 : tasks->items[tasks->count - 1].task.id;

        before = tasks->count;
        if (catalog_next_tasks(volume->store->catalog, volume->position, path, after, tasks,
                               error) < 0)
            return -1;
    }
    return 0;
}

int tasks_removals_at(struct volume *volume, const char *place, struct edits *tasks,
                      struct error *error)
{
    struct edits near = {0};
    int result = removals_load(volume, place, &near, error);

    EACH_TASK (each, &near) {
        if (strcmp(each->task.path, place) == 0)
            edits_task(tasks, EDIT_DROP_TASK, &each->task);
    }
    edits_free(&near);
    return result;
}

/* True if the bytes have been replaced by others, of which no copy is left within reach. */
static bool has_lost_successor(struct store *store, const struct task *task)
{
    struct inode file;

    if (!task->since || index_find_file(store->index, task->path, &file) == NO_INODE ||
        store->options.kind != STORE_ALONE)
        return false;
    for (unsigned i = 0; i <= file.other_count; i++) {
        unsigned volume = inode_volume(&file, i);

        if (store->volumes[volume].online && !store->volumes[volume].is_replacement)
            return false;
    }
    return true;
}

int removal_dispose(struct volume *volume, const struct task *task, struct error *error)
{
    struct buffer where = {0};
    struct stored stored;

    if (!task->sets_aside && !has_lost_successor(volume->store, task))
        return destroy(&(struct destruction){volume, task->path, BY_REMOVAL, WARRANT_COMMIT,
                                             .version = task->version},
                       error);

    int result = volume_look(volume, task->path, &stored, error);

    if (result > 0 && !version_equal(stored.version, task->version))
        result = error_set(error, ERROR_CHANGED, "%s has changed", task->path);
    else if (result > 0 && (result = volume->storage->ops->quarantine(volume->storage, task->path,
                                                                      &where, error)) == 0)
        log_warning("the copy of %s on tier %s is kept as %s", task->path, volume->name,
                    buffer_text(&where));
    buffer_free(&where);
    return result;
}

/* The task stands for an intent that could not be settled in its time. */
static int dispose_if_published(struct volume *volume, struct task task, struct error *error)
{
    struct intent intent = {INTENT_MOVE, volume->position, task.version.size,
                            .mtime = (int64_t)task.version.tag};
    struct stored stored;

    if (!checksum_parse(task.clue, &intent.checksum))
        return error_set(error, ERROR_CHANGED, "the task for %s is damaged", task.path);

    int published = volume_has_intended(volume, task.path, &intent, &stored, error);

    task.version = stored.version;
    return published <= 0 ? published : removal_dispose(volume, &task, error);
}

/* What cannot be told from another program's file is set aside, and does not take the name back. */
static int dispose_of_living(struct volume *disk, struct task task, struct error *error)
{
    struct stored stored;
    int found = volume_look(disk, task.path, &stored, error);
    bool has_identity = task.clue[1];

    if (found < 0)
        return -1;
    if (!found || version_equal(stored.version, task.version) ||
        (has_identity && stored.identity != strtoull(task.clue + 1, NULL, 16)))
        return removal_dispose(disk, &task, error);
    task.version = stored.version;
    task.sets_aside = !has_identity && stored.links == 1;
    /* Its writer may not hold still for a removal by version, which then only syncs the folder. */
    if (!task.sets_aside && !has_lost_successor(disk->store, &task) &&
        destroy(&(struct destruction){disk, task.path, BY_UNLINK, .warrant = WARRANT_COMMIT},
                error) < 0)
        return -1;
    return removal_dispose(disk, &task, error);
}

/* What has bytes, or was there before, is another program's. */
static int dispose_of_unfinished(struct volume *disk, const struct task *task, struct error *error)
{
    struct stored stored;
    int found = volume_look(disk, task->path, &stored, error);

    if (found <= 0)
        return found;
    if ((S_ISREG(stored.mode) && stored.version.size) ||
        stored.ctime < (int64_t)task->version.tag - CTIME_SLACK)
        return error_set(error, ERROR_CHANGED, "%s is another program's", task->path);
    return destroy(&(struct destruction){disk, task->path, BY_UNLINK, .warrant = WARRANT_COMMIT},
                   error);
}

static int dispose_by_clue(struct volume *volume, const struct task *task, struct error *error)
{
    if (*task->clue == CLUE_UNFINISHED)
        return dispose_of_unfinished(volume, task, error);
    if (*task->clue == CLUE_LIVES_ON)
        return dispose_of_living(volume, *task, error);
    return *task->clue ? dispose_if_published(volume, *task, error)
                       : removal_dispose(volume, task, error);
}

int removal_do(struct volume *volume, const struct task *task, enum durability durability,
               struct error *error)
{
    struct tier *storage = volume->storage;
    uint32_t owner = NO_INODE;
    int result = 0;

    if (volume->is_bucket &&
        catalog_key_owner(volume->store->catalog, volume->position, task->path, &owner, error) < 0)
        return -1;
    if (volume->is_bucket)
        pool_stand_aside();
    if (owner == NO_INODE)
        result = dispose_by_clue(volume, task, error);
    if (volume->is_bucket)
        pool_resume();
    if (result < 0 && error->code != ERROR_CHANGED)
        return volume_failed(volume, error);
    if (result < 0)
        volume->scans_wanted++;
    else if (storage->disk && !volume_config(volume)->watch &&
             index_find_file(volume->store->index, task->path, NULL) != NO_INODE)
        storage->disk->prune(storage, task->path);
    return task_forget_as(volume, task, durability, error);
}

/* True if its version alone tells the file, and nothing could make it worth keeping. */
static bool is_plain_removal(const struct task *task)
{
    return !task->since && !task->sets_aside && !*task->clue;
}

void task_remove_unrecorded(struct volume *volume, const struct task *task)
{
    struct copy victim = {task->version, .volume = (uint8_t)volume->position};
    struct error error;
    HURRY;

    if (volume_is_writable(volume) && !volume_last_name_task(volume, task->path) &&
        destroy(&(struct destruction){volume, task->path, BY_REMOVAL, WARRANT_CLIENT, &victim,
                                      .version = task->version},
                &error) < 0)
        log_warning("%s", error.message);
}

void tasks_remove_unrecorded(struct store *store, const char *folder)
{
    EACH_VOLUME (volume, store) {
        struct edits removals = {0};
        struct error error;

        if (!volume->is_bucket && removals_load(volume, folder, &removals, &error) < 0)
            log_warning("%s", error.message);
        EACH_TASK (each, &removals) {
            if (path_within(each->task.path, folder) && is_plain_removal(&each->task))
                task_remove_unrecorded(volume, &each->task);
        }
        edits_free(&removals);
    }
}

/* What the file was to replace goes first, since a rename with no source would set it aside. */
static bool remove_out_of_turn(struct volume *disk, const struct task *removal)
{
    struct edits doomed = {0}, located = {0};
    struct error ignored; /* they are removed in their turn */
    bool goes = true;

    edits_task(&doomed, EDIT_DROP_TASK, removal);
    for (size_t i = 0; goes && i < doomed.count; i++) {
        struct task task = doomed.items[i].task;
        struct buffer place = {0};

        goes = volume_locate_removal(disk, &task, &place, &doomed);
        task.path = place.data;
        edits_task(&located, EDIT_DROP_TASK, &task);
        buffer_free(&place);
    }
    for (size_t i = located.count; goes && i-- > 0;) {
        const struct task *task = &located.items[i].task;

        goes = destroy(&(struct destruction){disk, task->path, BY_REMOVAL, WARRANT_COMMIT,
                                             .version = task->version},
                       &ignored) == 0;
    }
    edits_free(&located);
    edits_free(&doomed);
    return goes;
}

bool removals_do_out_of_turn(struct volume *disk, const char *path)
{
    struct edits removals = {0};
    struct error ignored; /* they are removed in their turn */
    bool any = false;

    removals_load(disk, path, &removals, &ignored);
    EACH_TASK (each, &removals)
        any |= is_plain_removal(&each->task) && remove_out_of_turn(disk, &each->task);
    edits_free(&removals);
    return any;
}
