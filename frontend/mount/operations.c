/*
 * FUSE's requests, each turned into a call on daemon/posix/. The kernel checks permissions and
 * keeps file locks itself. It may cache all that it is told, since it is sent notice of changes.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "frontend/mount/session.h"
#include "frontend/mount/signals.h"

#define CACHE_SECONDS 300.0
#define CHANGING_CACHE_SECONDS 1.0
#define MOST_GROUPS 1024
#define MOST_IN_BACKGROUND 1024

static struct posix *posix_of(fuse_req_t request)
{
    return ((struct mount *)fuse_req_userdata(request))->posix;
}

/* If there is none, this answers with `otherwise`. */
static struct handle *handle_of(fuse_req_t request, const struct fuse_file_info *info,
                                int otherwise)
{
    struct handle *handle = posix_handle(posix_of(request), info->fh);

    if (!handle)
        fuse_reply_err(request, otherwise);
    return handle;
}

static bool is_interrupted(void *request)
{
    bool is_reported = fuse_req_interrupted(request) || worker_slot()->is_interrupted;
    /* The last daemon may have had the interrupt, which does not come again. */
    bool may_be = is_reported || worker_is_repeating();

    return (may_be && signals_are_fatal(fuse_req_ctx(request)->pid, is_reported)) ||
           ((struct mount *)fuse_req_userdata(request))->stopping;
}

static bool is_in_group(void *request, uint32_t group)
{
    gid_t groups[MOST_GROUPS];
    int count = fuse_req_getgroups(request, MOST_GROUPS, groups);

    for (int i = 0; i < MIN_OF(count, MOST_GROUPS); i++) {
        if (groups[i] == group)
            return true;
    }
    return fuse_req_ctx(request)->gid == group;
}

static struct caller caller_of(fuse_req_t request)
{
    const struct fuse_ctx *who = fuse_req_ctx(request);
    struct request_slot *slot = worker_slot();

    return (struct caller){{who->uid, who->gid, who->umask},
                           is_interrupted,
                           is_in_group,
                           request,
                           slot->header.unique,
                           &slot->memo};
}

/* A program learns only the number, so the log has the reason for a fault. */
static void reply_status(fuse_req_t request, int result, const struct error *error)
{
    int number = result < 0 ? posix_errno(error) : 0;

    if ((number == EIO || number == ENOSPC || number == EROFS) &&
        !((struct mount *)fuse_req_userdata(request))->stopping)
        log_warning("mount: %s", error->message);
    fuse_reply_err(request, number);
}

double cache_seconds(const struct entry *entry)
{
    return entry->changing ? CHANGING_CACHE_SECONDS : CACHE_SECONDS;
}

static struct fuse_entry_param parameters_of(const struct entry *entry)
{
    return (struct fuse_entry_param){.ino = entry->node,
                                     .attr = entry->status,
                                     .attr_timeout = cache_seconds(entry),
                                     .entry_timeout = CACHE_SECONDS};
}

static void reply_entry(fuse_req_t request, int result, struct name name, const struct entry *entry,
                        const struct error *error)
{
    if (result < 0) {
        reply_status(request, result, error);
        return;
    }

    struct posix *posix = posix_of(request);
    struct fuse_entry_param parameters = parameters_of(entry);

    if (echo_concerns(fuse_req_userdata(request), name))
        parameters.entry_timeout = 0;
    if (fuse_reply_entry(request, &parameters) < 0 && entry->node)
        posix_forget(posix, entry->node, 1);
}

static void reply_attributes(fuse_req_t request, int result, const struct entry *entry,
                             const struct error *error)
{
    if (result < 0)
        reply_status(request, result, error);
    else
        fuse_reply_attr(request, &entry->status, cache_seconds(entry));
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
    struct mount *mount = context;

    mount->skips_opendir = connection->capable & FUSE_CAP_NO_OPENDIR_SUPPORT;
    connection->want |=
        connection->capable & (FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK | FUSE_CAP_CACHE_SYMLINKS |
                               FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_EXPORT_SUPPORT);
    connection->max_write = MIN_OF(connection->max_write, (unsigned)LARGEST_WRITE);
    /* Closes and mapped writes go in the background, and those on a hung disk must not take every
     * place. */
    connection->max_background = MOST_IN_BACKGROUND;
    /* Reads that the program itself waits for come in order, and a signal can end them. */
    connection->want &=
        ~(unsigned)(FUSE_CAP_ASYNC_READ | FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_READDIRPLUS_AUTO |
                    FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_SPLICE_READ);
}

static void on_lookup(fuse_req_t request, fuse_ino_t folder, const char *name)
{
    struct entry entry = {0}; /* without a node, it lets the kernel remember that there is none */
    struct error error;

    reply_entry(request, posix_look_up(posix_of(request), folder, name, &entry, &error),
                (struct name){folder, name}, &entry, &error);
}

static void on_forget(fuse_req_t request, fuse_ino_t node, uint64_t references)
{
    posix_forget(posix_of(request), node, references);
    fuse_reply_none(request);
}

static void on_getattr(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *unused_info)
{
    struct entry entry;
    struct error error;

    (void)unused_info;
    reply_attributes(request, posix_stat(posix_of(request), node, &entry, &error), &entry, &error);
}

static void on_setattr(fuse_req_t request, fuse_ino_t node, struct stat *to, int given,
                       struct fuse_file_info *unused_info)
{
    int64_t now = given & (FUSE_SET_ATTR_MTIME_NOW | FUSE_SET_ATTR_ATIME_NOW)
                      ? posix_now(posix_of(request))
                      : 0;
    struct attribute_change change = {
        .alteration = {.has_uid = given & FUSE_SET_ATTR_UID,
                       .has_gid = given & FUSE_SET_ATTR_GID,
                       .has_mode = given & FUSE_SET_ATTR_MODE,
                       .has_mtime = given & FUSE_SET_ATTR_MTIME,
                       .has_atime = given & FUSE_SET_ATTR_ATIME,
                       .uid = to->st_uid,
                       .gid = to->st_gid,
                       .mode = to->st_mode & ALLPERMS,
                       .mtime = given & FUSE_SET_ATTR_MTIME_NOW ? now : clock_to_nanos(to->st_mtim),
                       .atime =
                           given & FUSE_SET_ATTR_ATIME_NOW ? now : clock_to_nanos(to->st_atim)},
        .has_size = given & FUSE_SET_ATTR_SIZE,
        .size = (uint64_t)to->st_size,
        .drops_privileges = wire_drops_privileges(),
    };
    struct caller caller = caller_of(request);
    struct entry entry;
    struct error error;

    (void)unused_info;
    reply_attributes(request,
                     posix_change(posix_of(request), node, &change, &caller, &entry, &error),
                     &entry, &error);
}

static void on_readlink(fuse_req_t request, fuse_ino_t node)
{
    struct buffer target = {0};
    struct error error;

    if (posix_read_link(posix_of(request), node, &target, &error) < 0)
        reply_status(request, -1, &error);
    else
        fuse_reply_readlink(request, buffer_text(&target));
    buffer_free(&target);
}

static void make(fuse_req_t request, struct name name, struct creation creation)
{
    struct caller caller = caller_of(request);
    struct entry entry;
    struct error error;

    reply_entry(request,
                posix_make(posix_of(request), name, &creation, &caller, &entry, NULL, &error), name,
                &entry, &error);
}

static void on_mknod(fuse_req_t request, fuse_ino_t folder, const char *name, mode_t mode,
                     dev_t device)
{
    make(request, (struct name){folder, name}, (struct creation){mode, .device = device});
}

static void on_mkdir(fuse_req_t request, fuse_ino_t folder, const char *name, mode_t mode)
{
    make(request, (struct name){folder, name}, (struct creation){.mode = S_IFDIR | mode});
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t folder, const char *name)
{
    make(request, (struct name){folder, name},
         (struct creation){S_IFLNK | ACCESSPERMS, .target = target});
}

static void on_link(fuse_req_t request, fuse_ino_t node, fuse_ino_t folder, const char *name)
{
    struct caller caller = caller_of(request);
    struct name link = {folder, name};
    struct entry entry;
    struct error error;

    reply_entry(request, posix_link(posix_of(request), node, link, &caller, &entry, &error), link,
                &entry, &error);
}

static void on_unlink(fuse_req_t request, fuse_ino_t folder, const char *name)
{
    struct caller caller = caller_of(request);
    struct error error;

    reply_status(request,
                 posix_unlink(posix_of(request), (struct name){folder, name}, &caller, &error),
                 &error);
}

static void on_rmdir(fuse_req_t request, fuse_ino_t folder, const char *name)
{
    struct caller caller = caller_of(request);
    struct error error;

    reply_status(
        request,
        posix_remove_folder(posix_of(request), (struct name){folder, name}, &caller, &error),
        &error);
}

static void on_rename(fuse_req_t request, fuse_ino_t folder, const char *name,
                      fuse_ino_t new_folder, const char *new_name, unsigned flags)
{
    struct name from = {folder, name}, to = {new_folder, new_name};
    struct caller caller = caller_of(request);
    struct error error;

    reply_status(request, posix_rename(posix_of(request), from, to, flags, &caller, &error),
                 &error);
}

static void prepare_opened(const struct opening *opening, struct fuse_file_info *info)
{
    info->fh = opening->number;
    info->keep_cache = opening->keeps_cache;
    info->noflush = (info->flags & O_ACCMODE) == O_RDONLY;
    wire_pass_through(opening->backing);
}

static void on_open(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *info)
{
    struct posix *posix = posix_of(request);
    struct caller caller = caller_of(request);
    struct attribute_change drop = {.drops_privileges = true};
    struct opening opening;
    struct entry entry;
    struct error error;
    int dropped =
        wire_drops_privileges() ? posix_change(posix, node, &drop, &caller, &entry, &error) : 0;

    /* link(2) would judge by the old mode. After ESTALE the kernel asks for it, and opens again. */
    if (dropped > 0) {
        fuse_reply_err(request, ESTALE);
        return;
    }
    if (dropped < 0 || posix_open(posix, node, info->flags, &caller, &opening, &error) < 0) {
        reply_status(request, -1, &error);
        return;
    }
    prepare_opened(&opening, info);
    if (fuse_reply_open(request, info) < 0)
        posix_close(opening.handle);
}

static void on_create(fuse_req_t request, fuse_ino_t folder, const char *name, mode_t mode,
                      struct fuse_file_info *info)
{
    struct posix *posix = posix_of(request);
    struct creation creation = {S_IFREG | mode, .flags = info->flags};
    struct caller caller = caller_of(request);
    struct opening opening;
    struct entry entry;
    struct error error;

    if (posix_make(posix, (struct name){folder, name}, &creation, &caller, &entry, &opening,
                   &error) < 0) {
        reply_status(request, -1, &error);
        return;
    }

    struct fuse_entry_param parameters = parameters_of(&entry);

    prepare_opened(&opening, info);
    if (fuse_reply_create(request, &parameters, info) < 0) {
        posix_close(opening.handle);
        posix_forget(posix, entry.node, 1);
    }
}

static void on_read(fuse_req_t request, fuse_ino_t unused_node, size_t length, off_t offset,
                    struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct handle *handle = handle_of(request, info, EBADF);
    struct error error;

    (void)unused_node;
    if (!handle)
        return;

    void *data = xmalloc(length);
    ssize_t got = posix_read(handle, data, length, (uint64_t)offset, &caller, &error);

    if (got < 0)
        reply_status(request, -1, &error);
    else
        fuse_reply_buf(request, data, (size_t)got);
    free(data);
}

static void on_write(fuse_req_t request, fuse_ino_t unused_node, const char *data, size_t length,
                     off_t offset, struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct handle *handle = handle_of(request, info, EBADF);
    struct error error;

    /* The pieces of a direct write come in any order, so they must keep their offsets. */
    bool appends = (info->flags & (O_APPEND | O_DIRECT)) == O_APPEND && !info->writepage;

    (void)unused_node;
    if (!handle)
        return;
    if (posix_write(handle, data, length, (uint64_t)offset, appends, &caller, &error) < 0)
        reply_status(request, -1, &error);
    else
        fuse_reply_write(request, length);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t unused_node, int mode, off_t offset,
                         off_t length, struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct handle *handle = handle_of(request, info, EBADF);
    struct error error;

    (void)unused_node;
    if (handle)
        reply_status(
            request,
            posix_allocate(handle, mode, (uint64_t)offset, (uint64_t)length, &caller, &error),
            &error);
}

static void on_lseek(fuse_req_t request, fuse_ino_t unused_node, off_t offset, int whence,
                     struct fuse_file_info *info)
{
    struct handle *handle = handle_of(request, info, EBADF);
    struct error error;

    (void)unused_node;
    if (!handle)
        return;

    off_t found = posix_seek(handle, offset, whence, &error);

    if (found < 0)
        reply_status(request, -1, &error);
    else
        fuse_reply_lseek(request, found);
}

/* The herald's files have no handle. */
static void on_flush(fuse_req_t request, fuse_ino_t unused_node, struct fuse_file_info *info)
{
    struct handle *handle = handle_of(request, info, 0);
    struct error error;

    (void)unused_node;
    if (handle)
        reply_status(request, posix_flush(handle, &error), &error);
}

/* The last daemon may have closed it already. */
static void on_release(fuse_req_t request, fuse_ino_t unused_node, struct fuse_file_info *info)
{
    struct handle *handle = handle_of(request, info, 0);

    (void)unused_node;
    if (!handle)
        return;
    posix_close(handle);
    fuse_reply_err(request, 0);
}

static void on_fsync(fuse_req_t request, fuse_ino_t unused_node, int data_only,
                     struct fuse_file_info *info)
{
    struct handle *handle = handle_of(request, info, EBADF);
    struct caller caller = caller_of(request);
    struct error error;

    (void)unused_node;
    if (handle)
        reply_status(request, posix_sync(handle, data_only, &caller, &error), &error);
}

/* Listing needs no state. Linux 5.1 and later take ENOSYS to mean that, and cache the listing. */
static void on_opendir(fuse_req_t request, fuse_ino_t unused_node, struct fuse_file_info *info)
{
    (void)unused_node;
    if (((struct mount *)fuse_req_userdata(request))->skips_opendir)
        fuse_reply_err(request, ENOSYS);
    else
        fuse_reply_open(request, info);
}

struct page {
    fuse_req_t request;
    bool with_nodes;
    char *data;
    size_t length, capacity;
};

static bool add_entry(void *context, const char *name, const struct entry *entry, uint64_t next)
{
    struct page *page = context;
    struct fuse_entry_param parameters = parameters_of(entry);
    char *at = page->data + page->length;
    size_t room = page->capacity - page->length;
    size_t needed =
        page->with_nodes
            ? fuse_add_direntry_plus(page->request, at, room, name, &parameters, (off_t)next)
            : fuse_add_direntry(page->request, at, room, name, &entry->status, (off_t)next);

    page->length += needed <= room ? needed : 0;
    return needed <= room;
}

static void list(fuse_req_t request, fuse_ino_t folder, size_t capacity, off_t from,
                 bool with_nodes)
{
    struct page page = {request, with_nodes, xmalloc(capacity), .capacity = capacity};
    struct error error;

    if (posix_list(posix_of(request), folder, (uint64_t)from, with_nodes, add_entry, &page,
                   &error) < 0)
        reply_status(request, -1, &error);
    else
        fuse_reply_buf(request, page.data, page.length);
    free(page.data);
}

static void on_readdir(fuse_req_t request, fuse_ino_t folder, size_t capacity, off_t from,
                       struct fuse_file_info *unused_info)
{
    (void)unused_info;
    list(request, folder, capacity, from, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t folder, size_t capacity, off_t from,
                           struct fuse_file_info *unused_info)
{
    (void)unused_info;
    list(request, folder, capacity, from, true);
}

static void on_fsyncdir(fuse_req_t request, fuse_ino_t folder, int unused_data_only,
                        struct fuse_file_info *unused_info)
{
    struct error error;

    (void)unused_data_only, (void)unused_info;
    reply_status(request, posix_sync_folder(posix_of(request), folder, &error), &error);
}

static void on_statfs(fuse_req_t request, fuse_ino_t unused_node)
{
    struct statvfs status;

    (void)unused_node;
    posix_statfs(posix_of(request), &status);
    fuse_reply_statfs(request, &status);
}

/* A caller with no room at all asks how much it needs. This frees `value`. */
static void reply_value(fuse_req_t request, int result, struct buffer *value, size_t room,
                        const struct error *error)
{
    if (result < 0)
        reply_status(request, result, error);
    else if (!room)
        fuse_reply_xattr(request, value->length);
    else if (value->length > room)
        fuse_reply_err(request, ERANGE);
    else
        fuse_reply_buf(request, value->data, value->length);
    buffer_free(value);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t node, const char *name, size_t room)
{
    struct buffer value = {0};
    struct error error;

    reply_value(request, posix_get_xattr(posix_of(request), node, name, &value, &error), &value,
                room, &error);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t node, size_t room)
{
    struct caller caller = caller_of(request);
    struct buffer names = {0};
    struct error error;

    reply_value(request, posix_list_xattrs(posix_of(request), node, &caller, &names, &error),
                &names, room, &error);
}

static void set_xattr(fuse_req_t request, fuse_ino_t node, struct xattr xattr, int flags)
{
    struct caller caller = caller_of(request);
    struct error error;

    reply_status(request, posix_set_xattr(posix_of(request), node, xattr, flags, &caller, &error),
                 &error);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t node, const char *name, const char *value,
                        size_t length, int flags)
{
    set_xattr(request, node, (struct xattr){name, length ? value : "", (uint32_t)length}, flags);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t node, const char *name)
{
    set_xattr(request, node, (struct xattr){.name = name}, 0);
}

const struct fuse_lowlevel_ops mount_operations = {
    .init = on_init,
    .lookup = on_lookup,
    .forget = on_forget,
    .getattr = on_getattr,
    .setattr = on_setattr,
    .readlink = on_readlink,
    .mknod = on_mknod,
    .mkdir = on_mkdir,
    .symlink = on_symlink,
    .link = on_link,
    .unlink = on_unlink,
    .rmdir = on_rmdir,
    .rename = on_rename,
    .open = on_open,
    .create = on_create,
    .read = on_read,
    .write = on_write,
    .fallocate = on_fallocate,
    .lseek = on_lseek,
    .flush = on_flush,
    .release = on_release,
    .fsync = on_fsync,
    .opendir = on_opendir,
    .readdir = on_readdir,
    .readdirplus = on_readdirplus,
    .fsyncdir = on_fsyncdir,
    .statfs = on_statfs,
    .getxattr = on_getxattr,
    .listxattr = on_listxattr,
    .setxattr = on_setxattr,
    .removexattr = on_removexattr,
};
