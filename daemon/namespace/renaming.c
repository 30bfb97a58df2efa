/* The edits of a rename. None of this costs more for a large folder than a walk in memory. */
#include "daemon/namespace/renaming.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/path.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/life.h"
#include "daemon/namespace/dav_locks.h"
#include "daemon/namespace/names.h"

struct survey {
    struct renaming *renaming;
    struct buffer pending; /* folders still to visit: a u32 id, path length and depth each */
    struct buffer linked;  /* the u32 ids of files with several names */
    size_t length, depth;  /* of the folder being visited, at its new place */
    bool fits;
};

static bool note_member(void *context, const char *name, const struct inode *inode)
{
    struct survey *survey = context;
    size_t length = survey->length + 1 + strlen(name);

    if (S_ISDIR(inode->mode)) {
        buffer_add_u32(&survey->pending, inode->id);
        buffer_add_u32(&survey->pending, (uint32_t)length);
        buffer_add_u32(&survey->pending, (uint32_t)survey->depth + 1);
    } else if (inode->links > 1) {
        buffer_add_u32(&survey->linked, inode->id);
    }
    survey->fits &= length <= PATH_MAX_BYTES && survey->depth + 1 < PATH_MAX_DEPTH;
    return survey->fits;
}

static void visit_members(struct survey *survey)
{
    struct renaming *renaming = survey->renaming;

    buffer_add_u32(&survey->pending, renaming->inode.id);
    buffer_add_u32(&survey->pending, (uint32_t)strlen(renaming->to));
    buffer_add_u32(&survey->pending, (uint32_t)path_depth(renaming->to));
    for (size_t done = 0; survey->fits && done < survey->pending.length;
         done += 3 * sizeof(uint32_t)) {
        struct cursor next = cursor_over(&survey->pending);

        cursor_bytes(&next, done);
        uint32_t folder = cursor_u32(&next);

        survey->length = cursor_u32(&next);
        survey->depth = cursor_u32(&next);
        index_each_child(renaming->store->index, folder, note_member, survey);
    }
}

/* An object under another of its names stays there, and is written again to carry the new one. */
static int follow_object(struct renaming *renaming, struct volume *bucket, uint32_t id,
                         struct edits *edits, struct error *error)
{
    struct buffer key = {0};
    int result = catalog_key_of(renaming->store->catalog, id, bucket->position, &key, error);

    if (key.length)
        volume_follow_renames(bucket, &key);
    if (key.length && path_within(key.data, renaming->from))
        renaming->followers = volumes_with(renaming->followers, bucket->position);
    else if (key.length)
        edits_task(edits, EDIT_ADD_TASK,
                   &(struct task){.kind = TASK_LINK,
                                  .volume = bucket->position,
                                  .path = key.data,
                                  .target = key.data});
    buffer_free(&key);
    return result;
}

static int survey_bucket(struct survey *survey, struct volume *bucket, struct edits *edits,
                         struct error *error)
{
    struct renaming *renaming = survey->renaming;
    struct paths keys = {0};
    int result =
        catalog_next_keys(renaming->store->catalog, bucket->position, renaming->from, &keys, error);

    if (keys.text.length || volume_last_name_task(bucket, renaming->from))
        renaming->followers = volumes_with(renaming->followers, bucket->position);
    for (struct cursor next = cursor_over(&survey->linked); result == 0 && next.left;)
        result = follow_object(renaming, bucket, cursor_u32(&next), edits, error);
    paths_free(&keys);
    return result;
}

static int survey_folder(struct renaming *renaming, struct edits *edits, struct error *error)
{
    struct survey survey = {renaming, .fits = true};

    visit_members(&survey);
    int result =
        survey.fits
            ? 0
            : error_posix(
                  error, ERROR_INVALID, ENAMETOOLONG,
                  "a path in %s would have more than %d bytes or %d levels; choose a shorter name",
                  renaming->to, PATH_MAX_BYTES, PATH_MAX_DEPTH);

    EACH_VOLUME (volume, renaming->store) {
        if (result == 0 && volume->is_bucket)
            result = survey_bucket(&survey, volume, edits, error);
        else if (result == 0 && volume->storage->disk && volume_may_have(volume, renaming->from))
            renaming->followers = volumes_with(renaming->followers, volume->position);
    }
    buffer_free(&survey.pending);
    buffer_free(&survey.linked);
    return result;
}

static int give_up_intents_within(struct volume *volume, const char *from, struct error *error)
{
    struct paths page = {0};
    struct change change;
    int result;

    do {
        result = catalog_next_intents(volume->store->catalog, volume->position, &page, error);
        EACH_PATH (path, &page) {
            if (result < 0 || !path_within(path, from) ||
                (result = change_begin_within(&change, volume->store, path, error)) < 0)
                continue;
            result = change_give_up_intents(&change, error);
            change_end(&change);
        }
    } while (result == 0 && page.text.length);
    paths_free(&page);
    return result;
}

int renaming_require_settled(struct store *store, const char *from, struct error *error)
{
    struct volume_set unsettled = NO_VOLUMES;

    if (store->abandoned && catalog_unsettled(store->catalog, from, true, &unsettled, error) < 0)
        return -1;
    if (!volumes_any(unsettled))
        return 0;
    EACH_VOLUME (volume, store) {
        if (volumes_have(unsettled, volume->position) &&
            give_up_intents_within(volume, from, error) < 0)
            return -1;
    }
    unsettled = NO_VOLUMES;
    if (catalog_unsettled(store->catalog, from, true, &unsettled, error) < 0)
        return -1;
    return volumes_require_settled(store, unsettled, from, error);
}

int renaming_survey(struct renaming *renaming, struct edits *edits, struct error *error)
{
    struct store *store = renaming->store;
    struct copy_set set = {.inode = renaming->inode};

    if (S_ISDIR(set.inode.mode))
        return survey_folder(renaming, edits, error);
    if (catalog_load_copies(store->catalog, &set, error) < 0)
        return -1;
    EACH_COPY (copy, &set) {
        if (!store->volumes[copy->volume].is_bucket)
            renaming->followers = volumes_with(renaming->followers, copy->volume);
        else if (follow_object(renaming, &store->volumes[copy->volume], set.inode.id, edits,
                               error) < 0)
            return -1;
    }
    return 0;
}

/*
 * On a disk that has both files, one takes the other's place in a single step. That step knows the
 * old file by its version, so an open one that the catalog unlinks first gets a removal of its own.
 */
static const struct copy *overwritten_on(const struct renaming *renaming,
                                         const struct volume *volume)
{
    bool follows = volumes_have(renaming->followers, volume->position) && !volume->is_bucket;

    return follows && renaming->replaced && volume != renaming->unlinks_on
               ? copy_set_find(&renaming->replaced->held, volume->position)
               : NULL;
}

void renaming_add_step(const struct renaming *renaming, const char *from, const char *to,
                       struct edits *edits)
{
    EACH_VOLUME (volume, renaming->store) {
        const struct copy *old = overwritten_on(renaming, volume);

        if (volumes_have(renaming->followers, volume->position) &&
            !volumes_have(renaming->done, volume->position))
            edits_task(edits, EDIT_ADD_TASK,
                       &(struct task){.kind = TASK_RENAME,
                                      .volume = volume->position,
                                      .path = from,
                                      .target = to,
                                      .version = old ? old->version : (struct version){0},
                                      .replaces = old != NULL});
    }
    edits_add(edits, EDIT_MOVE_PINS, NO_INODE, from, to);
}

void renaming_add_name(const struct renaming *renaming, enum edit_kind kind, struct edits *edits)
{
    const char *path = kind == EDIT_ADD_NAME ? renaming->to : renaming->from;
    uint32_t parent = index_find_parent(renaming->store->index, path, NULL);
    struct inode inode = renaming->inode;

    inode.ctime = clock_wall_nanos();
    edits_name(edits, kind, parent, path_name(path), &inode);
    edits_touch(edits, parent, inode.ctime);
    if (kind == EDIT_ADD_NAME)
        edits_put_inode(edits, &inode);
}

static int add_replacement(struct renaming *renaming, struct edits *edits, struct error *error)
{
    struct change *source = renaming->source, *replaced = renaming->replaced;
    struct copy_set gone = replaced->held, heir = source ? source->held : (struct copy_set){0};

    gone.exists = false;
    copy_set_condemn(&gone, COPY_STALE);
    EACH_VOLUME (volume, renaming->store) {
        if (overwritten_on(renaming, volume))
            copy_set_forget(&gone, volume->position);
    }
    if (source)
        copy_set_inherit(&heir, &gone, replaced);
    if (change_add_unlink(replaced, &gone, edits, error) < 0)
        return -1;
    if (source && heir.count > source->held.count) {
        change_add_difference(replaced, &source->held, &heir, edits);
        renaming->inode = heir.inode;
    }
    return 0;
}

void renaming_tell_of_pins(struct store *store, const struct edits *edits)
{
    for (size_t i = 0; store->hooks.move_pins && i < edits->count; i++) {
        if (edits->items[i].kind == EDIT_MOVE_PINS)
            store->hooks.move_pins(store->hooks.context, edits->items[i].text,
                                   edits->items[i].more);
    }
}

int renaming_commit(struct renaming *renaming, struct error *error)
{
    struct store *store = renaming->store;
    struct naming naming = {store, renaming->origin,
                            .loser = renaming->source ? renaming->replaced : NULL};
    struct edits *edits = &naming.edits;
    int result = renaming_survey(renaming, edits, error);

    if (renaming->source)
        naming.decider = naming_decider(renaming->origin, renaming->source, renaming->replaced);
    renaming->unlinks_on = naming.loser && !naming.decider ? change_open_disk(naming.loser) : NULL;
    if (result == 0 && renaming->replaced)
        result = add_replacement(renaming, edits, error);
    renaming_add_step(renaming, renaming->from, renaming->to, edits);
    renaming_add_name(renaming, EDIT_ADD_NAME, edits);
    renaming_add_name(renaming, EDIT_DROP_NAME, edits);
    if (result == 0 && (result = naming_commit(&naming, error)) == 0) {
        renaming_tell_of_pins(store, edits);
        dav_locks_drop(store, renaming->from);
    }
    if (result == 0 && S_ISREG(renaming->inode.mode)) {
        recorder_add(store->recorder, "delete", renaming->from, renaming->inode.version.size);
        recorder_add(store->recorder, "write", renaming->to, renaming->inode.version.size);
    }
    edits_free(edits);
    return result;
}
