/*
 * Opening and closing files. The first open decides for all whether the kernel passes through to
 * the copy on the fastest tier, which ties the file to it, or tierd serves the reads and writes.
 */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/files.h"

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/step.h"
#include "daemon/posix/posix_state.h"

/* An open waits this long for the inode's lock, which a stalled bucket may hold, then goes on. */
#define LOCK_SECONDS 0.25
/* The kernel reports a close after the program has gone on. */
#define CLOSING_SECONDS 0.05
#define POLL_SECONDS 0.001
/* A handle's number has its place in the slab, and above that the request that opened it. */
#define HANDLE_PLACE_BITS 24

static struct open_file *add_file(struct posix *posix, struct vnode *node)
{
    struct inode key = vnode_key(node->id);

    if (!index_set_use(posix->store->index, key.id, key.incarnation, USE_OPEN, NO_VOLUME))
        return NULL;

    struct open_file *file = xmalloc(sizeof(*file));

    *file = (struct open_file){posix,         node->id,      node, .next = posix->files,
                               .read_fd = -1, .write_fd = -1};
    node->open.is_open = true;
    mutex_init(&file->mutex, LOCK_OPEN_FILE);
    mutex_init(&file->reading, LOCK_LEAF);
    rwlock_init(&file->descriptors, LOCK_DESCRIPTORS);
    condition_init(&file->stream_free);
    if (posix->files)
        posix->files->previous = file;
    return posix->files = file;
}

struct open_file *file_get(struct posix *posix, vnode_id id, bool create)
{
    mutex_lock(&posix->table);

    struct vnode *node = vnode_find(posix, id);

    if (node && !node->file && create)
        node->file = add_file(posix, node);

    struct open_file *file = node ? node->file : NULL;

    if (file)
        file->references++;
    mutex_unlock(&posix->table);
    return file;
}

/* Hold the table's mutex. */
static void take_out(struct open_file *file)
{
    struct posix *posix = file->posix;
    struct vnode *node = file->vnode;
    struct inode key = vnode_key(file->node);

    *(file->previous ? &file->previous->next : &posix->files) = file->next;
    if (file->next)
        file->next->previous = file->previous;
    node->file = NULL;
    if (posix->stopping)
        return;
    index_set_use(posix->store->index, key.id, key.incarnation, USE_NONE, NO_VOLUME);
    node->open = (struct open_state){0};
    vnode_release(posix, node, 0);
}

static void close_on(struct volume *disk, int fd)
{
    if (fd >= 0)
        disk->storage->disk->close(disk->storage, fd);
}

static void deposit(struct open_file *file, int fd)
{
    const struct kernel *kernel = &file->posix->kernel;

    kernel->deposit(kernel->context, file->node, fd);
}

/* One that only reads is no sign of a writer. */
static int descriptor_to_deposit(const struct open_file *file)
{
    return file->read_fd >= 0 ? file->read_fd : file->write_fd;
}

void file_deposit(void *posix, const struct inode *inode)
{
    struct open_file *file = file_get(posix, vnode_of(inode), false);

    if (!file)
        return;
    rwlock_read(&file->descriptors);
    if (!atomic_exchange(&file->is_deposited, true))
        deposit(file, descriptor_to_deposit(file));
    rwlock_unlock(&file->descriptors);
    /* The caller has the path's lock, which closing the file may need. */
    mutex_lock(&file->posix->table);
    if (file->references > 1)
        file->references--;
    else
        file->has_spare_reference = true;
    mutex_unlock(&file->posix->table);
}

void file_put_spare(struct open_file *file)
{
    mutex_lock(&file->posix->table);
    file->references -= file->has_spare_reference;
    file->has_spare_reference = false;
    mutex_unlock(&file->posix->table);
}

void file_put(struct open_file *file)
{
    mutex_lock(&file->posix->table);

    bool is_last = --file->references == 0;

    if (is_last)
        take_out(file);
    mutex_unlock(&file->posix->table);
    if (!is_last)
        return;
    assert(!file->handles && !file->writing && !file->backing && !file->reserved);
    streams_close(file, INFINITY);
    /* The keeper lets go first, since the last close may wait for the disk. */
    if (file->is_deposited && !file->posix->stopping) {
        step_reached("close.deposited");
        deposit(file, -1);
    }
    close_on(file->volume, file->read_fd);
    close_on(file->volume, file->write_fd);
    pthread_cond_destroy(&file->stream_free);
    rwlock_destroy(&file->descriptors);
    mutex_destroy(&file->reading);
    mutex_destroy(&file->mutex);
    free(file);
}

void file_set_descriptors(struct open_file *file, struct volume *volume, int read_fd, int write_fd)
{
    struct volume *old = file->volume;
    int old_read = file->read_fd == read_fd ? -1 : file->read_fd;
    int old_write = file->write_fd == write_fd ? -1 : file->write_fd;

    int deposited = descriptor_to_deposit(file);

    rwlock_write(&file->descriptors);
    file->volume = volume;
    file->read_fd = read_fd;
    file->write_fd = write_fd;
    rwlock_unlock(&file->descriptors);
    if (file->is_deposited && descriptor_to_deposit(file) != deposited && !file->posix->stopping)
        deposit(file, descriptor_to_deposit(file));
    close_on(old, old_read);
    close_on(old, old_write);
}

/* A long wait is no sign of trouble here, since the holder may be moving the file. */
int file_lock(struct open_file *file, struct error *error)
{
    struct store *store = file->posix->store;

    lock_check_order(LOCK_OPEN_FILE);
    if (mutex_try(&file->mutex))
        return 0;
    do {
        unsigned position = index_open_on(store->index, vnode_key(file->node).id);
        struct tier *disk = position == NO_VOLUME ? NULL : store->volumes[position].storage;

        if (!disk || disk->vitals.writes_begun == disk->vitals.writes_ended)
            continue;

        SCOPED_WAIT wait = {&disk->vitals, disk->name, clock_steady(), .writes = true};

        if (wait_go_on(&wait, error) < 0)
            return -1;
    } while (!mutex_try_for(&file->mutex, VITALS_POLL_SECONDS));
    return 0;
}

void file_declare_use(struct open_file *file)
{
    struct inode key = vnode_key(file->node);
    enum inode_use use = file->backing ? USE_TIED : USE_OPEN;
    struct open_state *state = &file->vnode->open;
    struct catalog *catalog = file->posix->store->catalog;

    if (file->posix->stopping) /* programs have it open all the same */
        return;
    state->volume = file->volume ? (uint32_t)catalog_volume_id(catalog, file->volume->position) : 0;
    state->written_to = file->writing ? state->written_to : 0;
    state->backing = file->backing;
    state->mappable = file->mappable;
    state->writing = file->writing || file->is_unwatched;
    index_set_use(file->posix->store->index, key.id, key.incarnation,
                  file->writing ? USE_WRITING : use,
                  file->volume ? file->volume->position : NO_VOLUME);
}

/* A failure is left to the first read or write, which can try the file's other copies. */
static void hold_copy(struct open_file *file, bool may_pass_through, int flags)
{
    bool writes = (flags & O_ACCMODE) != O_RDONLY;
    struct volume *disk;
    struct change change;
    struct error error;
    struct inode key = vnode_key(file->node);

    if (change_try_inode(&change, file->posix->store, &key, LOCK_SECONDS, &error) < 0)
        return;

    int fd = copy_open(&change, O_RDONLY | O_NONBLOCK, &disk, &error);

    if (fd >= 0 || error.code != ERROR_UNAVAILABLE) /* an earlier copy is better than none */
        file_set_descriptors(file, fd < 0 ? NULL : disk, fd, -1);
    /* Passthrough hides the first write, so the checksum and copies would go at the open. */
    bool has_more_to_lose =
        writes && !(flags & O_TRUNC) &&
        (change.held.inode.other_count || checksum_known(change.held.inode.checksum));

    if (fd >= 0 && may_pass_through && !has_more_to_lose &&
        disk->position == change.held.inode.volume)
        passthrough_try(file, flags);
    file_declare_use(file);
    change_end(&change);
}

/* The kernel's backing file stays where it is, so the file is held only if that is its disk. */
void file_hold_copy(struct open_file *file)
{
    struct volume *tied = file->backing ? file->volume : NULL;

    hold_copy(file, false, O_RDONLY);
    if (file->backing && file->volume != tied) {
        file_set_descriptors(file, tied, -1, -1);
        file_declare_use(file);
    }
}

void file_follow_move(struct open_file *file)
{
    struct inode inode;
    struct error gone;

    if (file->handles && !file->writing && !file->backing &&
        vnode_get(file->posix, file->node, &inode, NULL, &gone) == 0 &&
        copy_to_hold(file->posix->store, &inode) != file->volume)
        hold_copy(file, false, O_RDONLY);
}

/* A writer that passes through may have left a mapping, which only the backing file knows of. */
static bool is_mapped(struct open_file *file)
{
    struct tier *disk = file->volume->storage;

    if (!file->backing || !file->mappable || file->posix->stopping)
        return false;
    file_set_descriptors(file, file->volume, file->read_fd, -1);
    return disk->disk->has_writer(disk, file->read_fd);
}

void file_catch_up(struct open_file *file)
{
    struct error ignored; /* it was logged at the start, and is tried again */

    if (file->is_unwatched && file->volume && volume_is_writable(file->volume))
        file_begin_writing(file, &ignored);
}

void file_wind_down(struct open_file *file)
{
    struct kernel *kernel = &file->posix->kernel;
    struct error error;

    file_catch_up(file);
    file->may_overdraw |= file->writing && file->backing;
    if (file->writing && !file->writers &&
        (is_mapped(file) ? file_record : file_end_writing)(file, &error) < 0)
        log_warning("mount: %s", error.message);
    if (file->backing && !file->handles && !file->writing) {
        int backing = file->backing;

        file->backing = 0;
        file->is_unwatched = false;
        file_declare_use(file); /* first, or the next daemon might give out one that is closed */
        kernel->close_backing(kernel->context, backing);
        step_reached("close.unbacked");
    }
    if (file->may_overdraw && file->volume && !file->writing && !file->backing) {
        file->may_overdraw = false;
        overdraft_repay(file->posix, file->node, file->volume);
    }
}

/* True if what the kernel has cached is of these very bytes. */
static bool renew_cache(struct open_file *file, const struct inode *inode)
{
    mutex_lock(&file->posix->table);

    struct vnode *node = vnode_find(file->posix, file->node);
    int64_t cached = file->backing ? 0 : inode->ctime;
    bool is_same = cached && node->cached == cached;

    node->cached = cached;
    node->cached_bytes = is_same ? node->cached_bytes : 0;
    mutex_unlock(&file->posix->table);
    return is_same;
}

void handle_attach(struct handle *handle, struct open_file *file)
{
    handle->file = file;
    handle->next = file->handles;
    handle->link = &file->handles;
    if (file->handles)
        file->handles->link = &handle->next;
    file->handles = handle;
    file->writers += handle->writes;
}

/* Places count from one, or zero would be the number of a record that is being freed. */
static uint64_t number_of(const struct handle *handle, uint32_t place)
{
    return handle->request << HANDLE_PLACE_BITS | (place + 1);
}

struct handle *posix_handle(struct posix *posix, uint64_t number)
{
    uint32_t place = (number - 1) & ((1U << HANDLE_PLACE_BITS) - 1);
    struct handle *handle = slab_at(posix->handles, place);

    return handle && number_of(handle, place) == number ? handle : NULL;
}

/* It takes the caller's reference over. */
static void add_handle(struct open_file *file, bool writes, const struct caller *caller,
                       struct opening *opening)
{
    struct handle *handle = slab_take(file->posix->handles);
    uint32_t place = slab_number(file->posix->handles, handle);

    assert(place + 1 < 1U << HANDLE_PLACE_BITS && caller->request);
    *handle = (struct handle){.node = file->node, .opened = clock_steady(), .writes = writes};
    handle_attach(handle, file);
    file_declare_use(file);
    slab_fence();
    handle->request = caller->request;
    opening->handle = handle;
    opening->number = number_of(handle, place);
    opening->backing = file->backing;
}

/*
 * A move may have met the new file and leased it. The kernel's own open of it would then fail, if
 * it must not block. A descriptor for writing waits for that lease to end, and keeps others off.
 */
static void keep_leases_off(struct open_file *file)
{
    struct error error;

    if (file_begin_writing(file, &error) < 0)
        log_debug("%s", error.message);
}

void file_open_new(struct open_file *file, struct volume *volume, int fd, int flags,
                   const struct caller *caller, struct opening *opening)
{
    bool writes = (flags & O_ACCMODE) != O_RDONLY;

    *opening = (struct opening){0};
    file_set_descriptors(file, volume, fd, -1);
    file_set_writing(file);
    file->modified = true;
    file->mappable = (flags & O_ACCMODE) == O_RDWR;
    passthrough_try(file, O_WRONLY);
    if (file->backing && writes && (flags & O_NONBLOCK))
        keep_leases_off(file);
    add_handle(file, writes, caller, opening);
}

static int check_open(struct posix *posix, vnode_id node, int flags, struct inode *inode,
                      struct error *error)
{
    struct store *store = posix->store;
    struct buffer path = {0};
    int result = 0;

    if (vnode_get(posix, node, inode, &path, error) < 0)
        *inode = (struct inode){0}; /* it can still be opened through /proc */
    else if ((flags & O_ACCMODE) != O_RDONLY &&
             path_require_unlocked(store, path.data, REACH_ITSELF, error) < 0)
        result = -1;
    else if (!(flags & O_TRUNC))
        result = store_serving_volume(store, inode, error) < 0
                     ? -1
                     : inode_require_sound(inode, path.data, error);
    buffer_free(&path);
    return result;
}

static int attach(struct open_file *file, int flags, const struct inode *inode,
                  const struct caller *caller, struct opening *opening, struct error *error)
{
    bool writes = (flags & O_ACCMODE) != O_RDONLY;
    bool is_first = !file->handles && !file->backing;

    if (is_first)
        file->misread = false;
    if (is_first && file->writing)
        passthrough_try(file, O_WRONLY);
    else if (is_first && inode->links && inode_disk(file->posix->store, inode))
        hold_copy(file, true, flags);
    if (file_descriptor(file) < 0 &&
        vnode_get(file->posix, file->node, &(struct inode){0}, NULL, error) < 0)
        return -1;
    opening->keeps_cache = renew_cache(file, inode) || !is_first;
    if ((flags & O_ACCMODE) == O_RDWR)
        file->mappable = true;
    add_handle(file, writes, caller, opening);
    return 0;
}

static bool needs_copy(struct open_file *file)
{
    mutex_lock(&file->mutex);
    file_follow_move(file);

    bool needs = file->handles && file_descriptor(file) < 0;

    mutex_unlock(&file->mutex);
    return needs;
}

/* Once it is held open on a disk, it outlives its name, whoever takes that. */
static int recall_and_hold(struct open_file *file, const struct caller *caller, struct error *error)
{
    if (file_recall(file, SIZE_UNKNOWN, false, caller, error) < 0)
        return -1;
    needs_copy(file);
    return 0;
}

/* Where tierd serves the writes, a file keeps its other copies until the first of them. */
static int prepare_writes(struct opening *opening, int flags, const struct caller *caller,
                          struct error *error)
{
    struct handle *handle = opening->handle;

    if (flags & O_TRUNC)
        return file_truncate(handle->file, 0, caller, error);
    if (!handle->writes)
        return 0;
    if (!opening->backing)
        return recall_and_hold(handle->file, caller, error);
    if (file_lock_for_writing(handle->file, SIZE_UNKNOWN, caller, error) < 0)
        return -1;
    mutex_unlock(&handle->file->mutex);
    return 0;
}

/* The notice of an upload may still be on its way, and reads would end at the old size. */
static void drop_stale_size(struct open_file *file, const struct inode *inode)
{
    const struct kernel *kernel = &file->posix->kernel;

    mutex_lock(&file->posix->table);

    bool is_stale = inode->links && file->vnode->size != inode->version.size;

    mutex_unlock(&file->posix->table);
    if (is_stale)
        kernel->drop_inode(kernel->context, file->node, false);
}

int posix_open(struct posix *posix, vnode_id node, int flags, const struct caller *caller,
               struct opening *opening, struct error *error)
{
    struct open_file *file = file_get(posix, node, true);
    struct inode inode;

    if (!file)
        return vnode_stale(error);

    int result = check_open(posix, node, flags, &inode, error);

    if (result == 0 && (flags & O_TRUNC))
        result = vnode_keep_unseen_edit(posix, node, error);

    if (result == 0 && (result = file_lock(file, error)) == 0) {
        result = attach(file, flags, &inode, caller, opening, error);
        mutex_unlock(&file->mutex);
    }
    if (result < 0) {
        file_put(file);
        return -1;
    }
    drop_stale_size(file, &inode);
    if (prepare_writes(opening, flags, caller, error) == 0)
        return 0;
    posix_close(opening->handle);
    return -1;
}

void posix_close(struct handle *handle)
{
    struct open_file *file = handle->file;

    step_reached("close.begun");
    mutex_lock(&file->mutex);
    *handle->link = handle->next;
    if (handle->next)
        handle->next->link = handle->link;
    file->writers -= handle->writes;
    if (!handle->seen_used && !handle->writes && !file->modified)
        reads_count_unseen(handle, file->backing);
    file_wind_down(file);
    mutex_unlock(&file->mutex);
    slab_give_back(file->posix->handles, handle);
    file_put(file);
}

int file_outlive_name(struct posix *posix, vnode_id node, const struct caller *caller,
                      struct error *error)
{
    struct open_file *file = file_get(posix, node, false);
    double deadline = clock_steady() + CLOSING_SECONDS;
    int result = 0;

    if (!file)
        return 0;
    while (needs_copy(file) && clock_steady() < deadline)
        clock_sleep(POLL_SECONDS);
    if (needs_copy(file))
        result = recall_and_hold(file, caller, error);
    file_put(file);
    return result;
}
