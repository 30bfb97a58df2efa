/* Hard links: finding those that other programs made, and making them again on another volume. */
#include <stdlib.h>
#include <string.h>

#include "daemon/copies/change.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/life.h"
#include "daemon/copies/tasks.h"

void change_add_links(struct store *store, const struct inode *inode, const char *path,
                      struct buffer *xattrs)
{
    struct paths names = {0}, others = {0};

    if (inode->links > 1)
        index_paths(store->index, inode->id, &names);
    EACH_PATH (name, &names) {
        if (strcmp(name, path) != 0)
            paths_add(&others, name);
    }
    if (others.text.length || xattrs->length)
        xattrs_set(xattrs,
                   (struct xattr){LINKS_XATTR, others.text.data, (uint32_t)others.text.length});
    paths_free(&others);
    paths_free(&names);
}

/* A name that has the inode's older copy gives way. Anything else there is in the way. */
static int link_name(struct change *change, struct volume *disk, const char *known,
                     const char *name, struct error *error)
{
    const struct copy *old = copy_set_find(&change->held, disk->position);
    struct tier *storage = disk->storage;
    struct path_attrs path_attrs = {0};
    /* Only a move finds an older copy under the other names, and its stage was sealed. */
    struct copy published = {.durable = true, .generation = change->held.inode.generation};
    struct stored ours, theirs;
    int found =
        volume_look(disk, known, &ours, error) < 0 ? -1 : volume_look(disk, name, &theirs, error);

    if (found < 0 || (found && theirs.identity == ours.identity))
        return found < 0 ? -1 : 0;
    if (found && old && version_equal(theirs.version, old->version) &&
        destroy(&(struct destruction){disk, name, BY_REMOVAL, WARRANT_SUCCESSOR, old, &published,
                                      .version = old->version},
                error) < 0)
        return volume_failed(disk, error);
    int result = store_trace_parents(change->store, name, &path_attrs, error) < 0
                     ? -1
                     : storage->disk->link(
                           storage, known,
                           &(struct stage_plan){name, .path_attrs = &path_attrs, .faithful = true},
                           NAME_DURABLE, error);

    path_attrs_free(&path_attrs);
    return result < 0 ? volume_failed(disk, error) : 0;
}

int change_link_names(struct change *change, unsigned volume, const char *known,
                      struct error *error)
{
    struct volume *disk = &change->store->volumes[volume];
    struct paths names = {0};
    int result = disk->storage->disk && change->held.inode.links > 1
                     ? change_places(change, volume, &names, error)
                     : 0;

    EACH_PATH (name, &names) {
        if (result == 0 && strcmp(name, known) != 0)
            result = link_name(change, disk, known, name, error);
    }
    paths_free(&names);
    return result;
}

bool store_find_link(struct volume *volume, const char *path, struct buffer *known)
{
    struct index *index = volume->store->index;
    struct stored ours, theirs;
    struct inode inode;
    struct error ignored; /* it is then taken for a file of its own, until a scan */

    if (volume_look(volume, path, &ours, &ignored) <= 0 || ours.links < 2)
        return false;
    for (uint32_t id = 0, limit = index_limit(index); id < limit; id++) {
        if (index_get(index, id, &inode, NULL) && inode.volume == volume->position &&
            version_equal(inode.version, ours.version) && index_get(index, id, NULL, known) &&
            strcmp(known->data, path) != 0 &&
            volume_look(volume, known->data, &theirs, &ignored) > 0 &&
            theirs.identity == ours.identity)
            return true;
    }
    return false;
}

/* Returns 1 if the two names are one file on the volume, and the catalog may say so too. */
static int are_linked(struct change *extra, struct change *known, unsigned volume,
                      struct error *error)
{
    const struct copy *copy = copy_set_find(&known->held, volume);
    const struct inode *own = &extra->held.inode;
    struct stored ours, theirs;

    if (!copy_is_current(copy) || volumes_any(extra->unsettled) || volumes_any(known->unsettled) ||
        (extra->held.exists && (own->id == known->held.inode.id || own->volume != volume ||
                                !version_equal(own->version, copy->version) ||
                                index_use(extra->store->index, own->id) != USE_NONE)))
        return 0;
    int found = change_look(extra, volume, &ours, error);

    if (found > 0)
        found = change_look(known, volume, &theirs, error);
    return found <= 0
               ? found
               : ours.identity == theirs.identity && version_equal(theirs.version, copy->version);
}

static int join(struct change *extra, struct change *known, struct volume *volume,
                struct error *error)
{
    struct store *store = volume->store;
    struct copy_set gone = extra->held;
    struct edits edits = {0};
    uint32_t parent = folders_ensure_above(store, extra->path, volume, NULL, error);

    extra->is_found = known->is_found = true;
    gone.exists = false;
    copy_set_condemn(&gone, COPY_STALE);
    copy_set_forget(&gone, volume->position);
    folders_touch_found(volume, extra->path, &edits);

    bool joined = parent != NO_INODE &&
                  (!extra->held.exists || change_add_unlink(extra, &gone, &edits, error) == 0) &&
                  change_add_name(known, parent, extra->path, volume_alone(volume->position),
                                  &edits, error) == 0 &&
                  store_commit(store, &edits, gone.count || known->held.count > 1 ? DURABLE : LAZY,
                               error) == 0;

    edits_free(&edits);
    if (joined && !extra->held.exists)
        store_report(store, FOUND_NEW, extra->path, "a hard link of %s on tier %s", known->path,
                     volume->name);
    if (joined)
        tasks_finish(store, extra->path);
    return joined ? 0 : -1;
}

int store_adopt_link(struct volume *volume, const char *path, const char *known,
                     struct error *error)
{
    struct store *store = volume->store;
    struct change changes[2];
    struct path_lock lock;
    int result = -1;

    if (store_lock(store, &lock, path, known, error) < 0)
        return -1;
    if (change_begin_within(&changes[0], store, path, error) == 0) {
        if (change_begin_within(&changes[1], store, known, error) == 0) {
            if ((result = are_linked(&changes[0], &changes[1], volume->position, error)) > 0)
                result = join(&changes[0], &changes[1], volume, error);
            change_end(&changes[1]);
        }
        change_end(&changes[0]);
    }
    locks_release(&store->locks, &lock);
    return result;
}
