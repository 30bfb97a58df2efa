#include "daemon/namespace/inherit.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "common/base/memory.h"
#include "common/base/path.h"

#define TRIES 3

/* Leaves `lineage` empty if the file is gone. */
static int describe(struct store *store, const char *path, struct lineage *lineage,
                    struct error *error)
{
    struct file file;

    for (int try = 0; try < TRIES && index_find(store->index, path, &file) != NAME_NONE; try++) {
        struct site *site = &store->sites[file.tier];

        if (site_require_online(site, error) < 0)
            return -1;

        struct reader *reader = site->tier->ops->open(site->tier, path, READ_SERVE, error);
        int result = reader ? reader->ops->describe(reader, lineage, error) : -1;

        if (reader)
            reader->ops->close(reader);
        if (result == 0)
            return 0;
        lineage_free(lineage);
        if (error->code != ERROR_NOT_FOUND && error->code != ERROR_CHANGED) /* it has just moved */
            return site_failed(site, error);
    }
    return 0;
}

static bool has_folder(struct site *site, const char *folder)
{
    struct stored stored;
    struct error error;

    return site->tier->ops->stat(site->tier, folder, &stored, &error) < 0 &&
           error.code == ERROR_EXISTS;
}

/* Finds a file below the deepest folder of `path` that `site` lacks, and says how deep that is. */
static int find_neighbour(struct site *site, const char *path, struct buffer *neighbour,
                          size_t *depth, struct error *error)
{
    bool has_folders = store_config(site->store)->tiers[site->position].type != TIER_S3;
    char *folder = xstrdup(path);
    int result = 0;

    for (char *slash; result == 0 && !neighbour->length && (slash = strrchr(folder, '/'));) {
        *slash = '\0';
        *depth = path_depth(folder) + 1;
        if (!has_folders || has_folder(site, folder))
            break;
        result = catalog_first_below(site->store->catalog, folder, neighbour, error);
    }
    free(folder);
    return result;
}

static void inherit_folders(struct store *store, const char *neighbour, size_t depth,
                            const char *path, struct lineage *lineage)
{
    struct lineage theirs = {0};
    struct error ignored; /* another tier's outage is no reason to refuse a new file */

    if (describe(store, neighbour, &theirs, &ignored) == 0 && theirs.parent_count >= depth) {
        lineage->parent_count = path_depth(path);
        lineage->parents = xcalloc(lineage->parent_count, sizeof(*lineage->parents));
        for (size_t i = 0; i < depth; i++) {
            lineage->parents[i] = theirs.parents[i];
            theirs.parents[i].xattrs = (struct buffer){0};
        }
    }
    lineage_free(&theirs);
}

int inherit_lineage(struct site *site, const char *path, struct lineage *lineage,
                    struct error *error)
{
    struct buffer neighbour = {0};
    size_t depth = 0;

    if (index_find(site->store->index, path, NULL) != NAME_NONE) {
        int described = describe(site->store, path, lineage, error);

        /* A client's bytes must not run with the old owner's rights. */
        lineage->file.mode &= ~(uint32_t)(S_ISUID | S_ISGID);
        return described;
    }

    int result = find_neighbour(site, path, &neighbour, &depth, error);

    if (neighbour.length)
        inherit_folders(site->store, neighbour.data, depth, path, lineage);
    buffer_free(&neighbour);
    return result;
}
