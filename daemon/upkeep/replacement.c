#include "daemon/upkeep/replacement.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/step.h"
#include "daemon/upkeep/enrolment.h"
#include "daemon/upkeep/restore.h"
#include "daemon/upkeep/volume_monitor.h"

#define POLL_SECONDS 0.01

struct key {
    char text[sizeof(REPLACING_PREFIX) + sizeof(((struct marker *)0)->tier)];
};

static struct key key_of(struct volume *volume)
{
    struct key key;

    snprintf(key.text, sizeof(key.text), REPLACING_PREFIX "%s", volume_marker(volume).tier);
    return key;
}

/* The disk's monitor looks for `marker` from now on, and for no other. */
static int expect(struct volume *disk, const struct marker *marker, bool is_replacement,
                  struct error *error)
{
    if (catalog_change_marker(disk->store->catalog, disk->position, marker->tier, is_replacement,
                              error) < 0)
        return -1;
    disk->is_replacement = disk->owes_folders = is_replacement;
    volume_set_marker(disk, marker);
    return 0;
}

static int require_unmarked(const struct volume *disk, struct tier *storage, struct error *error)
{
    struct marker found;

    if (storage->ops->attach(storage, &found, error) == 0 || error->code == ERROR_BUSY)
        return error_set(error, ERROR_REFUSED,
                         "%s has a marker. If the old disk is back, tierd takes it by itself; from "
                         "any other, remove .tierd/marker first",
                         disk->path);
    return error->code == ERROR_NOT_FOUND ? 0 : error_wrap(error, "cannot use the new disk");
}

/* The monitor may find the marker at once, so all that it needs comes first. */
int replacement_mark(struct volume *disk, struct tier *storage, struct error *error)
{
    struct marker old = volume_marker(disk), fresh = old;
    bool was_replacement = disk->is_replacement;
    struct error later;

    random_hex(fresh.tier, sizeof(fresh.tier) - 1);
    if (expect(disk, &fresh, true, error) < 0)
        return -1;
    disk->scans_wanted++;
    if (storage->ops->mark(storage, &fresh, error) == 0) {
        step_reached("disk.marked");
        return 0;
    }
    if (expect(disk, &old, was_replacement, &later) < 0)
        log_warning("%s", later.message);
    return -1;
}

/* The disk's own storage is its monitor's to attach, and may still be stuck on the dead disk. */
static int mark_afresh(struct volume *disk, struct error *error)
{
    struct tier_config config = *volume_config(disk);

    config.paths = (struct path_list){{disk->path}, 1};

    struct tier *storage = tier_new(&config, 0, error);
    HURRY;

    if (!storage)
        return -1;
    storage->vitals.patience = ATTACH_SECONDS;

    int result =
        require_unmarked(disk, storage, error) < 0 ? -1 : replacement_mark(disk, storage, error);

    storage_discard(storage);
    return result;
}

static int require_dead(struct volume *volume, struct error *error)
{
    struct error gone;

    if (volume->store->options.kind != STORE_ALONE || !volume->storage->disk)
        return error_set(error, ERROR_REFUSED,
                         "to replace a bucket, or a disk in a cluster, stop tierd and run tierd "
                         "fsck --replace %s",
                         volume->name);
    if (volume_require_serving(volume, error) < 0)
        return -1;
    /* Its monitor may not have noticed yet that it is gone. */
    if (volume->online)
        volume_refresh(volume, &gone);
    if (volume->online)
        return error_set(error, ERROR_REFUSED,
                         "the disk at %s works. Unmount it and mount the new one there; or to keep "
                         "its files, add the new one as another path and run tierctl drain",
                         volume->path);
    return 0;
}

/*
 * Such a program would go on with the old disk, and be told that its writes are safe on the new
 * one. No file is tied to a disk while that is offline, so the answer lasts.
 */
static int require_untied(const struct volume *disk, struct error *error)
{
    struct index *index = disk->store->index;
    struct buffer path = {0};
    int result = 0;

    for (uint32_t id = 0, limit = index_limit(index); result == 0 && id < limit; id++) {
        if (index_open_on(index, id) == disk->position && index_use(index, id) >= USE_TIED &&
            index_get(index, id, NULL, &path))
            result = error_set(error, ERROR_BUSY,
                               "a program has %s open on the old disk at %s; try again once it has "
                               "closed it",
                               path.data, disk->path);
    }
    buffer_free(&path);
    return result;
}

static int await_return(struct volume *disk, struct error *error)
{
    double deadline = clock_steady() + ATTACH_SECONDS;

    bell_ring(&disk->bell);
    while (!disk->online && !volume_is_ending(disk) && clock_steady() < deadline)
        clock_sleep(POLL_SECONDS);
    if (volume_require_online(disk, error) == 0)
        return 0;
    return error_wrap(error, "the new disk is accepted, and tierd takes it as soon as it can");
}

int replacement_begin(struct store *store, unsigned position, struct error *error)
{
    struct volume *disk = &store->volumes[position];

    if (store_begin_changing_disks(store, error) < 0)
        return -1;

    int result = require_dead(disk, error) < 0 || require_untied(disk, error) < 0
                     ? -1
                     : mark_afresh(disk, error);

    store->is_changing_disks = false;
    if (result < 0)
        return -1;
    log_info("tier %s: a new disk takes the place of the one at %s", disk->name, disk->path);
    return await_return(disk, error);
}

int replacement_recall(struct volume *volume, struct error *error)
{
    struct buffer value = {0};
    int result = catalog_get_state(volume->store->catalog, key_of(volume).text, &value, error);

    if (value.length) {
        volume->is_replacement = true;
        volume->scans_wanted++;
    }
    buffer_free(&value);
    return result;
}

void replacement_restore(struct volume *disk)
{
    step_reached("disk.replacing");
    restore_from_catalog(disk->store, volume_alone(disk->position));
    disk->owes_folders = false;
}

int replacement_end(struct volume *disk, struct error *error)
{
    if (catalog_set_state(disk->store->catalog, key_of(disk).text, "", 0, error) < 0)
        return -1;
    disk->is_replacement = disk->owes_folders = false;
    return 0;
}
