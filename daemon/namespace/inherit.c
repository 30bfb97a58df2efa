/* What an upload inherits: from the file that it replaces, or else from the folder that it joins.
 */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/hurry.h"
#include "common/base/memory.h"
#include "daemon/namespace/steps.h"

#define TRIES 3

static int read_path_attrs(struct store *store, const struct inode *file, const char *path,
                           struct path_attrs *path_attrs, struct error *error)
{
    int position = store_serving_volume(store, file, error);
    struct buffer place = {0};

    if (position < 0)
        return -1;
    struct volume *volume = &store->volumes[position];

    if (file->described && (volume->is_bucket || file->overrides || !volume_is_prompt(volume)))
        return store_attributes(store, file, &path_attrs->file, error);
    HURRY_IF(file->described);
    struct reader *reader =
        volume_locate(volume, file, path, &place, error) < 0
            ? NULL
            : volume->storage->ops->open(volume->storage, place.data, READ_SERVE, error);
    int result = reader ? reader->ops->describe(reader, path_attrs, error) : -1;

    if (reader)
        reader->ops->close(reader);
    buffer_free(&place);
    if (result < 0 && error->code == ERROR_UNAVAILABLE && file->described)
        return store_attributes(store, file, &path_attrs->file, error);
    xattrs_set(&path_attrs->file.xattrs, (struct xattr){.name = LINKS_XATTR});
    return result < 0 ? volume_failed(volume, error) : 0;
}

/* Returns 1 if there is such a file, 0 if not, or -1. */
static int describe(struct store *store, const char *path, struct path_attrs *path_attrs,
                    struct error *error)
{
    struct inode file;

    for (int tries = 0; tries < TRIES && index_find_file(store->index, path, &file) != NO_INODE;
         tries++) {
        if (read_path_attrs(store, &file, path, path_attrs, error) == 0)
            return 1;
        path_attrs_free(path_attrs);
        if (error->code != ERROR_NOT_FOUND &&
            error->code != ERROR_CHANGED) /* or it has just moved */
            return -1;
    }
    return 0;
}

static int take_first_file(void *neighbour, const char *path, const struct inode *inode,
                           struct error *error)
{
    (void)error;
    if (S_ISREG(inode->mode))
        buffer_add_text(neighbour, path);
    return S_ISREG(inode->mode);
}

/* A folder that is only on other hosts, or in a bucket, is known by the files that are in it. */
static void ask_neighbour(struct store *store, const char *path, struct path_attrs *path_attrs)
{
    struct buffer neighbour = {0};
    struct path_attrs theirs = {0};
    struct error ignored; /* another tier's outage is no reason to refuse a new file */
    char *folder = xstrdup(path);
    size_t depth = path_attrs->parent_count;
    struct inode inode = {.owned = true};
    HURRY;

    for (; depth > 0; depth--) {
        *strrchr(folder, '/') = '\0';
        if (index_find_folder(store->index, folder, &inode) != NO_INODE)
            break;
    }
    if (depth && !inode.owned && !path_attrs->parents[depth - 1].known &&
        index_walk(store->index, folder, take_first_file, &neighbour, &ignored) > 0 &&
        describe(store, neighbour.data, &theirs, &ignored) > 0) {
        for (size_t i = 0; i < depth && i < theirs.parent_count; i++) {
            if (!path_attrs->parents[i].known)
                attributes_move(&path_attrs->parents[i], &theirs.parents[i]);
        }
    }
    path_attrs_free(&theirs);
    buffer_free(&neighbour);
    free(folder);
}

int tree_inherit(struct store *store, const char *path, struct path_attrs *path_attrs,
                 struct error *error)
{
    struct path_attrs old = {0};
    int found = store_inherit(store, path, NULL, S_IFREG | DEFFILEMODE, path_attrs, error) < 0
                    ? -1
                    : describe(store, path, &old, error);

    if (found > 0 && old.file.known) {
        attributes_move(&path_attrs->file, &old.file);
        path_attrs->file.far_mtime = (struct timespec){0};
        /* A client's bytes must not run with the old owner's rights. */
        path_attrs->file.mode &= ~(uint32_t)(S_ISUID | S_ISGID);
    }
    if (found >= 0)
        ask_neighbour(store, path, path_attrs);
    path_attrs_free(&old);
    return found < 0 ? -1 : 0;
}
