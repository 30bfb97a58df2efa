/* Owners, modes and extended attributes, between the catalog and the volumes. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/clock.h"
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
    EACH_VOLUME (volume, store) {
        struct tier *storage = volume->storage;
        struct attributes found = {0};
        struct stored stored;
        struct error ignored; /* another disk's trouble is no reason to refuse a write */
        bool described =
            storage->disk && volume->online && !volume->name_task_count &&
            volume_is_awake(volume) &&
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
    } else if (storage->disk || !after.inode.overrides) {
        inode_take_attributes(&after.inode, &attributes,
                              S_ISLNK(after.inode.mode) ? buffer_text(&target) : NULL,
                              &change->more);
        result = change_commit(change, &after, LAZY, error);
    }
    buffer_free(&attributes.xattrs);
    buffer_free(&target);
    return result;
}

/* A new mtime is a new version of the copy, though not of the file. */
static int alter_copy(struct change *change, struct copy *copy, const struct alteration *alteration,
                      struct error *error)
{
    struct volume *disk = &change->store->volumes[copy->volume];
    struct stored stored;
    int found = change_look(change, copy->volume, &stored, error);

    if (found < 0)
        return -1;
    bool writing = index_use(change->store->index, change->held.inode.id) == USE_WRITING;

    if (!found || (!writing && !version_equal(stored.version, copy->version)))
        return error_set(error, ERROR_CHANGED, "%s has changed on tier %s", change->path,
                         disk->name);
    if (disk->storage->disk->alter(disk->storage, change->path, alteration, error) < 0 ||
        (alteration->has_mtime && volume_look(disk, change->path, &stored, error) < 0))
        return volume_failed(disk, error);
    copy->version = stored.version;
    return 0;
}

/* The file system has the last word: it clears set-uid bits, and keeps an ACL and the mode in step.
 */
static int read_back(struct change *change, struct inode *inode, struct attributes *attributes,
                     struct error *error)
{
    struct tier *storage = change->store->volumes[inode->volume].storage;
    struct stored stored;

    return storage->disk->describe(storage, change->path, &stored, attributes, NULL, error);
}

static int alter_record(struct change *change, struct inode *inode,
                        const struct alteration *alteration, struct attributes *attributes,
                        struct error *error)
{
    if (store_attributes(change->store, inode, attributes, error) < 0)
        return -1;
    if (!attributes->known) { /* an object that tierd did not write has the daemon's defaults */
        attributes->known = true;
        attributes->uid = geteuid();
        attributes->gid = getegid();
    }
    attributes_alter(attributes, alteration);
    inode->overrides = true;
    return 0;
}

static int alter_copies(struct change *change, struct copy_set *after,
                        const struct alteration *alteration, struct error *error)
{
    EACH_COPY (copy, after) {
        struct volume *volume = &change->store->volumes[copy->volume];
        bool is_primary = copy->volume == after->inode.volume;
        struct error problem;

        if (volume->storage->disk &&
            alter_copy(change, copy, alteration, is_primary ? error : &problem) == 0)
            continue;
        if (is_primary && volume->storage->disk)
            return -1;
        after->inode.overrides = true;
    }
    return 0;
}

int change_alter(struct change *change, const struct alteration *alteration,
                 enum durability durability, struct error *error)
{
    bool on_disk = change->store->volumes[change->held.inode.volume].storage->disk;
    struct attributes attributes = {0};

    if ((on_disk                        ? change_reconcile(change, NO_VOLUMES, error)
         : change->held.inode.described ? 0
                                        : change_describe(change, NULL, error)) < 0)
        return -1;
    if (!change->held.exists)
        return error_posix(error, ERROR_NOT_FOUND, ENOENT, "there is no file %s", change->path);

    struct copy_set after = change->held;
    struct inode *inode = &after.inode;

    on_disk = change->store->volumes[inode->volume].storage->disk;
    int result = alter_copies(change, &after, alteration, error) < 0 ? -1
                 : on_disk ? read_back(change, inode, &attributes, error)
                           : alter_record(change, inode, alteration, &attributes, error);

    if (result == 0) {
        inode->mtime = alteration->has_mtime ? attributes.mtime : inode->mtime;
        inode->atime = alteration->has_atime ? alteration->atime : inode->atime;
        inode->ctime = clock_wall_nanos();
        inode_take_attributes(inode, &attributes, NULL, &change->more);
        /* Were the new versions lost, the copies would be taken for rivals. */
        result = change_commit(
            change, &after, alteration->has_mtime && after.count > 1 ? DURABLE : durability, error);
    }
    buffer_free(&attributes.xattrs);
    return result;
}

void change_dress_primary(struct change *change)
{
    struct copy_set after = change->held;
    const struct inode *inode = &after.inode;
    struct alteration whole = {true,
                               true,
                               true,
                               true,
                               .uid = inode->uid,
                               .gid = inode->gid,
                               .mode = inode->mode,
                               .mtime = inode->mtime};
    struct attributes attributes = {0};
    struct error error;

    if (!after.exists || !inode->overrides || !inode->owned ||
        !change->store->volumes[inode->volume].storage->disk || store_hands_off(change->store))
        return;
    struct copy *primary = copy_set_find(&after, inode->volume);
    int result = store_attributes(change->store, inode, &attributes, &error);
    struct cursor xattrs = cursor_over(&attributes.xattrs);

    for (struct alteration one = {0}; result == 0 && xattrs_next(&xattrs, &one.xattr);)
        result = alter_copy(change, primary, &one, &error);
    if (result < 0 || alter_copy(change, primary, &whole, &error) < 0 ||
        change_commit(change, &after, DURABLE, &error) < 0)
        log_warning("%s may have its earlier owner and mode: %s", change->path, error.message);
    buffer_free(&attributes.xattrs);
}
