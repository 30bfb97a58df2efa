/* Changing a file's owner, mode, times and extended attributes, on each of its copies. */
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/step.h"
#include "daemon/copies/life.h"

/* A new mtime is a new version of the copy, though not of the file. */
static int alter_copy(struct change *change, struct copy *copy, const struct alteration *alteration,
                      struct error *error)
{
    struct volume *disk = &change->store->volumes[copy->volume];
    struct stored stored;
    int found = volume_require_writable(disk, error) < 0
                    ? -1
                    : change_look(change, copy->volume, &stored, error);

    if (found < 0)
        return -1;
    bool writing = copy_is_current(copy) && change_is_being_written(change);

    if (!found || (!writing && !version_equal(stored.version, copy->version)))
        return error_set(error, ERROR_CHANGED, "%s has changed on tier %s", change->path,
                         disk->name);
    if (disk->storage->disk->alter(disk->storage, change->path, alteration, error) < 0 ||
        (alteration->has_mtime && volume_look(disk, change->path, &stored, error) < 0))
        return volume_failed(disk, error);
    copy->version = stored.version;
    volume_note_unsynced(disk, change->path, false);
    step_reached("alter.copy");
    return 0;
}

/* The file system has the last word: it clears set-uid bits, and fits the mode to an ACL. */
static int read_back(struct change *change, struct inode *inode, struct attributes *attributes,
                     struct error *error)
{
    struct tier *storage = change->store->volumes[inode->volume].storage;
    struct stored stored;

    return storage->disk->describe(storage, change->path, &stored, attributes, NULL, error);
}

static int alter_record(struct change *change, struct inode *inode,
                        const struct alteration *alteration, struct attributes *attributes,
                        struct error *error)
{
    struct volume *primary = &change->store->volumes[inode->volume];

    /* Extended attributes that only the disk knows of would be lost. */
    if (primary->storage->disk && !inode->described)
        return error_posix(error, ERROR_UNAVAILABLE, EIO, "tier %s cannot change %s for now",
                           primary->name, change->path);
    if (store_attributes(change->store, inode, attributes, error) < 0)
        return -1;
    if (!attributes->known) { /* an object that tierd did not write has the daemon's defaults */
        attributes->known = true;
        attributes->uid = geteuid();
        attributes->gid = getegid();
    }
    attributes_alter(attributes, alteration);
    inode->overrides = true;
    inode->ahead |= primary->storage->disk != NULL;
    return 0;
}

/* True if the file's attributes are the catalog's to keep for now, and no reason to refuse. */
static bool can_follow_later(const struct error *error)
{
    return is_postponement(error) || error->code == ERROR_OFFLINE;
}

/* Returns 1 if the primary is on a disk and has taken the change, 0 if it is to follow, or -1. */
static int alter_copies(struct change *change, struct copy_set *after,
                        const struct alteration *alteration, struct error *error)
{
    int altered = 0;

    EACH_COPY (copy, after) {
        struct volume *volume = &change->store->volumes[copy->volume];
        bool is_primary = copy->volume == after->inode.volume;
        struct alteration own = *alteration;
        struct error problem;
        HURRY_IF(!is_primary);

        own.has_mtime &= copy_is_current(copy);

        bool is_tried = volume->storage->disk && !(is_primary && after->inode.ahead);

        if (is_tried && alter_copy(change, copy, &own, &problem) == 0) {
            altered |= is_primary;
        } else if (is_tried && is_primary && !can_follow_later(&problem)) {
            *error = problem;
            return -1;
        } else {
            after->inode.overrides = true;
        }
    }
    return altered;
}

/* Takes in what another program has done, as far as the file's volume can tell now. */
static int prepare(struct change *change, struct error *error)
{
    bool on_disk = change->store->volumes[change->held.inode.volume].storage->disk;

    if (catalog_require_writable(change->store->catalog, error) < 0)
        return -1;
    if (!on_disk)
        return change->held.inode.described ? 0 : change_describe(change, NULL, error);
    if (change_reconcile(change, NO_VOLUMES, error) < 0 && !can_follow_later(error))
        return -1;
    if (change->held.exists && change->held.inode.ahead)
        change_dress_primary(change);
    return 0;
}

static enum durability durability_of(const struct change *change,
                                     const struct alteration *alteration, enum origin origin,
                                     bool on_disk)
{
    const struct inode *inode = &change->held.inode;

    /* Were the copies' new versions lost, each would have to be read to be recognised. */
    if (origin == ORIGIN_REQUEST ||
        (alteration->has_mtime && copy_set_count_current(&change->held) > 1))
        return DURABLE;

    bool scan_would_find = on_disk && S_ISREG(inode->mode) && !inode->has_xattrs &&
                           !alteration->xattr.name && !checksum_known(inode->checksum) &&
                           change_sole_disk(change);

    return scan_would_find ? DEFERRED : LAZY;
}

int change_alter(struct change *change, const struct alteration *alteration, enum origin origin,
                 struct error *error)
{
    struct attributes attributes = {0};
    /* The record of a file that is being written follows its disk, and would lose a new time. */
    HURRY_IF(change->held.inode.described && !change_is_being_written(change));

    if (prepare(change, error) < 0)
        return -1;
    if (!change->held.exists)
        return error_posix(error, ERROR_NOT_FOUND, ENOENT, "there is no file %s", change->path);

    struct copy_set after = change->held;
    struct inode *inode = &after.inode;

    int result = alter_copies(change, &after, alteration, error);
    bool on_disk = result > 0;

    if (on_disk && (result = read_back(change, inode, &attributes, error)) < 0 &&
        can_follow_later(error)) {
        on_disk = false;
        result = 0;
    }
    if (result == 0 && !on_disk)
        result = alter_record(change, inode, alteration, &attributes, error);
    if (result == 0) {
        inode->mtime = alteration->has_mtime ? attributes.mtime : inode->mtime;
        inode->atime = alteration->has_atime ? alteration->atime : inode->atime;
        inode->ctime = clock_wall_nanos();
        inode_take_attributes(inode, &attributes, NULL, &change->more);
        /* A new time could hide what has been written. */
        if (alteration->has_mtime && change_is_being_written(change))
            copy_set_advance(&after);
        change->more.origin = origin;
        change->more.is_accomplished = on_disk;
        result = change_commit(change, &after, durability_of(change, alteration, origin, on_disk),
                               error);
    }
    buffer_free(&attributes.xattrs);
    return result;
}

int change_take_time(struct change *change, int64_t mtime, struct error *error)
{
    struct copy_set after = change->held;
    bool is_taken = false;

    EACH_COPY (copy, &after) {
        struct volume *volume = &change->store->volumes[copy->volume];
        struct stored stored;

        if (copy_is_current(copy) && volume->storage->disk && volume->online &&
            change_look(change, copy->volume, &stored, error) > 0 && stored.mtime == mtime &&
            stored.version.size == copy->version.size &&
            !version_equal(stored.version, copy->version)) {
            copy->version = stored.version;
            is_taken = true;
        }
    }
    if (!is_taken)
        return 0;
    after.inode.mtime = mtime;
    after.inode.overrides |= after.inode.has_copy_rows;
    change->more.origin = ORIGIN_MOUNT;
    change->more.is_accomplished = true;
    return change_commit(change, &after, DURABLE, error);
}

static bool attributes_agree(const struct attributes *a, const struct attributes *b)
{
    return a->uid == b->uid && a->gid == b->gid && (a->mode & ALLPERMS) == (b->mode & ALLPERMS) &&
           xattrs_match(&a->xattrs, &b->xattrs);
}

/* Clears *is_whole if an extended attribute is too large for the disk. */
static int dress(struct change *change, struct copy *copy, const struct attributes *wanted,
                 const struct attributes *found, bool *is_whole, struct error *error)
{
    struct alteration whole = {.has_uid = true,
                               .has_gid = true,
                               .has_mode = true,
                               .has_mtime = !change_is_being_written(change),
                               .uid = wanted->uid,
                               .gid = wanted->gid,
                               .mode = wanted->mode,
                               .mtime = wanted->mtime};
    struct alteration one = {0};
    int result = 0;

    for (struct cursor next = cursor_over(&found->xattrs);
         result == 0 && xattrs_next(&next, &one.xattr);) {
        one.xattr = (struct xattr){.name = one.xattr.name};
        if (change->held.inode.described && !xattrs_find(&wanted->xattrs, one.xattr.name).value)
            result = alter_copy(change, copy, &one, error);
    }
    for (struct cursor next = cursor_over(&wanted->xattrs);
         result == 0 && xattrs_next(&next, &one.xattr);) {
        result = alter_copy(change, copy, &one, error);
        if (result < 0 && error->number == E2BIG) {
            *is_whole = false;
            result = 0;
        }
    }
    return result < 0 ? -1 : alter_copy(change, copy, &whole, error);
}

int change_dress_copy(struct change *change, unsigned volume, struct error *error)
{
    struct copy_set after = change->held;
    struct copy *copy = copy_set_find(&after, volume);
    struct tier *disk = change->store->volumes[volume].storage;
    struct attributes wanted = {0}, found = {0};
    struct stored stored;

    if (!copy_is_current(copy) || !after.inode.overrides || !after.inode.owned || !disk->disk ||
        store_hands_off(change->store))
        return 0;

    bool dressed = change_look(change, volume, &stored, error) >= 0 &&
                   store_attributes(change->store, &after.inode, &wanted, error) == 0 &&
                   disk->disk->describe(disk, change->path, &stored, &found, NULL, error) == 0;

    bool is_whole = true;

    if (dressed && (!attributes_agree(&wanted, &found) || stored.mtime != wanted.mtime))
        dressed = dress(change, copy, &wanted, &found, &is_whole, error) == 0;
    if (dressed && volume == after.inode.volume)
        after.inode.ahead = !is_whole;
    if (dressed && (!version_equal(copy->version, copy_set_find(&change->held, volume)->version) ||
                    after.inode.ahead != change->held.inode.ahead))
        dressed = change_commit(change, &after, DURABLE, error) == 0;
    buffer_free(&wanted.xattrs);
    buffer_free(&found.xattrs);
    return dressed ? 0 : -1;
}

/* Until it is dressed, a scan must not take its attributes for another program's change. */
static int mark_ahead(struct change *change, struct error *error)
{
    struct copy_set after = change->held;

    after.inode.ahead = true;
    return change->held.inode.ahead ? 0 : change_commit(change, &after, LAZY, error);
}

void change_dress_primary(struct change *change)
{
    struct error error;

    if (!change->held.exists || change_dress_copy(change, change->held.inode.volume, &error) == 0)
        return;
    if (!can_follow_later(&error) || mark_ahead(change, &error) < 0)
        log_warning("%s may have its earlier owner and mode: %s", change->path, error.message);
}
