/*
 * A repair copies nothing: a good copy becomes the primary, and the bad one is quarantined. So a
 * corrupt file can never be written over a good one. Reading is done without the inode's lock.
 */
#include "daemon/copies/verify.h"

#include "daemon/copies/change.h"
#include "daemon/copies/life.h"

enum health {
    UNREAD,
    SOUND,
    CORRUPT,
    UNREADABLE,
};

struct examination {
    struct store *store;
    const char *path;
    const struct pace *pace;
    struct copy_set seen;
    uint8_t health[MAX_VOLUMES];
    struct checksum checksum; /* the file's, as known or as just read */
};

static int examine(struct examination *examination, const struct copy *copy, struct error *error)
{
    struct volume *volume = &examination->store->volumes[copy->volume];
    struct buffer place = {0};
    struct checksum checksum;
    int result =
        volume_locate(volume, &examination->seen.inode, examination->path, &place, error) < 0
            ? -1
            : digest_copy(volume, place.data, copy->version, examination->pace, &checksum, error);

    buffer_free(&place);
    if (result < 0) {
        if (error->code != ERROR_IO && error->code != ERROR_REFUSED)
            return -1;
        /* An archived object, or one that tierd may not read, is no sign of a failing disk. */
        examination->health[copy->volume] =
            error->code == ERROR_IO || copy->volume == examination->seen.inode.volume ? UNREADABLE
                                                                                      : UNREAD;
        store_report(volume->store, FOUND_UNREADABLE, examination->path, "%s", error->message);
        return 0;
    }
    if (!checksum_known(examination->checksum))
        examination->checksum = checksum;
    examination->health[copy->volume] =
        checksum_equal(checksum, examination->checksum) ? SOUND : CORRUPT;
    return 0;
}

/* Adds to `changed` the volumes that do not have what the catalog says. */
static int examine_all(struct examination *examination, struct volume_set volumes,
                       struct volume_set *changed, struct error *error)
{
    const struct copy_set *seen = &examination->seen;
    unsigned primary = seen->inode.volume;
    bool reachable = examination->store->volumes[primary].online || !seen->inode.other_count;

    if (volumes_have(volumes, primary) && reachable &&
        examine(examination, copy_set_find(seen, primary), error) < 0)
        return -1;
    if (examination->health[primary] > SOUND)
        volumes = ALL_VOLUMES;
    EACH_COPY (copy, seen) {
        struct error problem; /* a copy that is out of reach proves nothing */

        if (copy->volume != primary && copy_is_current(copy) &&
            volumes_have(volumes, copy->volume) && checksum_known(examination->checksum) &&
            examine(examination, copy, &problem) < 0 &&
            (problem.code == ERROR_CHANGED || problem.code == ERROR_NOT_FOUND))
            *changed = volumes_with(*changed, copy->volume);
    }
    return 0;
}

/* UNREAD unless the volume still has the copy that was read. */
static enum health health_of(const struct examination *examination, const struct copy *copy)
{
    const struct copy *read = copy_set_find(&examination->seen, copy->volume);

    return read && version_equal(read->version, copy->version) ? examination->health[copy->volume]
                                                               : UNREAD;
}

/* Only a copy that has just been read whole is a reason to set another aside. */
static int repair(struct change *change, const struct examination *examination,
                  const struct copy *sound, struct error *error)
{
    struct copy_set after = change->held;
    unsigned primary = after.inode.volume;
    bool any = false;

    after.inode.damaged = false;
    if (!copy_is_kept(sound))
        copy_set_assign(&after, sound->volume, COPY_NEEDED);
    EACH_COPY (copy, &after) {
        if (health_of(examination, copy) <= SOUND)
            continue;
        any = true;
        copy->role = COPY_DOUBTED;
        store_report(change->store, FOUND_REPAIRED, change->path,
                     "its copy on tier %s was damaged, and is set aside; that on tier %s is sound",
                     change->store->volumes[copy->volume].name,
                     change->store->volumes[sound->volume].name);
    }
    if (any && change_commit(change, &after, DURABLE, error) < 0)
        return -1;
    if (change->held.inode.volume != primary)
        change_dress_primary(change);
    return 0;
}

static int conclude(struct change *change, const struct examination *examination,
                    struct error *error)
{
    struct copy_set before = change->held, after = before;
    unsigned primary = before.inode.volume;
    enum health health = examination->health[primary];
    const struct copy *sound = NULL;

    EACH_COPY (copy, &before) {
        if (health_of(examination, copy) == CORRUPT && change_took_edit(change, copy->volume))
            return 0;
        sound = !sound && health_of(examination, copy) == SOUND ? copy : sound;
    }
    if (health == CORRUPT && !sound)
        store_report(change->store, FOUND_DAMAGED, change->path,
                     "its bytes on tier %s no longer match its checksum, and there is no sound "
                     "copy; restore it from a backup",
                     change->store->volumes[primary].name);
    if (health == SOUND || (health == CORRUPT && !sound)) {
        after.inode.checksum = examination->checksum;
        after.inode.damaged = health == CORRUPT;
    }
    /* A checksum that outlasted its bytes in a power cut would make the file look damaged. */
    if (!checksum_known(before.inode.checksum) && checksum_known(after.inode.checksum) &&
        may_be_in_memory(before.inode.ctime) &&
        change_sync_copy(change, copy_set_find(&after, primary), error) < 0)
        return error->code == ERROR_CHANGED ? 0 : -1;
    if ((after.inode.damaged != before.inode.damaged ||
         !checksum_equal(after.inode.checksum, before.inode.checksum)) &&
        change_commit(change, &after, LAZY, error) < 0)
        return -1;
    return sound ? repair(change, examination, sound, error) : 0;
}

static int verify(struct examination *examination, struct volume_set volumes, struct error *error)
{
    const struct inode *seen = &examination->seen.inode;
    struct volume_set changed = NO_VOLUMES;
    struct change change;

    if (catalog_load_copies(examination->store->catalog, &examination->seen, error) < 0)
        return -1;
    if (examine_all(examination, volumes, &changed, error) < 0)
        return error->code == ERROR_CHANGED || error->code == ERROR_NOT_FOUND
                   ? store_reconcile(examination->store, examination->path, NO_VOLUMES, error)
                   : -1;
    EACH_COPY (copy,
               &examination->seen) { /* the primary is to vouch for the file, before a copy goes */
        if (examination->health[copy->volume] > SOUND && !examination->health[seen->volume] &&
            !volumes_have(volumes, seen->volume))
            return verify(examination, ALL_VOLUMES, error);
    }
    if (change_begin(&change, examination->store, examination->path, error) < 0)
        return -1;
    bool same = change.held.exists && change.held.inode.id == seen->id &&
                inode_same(&change.held.inode, seen) && !change_is_being_written(&change);
    int result = same ? conclude(&change, examination, error) : 0;

    if (result == 0 && volumes_any(changed))
        result = change_reconcile(&change, changed, error);
    change_end(&change);
    return result;
}

int verify_file(struct store *store, const char *path, struct volume_set volumes,
                const struct pace *pace, struct error *error)
{
    struct examination examination = {store, path, .pace = pace};
    struct inode *file = &examination.seen.inode;

    if (index_find_file(store->index, path, file) == NO_INODE ||
        index_use(store->index, file->id) == USE_WRITING)
        return 0;
    examination.checksum = file->checksum;
    for (unsigned i = 0; i <= file->other_count; i++) {
        if (volumes_have(volumes, inode_volume(file, i)))
            return verify(&examination, volumes, error);
    }
    return 0;
}
