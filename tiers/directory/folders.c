/* Making and removing folders. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "tiers/directory/directory.h"

char *directory_stage_name(struct directory *directory)
{
    return xasprintf(STAGING "/%s-%ju.stage", directory->run, (uintmax_t)directory->stages_made++);
}

static int dress_and_place(const struct directory *directory, const char *staged, int parent,
                           const char *name, const struct attributes *attributes, bool faithful,
                           struct error *error)
{
    int root = directory->root;
    SCOPED int fd = open_folder(root, staged);

    if (fd < 0)
        return error_errno(error, "cannot open it");
    /* The catalog keeps what does not fit. The folder must not bar its files from the disk. */
    if (attributes_apply_on(directory, fd, attributes,
                            APPLY_WHAT_FITS | (faithful ? APPLY_FAITHFULLY : 0), error) < 0)
        return -1;
    if (fsync(fd) < 0 || rename_no_replace(root, staged, parent, name) < 0)
        return error_errno(error, "cannot put it in place");
    return 0;
}

/* Built aside, so that a crash cannot leave a folder in the tree with the wrong owner or mode. */
static int make_like(struct directory *directory, int parent, const char *name,
                     const struct attributes *attributes, bool faithful, struct error *error)
{
    char *staged = directory_stage_name(directory);
    int result = mkdirat(directory->root, staged, 0700);

    if (result < 0)
        error_errno(error, "cannot make it");
    else
        result = dress_and_place(directory, staged, parent, name, attributes, faithful, error);
    if (result < 0)
        unlinkat(directory->root, staged, AT_REMOVEDIR); /* or else the next sweep does */
    free(staged);
    return result;
}

int directory_try_parents(struct directory *directory, const struct stage_plan *plan, size_t depth,
                          struct error *error)
{
    int result = 0;

    for (; result == 0 && depth < plan->path_attrs->parent_count; depth++) {
        const struct attributes *attributes = &plan->path_attrs->parents[depth];
        char *staged = directory_stage_name(directory);
        SCOPED int fd = attributes->known && mkdirat(directory->root, staged, 0700) == 0
                            ? open_folder(directory->root, staged)
                            : -1;

        if (fd >= 0 && attributes_apply_on(directory, fd, attributes,
                                           APPLY_WHAT_FITS | APPLY_FAITHFULLY, error) < 0)
            result = error_wrap(error, "a folder above it on tier %s", directory->tier.name);
        unlinkat(directory->root, staged, AT_REMOVEDIR); /* or else the next sweep does */
        free(staged);
    }
    return result;
}

static int make_folder(struct directory *directory, int parent, const char *name,
                       const struct stage_plan *plan, size_t depth, struct error *error)
{
    const struct path_attrs *path_attrs = plan->path_attrs;
    struct stat before;

    if (fstat(parent, &before) < 0)
        return error_errno(error, "cannot read its parent");
    if (depth < path_attrs->parent_count && path_attrs->parents[depth].known) {
        if (make_like(directory, parent, name, &path_attrs->parents[depth], plan->faithful, error) <
            0)
            return -1;
    } else if (mkdirat(parent, name, 0777) < 0) {
        return error_errno(error, "cannot make it");
    }
    if (plan->faithful)
        restore_mtime(parent, &before);
    if (directory_sync(directory, parent) == 0)
        return 0;
    error_errno(error, "cannot sync its parent");
    unlinkat(parent, name, AT_REMOVEDIR); /* the next write must not take it for durable */
    return -1;
}

static int descend(struct directory *directory, int parent, const char *name,
                   const struct stage_plan *plan, size_t depth, struct error *error)
{
    int fd = open_folder(parent, name);

    if (fd < 0 && errno == ENOENT) {
        if (make_folder(directory, parent, name, plan, depth, error) < 0)
            return error_wrap(error, "folder %s on tier %s", name, directory->tier.name);
        fd = open_folder(parent, name);
    }
    if (fd < 0 && (errno == ENOTDIR || errno == ELOOP))
        return error_set(error, ERROR_EXISTS, "%s on tier %s is not a folder", name,
                         directory->tier.name);
    return fd < 0 ? directory_fail(directory, "open the folder of", plan->path, error) : fd;
}

int directory_make_parents(struct directory *directory, const struct stage_plan *plan,
                           struct error *error)
{
    int folder = directory_resolve_parent(directory, plan->path);
    const char *rest = plan->path;

    if (folder >= 0)
        return folder;
    if (file_system_count_parents(directory, plan->path, error) < 0)
        return -1;
    folder = open_folder(directory->root, ".");
    if (folder < 0)
        return directory_fail(directory, "open the root for", plan->path, error);
    for (size_t depth = 0; folder >= 0 && strchr(rest, '/'); depth++) {
        size_t length = strcspn(rest, "/");
        char *name = xstrndup(rest, length);
        SCOPED int parent = folder;

        folder = descend(directory, parent, name, plan, depth, error);
        free(name);
        rest += length + 1;
    }
    return folder;
}

/* FUSE still deletes it at the last close. NFS refuses with EBUSY for as long as it is open. */
static int evict_remnant(const struct directory *directory, int folder, const char *name)
{
    char unique[17], place[sizeof(PRIVATE_FOLDER "/deleted-") + sizeof(unique)];

    random_hex(unique, sizeof(unique) - 1);
    snprintf(place, sizeof(place), PRIVATE_FOLDER "/deleted-%s", unique);
    return renameat(folder, name, directory->root, place) < 0 && errno != ENOENT ? -1 : 0;
}

/* With `evicting`, what is left of deleted files gives way too. */
static int remove_folders(const struct directory *evicting, int parent, const char *name,
                          unsigned depth)
{
    errno = ENOTEMPTY; /* if it is too deep to tell */

    SCOPED int fd = depth < PATH_MAX_DEPTH ? open_folder(parent, name) : -1;
    DIR *listing = fd < 0 ? NULL : fdopendir(fd);
    int result = 0;

    if (!listing && errno == ENOTDIR && evicting && file_system_is_remnant(name))
        return evict_remnant(evicting, parent, name);
    if (!listing)
        return -1;
    fd_take(&fd);
    for (const struct dirent *entry; result == 0 && (entry = readdir(listing));) {
        if (!path_is_dots(entry->d_name))
            result = remove_folders(evicting, dirfd(listing), entry->d_name, depth + 1);
    }
    closedir(listing);
    return result < 0 ? -1 : unlinkat(parent, name, AT_REMOVEDIR);
}

int remove_empty_tree(int parent, const char *name)
{
    return remove_folders(NULL, parent, name, 0);
}

static int make_path(struct directory *directory, const char *path, struct error *error)
{
    char *inside = xasprintf("%s/.", path);
    struct path_attrs defaults = {0};
    struct stage_plan plan = {.path = inside, .path_attrs = &defaults};

    mutex_lock(&directory->naming);
    SCOPED int folder = directory_make_parents(directory, &plan, error);
    mutex_unlock(&directory->naming);
    free(inside);
    return folder < 0 ? -1 : 0;
}

static int remove_path(struct directory *directory, const char *path, struct error *error)
{
    SCOPED int parent = directory_resolve_parent(directory, path);
    int result = -1;

    if (parent >= 0) {
        mutex_lock(&directory->naming);
        result = remove_folders(directory->tier.hides_writers ? directory : NULL, parent,
                                path_name(path), 0);
        mutex_unlock(&directory->naming);
    }
    if (result == 0 ? directory_sync(directory, parent) == 0 : errno == ENOTEMPTY)
        return 0;
    directory_fail(directory, "remove the folder", path, error);
    return error->code == ERROR_NOT_FOUND ? 0 : -1; /* also if it met something that is no folder */
}

int directory_folder(struct tier *tier, const char *path, enum folder_action action,
                     struct error *error)
{
    struct directory *directory = directory_of(tier);

    if (directory_present(directory, error) < 0)
        return -1;
    if (action != FOLDER_FIND)
        return (action == FOLDER_MAKE ? make_path : remove_path)(directory, path, error);

    SCOPED int fd = directory_resolve(directory, path, O_PATH | O_DIRECTORY);

    return fd < 0 ? directory_fail(directory, "find the folder", path, error) : 0;
}
