/*
 * The journal: what lets a half-finished publish be recognised afterwards.
 *
 * Settling goes backwards wherever it can. A name that was given just before a crash or an error
 * may not be durable, so it must never become the reason to remove an older copy (invariant 2).
 */
#include <math.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/step.h"
#include "daemon/copies/change.h"
#include "daemon/copies/digest.h"
#include "daemon/copies/life.h"
#include "daemon/copies/tasks.h"

#define COARSEST_MTIME (2 * NANOS_PER_SECOND)

static bool takes_other_names(const struct change *change, const struct intent *intent)
{
    return intent->kind == INTENT_MOVE && change->held.inode.links > 1 &&
           !change->store->volumes[intent->volume].is_bucket;
}

/* Each name has an intent of its own, so that any of them can be undone by itself. */
static int journal_other_names(struct change *change, const struct intent *intent,
                               struct error *error)
{
    struct paths names = {0};
    int result = change_places(change, intent->volume, &names, error);

    EACH_PATH (name, &names) {
        if (result < 0 || strcmp(name, change->path) == 0)
            continue;
        result = catalog_add_intent(change->store->catalog, name, intent, error);
        edits_add(&change->more, EDIT_DROP_INTENT, NO_INODE, name, NULL)->volume = intent->volume;
    }
    paths_free(&names);
    return result;
}

/* Says whether the path holds the inode's own copy. One under an earlier key is removed afterwards.
 */
static int clear_the_way(struct change *change, struct volume *volume, bool *replace,
                         struct error *error)
{
    const struct copy *copy = copy_set_find(&change->held, volume->position);
    struct buffer place = {0};

    if (volumes_have(change->unsettled, volume->position))
        return volumes_require_settled(change->store, volume_alone(volume->position), change->path,
                                       error);
    if (volume->is_bucket && volume_is_vacating(volume, change->path))
        return error_set(error, ERROR_BUSY, "tier %s is still following a rename of %s; try again",
                         volume->name, change->path);
    if (tasks_flush(volume, change->path, error) < 0 ||
        (copy && change_locate(change, volume->position, &place, error) < 0))
        return -1;
    *replace = copy && strcmp(place.data, change->path) == 0;
    if (copy && !*replace)
        edits_removal(&change->more, copy, place.data, true);
    buffer_free(&place);
    return 0;
}

/* Nothing was published, and what is in the way must not be taken for ours. */
static void retract(struct change *change, unsigned volume, struct error *error)
{
    struct edits edits = {0};

    edits_add(&edits, EDIT_DROP_INTENT, NO_INODE, change->path, NULL)->volume = volume;
    /* If this fails, its error takes the place of the first. */
    if (store_commit(change->store, &edits, DURABLE, error) == 0)
        change->unsettled = volumes_without(change->unsettled, volume);
    edits_free(&edits);
}

/* A sealed stage is durable. It has the file's present bytes, or those of its next generation. */
static int publish_over(struct change *change, const struct intent *intent, struct stage *stage,
                        struct stored *stored, struct error *error)
{
    struct copy sealed = {.durable = true,
                          .generation =
                              change->held.inode.generation + (intent->kind == INTENT_WRITE)};

    return destroy(&(struct destruction){&change->store->volumes[intent->volume], change->path,
                                         BY_PUBLISHING, WARRANT_SUCCESSOR,
                                         copy_set_find(&change->held, intent->volume), &sealed,
                                         .stage = stage, .stored = stored},
                   error);
}

static int publish(struct change *change, const struct intent *intent, struct stage *stage,
                   struct stored *stored, struct error *error)
{
    struct volume *volume = &change->store->volumes[intent->volume];
    bool write = intent->kind == INTENT_WRITE, replace = false;

    if (write)
        change_announce_loss(change);
    if (volume_require_serving(volume, error) < 0 ||
        clear_the_way(change, volume, &replace, error) < 0)
        return -1;
    change->unsettled = volumes_with(change->unsettled, intent->volume);
    if (catalog_add_intent(change->store->catalog, change->path, intent, error) < 0)
        return -1;
    step_reached(write ? "write.journaled" : "move.journaled");
    *stored = (struct stored){0};
    if ((replace ? publish_over(change, intent, stage, stored, error)
                 : stage->ops->publish(stage, false, stored, error)) < 0) {
        if (error->code == ERROR_EXISTS)
            retract(change, intent->volume, error);
        return volume_failed(volume, error);
    }
    step_reached(write ? "write.published" : "move.published");
    if (takes_other_names(change, intent) &&
        (journal_other_names(change, intent, error) < 0 ||
         change_link_names(change, intent->volume, change->path, error) < 0))
        return -1;
    return 0;
}

int change_publish(struct change *change, const struct intent *intent, struct stage *stage,
                   struct path_attrs *path_attrs, struct stored *stored, struct error *error)
{
    struct store *store = change->store;

    if ((path_attrs->edition != store->folder_edition &&
         store_trace_parents(store, change->path, path_attrs, error) < 0) ||
        publish(change, intent, stage, stored, error) < 0) {
        edits_clear(&change->more);
        return -1;
    }
    change->settled = volumes_with(change->settled, intent->volume);
    change->published = volumes_with(change->published, intent->volume);
    return 0;
}

int volume_has_intended(struct volume *volume, const char *place, const struct intent *intent,
                        struct stored *stored, struct error *error)
{
    struct checksum checksum;
    int found = volume_look(volume, place, stored, error);

    if (found <= 0 || stored->version.size != intent->size ||
        (stored->mode && !S_ISREG(stored->mode)) ||
        fabs((double)stored->mtime - (double)intent->mtime) > COARSEST_MTIME)
        return found < 0 ? -1 : 0;
    if (intent->kind == INTENT_RENAME && !checksum_known(intent->checksum))
        return stored->mtime == intent->mtime;
    if (intent->kind == INTENT_RENAME && checksum_known(stored->checksum))
        return checksum_equal(stored->checksum, intent->checksum);
    if (digest_copy(volume, place, stored->version, NULL, &checksum, error) < 0)
        return -1;
    return checksum_equal(checksum, intent->checksum);
}

static bool describes(const struct intent *intent, const struct inode *file)
{
    return intent->size == file->version.size &&
           (checksum_known(file->checksum) ? checksum_equal(intent->checksum, file->checksum)
                                           : intent->mtime == file->mtime);
}

/* Returns 1 if the path is where the volume had the inode's own copy, 0 if not, or -1. */
static int replaced_in_place(struct change *change, unsigned volume, struct error *error)
{
    struct buffer place = {0};

    if (!copy_set_find(&change->held, volume))
        return 0;
    if (change_locate(change, volume, &place, error) < 0)
        return -1;
    bool in_place = strcmp(place.data, change->path) == 0;

    buffer_free(&place);
    return in_place;
}

static void record_write(struct change *change, const struct intent *intent, struct stored stored,
                         struct copy_set *after)
{
    uint32_t old = after->inode.id;
    bool is_open = intent->kind == INTENT_WRITE && index_use(change->store->index, old) != USE_NONE;

    stored.checksum = intent->checksum;
    stored.mtime = intent->mtime;
    /* As after a whole upload, other names and programs that have it open keep the old bytes. */
    if (after->inode.links > 1 || is_open) {
        copy_set_supplant(after, intent->volume, &stored);
        edits_add(&change->more, EDIT_PROPERTIES, after->inode.id, NULL, NULL)->parent = old;
    } else {
        copy_set_rewrite(after, intent->volume, &stored);
    }
    store_report(change->store, FOUND_INTERRUPTED, change->path, "its last write is now recorded");
}

/* It has taken the previous generation's place, so undoing it would leave the file with neither. */
static int finish_copy(struct change *change, struct copy found, struct copy_set *after,
                       struct error *error)
{
    struct error ignored; /* a primary that is lost or has changed is met by a scan */

    found.role = COPY_NEEDED;
    if (change_link_names(change, found.volume, change->path, error) < 0 ||
        change_sync_copy(change, &found, error) < 0)
        return -1;
    change_sync_copy(change, copy_set_find(after, after->inode.volume), &ignored);
    copy_set_put(after, found);
    return 0;
}

static int account_for(struct change *change, const struct intent *intent,
                       const struct stored *stored, struct copy_set *after, struct error *error)
{
    static const char *const kinds[] = {"write", "move", "rename"};
    struct volume *volume = &change->store->volumes[intent->volume];
    struct copy found = copy_from(intent->volume, stored, COPY_LEAVING);
    bool same = intent->kind != INTENT_WRITE && after->exists && describes(intent, &after->inode) &&
                !change_is_being_written(change);
    int in_place = replaced_in_place(change, intent->volume, error);

    if (in_place < 0)
        return -1;
    if (in_place && same && !copy_is_current(copy_set_find(after, intent->volume)))
        return finish_copy(change, found, after, error);
    if (in_place && same && (volume->is_bucket || after->inode.links == 1)) {
        found.role = copy_set_find(after, intent->volume)->role;
        copy_set_put(after, found);
        return 0;
    }
    /* With other names, the old bytes on that volume are still those of the inode. */
    if (in_place && (after->inode.volume == intent->volume ||
                     (intent->kind == INTENT_WRITE && after->inode.links > 1))) {
        record_write(change, intent, *stored, after);
        return 0;
    }
    if (intent->kind == INTENT_MOVE && !after->exists) /* deleted, or this is all that is left */
        return change_quarantine(change, intent->volume, FOUND_CONFLICT,
                                 "a move was interrupted and its source is gone", error);
    store_report(change->store, FOUND_INTERRUPTED, change->path,
                 "undoing an unfinished %s to tier %s", kinds[intent->kind], volume->name);
    if (same && intent->kind == INTENT_MOVE && after->inode.links == 1 &&
        !copy_set_find(after, intent->volume) && after->count < MAX_COPIES) {
        copy_set_put(after, found);
        return 0;
    }
    if (in_place && after->inode.links > 1)
        copy_set_assign(after, intent->volume, COPY_STALE);
    else if (in_place)
        copy_set_forget(after, intent->volume);
    edits_removal(&change->more, &found, change->path, in_place);
    return 0;
}

int change_settle(struct change *change, unsigned volume, struct error *error)
{
    struct copy_set after = change->held;
    struct intent intent;
    struct stored stored;

    if (volume_has_claimed(&change->store->volumes[volume], change->path)) /* it is still at work */
        change->unsettled = volumes_without(change->unsettled, volume);
    if (!volumes_have(change->unsettled, volume))
        return 0;
    if (catalog_get_intent(change->store->catalog, change->path, volume, &intent, error) < 0)
        return -1;
    /* An intent that never reached the catalog reads as an empty write, with no checksum. */
    int published = intent.kind == INTENT_WRITE && !checksum_known(intent.checksum)
                        ? 0
                        : volume_has_intended(&change->store->volumes[volume], change->path,
                                              &intent, &stored, error);

    if (published < 0 || (published && account_for(change, &intent, &stored, &after, error) < 0))
        return error_wrap(error, "cannot settle an unfinished change to %s", change->path);
    change->settled = volumes_with(change->settled, volume);
    if (change_commit(change, &after, DURABLE, error) < 0)
        return -1;
    change->store->volumes[volume].untidy = true;
    return 0;
}

int volumes_require_settled(struct store *store, struct volume_set unsettled, const char *path,
                            struct error *error)
{
    EACH_VOLUME (volume, store) {
        if (volumes_have(unsettled, volume->position))
            return error_set(error, volume->online ? ERROR_BUSY : ERROR_OFFLINE,
                             "an earlier change to %s on tier %s is not settled yet; %s", path,
                             volume->name,
                             volume->online ? "try again" : "bring that back, or replace it");
    }
    return 0;
}

/*
 * An unfinished change that has not replaced the primary is undone, whatever the file looks like by
 * then. Whether it has replaced another copy there cannot be told, so each of the two gets a task.
 */
static int give_up_intent(struct change *change, struct volume *volume, struct error *error)
{
    struct copy_set after = change->held;
    struct intent intent;

    if (catalog_get_intent(change->store->catalog, change->path, volume->position, &intent, error) <
        0)
        return -1;

    bool is_replacing = after.exists && (after.inode.volume == volume->position ||
                                         (after.inode.links > 1 && intent.kind == INTENT_WRITE));

    if (intent.kind == INTENT_RENAME || is_replacing ||
        (volume->online && !volume->storage->vitals.lagging))
        return volume->online ? change_settle(change, volume->position, error) : 0;
    if (copy_set_find(&after, volume->position))
        copy_set_assign(&after, volume->position, COPY_STALE);

    struct checksum_text checksum = checksum_text(intent.checksum);

    if (checksum_known(intent.checksum))
        edits_task(&change->more, EDIT_ADD_TASK,
                   &(struct task){.kind = TASK_REMOVE,
                                  .volume = volume->position,
                                  .path = change->path,
                                  .clue = checksum.text,
                                  .version = {intent.size, (uint64_t)intent.mtime},
                                  .sets_aside = intent.kind == INTENT_MOVE && !after.exists,
                                  .since = 1});
    change->settled = volumes_with(change->settled, volume->position);
    if (change_commit(change, &after, DURABLE, error) < 0)
        return -1;
    tasks_finish(change->store, change->path);
    return 0;
}

int change_give_up_intents(struct change *change, struct error *error)
{
    EACH_VOLUME (volume, change->store) {
        if (volumes_have(change->unsettled, volume->position) &&
            give_up_intent(change, volume, error) < 0)
            return -1;
    }
    return volumes_require_settled(change->store, change->unsettled, change->path, error);
}

static void abandon_other_names(struct change *change)
{
    struct paths names = {0};
    struct change other;
    struct error error;

    change->store->abandoned++;
    index_paths(change->store->index, change->held.inode.id, &names);
    EACH_PATH (name, &names) {
        if (strcmp(name, change->path) != 0 &&
            change_begin_within(&other, change->store, name, &error) == 0) {
            change_tidy(&other);
            change_end(&other);
        }
    }
    paths_free(&names);
    if (change_reload(change, &error) < 0)
        log_warning("%s", error.message);
}

void change_abandon(struct change *change, unsigned volume)
{
    struct error error;

    edits_clear(&change->more);
    change->settled = change->published = NO_VOLUMES;
    if (change_settle(change, volume, &error) < 0)
        log_write(error.code == ERROR_UNAVAILABLE ? LEVEL_DEBUG : LEVEL_WARNING, "%s",
                  error.message);
    else
        change_tidy(change);
    if (change->held.exists && change->held.inode.links > 1)
        abandon_other_names(change);
}
