/*
 * The previous generation of a file stays where it is until the present one is durable and has its
 * copies, so that losing the disk with the new bytes does not lose the file.
 *
 * A rebuild meets such a copy as a rival, and tells the two apart by their times. Where that would
 * mislead it, or the copy is out of reach, a disk gets an empty note:
 * .tierd/outdated/MARKER-SIZE-TAG. It has no path in it, so it holds through renames.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/life.h"
#include "daemon/copies/tasks.h"

#define FOLDER "outdated"

static bool has_its_copies(const struct change *change, const struct inode *file)
{
    struct store *store = change->store;

    return !file->damaged && copies_within_reach(store, inode_volumes(file)) >=
                                 copies_wanted(store_config(store), change->path, file);
}

/* A node serves what it has, and other programs see a watched tier. */
static bool would_be_seen(const struct store *store, const struct copy *copy)
{
    return store->options.kind != STORE_ALONE ||
           volume_config(&store->volumes[copy->volume])->watch;
}

int change_retire_outdated(struct change *change, struct copy_set *next, struct error *error)
{
    bool is_written = next->inode.id == change->held.inode.id && change_is_being_written(change);
    unsigned staying = copy_set_count_current(next);
    bool any_stale = false;

    copy_set_elect(next);

    struct copy *primary = copy_set_find(next, next->inode.volume);

    EACH_COPY (copy, next) {
        /* The set keeps a place free for the next copy that is made. */
        if (copy->role == COPY_OUTDATED &&
            (would_be_seen(change->store, copy) || !S_ISREG(next->inode.mode) ||
             ++staying >= MAX_COPIES ||
             (!is_written && primary->durable && has_its_copies(change, &next->inode))))
            copy->role = COPY_STALE;
        any_stale |= copy->role == COPY_STALE;
    }
    if (any_stale && change_sync_copy(change, primary, error) < 0)
        return -1;
    primary->durable &= !is_written;
    return 0;
}

int change_release_outdated(struct change *change, unsigned volume, struct error *error)
{
    struct copy_set after = change->held;
    bool is_forced = volume != NO_VOLUME;

    if (!after.exists || copy_set_count_current(&after) == after.count ||
        store_hands_off(change->store) || after.inode.damaged ||
        !change->store->volumes[after.inode.volume].online ||
        (!is_forced && (change_is_being_written(change) || !has_its_copies(change, &after.inode))))
        return 0;
    if (change_reconcile(change, NO_VOLUMES, error) < 0)
        return -1;
    if (!change->held.exists || !inode_same(&change->held.inode, &after.inode))
        return 0;
    after = change->held;
    EACH_COPY (copy, &after) {
        if (copy->role == COPY_OUTDATED && (!is_forced || copy->volume == volume))
            copy->role = COPY_STALE;
    }
    if (change_commit(change, &after, DURABLE, error) < 0)
        return -1;
    change_finish_tasks(change);
    return 0;
}

/* A program that has the old file open may still write to that copy. An object needs its key. */
void copy_set_limit_inheritance(struct copy_set *heir, const struct change *old)
{
    const struct inode *inode = &old->held.inode;
    struct store *store = old->store;
    struct volume *open_on = change_open_disk(old);

    EACH_COPY (copy, heir) {
        struct volume *volume = &store->volumes[copy->volume];

        if (copy->role == COPY_OUTDATED &&
            (inode->links > 1 || !S_ISREG(inode->mode) || !S_ISREG(heir->inode.mode) ||
             volume == open_on || (volume->is_bucket && !volume_is_plain(volume, inode))))
            copy->role = COPY_STALE;
    }
}

void copy_set_inherit(struct copy_set *heir, struct copy_set *gone, const struct change *old)
{
    struct copy_set previous = old->held;

    if (heir->inode.links > 1 || copy_set_count_current(heir) < heir->count ||
        has_its_copies(old, &heir->inode))
        return;
    copy_set_outdate(&previous);
    previous.inode.mode = heir->inode.mode;
    copy_set_limit_inheritance(&previous, old);
    EACH_COPY (copy, &previous) {
        if (copy->role != COPY_OUTDATED || would_be_seen(old->store, copy) ||
            copy_set_find(heir, copy->volume) || heir->count + 1 >= MAX_COPIES)
            continue;
        copy->generation += heir->inode.generation - previous.inode.generation;
        copy_set_put(heir, *copy);
        copy_set_forget(gone, copy->volume);
    }
    copy_set_elect(heir);
}

struct note_name {
    char
        text[sizeof(FOLDER) + sizeof(((struct marker *)0)->tier) + 2 * sizeof("-0123456789abcdef")];
};

static struct note_name name_of(struct volume *volume, struct version version)
{
    struct note_name name;

    snprintf(name.text, sizeof(name.text), FOLDER "/%s-%" PRIx64 "-%" PRIx64,
             volume_marker(volume).tier, version.size, version.tag);
    return name;
}

static bool has_note(struct volume *disk, const char *name)
{
    struct error ignored;
    SCOPED int fd = disk->storage->disk && disk->online
                        ? disk->storage->disk->open_private(disk->storage, name, &ignored)
                        : -1;

    return fd >= 0;
}

/* It goes beside the present generation if it can. Without that there would be no rival. */
void change_note_outdated(struct change *change)
{
    const struct inode *file = &change->held.inode;
    struct evidence present = {file->version.size, file->mtime};
    struct error error;

    if (change_is_being_written(change))
        present.mtime = clock_wall_nanos();
    EACH_COPY (copy, &change->held) {
        struct volume *volume = &change->store->volumes[copy->volume];

        if (copy->role != COPY_OUTDATED || store_hands_off(change->store) ||
            (volume->online &&
             is_likelier_latest(present, (struct evidence){copy->version.size, copy->mtime})))
            continue;

        struct note_name name = name_of(volume, copy->version);
        struct volume *disk = inode_writable_disk(change->store, file, change->path)
                                  ?: notes_choose_disk(change->store, copy->volume, NO_VOLUMES);
        HURRY_IF(disk && !inode_is_on(file, disk->position));

        if (!disk || has_note(disk, name.text))
            continue;
        if (disk->storage->disk->save_private(disk->storage, name.text, -1, &(struct buffer){0},
                                              &error) < 0)
            log_warning("a rebuild might serve an earlier version of %s: %s", change->path,
                        error.message);
        disk->has_outdated_notes = disk->untidy = true;
    }
}

bool volume_has_outdated_note(struct volume *volume, struct version version)
{
    EACH_VOLUME (disk, volume->store) {
        if (has_note(disk, name_of(volume, version).text))
            return true;
    }
    return false;
}

/* Returns 1 if the catalog has the copy that the note names, 0 if not, or -1. */
static int is_needed(struct store *store, const char *name, struct error *error)
{
    const char *size = strchr(name, '-'), *tag = strrchr(name, '-');

    if (size == tag)
        return 0;

    struct version version = {strtoull(size + 1, NULL, 16), strtoull(tag + 1, NULL, 16)};

    EACH_VOLUME (volume, store) {
        if (strcmp(name_of(volume, version).text, name) == 0)
            return catalog_has_outdated(store->catalog, volume->position, version, error);
    }
    return 0;
}

int outdated_notes_sweep(struct volume *disk, struct error *error)
{
    const struct disk_ops *ops = disk->storage->disk;
    struct paths names = {0};

    if (!atomic_exchange(&disk->has_outdated_notes, false))
        return 0;

    int result = ops->list_private(disk->storage, FOLDER, &names.text, error);

    EACH_PATH (name, &names) {
        int needed = result < 0 ? -1 : is_needed(disk->store, name, error);

        if (needed)
            disk->has_outdated_notes = true;
        result = needed ? MIN_OF(needed, 0) : ops->remove_private(disk->storage, name, error);
    }
    paths_free(&names);
    return result;
}
