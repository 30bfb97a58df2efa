/* Owners, modes and extended attributes, between the catalog and the volumes. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/copies/change.h"
#include "daemon/copies/tasks.h"

int store_attributes(struct store *store, const struct inode *inode, struct attributes *attributes,
                     struct error *error)
{
    attributes_move(attributes,
                    &(struct attributes){inode->owned, inode->uid, inode->gid,
                                         inode->mode & ALLPERMS, .mtime = inode->mtime});
    return inode->has_xattrs ? catalog_load_description(store->catalog, inode->id,
                                                        &attributes->xattrs, NULL, error)
                             : 0;
}

/* What users see of a folder is its directory on the fastest disk that has one. */
static bool describe_from_disk(struct store *store, const char *folder,
                               struct attributes *attributes)
{
    HURRY;

    EACH_VOLUME (volume, store) {
        struct tier *storage = volume->storage;
        struct attributes found = {0};
        struct stored stored;
        struct error ignored; /* another disk's trouble is no reason to refuse a write */
        bool described =
            storage->disk && !volume->name_task_count && volume_is_prompt(volume) &&
            storage->disk->describe(storage, folder, &stored, &found, NULL, &ignored) == 0 &&
            S_ISDIR(stored.mode);

        if (described)
            attributes_move(attributes, &found);
        buffer_free(&found.xattrs);
        if (described)
            return true;
    }
    return false;
}

/* Returns 1 if there is such a folder, 0 if not, or -1. With `afresh`, the disks are asked. */
static int describe_folder(struct store *store, const char *path, bool afresh,
                           struct attributes *attributes, struct error *error)
{
    struct inode folder;

    if (index_find_folder(store->index, path, &folder) == NO_INODE)
        return afresh && describe_from_disk(store, path, attributes);
    if (afresh && !folder.overrides && describe_from_disk(store, path, attributes))
        return 1;
    return folder.owned && store_attributes(store, &folder, attributes, error) < 0 ? -1 : 1;
}

static void fit_parents(struct path_attrs *path_attrs, const char *path)
{
    struct path_attrs fitted = {.parent_count = path_depth(path)};

    if (path_attrs->parent_count == fitted.parent_count)
        return;
    fitted.parents = xcalloc(fitted.parent_count, sizeof(*fitted.parents));
    attributes_move(&fitted.file, &path_attrs->file);
    path_attrs_free(path_attrs);
    *path_attrs = fitted;
}

int store_trace_parents(struct store *store, const char *path, struct path_attrs *path_attrs,
                        struct error *error)
{
    char *folder = xstrdup(path);
    int result = 0;

    fit_parents(path_attrs, path);
    path_attrs->edition = store->folder_edition;
    for (size_t depth = path_attrs->parent_count; result >= 0 && depth-- > 0;) {
        *strrchr(folder, '/') = '\0';
        result = describe_folder(store, folder, false, &path_attrs->parents[depth], error);
    }
    free(folder);
    return result < 0 ? -1 : 0;
}

/* A client over HTTP has no user of this host, so what it makes belongs to the folder's owner. */
static struct attributes inherit(struct store *store, const struct attributes *folder,
                                 const struct maker *maker, uint32_t mode)
{
    struct maker stand_in = {folder->uid, folder->gid, store->umask};
    struct attributes made = {0};

    if (folder->mode & S_ISVTX)
        stand_in = (struct maker){geteuid(), getegid(), store->umask};
    if (maker || folder->known)
        made = attributes_inherit(folder, maker ? *maker : stand_in, mode);
    made.mtime = clock_wall_nanos();
    return made;
}

int store_inherit(struct store *store, const char *path, const struct maker *maker, uint32_t mode,
                  struct path_attrs *path_attrs, struct error *error)
{
    struct attributes root = {0}, *above = &root;
    const char *end = path;
    int found = describe_folder(store, "", !maker, &root, error);

    fit_parents(path_attrs, path);
    path_attrs->edition = store->folder_edition;
    for (size_t depth = 0; found >= 0 && depth < path_attrs->parent_count; depth++, end++) {
        struct attributes *attributes = &path_attrs->parents[depth];

        end = strchr(end, '/');
        char *folder = xstrndup(path, (size_t)(end - path));

        found = found ? describe_folder(store, folder, !maker, attributes, error) : 0;
        if (!found) {
            struct attributes made = inherit(store, above, maker, S_IFDIR | ACCESSPERMS);

            attributes_move(attributes, &made);
        }
        above = attributes;
        free(folder);
    }
    struct attributes made = inherit(store, above, maker, mode);

    attributes_move(&path_attrs->file, &made);
    buffer_free(&root.xattrs);
    return found < 0 ? -1 : 0;
}

void inode_take_attributes(struct inode *inode, const struct attributes *attributes,
                           const char *target, struct edits *edits)
{
    if (attributes->known) {
        inode->uid = attributes->uid;
        inode->gid = attributes->gid;
        inode->mode = (inode->mode & S_IFMT) | (attributes->mode & ALLPERMS);
        inode->owned = true;
    }
    edits_describe(edits, inode, &attributes->xattrs, target);
}

static int describe_object(struct change *change, struct attributes *attributes,
                           struct error *error)
{
    struct volume *volume = &change->store->volumes[change->held.inode.volume];
    struct path_attrs path_attrs = {0};
    struct buffer place = {0};
    struct reader *reader =
        change_locate(change, volume->position, &place, error) < 0
            ? NULL
            : volume->storage->ops->open(volume->storage, place.data, READ_SERVE, error);
    int result = reader ? reader->ops->describe(reader, &path_attrs, error) : -1;

    if (reader)
        reader->ops->close(reader);
    attributes_move(attributes, &path_attrs.file);
    path_attrs_free(&path_attrs);
    buffer_free(&place);
    return result;
}

static void take_links(struct buffer *xattrs, struct paths *links)
{
    struct xattr names = xattrs_find(xattrs, LINKS_XATTR);
    struct cursor cursor = {names.value, names.length, false};
    struct error invalid;

    while (links && cursor.left && !cursor.overrun) {
        const char *name = cursor_string(&cursor);

        if (path_check(name, &invalid) == 0)
            paths_add(links, name);
    }
    if (names.value)
        xattrs_set(xattrs, (struct xattr){.name = LINKS_XATTR});
}

int change_describe(struct change *change, struct paths *links, struct error *error)
{
    struct copy_set after = change->held;
    struct volume *volume = &change->store->volumes[after.inode.volume];
    struct tier *storage = volume->storage;
    struct attributes attributes = {0};
    struct buffer target = {0};
    struct stored stored;
    int result = volume_require_online(volume, error);

    if (result == 0 && storage->disk)
        result = tasks_flush(volume, change->path, error) < 0
                     ? -1
                     : storage->disk->describe(storage, change->path, &stored, &attributes, &target,
                                               error);
    else if (result == 0)
        result = describe_object(change, &attributes, error);
    take_links(&attributes.xattrs, links);
    if (result < 0) {
        volume_failed(volume, error);
    } else if (storage->disk ? !after.inode.ahead : !after.inode.overrides) {
        inode_take_attributes(&after.inode, &attributes,
                              S_ISLNK(after.inode.mode) ? buffer_text(&target) : NULL,
                              &change->more);
        change->more.is_accomplished = true;
        result = change_commit(change, &after, LAZY, error);
    }
    buffer_free(&attributes.xattrs);
    buffer_free(&target);
    return result;
}
