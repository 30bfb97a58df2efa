/* Copying or moving a symlink or a special file. The catalog has all of it, so its old disk may be
 * lost. */
#include <assert.h>
#include <sys/stat.h>

#include "daemon/copies/change.h"
#include "daemon/copies/mover.h"
#include "daemon/copies/tasks.h"

/*
 * One without a copy, on another drive and in the primary's tier if there is one. A pool shows only
 * the watched tiers, so there it must be as visible as the primary.
 */
static struct volume *choose_disk(struct change *change, struct volume_set have)
{
    struct store *store = change->store;
    struct volume *old = &store->volumes[change->held.inode.volume], *best = NULL;
    struct volume_set near = volumes_on_same_drives(store, have);
    int best_merit = -1;

    EACH_VOLUME (volume, store) {
        int merit = (volume->tier == old->tier) + 2 * !volumes_have(near, volume->position) +
                    4 * (volume_config(volume)->watch == volume_config(old)->watch);

        if (volume->storage->disk && volume_is_open(volume) &&
            !volumes_have(have, volume->position) && merit > best_merit) {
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
                             .target = buffer_text(&target),
                             .keeps_folder_time = true};
    int result = described ? disk->storage->disk->make(disk->storage, &plan, NAME_DURABLE, stored,
                                                       NULL, error)
                           : -1;

    path_attrs_free(&path_attrs);
    buffer_free(&target);
    return result < 0 ? volume_failed(disk, error)
                      : change_link_names(change, disk->position, change->path, error);
}

static int add_copy(struct change *change, struct volume_set have, struct copy_set *after,
                    struct error *error)
{
    struct volume *disk = choose_disk(change, have);
    struct stored stored;

    if (!disk)
        return error_set(error, ERROR_NO_SPACE,
                         "no other disk can take %s, which is no regular file", change->path);

    int found = copy_set_find(&change->held, disk->position)
                    ? change_look(change, disk->position, &stored, error)
                    : 0;

    if (found < 0 || (!found && make_on(change, disk, &stored, error) < 0))
        return -1;
    copy_set_put(after, copy_from(disk->position, &stored, COPY_NEEDED));
    copy_set_find(after, disk->position)->durable = !found;
    return 0;
}

/* The volumes whose copies stay: not those that are draining, nor those of a lost disk. */
static struct volume_set staying(const struct change *change, struct volume_set lost)
{
    struct volume_set volumes = volumes_minus(inode_volumes(&change->held.inode), lost);

    EACH_VOLUME (volume, change->store)
        volumes = volume->draining ? volumes_without(volumes, volume->position) : volumes;
    return volumes;
}

/* Returns 1 if it has added a copy or dropped one, 0 if nothing is left to do, or -1. */
static int take_step(struct change *change, struct volume_set lost, struct error *error)
{
    struct store *store = change->store;

    if (!change->held.inode.described && change_describe(change, NULL, error) < 0)
        return -1;

    struct copy_set after = change->held;
    struct volume_set have = staying(change, lost);
    bool any_go = volumes_any(volumes_minus(inode_volumes(&after.inode), have));
    bool lacks =
        !volumes_any(have) || (!any_go && after.count < MAX_COPIES &&
                               copies_that_count(store, have) <
                                   copies_wanted(store_config(store), change->path, &after.inode));

    if (!any_go && !lacks)
        return 0;
    EACH_COPY (copy, &change->held) {
        if (volumes_have(lost, copy->volume))
            copy_set_forget(&after, copy->volume);
        else if (!volumes_have(have, copy->volume))
            copy_set_assign(&after, copy->volume, COPY_STALE);
    }
    if (lacks && (catalog_require_writable(store->catalog, error) < 0 ||
                  add_copy(change, have, &after, error) < 0))
        return -1;
    change->more.is_accomplished = lacks; /* or a delete would not know of the new copy */
    if (change_commit(change, &after, DURABLE, error) < 0)
        return -1;
    change_tidy(change);
    return 1;
}

int mover_remake(struct store *store, const struct inode *node, struct volume_set lost,
                 struct error *error)
{
    struct change change;

    assert(!S_ISREG(node->mode) && !S_ISDIR(node->mode));
    if (change_begin_inode(&change, store, node, error) < 0)
        return error->code == ERROR_NOT_FOUND ? 0 : -1;
    int result = take_step(&change, lost, error);

    while (result > 0)
        result = take_step(&change, NO_VOLUMES, error);

    change_end(&change);
    return result;
}
