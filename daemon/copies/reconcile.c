/*
 * The volumes are the truth. This takes in what other programs have done to them, under invariant
 * 5: nothing is concluded from a volume that is offline, and nothing is deleted. Each finding is
 * committed by itself, so that the next starts from the catalog as it is.
 */
#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "daemon/copies/change.h"
#include "daemon/copies/digest.h"
#include "daemon/copies/life.h"
#include "daemon/copies/review.h"
#include "daemon/copies/tasks.h"

int review_commit(struct review *review, const struct copy_set *next, struct error *error)
{
    struct change *change = review->change;
    bool is_alone = change->held.count <= 1;

    change->is_found = !review->witnessed;
    change->more.is_accomplished = is_alone;

    int result = change_commit(
        change, next, !change->held.exists || (review->witnessed && is_alone) ? LAZY : DURABLE,
        error);

    change->is_found = false;
    return result;
}

/*
 * A power cut may leave a file that was being written with less than its previous generation had,
 * and so may a restore. That generation may then be the best there is.
 */
static bool falls_short_of(const struct stored *stored, const struct copy *outdated)
{
    return stored->version.size < outdated->version.size || stored->mtime < outdated->mtime;
}

int review_take_bytes(struct review *review, struct copy_set *next, unsigned volume,
                      const struct stored *stored, bool is_another, bool doubts,
                      struct error *error)
{
    struct change *change = review->change;
    /* With other names the bytes live on, and only this name is taken from them. */
    bool lives_on = is_another && change->held.inode.links > 1;

    EACH_COPY (copy, next) {
        if (lives_on || copy->volume == volume || copy_is_condemned(copy))
            continue;
        if (copy_is_current(copy) && doubts) {
            copy->role = COPY_DOUBTED;
        } else if (!copy_is_current(copy) && !review->witnessed && falls_short_of(stored, copy)) {
            store_report(review->store, FOUND_CONFLICT, change->path,
                         "it is shorter or older on tier %s than its previous version on tier %s, "
                         "which is set aside",
                         name_of(review, volume), name_of(review, copy->volume));
            copy->role = COPY_DOUBTED;
        }
    }
    struct stored bytes = *stored;
    bool is_ahead = !is_another && next->inode.ahead;

    if (is_ahead) /* the disk has missed a change to its attributes, which an edit does not undo */
        bytes.mode = 0;
    (is_another ? copy_set_supplant : copy_set_rewrite)(next, volume, &bytes);
    next->inode.ahead = next->inode.overrides = is_ahead;
    next->inode.described = is_ahead;
    if (review_commit(review, next, error) < 0)
        return -1;
    /* A symlink is its target. Other attributes are needed at once only by a mount. */
    if (S_ISLNK(next->inode.mode) ||
        (store_config(review->store)->server.mount &&
         review->store->volumes[change->held.inode.volume].storage->disk))
        return change_describe(change, NULL, error);
    return 0;
}

/*
 * A file that goes from a watched tier was deleted, and must not come back from a copy that its
 * user could not see. Only a duplicate on another watched tier takes over.
 */
static bool would_resurrect(const struct review *review, const struct copy *copy)
{
    unsigned primary = review->change->held.inode.volume;

    return is_watched(review, primary) && !review->store->options.replace &&
           !review->store->volumes[primary].is_replacement &&
           !(is_watched(review, copy->volume) && copy_is_kept(copy));
}

/* Returns 1 if the copy can take over, 0 if not, or -1. One that is offline is taken on trust. */
static int try_heir(struct review *review, const struct copy *copy, struct copy_set *next,
                    struct error *error)
{
    struct volume *volume = &review->store->volumes[copy->volume];
    struct stored stored = {.version = copy->version};

    /* Only a deletion that was seen removes anything. Otherwise the copy is set aside. */
    if (review->witnessed && would_resurrect(review, copy) && !is_watched(review, copy->volume) &&
        !store_hands_off(review->store)) {
        copy_set_assign(next, copy->volume, COPY_STALE);
        return 0;
    }
    if (volume->online && change_look(review->change, copy->volume, &stored, error) < 0)
        return -1;
    bool there = version_equal(stored.version, copy->version);

    if (there && !would_resurrect(review, copy))
        return 1;
    if (there) {
        store_report(review->store, FOUND_MISSING, review->change->path,
                     "gone from a watched tier; its copy on tier %s is set aside", volume->name);
        copy_set_assign(next, copy->volume, COPY_DOUBTED);
    } else {
        copy_set_forget(next, copy->volume);
    }
    return 0;
}

/* The copy of the latest generation that can take over, among those with a role up to `last`. */
static int find_heir(struct review *review, enum copy_role last, struct copy_set *next,
                     const struct copy **heir, struct error *error)
{
    const struct copy_set *held = &review->change->held;

    *heir = NULL;
    EACH_COPY (copy, held) {
        if (copy->volume == held->inode.volume || copy->role > last ||
            !copy_set_find(next, copy->volume) ||
            (*heir && !generation_precedes((*heir)->generation, copy->generation)))
            continue;

        int able = try_heir(review, copy, next, error);

        if (able < 0)
            return -1;
        *heir = able ? copy : *heir;
    }
    return 0;
}

/* `next` is rid of the primary. */
static int take_over(struct review *review, const struct copy *heir, struct copy_set *next,
                     struct error *error)
{
    if (!copy_is_current(heir)) {
        copy_set_outdate(next);
        copy_set_revive(next, heir->generation);
        next->inode.ctime = clock_wall_nanos();
    }
    copy_set_assign(next, heir->volume, COPY_NEEDED);
    next->exists = true;
    next->inode.damaged = review->lost = false;
    if (review_commit(review, next, error) < 0)
        return -1;
    change_dress_primary(review->change);
    return 0;
}

/* If none can take over, `next` is what to commit once the file has been looked for elsewhere. */
static int fall_back_on_twin(struct review *review, struct copy_set *next, struct error *error)
{
    unsigned gone = next->inode.volume;
    const struct copy *heir;

    copy_set_forget(next, gone);
    if (find_heir(review, COPY_LEAVING, next, &heir, error) < 0)
        return -1;
    if (!heir) {
        next->exists = false;
        review->lost = true;
        return 0;
    }
    store_report(review->store, FOUND_REPAIRED, review->change->path,
                 "gone from tier %s; its copy on tier %s takes over", name_of(review, gone),
                 name_of(review, heir->volume));
    return take_over(review, heir, next, error);
}

/* The present generation is on no volume. */
static int conclude_loss(struct review *review, struct copy_set *next, struct error *error)
{
    const char *path = review->change->path, *gone = name_of(review, next->inode.volume);
    const struct copy *heir;

    if (find_heir(review, COPY_OUTDATED, next, &heir, error) < 0)
        return -1;
    if (heir) {
        store_report(
            review->store, FOUND_MISSING, path,
            "its latest version is gone from tier %s; the one before it, on tier %s, takes over",
            gone, name_of(review, heir->volume));
        return take_over(review, heir, next, error);
    }
    if (!review->witnessed)
        store_report(review->store, FOUND_MISSING, path, "gone from tier %s, and on no other",
                     gone);
    return review_commit(review, next, error);
}

/* Returns 1 if the primary is still there under another name, and is not `stored`; 0; or -1. */
static int lives_on_apart(struct review *review, const struct stored *stored, struct error *error)
{
    const struct inode *inode = &review->change->held.inode;
    struct volume *volume = &review->store->volumes[inode->volume];
    struct paths names = {0};
    int apart = volume->storage->disk && inode->links > 1
                    ? change_places(review->change, inode->volume, &names, error)
                    : 0;

    EACH_PATH (name, &names) {
        struct stored other;

        if (!apart && strcmp(name, review->change->path) != 0 &&
            (apart = volume_look(volume, name, &other, error)) > 0)
            apart =
                other.identity != stored->identity && version_equal(other.version, inode->version);
    }
    paths_free(&names);
    return apart;
}

static int take_attributes(struct review *review, const struct stored *stored, struct error *error)
{
    struct copy_set next = review->change->held;
    struct inode *inode = &next.inode, found = inode_from(stored);

    if (!stored->mode || inode->ahead ||
        (inode->owned && inode->mode == found.mode && inode->uid == found.uid &&
         inode->gid == found.gid && inode->footprint == found.footprint))
        return 0;
    /* Its other copies have not had this chmod or chown. */
    inode->overrides |=
        inode->owned && inode->other_count &&
        (inode->mode != found.mode || inode->uid != found.uid || inode->gid != found.gid);
    inode->mode = found.mode;
    inode->uid = found.uid;
    inode->gid = found.gid;
    inode->ctime = found.ctime;
    inode->owned = true;
    copy_set_find(&next, inode->volume)->footprint = found.footprint;
    review->change->more.is_accomplished = true;
    if (change_commit(review->change, &next, LAZY, error) < 0)
        return -1;
    return inode->described ? change_describe(review->change, NULL, error) : 0;
}

/* Returns 1 if only its time has changed, which costs no copy; 0 if more has; or -1. */
static int take_touch(struct review *review, struct copy_set *next, const struct stored *stored,
                      struct error *error)
{
    struct inode *file = &next->inode;
    struct checksum checksum;

    if (copy_set_count_current(next) < 2 || !checksum_known(file->checksum) ||
        stored->version.size != file->version.size)
        return 0;

    struct volume *volume = &review->store->volumes[file->volume];
    struct buffer place = {0};
    int result = change_locate(review->change, file->volume, &place, error) < 0
                     ? -1
                     : digest_copy(volume, place.data, stored->version, NULL, &checksum, error);

    buffer_free(&place);
    if (result < 0 || !checksum_equal(checksum, file->checksum))
        return result;
    copy_set_put(next, copy_from(file->volume, stored, COPY_NEEDED));
    file->mtime = stored->mtime;
    file->ctime = clock_wall_nanos();
    file->damaged = false;
    file->overrides = true;
    return review_commit(review, next, error) < 0 ? -1 : 1;
}

/* Returns 1 if a copy that is as recorded has taken the primary's place, 0 if not, or -1. */
static int prefer_twin(struct review *review, struct copy_set *next, const struct stored *stored,
                       struct error *error)
{
    unsigned volume = next->inode.volume;
    const struct copy *heir;

    /* Invariant 4: a move is taken back when its source is written, and its copy then leaves. */
    if (find_heir(review, stored->version.size ? COPY_SPARE : COPY_LEAVING, next, &heir, error) < 0)
        return -1;
    if (!heir)
        return 0;
    store_report(review->store, FOUND_CONFLICT, review->change->path,
                 "the copy on tier %s has become shorter or older, and is set aside; that on tier "
                 "%s is served",
                 name_of(review, volume), name_of(review, heir->volume));
    copy_set_put(next, copy_from(volume, stored, COPY_DOUBTED));
    return take_over(review, heir, next, error) < 0 ? -1 : 1;
}

/*
 * The same for the previous generation, if what is left of the present one is empty or older still.
 * A file that was being written may have been meant to be so.
 */
static int prefer_previous(struct review *review, struct copy_set *next,
                           const struct stored *stored, struct error *error)
{
    unsigned volume = next->inode.volume;
    const struct copy *heir;

    if (!next->inode.durable && !review->store->volumes[volume].is_replacement)
        return 0;
    if (find_heir(review, COPY_OUTDATED, next, &heir, error) < 0)
        return -1;
    if (!heir || copy_is_current(heir) ||
        !is_likelier_latest((struct evidence){heir->version.size, heir->mtime},
                            evidence_of(stored)))
        return 0;
    store_report(review->store, FOUND_MISSING, review->change->path,
                 "what tier %s has in place of its latest version is set aside; the version before "
                 "it, on tier %s, takes over",
                 name_of(review, volume), name_of(review, heir->volume));
    copy_set_put(next, copy_from(volume, stored, COPY_DOUBTED));
    return take_over(review, heir, next, error) < 0 ? -1 : 1;
}

/* No program cuts a file short and leaves its time. A file system check does. */
static int take_truncation(struct review *review, struct copy_set *next,
                           const struct stored *stored, struct error *error)
{
    struct checksum checksum = next->inode.checksum;

    store_report(
        review->store, FOUND_DAMAGED, review->change->path,
        "it has been cut short on tier %s, and there is no sound copy; restore it from a backup",
        name_of(review, next->inode.volume));
    copy_set_rewrite(next, next->inode.volume, stored);
    next->inode.checksum = checksum;
    next->inode.damaged = true;
    return review_commit(review, next, error);
}

/* Something else is where the primary was. With `is_another` it cannot be the same inode. */
static int judge_change(struct review *review, struct copy_set *next, const struct stored *stored,
                        bool is_another, struct error *error)
{
    const struct inode file = next->inode;
    bool is_edit =
        is_plainly_an_edit(evidence_of(stored), (struct evidence){file.version.size, file.mtime});
    bool is_seen = is_watched(review, file.volume); /* other programs are meant to write there */
    int settled = is_another || !S_ISREG(file.mode) ? 0 : take_touch(review, next, stored, error);

    if (!settled && !is_seen && !is_edit && !(is_another && file.links > 1))
        settled = prefer_twin(review, next, stored, error)
                      ?: prefer_previous(review, next, stored, error);
    if (settled)
        return settled < 0 ? -1 : 0;
    if (!is_seen && !is_another && stored->mode && checksum_known(file.checksum) &&
        stored->mtime == file.mtime && stored->version.size < file.version.size)
        return take_truncation(review, next, stored, error);

    /* tierd outdates other copies before it writes, so current ones lose only to a stranger. */
    bool doubts =
        !is_seen || (!review->witnessed && (!stored->version.size || stored->mtime <= file.mtime));

    if (doubts && copy_set_count_current(next) > 1)
        store_report(review->store, FOUND_CONFLICT, review->change->path,
                     "written on tier %s by another program; its earlier copies are set aside",
                     name_of(review, file.volume));
    else if (!is_seen)
        store_report(review->store, FOUND_CHANGED, review->change->path,
                     "written on tier %s by another program%s", name_of(review, file.volume),
                     file.durable ? "" : ", or as tierd was interrupted");
    if (!is_seen && !is_edit && checksum_known(file.checksum))
        log_warning("%s has become shorter or older on tier %s, and has no other copy; if nobody "
                    "meant that, restore it from a backup",
                    review->change->path, name_of(review, file.volume));
    return review_take_bytes(review, next, file.volume, stored, is_another, doubts, error);
}

static int review_primary(struct review *review, struct copy_set *next, struct error *error)
{
    struct change *change = review->change;
    const struct inode *inode = &change->held.inode;
    unsigned volume = inode->volume;
    struct stored stored;

    if (!change->held.exists || !review->store->volumes[volume].online ||
        volumes_have(change->unsettled, volume) || change_is_being_written(change))
        return 0;

    int found = change_look(change, volume, &stored, error);
    bool same_type = ((stored.mode ?: S_IFREG) & S_IFMT) == (inode->mode & S_IFMT);

    if (found > 0 && same_type && version_equal(stored.version, inode->version))
        return take_attributes(review, &stored, error);

    int apart = found < 0 ? -1 : lives_on_apart(review, &stored, error);

    if (apart < 0)
        return -1;
    if (found)
        return judge_change(review, next, &stored, apart || !same_type, error);
    if (!apart)
        return fall_back_on_twin(review, next, error);
    /* The bytes live on under the file's other names. */
    if (!is_watched(review, volume))
        store_report(review->store, FOUND_MISSING, change->path,
                     "unlinked from tier %s by another program", name_of(review, volume));
    next->exists = false;
    copy_set_condemn(next, COPY_STALE);
    copy_set_forget(next, volume);
    return review_commit(review, next, error);
}

static int reconcile(struct review *review, struct volume_set others, struct error *error)
{
    struct change *change = review->change;
    struct copy_set next = change->held;

    if (review_primary(review, &next, error) < 0)
        return -1;
    /* Where a file that has gone may be now. A bucket is not asked each time a user deletes one. */
    if (review->lost)
        others = review->witnessed ? store_disks(review->store) : ALL_VOLUMES;
    EACH_VOLUME (volume, review->store) {
        if (!volumes_have(others, volume->position))
            continue;
        if (!review->lost)
            next = change->held;
        if (review_other(review, volume, &next, error) < 0)
            return -1;
    }
    return review->lost ? conclude_loss(review, &next, error) : 0;
}

int change_reconcile(struct change *change, struct volume_set others, struct error *error)
{
    return reconcile(&(struct review){.change = change, .store = change->store}, others, error);
}

int change_keep_unseen_edit(struct change *change, bool in_place, struct error *error)
{
    struct inode before = change->held.inode;
    const struct inode *now = &change->held.inode;

    if (!change->held.exists)
        return 0;
    if (change_reconcile(change, NO_VOLUMES, error) < 0)
        return -1;

    const struct volume *volume = &change->store->volumes[before.volume];

    if (!change->held.exists || now->volume != before.volume ||
        now->generation == before.generation || (now->links > 1 && !in_place) ||
        !S_ISREG(now->mode) || !now->version.size || !volume->storage->disk ||
        volume_config(volume)->watch || store_hands_off(change->store))
        return 0;
    return change_quarantine_duplicate(
        change, in_place, "a client has deleted or replaced it since, and had not seen that",
        error);
}

int change_witness(struct change *change, unsigned volume, struct error *error)
{
    return reconcile(&(struct review){change, change->store, .witnessed = true},
                     volume_alone(volume), error);
}

int store_reconcile(struct store *store, const char *path, struct volume_set others,
                    struct error *error)
{
    struct change change;

    if (change_begin(&change, store, path, error) < 0)
        return -1;
    int result = change_reconcile(&change, others, error);

    tasks_finish(store, path);
    change_end(&change);
    return result;
}
