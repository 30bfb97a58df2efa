/* A volume's pending renames, and where they leave a file meanwhile. */
#include <assert.h>
#include <stdlib.h>

#include "common/base/path.h"
#include "daemon/volumes/store_state.h"

static void replace_prefix(struct buffer *path, const char *from, const char *to)
{
    struct buffer renamed = {0};

    if (!path_within(path->data, from))
        return;
    buffer_printf(&renamed, "%s%s", to, path->data + strlen(from));
    buffer_free(path);
    *path = renamed;
}

bool volume_is_plain(const struct volume *volume, const struct inode *inode)
{
    return !volume->name_task_count && (!volume->is_bucket || inode->links <= 1);
}

int volume_locate(struct volume *volume, const struct inode *inode, const char *path,
                  struct buffer *place, struct error *error)
{
    bool plain = volume_is_plain(volume, inode);

    buffer_truncate(place, 0);
    if (!plain && volume->is_bucket &&
        catalog_key_of(volume->store->catalog, inode->id, volume->position, place, error) < 0)
        return -1;
    if (!place->length)
        buffer_add_text(place, path);
    if (plain || volume->is_bucket)
        return 0;
    mutex_lock(&volume->listing_tasks);
    for (size_t i = volume->name_tasks.count; i-- > 0;) {
        const struct task *task = &volume->name_tasks.items[i].task;

        if (task->kind == TASK_RENAME || task->kind == TASK_LINK)
            replace_prefix(place, task->target, task->path);
    }
    mutex_unlock(&volume->listing_tasks);
    return 0;
}

void volume_follow_renames(struct volume *volume, struct buffer *key)
{
    mutex_lock(&volume->listing_tasks);
    for (size_t i = 0; i < volume->name_tasks.count; i++) {
        const struct task *task = &volume->name_tasks.items[i].task;

        if (task->kind == TASK_RENAME)
            replace_prefix(key, task->path, task->target);
    }
    mutex_unlock(&volume->listing_tasks);
}

bool volume_locate_removal(struct volume *disk, const struct task *removal, struct buffer *place,
                           struct edits *replaced)
{
    bool is_free = true;

    buffer_add_text(place, removal->path);
    mutex_lock(&disk->listing_tasks);
    for (size_t i = disk->name_tasks.count; is_free && i-- > 0;) {
        const struct task *task = &disk->name_tasks.items[i].task;

        if (task->id > removal->id || task->kind == TASK_REMOVE_FOLDER)
            continue;
        if (!path_within(place->data, task->target)) {
            is_free = !path_within(place->data, task->path);
            continue;
        }
        is_free = task->kind == TASK_RENAME;
        if (is_free && task->replaces)
            edits_task(replaced, EDIT_DROP_TASK,
                       &(struct task){task->id - 1, TASK_REMOVE, .path = task->target,
                                      .version = task->version});
        replace_prefix(place, task->target, task->path);
    }
    mutex_unlock(&disk->listing_tasks);
    return is_free;
}

static bool overlap(const char *a, const char *b)
{
    return path_within(a, b) || path_within(b, a);
}

static bool touches(const struct task *task, const char *path)
{
    return overlap(path, task->path) || (*task->target && overlap(path, task->target));
}

bool name_tasks_meet(const struct task *a, const struct task *b)
{
    return touches(a, b->path) || (*b->target && touches(a, b->target));
}

static int64_t find_last(struct volume *volume, const char *path, bool sources_only)
{
    int64_t last = 0;

    if (!volume->name_task_count)
        return 0;
    mutex_lock(&volume->listing_tasks);
    for (size_t i = volume->name_tasks.count; !last && i-- > 0;) {
        const struct task *task = &volume->name_tasks.items[i].task;

        if (sources_only ? task->kind == TASK_RENAME && path_within(path, task->path)
                         : touches(task, path))
            last = task->id;
    }
    mutex_unlock(&volume->listing_tasks);
    return last;
}

int64_t volume_last_name_task(struct volume *volume, const char *path)
{
    return find_last(volume, path, false);
}

void volume_claim_key(struct volume *bucket, const char *key)
{
    mutex_lock(&bucket->listing_tasks);
    bucket->claimed_key = key;
    mutex_unlock(&bucket->listing_tasks);
}

bool volume_has_claimed(struct volume *volume, const char *key)
{
    mutex_lock(&volume->listing_tasks);

    bool claimed = volume->claimed_key && strcmp(volume->claimed_key, key) == 0;

    mutex_unlock(&volume->listing_tasks);
    return claimed;
}

bool volume_is_vacating(struct volume *volume, const char *path)
{
    if (volume_has_claimed(volume, path))
        return true;

    return find_last(volume, path, true) != 0;
}

void volume_next_name_task(struct volume *volume, int64_t after, struct edits *out)
{
    const struct edits *tasks = &volume->name_tasks;
    size_t at = 0;

    mutex_lock(&volume->listing_tasks);
    while (at < tasks->count && tasks->items[at].task.id <= after)
        at++;
    if (at < tasks->count)
        edits_task(out, EDIT_DROP_TASK, &tasks->items[at].task);
    mutex_unlock(&volume->listing_tasks);
}

bool volume_can_change(struct volume *volume, const char *path)
{
    return volume_is_writable(volume) &&
           !(volume->lacks_room_to_follow && volume_last_name_task(volume, path));
}

/* Two commits can end in another order than they were numbered in, if their paths do not meet. */
static void insert(struct edits *list, const struct task *task)
{
    edits_task(list, EDIT_DROP_TASK, task);
    for (struct edit *at = &list->items[list->count - 1];
         at > list->items && at[-1].task.id > task->id; at--) {
        struct edit later = at[-1];

        at[-1] = *at;
        *at = later;
    }
}

static void take_out(struct edits *list, const struct task *task)
{
    size_t at = 0;

    while (at < list->count && list->items[at].task.id != task->id)
        at++;
    assert(at < list->count);
    edits_take_out(list, &list->items[at]);
}

void volume_track_task(struct volume *volume, const struct task *task, int sign)
{
    if (task->kind == TASK_REMOVE) {
        volume->removals += (uint64_t)sign;
        return;
    }
    mutex_lock(&volume->listing_tasks);
    (sign > 0 ? insert : take_out)(&volume->name_tasks, task);
    volume->name_task_count = volume->name_tasks.count;
    mutex_unlock(&volume->listing_tasks);
}

void volume_unnoted_name_tasks(struct volume *volume, struct edits *out)
{
    mutex_lock(&volume->listing_tasks);
    for (size_t i = 0; i < volume->name_tasks.count; i++) {
        if (volume->name_tasks.items[i].task.noted_on == NO_VOLUME)
            edits_task(out, EDIT_DROP_TASK, &volume->name_tasks.items[i].task);
    }
    mutex_unlock(&volume->listing_tasks);
}

/* Hold `listing_tasks`. */
static struct task *find_task(struct volume *volume, int64_t id)
{
    for (size_t i = 0; i < volume->name_tasks.count; i++) {
        if (volume->name_tasks.items[i].task.id == id)
            return &volume->name_tasks.items[i].task;
    }
    return NULL;
}

bool volume_note_name_task(struct volume *volume, const struct task *task)
{
    mutex_lock(&volume->listing_tasks);
    struct task *listed = task->id == volume->sealed_task ? NULL : find_task(volume, task->id);

    if (listed)
        listed->noted_on = task->noted_on;
    mutex_unlock(&volume->listing_tasks);
    return listed != NULL;
}

unsigned volume_seal_name_task(struct volume *volume, int64_t id)
{
    mutex_lock(&volume->listing_tasks);
    const struct task *listed = find_task(volume, id);
    unsigned noted_on = listed ? listed->noted_on : NO_VOLUME;

    volume->sealed_task = id;
    mutex_unlock(&volume->listing_tasks);
    return noted_on;
}
