/* How the catalog follows what other programs do on a watched volume. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/tasks.h"
#include "daemon/namespace/renaming.h"
#include "daemon/watch/watcher.h"

/* A pool renames a folder on one disk after another. */
#define POOL_SECONDS 0.05
#define MOST_FOLLOWED_BYTES (64 << 10)

/* A second copy is not judged against the first while it is still being written. */
static int require_no_writer(const struct change *change, struct volume *volume,
                             struct error *error)
{
    if (!change->held.exists || change->held.inode.volume == volume->position)
        return 0;
    struct reader *reader =
        volume->storage->ops->open(volume->storage, change->path, READ_MOVE, error);

    if (reader)
        reader->ops->close(reader);
    return !reader && error->code == ERROR_BUSY ? -1 : 0;
}

int watched_take_folder(struct volume *volume, const char *path, struct error *error)
{
    char *folder = xstrdup(path), *slash;
    int result;

    while ((result = folders_reconcile(volume, folder, error)) == 0 &&
           index_find_folder(volume->store->index, folder, NULL) == NO_INODE &&
           (slash = strrchr(folder, '/')))
        *slash = '\0';
    free(folder);
    return result;
}

static int take_parent(struct volume *volume, const char *path, struct error *error)
{
    char *parent = path_parent(path);
    int result = *parent ? watched_take_folder(volume, parent, error) : 0;

    free(parent);
    return result;
}

int watched_take_file(struct volume *volume, const char *path, struct error *error)
{
    struct change change;

    if (change_begin(&change, volume->store, path, error) < 0)
        return -1;
    bool existed = change.held.exists;
    int result = require_no_writer(&change, volume, error);

    if (result == 0 && (result = change_witness(&change, volume->position, error)) == 0)
        change_tidy(&change);
    change_end(&change);
    return result < 0 || !existed || change.held.exists ? result : take_parent(volume, path, error);
}

/* Returns 1 if the primary is where the catalog expects it, 0 if not, or -1. */
static int is_in_place(struct change *change, struct error *error)
{
    struct stored stored;
    int found = change_look(change, change->held.inode.volume, &stored, error);

    return found <= 0 ? found : version_equal(stored.version, change->held.inode.version);
}

static bool has_twin_in_sight(const struct change *change)
{
    EACH_COPY (copy, &change->held) {
        if (copy->volume != change->held.inode.volume &&
            volume_config(&change->store->volumes[copy->volume])->watch)
            return true;
    }
    return false;
}

/*
 * The new name is not looked for, since it may have been renamed again; it is reconciled later. In
 * any doubt the two names are only reconciled, which costs the file its history and nothing else.
 */
static int follow_rename(struct volume *volume, struct change *source, struct change *target,
                         struct error *error)
{
    const struct inode *inode = &source->held.inode;

    if (!source->held.exists || inode->volume != volume->position ||
        volumes_any(source->unsettled) || volumes_any(target->unsettled) ||
        has_twin_in_sight(source) || has_twin_in_sight(target) ||
        (target->held.exists && target->held.inode.id == inode->id))
        return 0;
    int stayed = is_in_place(source, error);

    if (stayed == 0 && target->held.exists && target->held.inode.volume != inode->volume &&
        volume_config(&volume->store->volumes[target->held.inode.volume])->watch)
        stayed = is_in_place(target, error);
    if (stayed ||
        folders_ensure_above(volume->store, target->path, volume, NULL, error) == NO_INODE)
        return stayed > 0 ? 0 : -1;
    if (renaming_require_settled(volume->store, source->path, error) < 0 ||
        renaming_commit(&(struct renaming){volume->store, source->path, target->path, *inode,
                                           .replaced = target->held.exists ? target : NULL,
                                           .done = volume_alone(volume->position)},
                        error) < 0)
        return -1;
    tasks_finish(volume->store, target->path);
    return 0;
}

static int take_rename(struct volume *volume, const char *from, const char *to, struct error *error)
{
    struct store *store = volume->store;
    struct path_lock lock;
    struct change source, target;
    int result = -1;

    if (index_find(store->index, from, NULL) == NO_INODE)
        return 0;
    if (store_lock(store, &lock, from, to, error) < 0)
        return -1;
    if (change_begin_within(&source, store, from, error) == 0) {
        if (change_begin_within(&target, store, to, error) == 0) {
            result = follow_rename(volume, &source, &target, error);
            change_end(&target);
        }
        change_end(&source);
    }
    locks_release(&store->locks, &lock);
    return result;
}

/*
 * Hold `following`. Another volume's watcher may be ahead, and have followed later renames of the
 * folders above. This gives the name that the path has after those.
 */
static char *latest_name(struct store *store, const char *path)
{
    char *name = xstrdup(path);

    for (struct cursor next = cursor_over(&store->followed.text); next.left;) {
        const char *from = cursor_string(&next), *to = cursor_string(&next);

        if (path_within(name, from)) {
            char *renamed = xasprintf("%s%s", to, name + strlen(from));

            free(name);
            name = renamed;
        }
    }
    return name;
}

static void note_followed(struct store *store, const char *from, const char *to)
{
    if (store->followed.text.length > MOST_FOLLOWED_BYTES)
        paths_clear(&store->followed);
    paths_add(&store->followed, from);
    paths_add(&store->followed, to);
}

int watched_take_rename(struct volume *volume, const char *from, const char *to,
                        struct error *error)
{
    struct store *store = volume->store;

    mutex_lock(&store->following);

    bool is_known = index_find(store->index, from, NULL) != NO_INODE;
    char *source = is_known ? xstrdup(from) : latest_name(store, from);
    char *target = is_known ? xstrdup(to) : latest_name(store, to);
    int result =
        path_check(target, &(struct error){0}) < 0 ? 0 : take_rename(volume, source, target, error);

    mutex_unlock(&store->following);
    free(source);
    free(target);
    return result;
}

static bool is_out_of_sight(struct store *store, const char *path)
{
    EACH_VOLUME (volume, store) {
        if (volume_config(volume)->watch &&
            (!volume->storage->disk || volume_may_have(volume, path)))
            return false;
    }
    return true;
}

/* Returns 1 if the folder has been renamed as a whole, 0 if it cannot be, or -1. */
static int follow_whole(struct volume *volume, const char *from, const char *to,
                        struct error *error)
{
    struct store *store = volume->store;
    struct renaming renaming = {store, from, .to = to};
    struct path_lock lock;
    int result = 0;

    if (store_lock(store, &lock, from, to, error) < 0)
        return -1;
    if (index_find_folder(store->index, from, &renaming.inode) != NO_INODE &&
        index_find(store->index, to, NULL) == NO_INODE && is_out_of_sight(store, from))
        result = renaming_require_settled(store, from, error) < 0 ||
                         folders_ensure_above(store, to, volume, NULL, error) == NO_INODE ||
                         renaming_commit(&renaming, error) < 0
                     ? -1
                     : 1;
    if (result > 0) {
        note_followed(store, from, to);
        tasks_finish(store, to);
    }
    locks_release(&store->locks, &lock);
    return result;
}

struct folder_rename {
    struct volume *volume;
    const char *from, *to;
};

static int follow_member(void *context, const char *path, const struct inode *inode,
                         struct error *error)
{
    const struct folder_rename *rename = context;
    char *to = xasprintf("%s%s", rename->to, path + strlen(rename->from));
    int result = S_ISDIR(inode->mode) || path_check(to, error) < 0
                     ? 0
                     : take_rename(rename->volume, path, to, error);

    free(to);
    return result;
}

/* The pins stay until the last file has gone. */
static int follow_notes(struct store *store, const char *from, const char *to, struct error *error)
{
    uint32_t old = index_find_folder(store->index, from, NULL),
             new = index_find_folder(store->index, to, NULL);
    struct edits edits = {0};

    if (old == NO_INODE || new == NO_INODE || folders_hold_files(store, old))
        return 0;
    edits_add(&edits, EDIT_PROPERTIES, new, NULL, NULL)->parent = old;
    edits_add(&edits, EDIT_MOVE_PINS, NO_INODE, from, to);
    int result = store_commit(store, &edits, LAZY, error);

    if (result == 0)
        renaming_tell_of_pins(store, &edits);
    edits_free(&edits);
    return result;
}

/* Under mergerfs each volume reports the rename, and the watchers take turns. */
int watched_take_folder_rename(struct volume *volume, const char *from, const char *to,
                               struct error *error)
{
    struct store *store = volume->store;

    mutex_lock(&store->following);
    if (index_find_folder(store->index, from, NULL) != NO_INODE && !is_out_of_sight(store, from))
        clock_sleep(POOL_SECONDS);
    int result = follow_whole(volume, from, to, error);

    if (result == 0 && (result = index_walk(store->index, from, follow_member,
                                            &(struct folder_rename){volume, from, to}, error)) == 0)
        result = follow_notes(store, from, to, error);
    mutex_unlock(&store->following);
    return result < 0 ? -1 : 0;
}
