#include "daemon/upkeep/volume_monitor.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/change.h"
#include "daemon/upkeep/enrol.h"
#include "daemon/upkeep/scan.h"

#define CHECK_INTERVAL 1.0
#define LONGEST_RETURN_WAIT 5.0
#define LONGEST_TIDY_WAIT 300.0

struct tidying {
    struct site *site;
    uint64_t failures;
    int64_t next_due; /* the earliest leftover that must wait, or 0 */
};

/* Spares go when their tier is being emptied. */
static int give_up_spare(struct change *change, struct site *site, struct error *error)
{
    struct holding after = change->held;

    if (!site->draining || !after.copies[site->position].keep)
        return 0;
    after.copies[site->position].keep = false;
    return change_commit(change, &after, LAZY, error);
}

static int tidy_held(struct tidying *tidying, struct change *change, struct error *error)
{
    struct store *store = change->store;
    unsigned tier = tidying->site->position;
    const struct copy *copy = &change->held.copies[tier];

    if (store->options.dry_run) {
        if (change->held.unsettled || change_leftover_due(change, tier) <= (int64_t)clock_wall())
            store_report(store, FOUND_INTERRUPTED, change->path, "an unfinished change on tier %s",
                         tidying->site->tier->name);
        return 0;
    }
    if (change_settle(change, tier, error) < 0 || give_up_spare(change, tidying->site, error) < 0 ||
        change_tidy_tier(change, tier, error) < 0)
        return -1;

    int64_t due = change_leftover_due(change, tier);

    if (copy->present && !copy->keep && due > (int64_t)clock_wall() - 2 &&
        (!tidying->next_due || due < tidying->next_due))
        tidying->next_due = due;
    return 0;
}

static int tidy_path(struct tidying *tidying, const char *path, struct error *error)
{
    struct change change;

    if (change_begin(&change, tidying->site->store, path, error) < 0)
        return -1;
    int result = tidy_held(tidying, &change, error);
    change_end_quietly(&change);
    return result;
}

static int tidy_pages(struct tidying *tidying, enum path_query query, struct error *error)
{
    struct site *site = tidying->site;
    struct paths page = {0};
    int result;

    do {
        result = catalog_next_paths(site->store->catalog, query, site->position, &page, error);
        EACH_PATH (path, &page) {
            if (result < 0 || store_require_running(site->store, error) < 0 ||
                site_require_online(site, error) < 0)
                result = -1;
            else if (tidy_path(tidying, path, error) < 0 && tidying->failures++ == 0)
                log_warning("tier %s: %s; trying again later", site->tier->name, error->message);
        }
    } while (result == 0 && page.text.length);
    buffer_free(&page.text);
    return result;
}

static int tidy(struct tidying *tidying, struct error *error)
{
    if (tidy_pages(tidying, PATHS_IN_JOURNAL, error) < 0)
        return -1;
    return tidy_pages(tidying, tidying->site->draining ? PATHS_OF_COPIES : PATHS_LEFT_OVER, error);
}

int keeper_recover(struct site *site, struct error *error)
{
    struct store *store = site->store;
    struct tidying tidying = {.site = site};
    uint64_t swept = 0;

    /* The controller asks a node to sweep, once it has finished what it had begun there. */
    if (store->options.kind == STORE_NODE)
        return 0;
    if (tidy(&tidying, error) < 0)
        return -1;
    if (site->tier->ops->sweep(site->tier, !store->options.dry_run, &swept, error) < 0) {
        if (error->code == ERROR_OFFLINE)
            return site_failed(site, error);
        log_warning("%s", error->message);
    }
    if (swept)
        store_report(store, FOUND_INTERRUPTED, ".tierd", "%" PRIu64 " unfinished files on tier %s",
                     swept, site->tier->name);
    site->untidy = true;
    return 0;
}

struct keeper {
    struct site *site;
    double return_at, return_wait; /* when to try an offline tier again */
    double tidy_at, tidy_wait;     /* when to tidy again even without news */
    double earliest_tidy;
};

static void try_to_return(struct keeper *keeper)
{
    struct site *site = keeper->site;
    bool costly = store_config(site->store)->tiers[site->position].type == TIER_S3;
    struct error error;

    if (clock_steady() < keeper->return_at)
        return;
    if (enrol_again(site, &error) == 0 && keeper_recover(site, &error) == 0) {
        log_info("tier %s is online", site->tier->name);
        keeper->return_wait = 0;
        if (!site->scanned || !costly) /* a disk may have been used elsewhere meanwhile */
            keeper_rescan(site);
        return;
    }
    site_note_trouble(site, &error);
    keeper->return_wait = costly ? MIN_OF(keeper->return_wait + 1, LONGEST_RETURN_WAIT) : 0;
    keeper->return_at = clock_steady() + keeper->return_wait;
}

static void tidy_if_due(struct keeper *keeper)
{
    struct site *site = keeper->site;
    struct tidying tidying = {.site = site};
    double start = clock_steady();
    struct error error;

    if (start < keeper->earliest_tidy ||
        (!atomic_exchange(&site->untidy, false) && (!keeper->tidy_at || start < keeper->tidy_at)))
        return;

    bool failed = tidy(&tidying, &error) < 0 || tidying.failures;
    double now = clock_steady();

    keeper->tidy_wait = failed ? MIN_OF(2 * keeper->tidy_wait + 1, LONGEST_TIDY_WAIT) : 0;
    keeper->tidy_at = failed ? now + keeper->tidy_wait : 0;
    if (tidying.next_due && !failed)
        keeper->tidy_at = now + MAX_OF((double)tidying.next_due - clock_wall(), 0);
    /* Many leftovers that must wait are not worth more than a tenth of this thread's time. */
    keeper->earliest_tidy = now + MIN_OF(9 * (now - start), 60);
}

static void scan_if_wanted(struct site *site)
{
    uint64_t wanted = site->scans_wanted;
    struct error error;

    if (wanted == site->scans_done)
        return;
    if (site->online && scan_while_serving(site, &error) < 0 && !site->store->stopping)
        store_report(site->store, FOUND_UNREADABLE, ".", "%s", error.message);
    site->scans_done = wanted;
}

void *keeper_run(void *argument)
{
    struct keeper keeper = {.site = argument};
    struct site *site = keeper.site;
    struct error error;

    while (!site->store->stopping) {
        if (!site->online)
            try_to_return(&keeper);
        if (site->online && site_refresh(site, &error) == 0)
            tidy_if_due(&keeper);
        scan_if_wanted(site);
        bell_wait(&site->bell, CHECK_INTERVAL);
    }
    return NULL;
}

uint64_t keeper_rescan(struct site *site)
{
    uint64_t ticket = ++site->scans_wanted;

    bell_ring(&site->bell);
    return ticket;
}
