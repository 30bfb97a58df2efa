/* What a volume has at a path that the catalog does not know: a new file, a twin or a rival. */
#include "daemon/copies/change.h"
#include "daemon/copies/digest.h"
#include "daemon/copies/life.h"
#include "daemon/copies/review.h"
#include "daemon/copies/tasks.h"
#include <string.h>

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
    store_report(review->store, review->lost ? FOUND_CHANGED : FOUND_NEW, review->change->path,
                 "%s tier %s", review->lost ? "moved by another program to" : "adopted on",
                 name_of(review, volume));
    review->lost = false;
    review->change->published = volume_alone(volume);
    return review_take_bytes(review, next, volume, &stored, !moved, !review->witnessed, error);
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

/* False for bytes that tierd has only found. A first generation is found, or is empty. */
static bool is_vouched_for(const struct inode *file)
{
    return file->durable || checksum_known(file->checksum) || file->generation > 1;
}

static bool stranger_wins(struct review *review, unsigned volume, const struct stored *theirs,
                          const struct stored *ours)
{
    const struct inode *file = &review->change->held.inode;

    if (index_use(review->store->index, file->id) >= USE_TIED)
        return false;
    if (review->store->options.rebuild)
        return is_likelier_latest(evidence_of(theirs), evidence_of(ours));
    /* A pool sets a time on both copies, and a tie is then with the one that a move just made. */
    if (is_watched(review, volume))
        return theirs->mtime >= ours->mtime ||
               (review->witnessed && !is_watched(review, file->volume));
    return (is_vouched_for(file) ? is_plainly_an_edit : is_likelier_latest)(evidence_of(theirs),
                                                                            evidence_of(ours));
}

static bool is_noted_outdated(struct review *review, unsigned volume, const struct stored *stored)
{
    return review->store->options.rebuild &&
           volume_has_outdated_note(&review->store->volumes[volume], stored->version);
}

static int resolve_conflict(struct review *review, unsigned volume, const struct stored *stored,
                            struct error *error)
{
    static const char why[] = "two tiers hold different bytes";
    struct change *change = review->change;
    struct copy_set next = change->held;
    unsigned primary = next.inode.volume;
    struct stored ours;

    /* A bucket's listing gives the time of the upload, so ask for the file's own. */
    if (change_look(change, primary, &ours, error) < 0)
        return -1;
    if (is_noted_outdated(review, volume, stored))
        return change_quarantine(change, volume, FOUND_INTERRUPTED, "it had been replaced", error);

    bool was_replaced = is_noted_outdated(review, primary, &ours);

    if (!was_replaced && !stranger_wins(review, volume, stored, &ours))
        return change_quarantine(change, volume, FOUND_CONFLICT, why, error);
    store_report(review->store, was_replaced ? FOUND_INTERRUPTED : FOUND_CONFLICT, change->path,
                 "%s; the later one on tier %s is served, and that on tier %s %s", why,
                 name_of(review, volume), name_of(review, primary),
                 next.inode.links > 1             ? "keeps its other names"
                 : store_hands_off(review->store) ? "would be quarantined"
                                                  : "is quarantined");

    bool is_another =
        next.inode.links > 1 || !S_ISREG(next.inode.mode) || !S_ISREG(stored->mode ?: S_IFREG);

    change->published = volume_alone(volume);
    return review_take_bytes(review, &next, volume, stored, is_another, true, error);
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
    return review_commit(review, &next, error);
}

/* Returns 1 if what a volume has at the path is spoken for: stale, or another inode's. */
static int is_accounted_for(struct review *review, struct volume *volume,
                            const struct stored *stored, struct error *error)
{
    struct edits tasks = {0};
    uint32_t owner = NO_INODE;
    int known = tasks_removals_at(volume, review->change->path, &tasks, error);

    for (size_t i = 0; i < tasks.count; i++)
        known |= *tasks.items[i].task.clue ||
                 version_equal(tasks.items[i].task.version, stored->version);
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

int review_other(struct review *review, struct volume *volume, struct copy_set *next,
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

    if (found < 0 || (found ? copy && version_equal(copy->version, stored.version)
                            : !copy || copy->role == COPY_LEAVING))
        return found < 0 ? -1 : 0;
    if (copy && review->lost) {
        copy_set_forget(next, position);
    } else if (copy) {
        int mended = found ? 0 : mend_link(review, copy, error);

        if (mended)
            return mended < 0 ? -1 : 0;
        copy_set_forget(next, position);
        if (review_commit(review, next, error) < 0)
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
