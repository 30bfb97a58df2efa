/* A rebuild has only the volumes' word for what was deleted, so it quarantines, and removes
 * nothing. */
#include "daemon/upkeep/rebuild.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/copies/change.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/tasks.h"
#include "daemon/upkeep/saved_catalog.h"

static int set_aside(struct volume *volume, const char *place, const char *why, struct error *error)
{
    struct paths places = {0};

    paths_add(&places, place);
    int result = volume_quarantine(volume, &places, FOUND_INTERRUPTED, why, error);

    paths_free(&places);
    return result;
}

static int follow_removal(struct volume *volume, const struct task *task, struct error *error)
{
    struct stored stored;
    int found = volume_look(volume, task->path, &stored, error);

    if (found <= 0 || !version_equal(stored.version, task->version))
        return found < 0 ? -1 : 0;
    return set_aside(volume, task->path, "it had been replaced or deleted", error);
}

static int follow_on_disk(struct volume *disk, const struct task *task, struct error *error)
{
    struct edits edits = {0};
    int64_t next_due = INT64_MAX;

    edits_task(&edits, EDIT_ADD_TASK, task);
    int result = store_commit(disk->store, &edits, DURABLE, error) < 0
                     ? -1
                     : tasks_run(disk, &next_due, error);

    edits_free(&edits);
    return result;
}

/* Each key is noted as a u32 that says whether it is a folder's marker, and its path. */
static int note_key(void *keys, const char *path, const struct stored *stored, struct error *error)
{
    (void)error;
    buffer_add_u32(keys, !stored);
    buffer_add_string(keys, path);
    return 0;
}

static int move_key(struct volume *bucket, bool is_marker, const char *from, const char *to,
                    struct error *error)
{
    struct tier *storage = bucket->storage;

    if (is_marker)
        return storage->ops->folder(storage, to, FOLDER_MAKE, error) < 0
                   ? -1
                   : storage->ops->folder(storage, from, FOLDER_REMOVE, error);
    if (rekey_stranger(bucket, from, to, error) == 0 || error->code == ERROR_NOT_FOUND)
        return 0;
    return error->code == ERROR_EXISTS ? set_aside(bucket, from, "it had been renamed", error) : -1;
}

static int follow_in_bucket(struct volume *bucket, const struct task *task, struct buffer *keys,
                            struct error *error)
{
    struct buffer after = {0};
    int result =
        keys->length ? 0 : bucket->storage->ops->list(bucket->storage, note_key, keys, error);

    for (struct cursor next = cursor_over(keys); result == 0 && next.left;) {
        bool is_marker = cursor_u32(&next);
        const char *key = cursor_string(&next);
        bool moves = path_within(key, task->path);
        char *to = moves ? xasprintf("%s%s", task->target, key + strlen(task->path)) : xstrdup(key);

        result = moves ? move_key(bucket, is_marker, key, to, error) : 0;
        buffer_add_u32(&after, is_marker);
        buffer_add_string(&after, to);
        free(to);
    }
    buffer_free(keys);
    *keys = after;
    return result;
}

/* A removal names an object by the key that it has now, whatever renames come before it. */
static int follow_notes_of(struct volume *volume, const struct edits *tasks, struct error *error)
{
    struct buffer keys = {0};
    int result = 0;

    for (size_t i = 0; result == 0 && i < tasks->count; i++) {
        const struct task *task = &tasks->items[i].task;

        if (task->volume == volume->position &&
            (task->kind == TASK_REMOVE || volume->storage->disk))
            result =
                (task->kind == TASK_REMOVE ? follow_removal : follow_on_disk)(volume, task, error);
    }
    for (size_t i = 0; result == 0 && volume->is_bucket && i < tasks->count; i++) {
        const struct task *task = &tasks->items[i].task;

        if (task->volume == volume->position && task->kind == TASK_RENAME)
            result = follow_in_bucket(volume, task, &keys, error);
        else if (task->volume == volume->position && task->kind == TASK_REMOVE_FOLDER)
            result =
                volume->storage->ops->folder(volume->storage, task->path, FOLDER_REMOVE, error);
    }
    buffer_free(&keys);
    return result;
}

int rebuild_follow_notes(struct store *store, struct error *error)
{
    struct edits tasks = {0};
    int result = notes_load(store, &tasks, error);

    EACH_VOLUME (volume, store)
        result = result < 0 ? -1 : follow_notes_of(volume, &tasks, error);
    edits_free(&tasks);
    return result;
}

static int add_link(struct change *change, const char *path, struct error *error)
{
    struct store *store = change->store;
    struct edits edits = {0};

    if (index_find(store->index, path, NULL) != NO_INODE)
        return 0;
    uint32_t parent = folders_ensure_above(store, path, NULL, NULL, error);

    change->is_found = true;
    bool added = parent != NO_INODE &&
                 change_add_name(change, parent, path, inode_volumes(&change->held.inode), &edits,
                                 error) == 0 &&
                 store_commit(store, &edits, LAZY, error) == 0;

    edits_free(&edits);
    return added ? change_reload(change, error) : -1;
}

/* One object's failure does not stop the rest. */
static void describe_object(struct store *store, const struct inode *file)
{
    struct paths links = {0};
    struct change change;
    struct error error;

    if (change_begin_inode(&change, store, file, &error) < 0)
        return;
    int result = change_describe(&change, &links, &error);

    EACH_PATH (path, &links)
        result = result < 0 ? -1 : add_link(&change, path, &error);
    if (result < 0)
        log_warning("%s may lack its owner and its hard links: %s", change.path, error.message);
    paths_free(&links);
    change_end(&change);
}

int rebuild_finish(struct store *store, struct error *error)
{
    struct inode file;

    bool salvaged = saved_catalog_salvage(store);

    if (salvaged && store_reload(store, error) < 0)
        return -1;
    if (store->lost_volume)
        log_warning("what only the lost disk had cannot be named %s",
                    salvaged ? "if it came after the catalog was last saved"
                             : "at all, since no saved catalog is left");
    for (uint32_t id = 0, limit = index_limit(store->index); id < limit; id++) {
        if (index_get_file(store->index, id, &file, NULL) && store->volumes[file.volume].is_bucket)
            describe_object(store, &file);
    }
    return catalog_sync(store->catalog, error);
}
