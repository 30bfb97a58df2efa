/*
 * A volume is known here by its path. The added ones are enrolled before any other thread can see
 * them. The removed ones are first closed to new files. Then, while no change to the tree is under
 * way, they are checked for the last time and retired. Nothing can fail after that.
 */
#include "daemon/upkeep/disk_change.h"

#include <assert.h>
#include <stdlib.h>

#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/step.h"
#include "daemon/upkeep/departure.h"
#include "daemon/upkeep/enrolment.h"
#include "daemon/upkeep/volume_monitor.h"

#define LOCK_SECONDS 10.0

struct disk_change {
    struct store *store;
    const struct config *config;
    struct roster *roster;
    struct volume *added[MAX_VOLUMES + 1], *removed[MAX_VOLUMES + 1];
};

static struct volume *find_volume(const struct store *store, const struct tier_config *settings,
                                  unsigned tier, unsigned number)
{
    EACH_VOLUME (volume, store) {
        if (settings->type == TIER_S3 ? volume->tier == tier
                                      : volume_has_path(volume, settings->paths.items[number]))
            return volume;
    }
    return NULL;
}

static int list_volume(struct disk_change *change, unsigned tier, unsigned number,
                       struct error *error)
{
    struct volume *volume = find_volume(change->store, &change->config->tiers[tier], tier, number);

    if (volume && volume->tier != tier)
        return error_set(error, ERROR_INVALID,
                         "moving the disk at %s to another tier needs a restart", volume->path);
    if (volume && volume_list_has(change->roster->serving, volume))
        return error_set(error, ERROR_INVALID, "the path %s is given twice", volume->path);
    if (volume) {
        roster_keep(change->roster, volume);
        return 0;
    }
    volume = roster_add(change->roster, change->store, change->config, tier, number, error);
    if (!volume)
        return -1;
    volume_list_add(change->added, volume);
    volume->has_joined_late = true;
    volume->scans_wanted++;
    volume->storage->vitals.patience = ATTACH_SECONDS; /* until the watchdog sees it */
    return volume_start_pool(volume, error);
}

/* Returns 1 if the new roster differs from the present one, 0 if not, or -1. */
static int plan(struct disk_change *change, struct error *error)
{
    const struct roster *present = store_roster(change->store);

    for (unsigned tier = 0; tier < change->store->tier_count; tier++) {
        for (unsigned i = 0; i < tier_volume_count(&change->config->tiers[tier]); i++) {
            if (list_volume(change, tier, i, error) < 0)
                return -1;
        }
    }
    EACH_VOLUME_IN (volume, present->serving) {
        if (!volume_list_has(change->roster->serving, volume))
            volume_list_add(change->removed, volume);
    }
    return memcmp(change->roster->serving, present->serving, sizeof(present->serving)) != 0;
}

static int switch_locked(struct disk_change *change, struct error *error)
{
    struct store *store = change->store;
    struct path_lock lock = {0};

    paths_add(&lock.paths, "");

    int result = locks_take(&store->locks, &lock, LOCK_SECONDS, error);

    if (result < 0)
        error_set(error, ERROR_BUSY, "a change to some file is not finishing; try again");
    else if ((result = departure_commit(store, change->removed, error)) == 0)
        roster_publish(change->roster, store, change->config);
    locks_release(&store->locks, &lock);
    return result;
}

static void set_closing(struct volume *const *disks, bool is_closing)
{
    EACH_VOLUME_IN (disk, disks)
        disk->is_closing = is_closing;
}

static int switch_roster(struct disk_change *change, struct error *error)
{
    if (!*change->removed) {
        roster_publish(change->roster, change->store, change->config);
        return 0;
    }
    set_closing(change->removed, true);
    step_reached("disk.closing");
    if (departure_await_writes(change->removed, error) == 0 && switch_locked(change, error) == 0)
        return 0;
    set_closing(change->removed, false);
    return -1;
}

/* All that can be refused without writing comes before the first marker is written. */
static int enrol_added(struct disk_change *change, struct enrolment *enrolment, struct error *error)
{
    HURRY;

    if (enrolment_attach_added(enrolment, error) < 0 || enrolment_match(enrolment, error) < 0 ||
        departure_check(change->store, change->removed, error) < 0 ||
        enrolment_admit(enrolment, error) < 0)
        return -1;
    step_reached("disk.admitted");
    return 0;
}

static void revoke_added(struct enrolment *enrolment)
{
    HURRY;

    enrolment_revoke(enrolment);
}

static void start_added(struct disk_change *change)
{
    struct error error;

    EACH_VOLUME_IN (volume, change->added) {
        log_info("tier %s: added the disk at %s", volume->name, volume->path);
        if (monitor_start(volume, &error) < 0) {
            error.code = ERROR_OFFLINE;
            error_wrap(&error, "it needs a restart");
            volume_failed(volume, &error);
        }
    }
}

static int carry_out(struct disk_change *change, struct error *error)
{
    if (store_begin_changing_disks(change->store, error) < 0)
        return -1;

    struct enrolment enrolment = enrolment_new(change->store, change->added);
    int result = enrol_added(change, &enrolment, error) < 0 ? -1 : switch_roster(change, error);

    if (result < 0) {
        revoke_added(&enrolment);
    } else {
        start_added(change);
        departure_finish(change->removed);
    }
    enrolment_free(&enrolment);
    change->store->is_changing_disks = false;
    return result;
}

int disks_follow_config(struct store *store, const struct config *config, struct error *error)
{
    struct disk_change change = {store, config, .roster = roster_draft(store)};

    assert(store->options.kind == STORE_ALONE && config->tier_count == store->tier_count);

    int result = plan(&change, error);

    if (result > 0)
        result = carry_out(&change, error);
    if (store_roster(store) != change.roster)
        roster_discard(change.roster, store);
    return result;
}
