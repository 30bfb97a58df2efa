/*
 * A note repeats a task on a disk, as .tierd/tasks/ID, so that it outlives the catalog. Without it
 * a rebuild would bring back the old name or the old bytes (invariant 7).
 *
 * It is a u32 format, the marker of the task's volume, a u32 kind, a u32 that says whether it
 * replaces, a version of two u64, the path and the target. Strings end in a NUL.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/files.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/path.h"
#include "daemon/copies/tasks.h"

#define FOLDER "tasks"
#define FORMAT 1
#define LARGEST_NOTE (2 * PATH_MAX_BYTES + 256)

struct note_name {
    char text[sizeof(FOLDER) + 17];
};

static struct note_name name_of(int64_t id)
{
    struct note_name name;

    snprintf(name.text, sizeof(name.text), FOLDER "/%016" PRIx64, (uint64_t)id);
    return name;
}

static int64_t id_of(const char *name)
{
    return (int64_t)strtoull(name + sizeof(FOLDER), NULL, 16);
}

/* The slowest that is awake, since the catalog is likely to be lost together with the fastest. */
struct volume *notes_choose_disk(struct store *store, unsigned subject, struct volume_set tried)
{
    struct volume *chosen = NULL;

    tried = volumes_union(tried, store_laggards(store));
    EACH_VOLUME (volume, store) {
        if (volume->storage->disk && volume_is_writable(volume) &&
            !volumes_have(tried, volume->position) &&
            (!chosen ||
             (volume_is_awake(volume) && !volume->draining && volume->position != subject)))
            chosen = volume;
    }
    return chosen;
}

static int write_note(struct volume *disk, const struct task *task, struct error *error)
{
    struct buffer text = {0};

    buffer_add_u32(&text, FORMAT);
    buffer_add_string(&text, volume_marker(&disk->store->volumes[task->volume]).tier);
    buffer_add_u32(&text, task->kind);
    buffer_add_u32(&text, task->replaces);
    buffer_add_u64(&text, task->version.size);
    buffer_add_u64(&text, task->version.tag);
    buffer_add_string(&text, task->path);
    buffer_add_string(&text, task->target);
    int result =
        disk->storage->disk->save_private(disk->storage, name_of(task->id).text, -1, &text, error);

    buffer_free(&text);
    return result;
}

/* Gives the disk that has taken it, or NULL. */
static struct volume *place_note(struct store *store, const struct task *task, struct error *error)
{
    struct volume_set tried = NO_VOLUMES;
    struct volume *disk;
    HURRY;

    error->code = ERROR_NONE;
    while ((disk = notes_choose_disk(store, task->volume, tried)) &&
           write_note(disk, task, error) < 0)
        tried = volumes_with(tried, disk->position);
    return disk;
}

void notes_add(struct store *store, const struct task *task)
{
    struct task noted = *task;
    struct error error;

    if (task->noted_on != NO_VOLUME)
        return;

    struct volume *disk = place_note(store, task, &error);

    if (!disk && error.code == ERROR_NONE)
        return;
    noted.noted_on = disk ? disk->position : NO_VOLUME;
    if (!disk || catalog_note_task(store->catalog, task->id, disk->position, &error) < 0)
        log_warning("a rebuild would not know that %s has changed: %s", task->path, error.message);
    /* A rename can be done meanwhile, and then nobody else would remove the note. */
    else if (task->kind != TASK_REMOVE &&
             !volume_note_name_task(&store->volumes[task->volume], &noted) &&
             notes_remove(store, &noted, &error) < 0)
        log_warning("%s", error.message);
}

int notes_remove(struct store *store, const struct task *task, struct error *error)
{
    unsigned position = task->kind == TASK_REMOVE || task->noted_on != NO_VOLUME
                            ? task->noted_on
                            : volume_seal_name_task(&store->volumes[task->volume], task->id);
    struct volume *disk = position == NO_VOLUME ? NULL : &store->volumes[position];

    HURRY;

    if (!disk || !disk->online || !disk->storage->disk ||
        disk->storage->disk->remove_private(disk->storage, name_of(task->id).text, error) == 0)
        return 0;
    if (error->code == ERROR_UNAVAILABLE) {
        disk->has_stale_notes = disk->untidy = true;
        return 0;
    }
    volume_failed(disk, error);
    return disk->online ? -1 : 0;
}

/* Returns 1 if the catalog has the task, 0 if not, or -1. */
static int is_pending(struct store *store, int64_t id, struct error *error)
{
    struct edits tasks = {0};
    int found = 0;

    EACH_VOLUME (volume, store) {
        if (found || (!volume->removals && !volume->name_task_count))
            continue;
        found =
            catalog_next_tasks(store->catalog, volume->position, NULL, id - 1, &tasks, error) < 0
                ? -1
                : tasks.count && tasks.items[0].task.id == id;
        edits_clear(&tasks);
    }
    edits_free(&tasks);
    return found;
}

int notes_sweep(struct volume *disk, struct error *error)
{
    const struct disk_ops *ops = disk->storage->disk;
    struct paths names = {0};
    int result = ops ? ops->list_private(disk->storage, FOLDER, &names.text, error) : 0;

    EACH_PATH (name, &names) {
        if (result == 0 && (result = is_pending(disk->store, id_of(name), error)) == 0)
            result = ops->remove_private(disk->storage, name, error);
        result = result < 0 ? -1 : 0;
    }
    paths_free(&names);
    return result;
}

static void parse_note(struct volume *disk, const char *name, const struct buffer *text,
                       struct edits *tasks)
{
    struct cursor cursor = cursor_over(text);
    uint32_t format = cursor_u32(&cursor);
    const char *marker = cursor_string(&cursor);
    struct task task = {.id = id_of(name), .noted_on = disk->position};
    struct error invalid;

    task.kind = cursor_u32(&cursor) & 3;
    task.replaces = cursor_u32(&cursor);
    task.version.size = cursor_u64(&cursor);
    task.version.tag = cursor_u64(&cursor);
    task.path = cursor_string(&cursor);
    task.target = cursor_string(&cursor);
    if (format != FORMAT || cursor.overrun || path_check(task.path, &invalid) < 0 ||
        ((task.kind == TASK_RENAME || task.kind == TASK_LINK) &&
         path_check(task.target, &invalid) < 0)) {
        log_warning("tier %s: passing over the damaged note %s", disk->name, name);
        return;
    }
    EACH_VOLUME (volume, disk->store) {
        task.volume = volume->position;
        if (strcmp(volume->marker.tier, marker) == 0)
            edits_task(tasks, EDIT_DROP_TASK, &task);
    }
}

static int load_note(struct volume *disk, const char *name, struct edits *tasks,
                     struct error *error)
{
    SCOPED int fd = disk->storage->disk->open_private(disk->storage, name, error);
    struct buffer text = {0};

    if (fd < 0)
        return -1;
    ssize_t length = read_at(fd, buffer_extend(&text, LARGEST_NOTE), LARGEST_NOTE, 0);

    if (length < 0) {
        error_errno(error, "cannot read the note %s on tier %s", name, disk->name);
    } else {
        buffer_truncate(&text, (size_t)length);
        parse_note(disk, name, &text, tasks);
    }
    buffer_free(&text);
    return length < 0 ? -1 : 0;
}

static int by_id(const void *a, const void *b)
{
    int64_t left = ((const struct edit *)a)->task.id, right = ((const struct edit *)b)->task.id;

    return (left > right) - (left < right);
}

int notes_load(struct store *store, struct edits *tasks, struct error *error)
{
    int result = 0;

    EACH_VOLUME (disk, store) {
        struct paths names = {0};

        if (result == 0 && disk->storage->disk && disk->online)
            result = disk->storage->disk->list_private(disk->storage, FOLDER, &names.text, error);
        EACH_PATH (name, &names)
            result = result < 0 ? -1 : load_note(disk, name, tasks, error);
        paths_free(&names);
    }
    if (tasks->count)
        qsort(tasks->items, tasks->count, sizeof(*tasks->items), by_id);
    return result;
}
