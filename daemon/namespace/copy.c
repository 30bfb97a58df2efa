/* A copy is a download into an upload, file by file, so it is as safe as a client's write. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/copies/download.h"
#include "daemon/copies/folders.h"
#include "daemon/namespace/steps.h"
#include "daemon/namespace/upload.h"

#define PIECE (1 << 20)

struct copying {
    struct store *store;
    const struct transfer *transfer;
    struct guard guard; /* for each write: the request's tokens, and its conditions judged anew */
};

static int pour(struct store *store, struct download *download, struct upload *upload,
                struct error *error)
{
    uint64_t size = download_file(download)->version.size;
    char *piece = xmalloc_pages(MIN_OF(size, PIECE));
    int result = 0;

    for (uint64_t at = 0; result == 0 && at < size; at += PIECE) {
        size_t length = MIN_OF(size - at, PIECE);

        if (store_require_running(store, error) < 0 ||
            download_read(download, piece, length, at, at + length == size, error) < 0 ||
            upload_write(upload, piece, length, error) < 0)
            result = -1;
    }
    free(piece);
    return result;
}

static bool may_write(void *context, const struct inode *target)
{
    const struct copying *copying = context;
    const struct transfer *transfer = copying->transfer;
    const struct guard *guard = transfer->guard;
    struct inode source;
    bool exists = tree_look(copying->store, transfer->from, &source);

    /* A condition on a folder's copy would be undone by the copy's own first write. */
    return (!target || transfer->overwrite) &&
           (!guard || !guard->holds || (exists && S_ISDIR(source.mode)) ||
            guard->holds(guard->context, exists ? &source : NULL));
}

static int copy_file(struct copying *copying, const char *from, const char *to, struct error *error)
{
    struct store *store = copying->store;
    struct download *download = download_open(store, from, clock_steady(), error);
    struct inode file;
    bool created;

    if (!download)
        return -1;
    struct upload *upload = upload_new(
        store, to,
        (struct upload_terms){.size = download_file(download)->version.size, .needs_parent = true},
        error);

    if (upload)
        upload_copy_properties(upload, download_file(download));
    bool copied =
        upload && pour(store, download, upload, error) == 0 &&
        upload_finish(upload,
                      copying->transfer->guard || !copying->transfer->overwrite ? &copying->guard
                                                                                : NULL,
                      &file, &created, error) == 0;

    if (upload)
        upload_close(upload);
    download_close(download);
    return copied ? 0 : -1;
}

static int make_like(struct store *store, const struct inode *original, const char *path,
                     struct error *error)
{
    struct path_attrs path_attrs = {0};
    struct edits edits = {0};
    struct inode folder;
    bool made = tree_require_parent(store, path, error) == 0 &&
                store_inherit(store, path, NULL, S_IFDIR | ACCESSPERMS, &path_attrs, error) == 0 &&
                folders_make(store, path, &path_attrs, ORIGIN_REQUEST, &folder, error) == 0;

    if (made)
        edits_add(&edits, EDIT_PROPERTIES, folder.id, NULL, NULL)->parent = original->id;
    made = made && store_commit(store, &edits, DURABLE, error) == 0;
    edits_free(&edits);
    path_attrs_free(&path_attrs);
    return made ? 0 : -1;
}

static bool note_name(void *names, const char *name, const struct inode *inode)
{
    if (S_ISREG(inode->mode) || S_ISDIR(inode->mode))
        paths_add(names, name);
    return true;
}

static int make_member(struct copying *copying, const struct inode *original, const char *path,
                       struct error *error)
{
    struct store *store = copying->store;
    struct path_lock lock;

    if (store_lock(store, &lock, path, NULL, error) < 0)
        return -1;
    int result = tree_look(store, path, NULL) ? 0
                 : guard_check(store, copying->transfer->guard ? &copying->guard : NULL, NULL, path,
                               REACH_BINDING, error) < 0
                     ? -1
                     : make_like(store, original, path, error);

    locks_release(&store->locks, &lock);
    return result;
}

static int copy_members(struct copying *copying, const char *from, const char *to,
                        struct error *error)
{
    struct store *store = copying->store;
    struct paths names = {0};
    int result = 0;

    index_each_child(store->index, index_find_folder(store->index, from, NULL), note_name, &names);
    EACH_PATH (name, &names) {
        char *source = xasprintf("%s/%s", from, name), *target = xasprintf("%s/%s", to, name);
        struct inode inode;

        if (result < 0 || store_require_running(store, error) < 0 || path_check(target, error) < 0)
            result = -1;
        else if (tree_look(store, source, &inode) && !S_ISDIR(inode.mode))
            result = copy_file(copying, source, target, error);
        else if (index_find_folder(store->index, source, &inode) != NO_INODE)
            result = make_member(copying, &inode, target, error) < 0
                         ? -1
                         : copy_members(copying, source, target, error);
        free(source);
        free(target);
    }
    paths_free(&names);
    return result;
}

static int check_member(void *context, const char *path, const struct inode *inode,
                        struct error *error)
{
    const struct copying *copying = context;
    char *renamed =
        xasprintf("%s%s", copying->transfer->to, path + strlen(copying->transfer->from));
    int result = path_check(renamed, error);

    free(renamed);
    return result < 0 ||
                   (S_ISREG(inode->mode) && store_serving_volume(copying->store, inode, error) < 0)
               ? error_wrap(error, "%s", path)
               : 0;
}

/* One file replaces another atomically. Anything else in the way goes first. */
static int prepare(struct copying *copying, struct transfer *transfer, struct inode *source,
                   struct error *error)
{
    struct store *store = copying->store;
    struct inode target;

    if (tree_check_transfer(store, transfer, false, source, &target, error) < 0 ||
        check_member(copying, transfer->from, source, error) < 0 ||
        (S_ISDIR(source->mode) && !transfer->shallow &&
         index_walk(store->index, transfer->from, check_member, copying, error) < 0))
        return -1;
    if (!transfer->created && (S_ISDIR(source->mode) || !S_ISREG(target.mode)) &&
        tree_delete_held(store, transfer->to, error) < 0)
        return -1;
    return S_ISDIR(source->mode) ? make_like(store, source, transfer->to, error) : 0;
}

int tree_copy(struct store *store, struct transfer *transfer, struct error *error)
{
    struct copying copying = {store, transfer, {.holds = may_write, .context = &copying}};
    struct path_lock lock;
    struct inode source;

    if (transfer->guard)
        copying.guard.tokens = transfer->guard->tokens;
    if (store_lock(store, &lock, transfer->to, NULL, error) < 0)
        return -1;
    int result = prepare(&copying, transfer, &source, error);

    locks_release(&store->locks, &lock);
    if (result < 0 || (S_ISDIR(source.mode) && transfer->shallow))
        return result;
    return (S_ISDIR(source.mode) ? copy_members : copy_file)(&copying, transfer->from, transfer->to,
                                                             error);
}
