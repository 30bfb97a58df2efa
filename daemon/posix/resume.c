/*
 * Taking up the files that programs had open under the last daemon. Each vnode says how its file
 * was used, and each handle is still in its slab. The descriptors are opened again, or come from
 * the keeper if the file has lost its name.
 */
#include <assert.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "daemon/posix/posix_state.h"

static struct volume *volume_with_id(struct store *store, uint32_t id)
{
    EACH_VOLUME (volume, store) {
        if (catalog_volume_id(store->catalog, volume->position) == id)
            return volume;
    }
    return NULL;
}

/* Before anything is opened, since that may settle other work, which must see all that is in use.
 */
static void claim(struct posix *posix, struct vnode *node)
{
    struct index *index = posix->store->index;
    struct inode key = vnode_key(node->id);
    const struct open_state was = node->open;
    struct volume *volume = volume_with_id(posix->store, was.volume);
    struct error gone;

    if (vnode_get(posix, node->id, &(struct inode){0}, NULL, &gone) < 0)
        index_revive(index, key.id, key.incarnation);

    struct open_file *file = file_get(posix, node->id, true);

    if (!file) {
        node->open = (struct open_state){0};
        return;
    }
    file->has_spare_reference = true;
    file->volume = volume;
    file->backing = was.backing;
    file->mappable = was.mappable;
    file->modified = was.writing;
    file->is_unwatched = was.writing && was.backing;
    index_set_use(index, key.id, key.incarnation,
                  was.writing   ? USE_WRITING
                  : was.backing ? USE_TIED
                                : USE_OPEN,
                  volume ? volume->position : NO_VOLUME);
}

static void take_deposit(struct open_file *file)
{
    const struct kernel *kernel = &file->posix->kernel;
    int fd = kernel->find_deposit(kernel->context, file->node);

    file->is_deposited = fd >= 0;
    if (file->volume)
        file->read_fd = fd;
    else /* its disk has left the config */
        close_quietly(&fd);
}

/* A file that cannot be opened now fails its reads and writes, as it would have all along. */
static void reopen(struct open_file *file)
{
    bool was_writing = file->vnode->open.writing;
    struct error error;

    take_deposit(file);
    mutex_lock(&file->mutex);
    if (was_writing && (file_begin_writing(file, &error) < 0 || file_record(file, &error) < 0))
        log_warning("mount: an open file cannot be written on: %s", error.message);
    file_declare_use(file);
    if (!file->writing)
        file_hold_copy(file);
    mutex_unlock(&file->mutex);
}

static void take_handle(struct posix *posix, struct handle *handle)
{
    struct open_file *file = file_get(posix, handle->node, false);

    if (!file) {
        slab_give_back(posix->handles, handle);
        return;
    }
    handle->seen_used = true; /* its reads have been counted, or never will be */
    handle_attach(handle, file);
}

/* The call itself comes again, and does the rest. */
static void take_new_time(struct posix *posix, struct new_time *time)
{
    struct change change;
    struct error error;

    if (vnode_begin_change(posix, time->node, &change, &error) == 0) {
        if (!change_is_being_written(&change) && change_take_time(&change, time->mtime, &error) < 0)
            log_warning("mount: %s", error.message);
        change_end(&change);
    }
    slab_give_back(posix->new_times, time);
}

void resume_files(void *context)
{
    struct posix *posix = context;

    EACH_RECORD (struct vnode, node, posix->vnodes) {
        index_spend_incarnation(posix->store->index, vnode_key(node->id).incarnation);
        if (node->open.is_open)
            claim(posix, node);
    }
    EACH_RECORD (struct handle, handle, posix->handles)
        take_handle(posix, handle);
    notices_resume(posix);
    EACH_RECORD (struct new_time, time, posix->new_times)
        take_new_time(posix, time);
    for (struct open_file *file = posix->files; file; file = file->next)
        reopen(file);
}

void posix_mark_backings(struct posix *posix, int first, size_t count, bool *is_used)
{
    for (const struct open_file *file = posix->files; file; file = file->next) {
        if (file->backing >= first && (size_t)(file->backing - first) < count)
            is_used[file->backing - first] = true;
    }
}

bool posix_is_open(void *context, vnode_id id)
{
    struct posix *posix = context;

    mutex_lock(&posix->table);

    const struct vnode *node = vnode_find(posix, id);
    bool is_open = node && node->file;

    mutex_unlock(&posix->table);
    return is_open;
}

static void wind_down(struct open_file *file)
{
    mutex_lock(&file->mutex);
    file_wind_down(file);
    mutex_unlock(&file->mutex);
}

/* An open that was never answered comes again, and gets a new handle. */
void resume_finish(struct posix *posix)
{
    EACH_RECORD (struct handle, handle, posix->handles) {
        if (posix->kernel.is_pending(posix->kernel.context, handle->request))
            posix_close(handle);
    }
    files_visit(posix, wind_down);
}

/* A program that passes through may write on, so what was begun for it is not taken back. */
static void suspend(struct open_file *file)
{
    struct error error;

    mutex_lock(&file->mutex);
    file->unwritten = (struct inode){0};
    if (file->writing && file_end_writing(file, &error) < 0)
        log_warning("mount: %s", error.message);
    for (; file->handles; file->handles = file->handles->next)
        file_put(file);
    file->backing = 0;
    mutex_unlock(&file->mutex);
}

void suspend_files(struct posix *posix)
{
    assert(posix->stopping);
    files_visit(posix, suspend);
}
