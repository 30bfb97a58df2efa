/*
 * Making files, folders, symlinks and special files: choosing the disk, and opening what is made.
 */
#include <errno.h>
#include <fcntl.h>

#include "common/base/files.h"
#include "common/base/hurry.h"
#include "common/base/step.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/tasks.h"
#include "daemon/namespace/names.h"
#include "daemon/posix/posix_state.h"

/* A disk with less room than this is passed over. */
#define FIRST_BYTES 4096

struct making {
    struct posix *posix;
    const struct creation *creation;
    const struct caller *caller;
    struct disk_request request;
    struct volume *disk;
    struct change change;
    struct path_attrs path_attrs;
    int fd;
    struct open_file *file;
};

static int make_node(struct making *making, struct inode *inode, struct error *error)
{
    struct change *change = &making->change;
    const struct creation *creation = making->creation;
    struct node_plan plan = {{change->path, .path_attrs = &making->path_attrs},
                             creation->mode & S_IFMT,
                             creation->device,
                             creation->target,
                             .is_new = S_ISREG(creation->mode)};
    bool replaces = (creation->flags & (O_TRUNC | O_EXCL)) == O_TRUNC;

    if (!making->disk)
        return folders_make(change->store, change->path, &making->path_attrs, ORIGIN_MOUNT, inode,
                            error);
    /* What another program has put there, the kernel finds when it looks again. */
    if (name_create(change, making->disk, &plan, replaces, ORIGIN_MOUNT, &making->fd, error) < 0) {
        name_require_free(change->store, change->path, error);
        return -1;
    }
    *inode = change->held.inode;
    return 0;
}

static void open_made(struct making *making, struct entry *entry, struct opening *opening)
{
    struct open_file *file = making->file;

    mutex_lock(&file->mutex);
    file->placed = making->request.placed;
    file_open_new(file, making->disk, fd_take(&making->fd), making->creation->flags, making->caller,
                  opening);
    mutex_unlock(&file->mutex);
    entry->changing = opening->backing && (making->creation->flags & O_ACCMODE) == O_RDWR;
}

static int make_held(struct making *making, struct entry *entry, struct opening *opening,
                     struct error *error)
{
    struct store *store = making->posix->store;
    const char *path = making->change.path;
    struct inode inode;

    if (name_require_free(store, path, error) < 0 ||
        store_inherit(store, path, &making->caller->maker, making->creation->mode,
                      &making->path_attrs, error) < 0)
        return -1;
    if (!S_ISREG(making->creation->mode))
        making->path_attrs.file.mtime = posix_now(making->posix);
    *making->caller->memo = true;
    if (make_node(making, &inode, error) < 0)
        return -1;
    if (!vnode_enter(making->posix, vnode_of(&inode), entry))
        return vnode_stale(error);
    entry->changing = false;
    /* The file's mutex comes after the path is released. This keeps movers off until then. */
    if (opening) {
        making->file = file_get(making->posix, entry->node, true);
        index_set_use(store->index, inode.id, inode.incarnation, USE_WRITING, inode.volume);
    }
    return 0;
}

static int make_once(struct making *making, struct name name, struct entry *entry,
                     struct opening *opening, struct error *error)
{
    int result = name_begin_change(making->posix, name, &making->change, error);

    if (result == 0) {
        result = make_held(making, entry, opening, error);
        change_end(&making->change);
    }
    if (result == 0 && opening)
        open_made(making, entry, opening);
    close_quietly(&making->fd);
    making->fd = -1;
    path_attrs_free(&making->path_attrs);
    making->path_attrs = (struct path_attrs){0};
    return result;
}

/* The kernel keeps the folder locked meanwhile, so at first each disk gets only a moment. */
static int make_on_a_disk(struct making *making, struct name name, struct entry *entry,
                          struct opening *opening, struct error *error)
{
    struct disk_request *request = &making->request;
    struct volume_set slow = NO_VOLUMES;

    for (bool is_patient = false;;) {
        request->reserved = 0;
        making->disk = room_on_a_disk(making->posix, request, error);
        if (!making->disk && !volumes_any(slow))
            return -1;
        if (!making->disk) {
            request->avoid = volumes_minus(request->avoid, slow);
            slow = NO_VOLUMES;
            is_patient = true;
            continue;
        }
        HURRY_IF(!is_patient && volume_is_warm(making->disk));

        int result = make_once(making, name, entry, opening, error);

        volume_release(making->disk, request->reserved);
        if (result == 0 || (error->code != ERROR_OFFLINE && !is_postponement(error)))
            return result;
        request->avoid = volumes_with(request->avoid, making->disk->position);
        if (!is_patient && error->code == ERROR_UNAVAILABLE)
            slow = volumes_with(slow, making->disk->position);
    }
}

/* Returns 1 if the last daemon made it for this very call, 0 if not, or -1. */
static int find_made(struct making *making, struct name name, struct entry *entry,
                     struct opening *opening, struct error *error)
{
    struct posix *posix = making->posix;
    int found =
        *making->caller->memo ? posix_look_up(posix, name.folder, name.text, entry, error) : 0;

    if (found <= 0)
        return found;
    if ((entry->status.st_mode ^ making->creation->mode) & S_IFMT)
        found = 0;
    else if (opening && posix_open(posix, entry->node, making->creation->flags & ~O_TRUNC,
                                   making->caller, opening, error) < 0)
        found = -1;
    if (found > 0)
        entry->changing = opening != NULL;
    else
        posix_forget(posix, entry->node, 1);
    return found;
}

int posix_make(struct posix *posix, struct name name, const struct creation *creation,
               const struct caller *caller, struct entry *entry, struct opening *opening,
               struct error *error)
{
    struct making making = {posix, creation, caller, .fd = -1};
    struct buffer path = {0};
    int found = find_made(&making, name, entry, opening, error);

    if (found)
        return found < 0 ? -1 : 0;
    if (catalog_require_writable(posix->store->catalog, error) < 0)
        return -1;
    if (S_ISDIR(creation->mode))
        return make_once(&making, name, entry, NULL, error);

    int result = name_path(posix, name, &path, error);

    making.request = (struct disk_request){path.data, SIZE_UNKNOWN, .bytes = FIRST_BYTES};
    if (result == 0)
        result = make_on_a_disk(&making, name, entry, opening, error);
    buffer_free(&path);
    return result;
}
