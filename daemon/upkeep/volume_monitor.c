/* A volume's thread, and when it does what. */
#include "daemon/upkeep/volume_monitor.h"

#include <inttypes.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/change.h"
#include "daemon/copies/folders.h"
#include "daemon/copies/tasks.h"
#include "daemon/upkeep/clashes.h"
#include "daemon/upkeep/enrol.h"
#include "daemon/upkeep/late_writes.h"
#include "daemon/upkeep/replacement.h"
#include "daemon/upkeep/saved_catalog.h"
#include "daemon/upkeep/scan.h"
#include "daemon/upkeep/tidy.h"

#define CHECK_INTERVAL 1.0
#define LONGEST_RETURN_WAIT 5.0
#define LONGEST_TIDY_WAIT 300.0
#define SYNC_INTERVAL 5.0

int monitor_recover(struct volume *volume, struct error *error)
{
    struct store *store = volume->store;
    struct tidying tidying = {volume, .spares_renames = !store->options.report};
    uint64_t swept = 0;

    /* The controller asks a node to sweep, once it has finished what it had begun there. */
    if (store->options.kind == STORE_NODE)
        return 0;
    /* If it has failed again, the sweep would quarantine what a task has yet to remove. */
    if (tidy_volume(&tidying, error) < 0 || volume_require_online(volume, error) < 0)
        return -1;
    if (volume->storage->ops->sweep(volume->storage, !store->options.dry_run, &swept, error) < 0 ||
        (!store->options.dry_run && notes_sweep(volume, error) < 0)) {
        if (error->code == ERROR_OFFLINE)
            return volume_failed(volume, error);
        if (volume_is_writable(volume))
            log_warning("%s", error->message);
    }
    if (swept)
        store_report(store, FOUND_INTERRUPTED, ".tierd", "%" PRIu64 " unfinished files on tier %s",
                     swept, volume->name);
    volume->untidy = true;
    return 0;
}

struct monitor {
    struct volume *volume;
    double return_at, return_wait; /* when to try an offline tier again */
    double tidy_at, tidy_wait;     /* when to tidy again even without news */
    double earliest_tidy, sync_at;
    uint64_t available; /* at the last look */
    struct copy_page young_spares;
};

static void try_to_return(struct monitor *monitor)
{
    struct volume *volume = monitor->volume;
    bool costly = volume->is_bucket;
    struct error error;

    if (clock_steady() < monitor->return_at)
        return;
    if (enrol_again(volume, &error) == 0 && monitor_recover(volume, &error) == 0) {
        log_info("tier %s is online", volume->name);
        monitor->return_wait = monitor->earliest_tidy = 0;
        if (!volume->scanned || !costly) /* a disk may have been used elsewhere meanwhile */
            monitor_rescan(volume->store, volume->position);
        return;
    }
    volume_note_trouble(volume, &error);
    monitor->return_wait = costly ? MIN_OF(monitor->return_wait + 1, LONGEST_RETURN_WAIT) : 0;
    monitor->return_at = clock_steady() + monitor->return_wait;
}

/* It may have been repaired meanwhile, and has missed changes to its folders' attributes. */
static void resume_writing(struct monitor *monitor)
{
    struct volume *volume = monitor->volume;

    monitor->earliest_tidy = 0;
    volume->has_saved_quarantine = false;
    volume->untidy = true;
    monitor_rescan(volume->store, volume->position);
}

/* A task that found no room need not wait out its retry once there is more. */
static void notice_room(struct monitor *monitor)
{
    struct volume *volume = monitor->volume;
    uint64_t available = volume_figures(volume).available;

    if (volume->lacks_room_to_follow && available > monitor->available)
        volume->untidy = true;
    monitor->available = available;
}

/* What can wait does so until a sleeping disk is woken by something else. */
static void tidy_if_due(struct monitor *monitor)
{
    struct volume *volume = monitor->volume;
    struct tidying tidying = {.volume = volume};
    double start = clock_steady();
    bool has_tasks = volume->removals || volume->name_task_count;
    struct error error;

    if (start < monitor->earliest_tidy || (!volume->draining && !volume_is_awake(volume)) ||
        (!atomic_exchange(&volume->untidy, false) &&
         (monitor->tidy_at > 0 ? start < monitor->tidy_at : !has_tasks)))
        return;
    bool failed = tidy_volume(&tidying, &error) < 0 || tidying.failures;
    double now = clock_steady();

    /* A try that news has brought forward does not lengthen the wait. */
    if (!failed)
        monitor->tidy_wait = 0;
    else if (!monitor->tidy_wait || start >= monitor->tidy_at)
        monitor->tidy_wait = MIN_OF(2 * monitor->tidy_wait + 1, LONGEST_TIDY_WAIT);
    monitor->tidy_at = failed ? now + monitor->tidy_wait : 0;
    if (tidying.next_due != INT64_MAX && !failed)
        monitor->tidy_at = now + MAX_OF((double)tidying.next_due - clock_wall(), 0);
    /* Many removals that must wait are not worth more than a tenth of this thread's time. */
    monitor->earliest_tidy =
        tidying.next_due == INT64_MAX && !failed ? now : now + MIN_OF(9 * (now - start), 60);
}

/* As often as ext4 commits its journal, so that this costs nothing more. */
static void sync_names_if_due(struct monitor *monitor)
{
    if (clock_steady() < monitor->sync_at)
        return;
    volume_sync_names(monitor->volume);
    monitor->sync_at = clock_steady() + SYNC_INTERVAL;
}

/* Once the journal is seen to be empty, a change need not read it. */
static void tend_catalog(struct store *store)
{
    uint_fast64_t abandoned = store->abandoned;
    struct paths intents = {0};
    struct error ignored; /* then every change goes on reading it */
    bool empty = abandoned;

    catalog_flush(store->catalog, &ignored);
    catalog_keep_reserve(store->catalog);
    EACH_VOLUME (volume, store)
        empty = empty &&
                catalog_next_intents(store->catalog, volume->position, &intents, &ignored) == 0 &&
                !intents.text.length;
    if (empty)
        atomic_compare_exchange_strong(&store->abandoned, &abandoned, 0);
    paths_free(&intents);
}

/* Whichever monitor comes by does this, since any one of them may be stuck on its volume. */
static void tend_store_if_due(struct store *store)
{
    double now = clock_steady(), due = store->tend_at;

    if (now < due ||
        !atomic_compare_exchange_strong(&store->tend_at, &due, now + CHECK_INTERVAL / 2))
        return;
    tend_catalog(store);
    read_cache_expire(store->read_cache, now);
}

static int take_returned(void *context, const char *path, const struct stored *stored,
                         struct error *error)
{
    struct volume *volume = context;

    (void)stored;
    if (store_reconcile(volume->store, path, volume_alone(volume->position), error) < 0)
        monitor_rescan(volume->store, volume->position);
    return 0;
}

static void tend(struct volume *volume)
{
    struct tier *tier = volume->storage;
    struct error error;

    if (!volume->online || !tier->ops->tend ||
        tier->ops->tend(tier, take_returned, volume, &error) == 0)
        return;
    if (error.code != ERROR_OFFLINE)
        log_warning("%s", error.message);
    volume_failed(volume, &error);
}

static void scan(struct volume *volume)
{
    bool is_replacement = volume->is_replacement;
    struct error error;

    if (is_replacement)
        replacement_restore(volume);
    if ((scan_while_serving(volume, &error) < 0 ||
         (is_replacement && replacement_end(volume, &error) < 0)) &&
        !volume_is_ending(volume))
        store_report(volume->store, FOUND_UNREADABLE, ".", "%s", error.message);
    if (volume->online)
        clashes_resolve(volume->store);
}

static void scan_if_wanted(struct volume *volume)
{
    uint64_t wanted = volume->scans_wanted;

    /* Whoever waits for a replacement's scan must not be told that it is over before it begins. */
    if (wanted == volume->scans_done || (volume->is_replacement && !volume->online))
        return;
    if (volume->online)
        scan(volume);
    volume->scans_done = wanted;
}

/* What store_recover() does for the volumes that are there at the start. */
static void settle_in(struct volume *volume)
{
    struct error error;

    folders_align_root(volume);
    if (monitor_recover(volume, &error) == 0)
        return;
    error.code = ERROR_OFFLINE;
    volume_failed(volume, &error);
}

static void *run(void *argument)
{
    struct monitor monitor = {.volume = argument};
    struct volume *volume = monitor.volume;
    struct error error;

    /* Earlier runs may have left some. They are not swept sooner, since a rebuild needs them. */
    volume->has_outdated_notes =
        volume->storage->disk && volume->store->options.kind == STORE_ALONE;
    hurry_for_others();
    if (volume->has_joined_late)
        settle_in(volume);
    while (!volume_is_ending(volume)) {
        if (atomic_exchange(&volume->has_recovered, false))
            resume_writing(&monitor);
        if (!volume->online)
            try_to_return(&monitor);
        sync_names_if_due(&monitor);
        if (volume->online && volume_refresh(volume, &error) == 0) {
            notice_room(&monitor);
            tidy_if_due(&monitor);
        }
        tend(volume);
        late_writes_seek(volume, &monitor.young_spares);
        scan_if_wanted(volume);
        saved_catalog_tend(volume, false);
        tend_store_if_due(volume->store);
        bell_wait(&volume->bell, CHECK_INTERVAL);
    }
    if (volume->is_retired && volume->storage->disk)
        volume->storage->disk->detach(volume->storage);
    volume->attendants--;
    return NULL;
}

int monitor_start(struct volume *volume, struct error *error)
{
    volume->attendants++;
    volume->has_monitor = thread_start(&volume->monitor, "monitor", run, volume, error) == 0;
    if (volume->has_monitor)
        return 0;
    volume->attendants--;
    return -1;
}

uint64_t monitor_rescan(struct store *store, unsigned volume)
{
    uint64_t ticket = ++store->volumes[volume].scans_wanted;

    bell_ring(&store->volumes[volume].bell);
    return ticket;
}
