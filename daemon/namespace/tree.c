/* Looking at the tree, and the checks that its changes share. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/namespace/steps.h"

bool tree_look(struct store *store, const char *path, struct inode *inode)
{
    return index_find(store->index, path, inode) != NO_INODE;
}

int tree_require(struct store *store, const char *path, struct inode *inode, struct error *error)
{
    return tree_look(store, path, inode)
               ? 0
               : error_posix(error, ERROR_NOT_FOUND, ENOENT, "there is no file or folder %s", path);
}

int tree_require_parent(struct store *store, const char *path, struct error *error)
{
    if (index_find_parent(store->index, path, NULL) != NO_INODE)
        return 0;
    return error_posix(error, ERROR_EXISTS, ENOENT, "there is no folder %.*s; make it first",
                       (int)(path_name(path) - path - 1), path);
}

int tree_check_above(struct store *store, const char *path, struct error *error)
{
    char *folder = xstrdup(path);
    int result = 0;

    for (char *slash; result == 0 && (slash = strrchr(folder, '/'));) {
        struct inode inode;

        *slash = '\0';
        if (tree_look(store, folder, &inode) && !S_ISDIR(inode.mode))
            result = error_posix(error, ERROR_EXISTS, ENOTDIR,
                                 "%s is a file, so it cannot be a folder too", folder);
    }
    free(folder);
    return result;
}

static int check_like_kinds(struct store *store, const char *to, const struct inode *source,
                            const struct inode *target, struct error *error)
{
    if (S_ISDIR(source->mode) != S_ISDIR(target->mode))
        return error_posix(error, ERROR_EXISTS, S_ISDIR(target->mode) ? EISDIR : ENOTDIR,
                           "%s is %s folder", to, S_ISDIR(target->mode) ? "a" : "no");
    if (S_ISDIR(target->mode) && !index_is_empty(store->index, target->id))
        return error_posix(error, ERROR_EXISTS, ENOTEMPTY, "the folder %s is not empty", to);
    return 0;
}

int tree_check_transfer(struct store *store, struct transfer *transfer, bool moving,
                        struct inode *source, struct inode *target, struct error *error)
{
    const char *from = transfer->from, *to = transfer->to;

    if (path_within(from, to) || path_within(to, from))
        return error_posix(error, ERROR_INVALID,
                           path_within(to, from) || transfer->exchange ? EINVAL : ENOTEMPTY,
                           "/%s and /%s overlap; choose another name", from, to);
    if (tree_require(store, from, source, error) < 0 ||
        (transfer->exchange && tree_require(store, to, target, error) < 0))
        return -1;
    transfer->created = !tree_look(store, to, target);
    if ((moving && guard_check(store, transfer->guard, source, from, REACH_BINDING, error) < 0) ||
        guard_check(store, transfer->guard, source, to,
                    !transfer->created && S_ISREG(target->mode) ? REACH_ITSELF : REACH_BINDING,
                    error) < 0 ||
        tree_require_parent(store, to, error) < 0)
        return -1;
    if (transfer->created || transfer->exchange)
        return 0;
    if (!transfer->overwrite)
        return error_posix(error, ERROR_CHANGED, EEXIST, "%s exists, and is not to be overwritten",
                           to);
    return transfer->posix ? check_like_kinds(store, to, source, target, error) : 0;
}

int tree_snapshot_catalog(struct store *store, struct error *error)
{
    return catalog_snapshot(store->catalog, error);
}
