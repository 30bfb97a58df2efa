/*
 * The volumes are the truth. This takes in what other programs have done to them, under invariant
 * 5: nothing is concluded from a volume that is offline, and nothing is deleted. Each finding is
 * committed by itself, so that the next starts from the catalog as it is.
 */
#include <string.h>

#include "daemon/copies/change.h"
#include "daemon/copies/digest.h"
#include "daemon/copies/tasks.h"

struct review {
    struct change *change;
    struct store *store;
    bool witnessed; /* the watcher has seen a program at work, so a change is no news */
    bool lost;      /* the primary is gone, and nothing has taken its place */
};

/* The inode's own copy, which in a bucket may be under another key. */
static int quarantine_copy(struct review *review, unsigned volume, enum finding finding,
                           const char *why, struct error *error)
{
    struct paths places = {0};
    int result =
        change_places(review->change, volume, &places, error) < 0
            ? -1
            : volume_quarantine(&review->store->volumes[volume], &places, finding, why, error);

    paths_free(&places);
    return result;
}

static const char *name_of(const struct review *review, unsigned volume)
{
    return review->store->volumes[volume].name;
}

static bool is_watched(const struct review *review, unsigned volume)
{
    return volume_config(&review->store->volumes[volume])->watch;
}

/* Anything that is removed on the word of a commit needs that commit to last. */
static int commit(struct review *review, const struct copy_set *next, struct error *error)
{
    struct change *change = review->change;
    bool lazy = !change->held.exists || (review->witnessed && change->held.count == 1);

    change->is_found = !review->witnessed;
    int result = change_commit(change, next, lazy ? LAZY : DURABLE, error);

    change->is_found = false;
    return result;
}

/* A symlink is its target. Other attributes are needed at once only by a mount. */
static int commit_new_bytes(struct review *review, struct copy_set *next, struct error *error)
{
    struct change *change = review->change;

    next->inode.described = false;
    if (commit(review, next, error) < 0)
        return -1;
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
    return is_watched(review, review->change->held.inode.volume) &&
           !review->store->options.replace &&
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

    if (there && !(would_resurrect(review, copy) && volume->online))
        return 1;
    copy_set_forget(next, copy->volume);
    return there ? quarantine_copy(review, copy->volume, FOUND_MISSING, "gone from a watched tier",
                                   error)
                 : 0;
}

/* If none can take over, `next` is what to commit once the file has been looked for elsewhere. */
static int fall_back_on_copy(struct review *review, struct copy_set *next, struct error *error)
{
    struct copy_set before = review->change->held;
    unsigned gone = before.inode.volume;

    copy_set_forget(next, gone);
    EACH_COPY (copy, &before) {
        int able = copy->volume == gone ? 0 : try_heir(review, copy, next, error);

        if (able < 0)
            return -1;
        if (!able)
            continue;
        copy_set_assign(next, copy->volume, COPY_NEEDED);
        next->inode.damaged = false;
        store_report(review->store, FOUND_REPAIRED, review->change->path,
                     "gone from tier %s; its copy on tier %s takes over", name_of(review, gone),
                     name_of(review, copy->volume));
        if (commit(review, next, error) < 0)
            return -1;
        change_dress_primary(review->change);
        return 0;
    }
    next->exists = false;
    review->lost = true;
    return 0;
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

    if (!stored->mode || (inode->owned && inode->mode == found.mode && inode->uid == found.uid &&
                          inode->gid == found.gid && inode->footprint == found.footprint))
        return 0;
    inode->mode = found.mode;
    inode->uid = found.uid;
    inode->gid = found.gid;
    inode->ctime = found.ctime;
    inode->owned = true;
    copy_set_find(&next, inode->volume)->footprint = found.footprint;
    if (change_commit(review->change, &next, LAZY, error) < 0)
        return -1;
    return inode->described ? change_describe(review->change, NULL, error) : 0;
}

static int review_primary(struct review *review, struct copy_set *next, struct error *error)
{
    struct change *change = review->change;
    const struct inode *inode = &change->held.inode;
    unsigned volume = inode->volume;
    struct stored stored;

    if (!change->held.exists || !review->store->volumes[volume].online ||
        volumes_have(change->unsettled, volume) ||
        index_use(review->store->index, inode->id) == USE_WRITING)
        return 0;
    int found = change_look(change, volume, &stored, error);
    bool same_type = ((stored.mode ?: S_IFREG) & S_IFMT) == (inode->mode & S_IFMT);

    if (found > 0 && same_type && version_equal(stored.version, inode->version))
        return take_attributes(review, &stored, error);
    int apart = found < 0 ? -1 : lives_on_apart(review, &stored, error);

    if (apart < 0)
        return -1;
    if (!found && !apart)
        return fall_back_on_copy(review, next, error);
    if (!is_watched(review, volume))
        store_report(review->store, found ? FOUND_CHANGED : FOUND_MISSING, change->path,
                     "%s tier %s by another program", found ? "written on" : "unlinked from",
                     name_of(review, volume));
    if (!found) {
        next->exists = false;
        copy_set_outdate(next);
        copy_set_forget(next, volume);
        return commit(review, next, error);
    }
    (apart || !same_type ? copy_set_supplant : copy_set_rewrite)(next, volume, &stored);
    return commit_new_bytes(review, next, error);
}

/* A file that another program has moved between volumes is the same file. */
static int adopt(struct review *review, struct copy_set *next, unsigned volume,
                 struct stored stored, struct error *error)
{
    const struct inode *before = &review->change->held.inode;
    bool moved = review->lost && before->links == 1 &&
                 (before->mode & S_IFMT) == ((stored.mode ?: S_IFREG) & S_IFMT);

    if (moved && stored.version.size == before->version.size && stored.mtime == before->mtime &&
        !checksum_known(stored.checksum))
        stored.checksum = before->checksum;
    next->exists = moved;
    (moved ? copy_set_rewrite : copy_set_supplant)(next, volume, &stored);
    store_report(review->store, review->lost ? FOUND_CHANGED : FOUND_NEW, review->change->path,
                 "%s tier %s", review->lost ? "moved by another program to" : "adopted on",
                 name_of(review, volume));
    review->lost = false;
    review->change->published = volume_alone(volume);
    return commit_new_bytes(review, next, error);
}

/* Returns 1 if the stranger is a symlink or a special file just like the inode, 0 if not, or -1. */
static int compare_nodes(struct review *review, unsigned volume, const struct stored *stored,
                         struct error *error)
{
    const struct inode *inode = &review->change->held.inode;
    struct tier *storage = review->store->volumes[volume].storage;
    struct buffer ours = {0}, theirs = {0};
    struct attributes attributes = {0};
    struct stored again;

    if (!S_ISLNK(inode->mode))
        return inode->device == stored->device;
    int same =
        catalog_load_description(review->store->catalog, inode->id, NULL, &ours, error) < 0 ||
                storage->disk->describe(storage, review->change->path, &again, &attributes, &theirs,
                                        error) < 0
            ? -1
            : strcmp(buffer_text(&ours), buffer_text(&theirs)) == 0;

    buffer_free(&attributes.xattrs);
    buffer_free(&ours);
    buffer_free(&theirs);
    return same;
}

/* Returns 1 if the stranger has the file's bytes, 0 if not, or -1. */
static int compare(struct review *review, struct inode *file, unsigned volume,
                   const struct stored *stored, struct error *error)
{
    struct volume *volumes = review->store->volumes;
    struct checksum theirs = stored->checksum;
    struct buffer place = {0};

    if (stored->version.size != file->version.size ||
        ((stored->mode ?: S_IFREG) & S_IFMT) != (file->mode & S_IFMT))
        return 0;
    if (!S_ISREG(file->mode))
        return compare_nodes(review, volume, stored, error);
    bool known =
        (checksum_known(file->checksum) ||
         (change_locate(review->change, file->volume, &place, error) == 0 &&
          digest_copy(&volumes[file->volume], place.data, file->version, NULL, &file->checksum,
                      error) == 0)) &&
        (checksum_known(theirs) || digest_copy(&volumes[volume], review->change->path,
                                               stored->version, NULL, &theirs, error) == 0);

    buffer_free(&place);
    return known ? checksum_equal(theirs, file->checksum) : -1;
}

/* The one written last wins, unless only the stranger is where its user can see it. */
static int resolve_conflict(struct review *review, unsigned volume, const struct stored *stored,
                            struct error *error)
{
    static const char why[] = "two tiers hold different bytes, and the later one is served";
    struct change *change = review->change;
    struct copy_set next = change->held;
    unsigned primary = next.inode.volume;
    struct stored ours;

    /* A bucket's listing gives the time of the upload, so ask for the file's own. */
    if (change_look(change, primary, &ours, error) < 0)
        return -1;
    /* A pool sets a time on both copies, and a tie is then with the one that a move just made. */
    bool tie = stored->mtime == ours.mtime && is_watched(review, volume);
    bool wins =
        stored->mtime > ours.mtime || tie || (review->witnessed && !is_watched(review, primary));

    if (!wins || index_use(review->store->index, next.inode.id) >= USE_TIED)
        return change_quarantine(change, volume, FOUND_CONFLICT, why, error);
    if (next.inode.links > 1) { /* the bytes live on under the other names */
        store_report(review->store, FOUND_CONFLICT, change->path, "%s", why);
        copy_set_supplant(&next, volume, stored);
        return commit_new_bytes(review, &next, error);
    }
    if (quarantine_copy(review, primary, FOUND_CONFLICT, why, error) < 0)
        return -1;
    copy_set_forget(&next, primary);
    (S_ISREG(next.inode.mode) && S_ISREG(stored->mode ?: S_IFREG)
         ? copy_set_rewrite
         : copy_set_supplant)(&next, volume, stored);
    return commit_new_bytes(review, &next, error);
}

static int meet_stranger(struct review *review, unsigned volume, const struct stored *stored,
                         struct error *error)
{
    struct store *store = review->store;
    struct change *change = review->change;
    struct copy_set next = change->held;
    unsigned primary = next.inode.volume;

    if (!store->volumes[primary].online || index_use(store->index, next.inode.id) >= USE_TIED ||
        next.count == MAX_COPIES) {
        store_report(store, FOUND_CONFLICT, change->path,
                     "also on tier %s; left alone until tier %s is back and you run tierctl rescan",
                     name_of(review, volume), name_of(review, primary));
        return 0;
    }
    int same = compare(review, &next.inode, volume, stored, error);

    if (same <= 0)
        return same < 0 ? -1 : resolve_conflict(review, volume, stored, error);
    if (!store_hands_off(store) && change_link_names(change, volume, change->path, error) < 0)
        return -1;
    copy_set_put(&next, copy_from(volume, stored, COPY_NEEDED));
    copy_set_balance(store, &next, copies_wanted(store_config(store), change->path, &next.inode));
    if (!store->options.rebuild && S_ISREG(next.inode.mode))
        store_report(store, FOUND_DUPLICATE, change->path,
                     "the same on tiers %s and %s; both are kept", name_of(review, primary),
                     name_of(review, volume));
    return commit(review, &next, error);
}

/* Returns 1 if what a volume has at the path is spoken for: stale, or another inode's. */
static int is_accounted_for(struct review *review, struct volume *volume,
                            const struct stored *stored, struct error *error)
{
    struct edits tasks = {0};
    uint32_t owner = NO_INODE;
    int known = tasks_removals_at(volume, review->change->path, &tasks, error);

    for (size_t i = 0; i < tasks.count; i++)
        known |= version_equal(tasks.items[i].task.version, stored->version);
    edits_free(&tasks);
    if (known || !volume->is_bucket)
        return known ?: volume_last_name_task(volume, review->change->path) != 0;
    if (catalog_key_owner(review->store->catalog, volume->position, review->change->path, &owner,
                          error) < 0)
        return -1;
    return (owner != NO_INODE &&
            (!review->change->held.exists || owner != review->change->held.inode.id)) ||
           volume_is_vacating(volume, review->change->path);
}

/* One name of a linked copy is gone. Returns 1 if it is back, from another. */
static int mend_link(struct review *review, const struct copy *copy, struct error *error)
{
    struct volume *volume = &review->store->volumes[copy->volume];
    struct paths names = {0};
    int mended = volume->storage->disk && review->change->held.inode.links > 1 &&
                         !store_hands_off(review->store)
                     ? change_places(review->change, copy->volume, &names, error)
                     : 0;

    EACH_PATH (name, &names) {
        struct stored other;

        if (!mended && (mended = volume_look(volume, name, &other, error)) > 0 &&
            (mended = version_equal(other.version, copy->version)))
            mended = change_link_names(review->change, copy->volume, name, error) < 0 ? -1 : 1;
    }
    paths_free(&names);
    return mended;
}

static int review_other(struct review *review, struct volume *volume, struct copy_set *next,
                        struct error *error)
{
    struct change *change = review->change;
    unsigned position = volume->position;
    const struct copy *copy = copy_set_find(next, position);
    struct stored stored;

    if (!volume->online || (change->held.exists && change->held.inode.volume == position) ||
        volumes_have(change->unsettled, position))
        return 0;
    int found = change_look(change, position, &stored, error);

    if (found < 0 ||
        (found ? copy && version_equal(copy->version, stored.version) : !copy_is_kept(copy)))
        return found < 0 ? -1 : 0;
    if (copy) {
        int mended = found ? 0 : mend_link(review, copy, error);

        if (mended)
            return mended < 0 ? -1 : 0;
        copy_set_forget(next, position);
        if (commit(review, next, error) < 0)
            return -1;
        return found ? review_other(review, volume, next, error) : 0;
    }
    int known =
        review->lost && copy_set_find(&change->held, position) &&
                version_equal(copy_set_find(&change->held, position)->version, stored.version)
            ? 1
            : is_accounted_for(review, volume, &stored, error);

    if (known)
        return known < 0 ? -1 : 0;
    return next->exists ? meet_stranger(review, position, &stored, error)
                        : adopt(review, next, position, stored, error);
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
    if (!review->lost)
        return 0;
    if (!review->witnessed)
        store_report(review->store, FOUND_MISSING, change->path,
                     "gone from tier %s, and on no other",
                     name_of(review, change->held.inode.volume));
    return commit(review, &next, error);
}

int change_reconcile(struct change *change, struct volume_set others, struct error *error)
{
    return reconcile(&(struct review){.change = change, .store = change->store}, others, error);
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
