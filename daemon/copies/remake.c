/* Moving a symlink or a special file. The catalog has all of it, so its old disk may be lost. */
#include <assert.h>
#include <sys/stat.h>

#include "daemon/copies/change.h"
#include "daemon/copies/mover.h"
#include "daemon/copies/tasks.h"

/* Another disk of its own tier, if there is one. A pool shows only the watched tiers. */
static struct volume *choose_disk(struct change *change)
{
    struct volume *old = &change->store->volumes[change->held.inode.volume], *best = NULL;
    int best_merit = -1;

    EACH_VOLUME (volume, change->store) {
        int merit = (volume->tier == old->tier) +
                    2 * (volume_config(volume)->watch == volume_config(old)->watch);

        if (volume->storage->disk && volume->online && !volume->draining && merit > best_merit) {
            best = volume;
            best_merit = merit;
        }
    }
    return best;
}

static int make_on(struct change *change, struct volume *disk, struct stored *stored,
                   struct error *error)
{
    const struct inode *node = &change->held.inode;
    struct store *store = change->store;
    struct path_attrs path_attrs = {0};
    struct buffer target = {0};
    bool described =
        store_attributes(store, node, &path_attrs.file, error) == 0 &&
        store_trace_parents(store, change->path, &path_attrs, error) == 0 &&
        catalog_load_description(store->catalog, node->id, NULL, &target, error) == 0 &&
        tasks_flush(disk, change->path, error) == 0;
    struct node_plan plan = {{change->path, .path_attrs = &path_attrs, .faithful = true},
                             node->mode & S_IFMT,
                             node->device,
                             .target = buffer_text(&target)};
    int result = described ? disk->storage->disk->make(disk->storage, &plan, NAME_DURABLE, stored,
                                                       NULL, error)
                           : -1;

    path_attrs_free(&path_attrs);
    buffer_free(&target);
    return result < 0 ? volume_failed(disk, error)
                      : change_link_names(change, disk->position, change->path, error);
}

static int remake(struct change *change, struct error *error)
{
    struct volume *disk = choose_disk(change);
    struct stored stored;

    if (!disk)
        return error_set(error, ERROR_NO_SPACE,
                         "no other disk can take %s, which is no regular file", change->path);
    if (!change->held.inode.described && change_describe(change, NULL, error) < 0)
        return -1;
    int found = copy_set_find(&change->held, disk->position)
                    ? change_look(change, disk->position, &stored, error)
                    : 0;

    if (found < 0 || (!found && make_on(change, disk, &stored, error) < 0))
        return -1;
    struct copy_set after = change->held;

    copy_set_outdate(&after);
    copy_set_forget(&after, disk->position);
    copy_set_put(&after, copy_from(disk->position, &stored, COPY_NEEDED));
    if (change_commit(change, &after, DURABLE, error) < 0)
        return -1;
    change_tidy(change);
    return 0;
}

int mover_remake(struct store *store, const struct inode *node, struct error *error)
{
    struct change change;

    assert(!S_ISREG(node->mode) && !S_ISDIR(node->mode));
    if (change_begin_inode(&change, store, node, error) < 0)
        return error->code == ERROR_NOT_FOUND ? 0 : -1;
    int result = remake(&change, error);

    change_end(&change);
    return result;
}
