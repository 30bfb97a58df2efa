/* Changes that move no bytes: making a folder, and changing attributes. */
#include <errno.h>
#include <sys/stat.h>

#include "daemon/copies/folders.h"
#include "daemon/namespace/steps.h"

static int make_held(struct store *store, const char *path, const struct guard *guard,
                     struct error *error)
{
    struct path_attrs path_attrs = {0};
    struct inode folder;
    bool exists = tree_look(store, path, &folder);

    if (guard_check(store, guard, exists ? &folder : NULL, path, REACH_BINDING, error) < 0)
        return -1;
    if (exists)
        return error_posix(error, ERROR_EXISTS, EEXIST, "/%s exists already", path);
    bool made = tree_require_parent(store, path, error) == 0 &&
                store_inherit(store, path, NULL, S_IFDIR | ACCESSPERMS, &path_attrs, error) == 0 &&
                folders_make(store, path, &path_attrs, ORIGIN_REQUEST, &folder, error) == 0;

    path_attrs_free(&path_attrs);
    return made ? 0 : -1;
}

int tree_make_folder(struct store *store, const char *path, const struct guard *guard,
                     struct error *error)
{
    struct path_lock lock;

    if (store_lock(store, &lock, path, NULL, error) < 0)
        return -1;
    int result = make_held(store, path, guard, error);

    locks_release(&store->locks, &lock);
    return result;
}

int tree_alter(struct store *store, const char *path, const struct alteration *alteration,
               const struct guard *guard, struct error *error)
{
    struct change change;
    struct inode inode;
    int result = -1;

    if (change_begin(&change, store, path, error) < 0)
        return -1;
    if (tree_require(store, path, &inode, error) == 0 &&
        guard_check(store, guard, &inode, path, REACH_ITSELF, error) == 0)
        result = S_ISDIR(inode.mode) ? folders_alter(store, path, alteration, ORIGIN_REQUEST, error)
                                     : change_alter(&change, alteration, ORIGIN_REQUEST, error);
    change_end(&change);
    return result;
}
