/*
 * Renames are followed at once, in their order. Every other event only makes its path a suspect,
 * which is reconciled a moment later: by then a busy writer's many events are one, and a file that
 * an editor deleted in order to write it anew is back.
 */
#include "daemon/watch/watcher.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/copies/folders.h"
#include "daemon/upkeep/volume_monitor.h"
#include "tiers/directory/watch.h"

#define SETTLE_SECONDS 0.2
#define TICK_SECONDS 0.1
/* Past this many, a scan is cheaper. */
#define MOST_SUSPECTS 200000

struct suspect {
    double due; /* on the steady clock */
    bool file, folder, written;
};

struct watcher {
    struct site *site;
    struct bursts *bursts;
    pthread_t thread;
    bool running;

    struct watch *watch;
    bool by_scans, overflowed;
    double next_scan, next_review;

    struct names *paths;
    struct suspect *suspects; /* by the id of the path */
    size_t capacity;
};

struct watchers {
    struct watcher items[MAX_TIERS];
    unsigned count;
};

static const struct tier_config *settings_of(const struct watcher *watcher)
{
    return &store_config(watcher->site->store)->tiers[watcher->site->position];
}

static void suspect(struct watcher *watcher, const char *path, struct suspect why)
{
    bool added;

    if (names_count(watcher->paths) >= MOST_SUSPECTS) {
        watcher->overflowed = true;
        return;
    }

    uint32_t id = names_add(watcher->paths, path, &added);

    watcher->suspects = xgrow(watcher->suspects, &watcher->capacity, (size_t)id + 1, sizeof(why));

    struct suspect *entry = &watcher->suspects[id];

    if (added)
        *entry = (struct suspect){.due = clock_steady() + SETTLE_SECONDS};
    entry->file |= why.file;
    entry->folder |= why.folder;
    entry->written |= why.written;
}

/* A tier that comes back is scanned anyway. */
static void note_failure(const struct watcher *watcher, const char *path, const struct error *error)
{
    if (watcher->site->online && !watcher->site->store->stopping)
        store_report(watcher->site->store, FOUND_UNREADABLE, path, "%s", error->message);
}

static void on_event(void *context, enum watch_event event, const char *path, const char *to)
{
    struct watcher *watcher = context;
    struct error error;

    switch (event) {
    case WATCH_READ:
        bursts_add(watcher->bursts, path, SIZE_UNKNOWN);
        break;
    case WATCH_READ_ENDED:
        bursts_end(watcher->bursts, path);
        break;
    case WATCH_WRITTEN:
    case WATCH_FILE:
    case WATCH_FOLDER:
        suspect(watcher, path,
                (struct suspect){.file = event != WATCH_FOLDER,
                                 .folder = event == WATCH_FOLDER,
                                 .written = event == WATCH_WRITTEN});
        break;
    case WATCH_FILE_RENAMED:
    case WATCH_FOLDER_RENAMED:
        if ((event == WATCH_FILE_RENAMED ? watched_take_rename : watched_take_folder_rename)(
                watcher->site, path, to, &error) < 0)
            note_failure(watcher, path, &error);
        break;
    case WATCH_OVERFLOW:
        watcher->overflowed = true;
        break;
    }
}

static void fall_back_on_scans(struct watcher *watcher)
{
    watcher->by_scans = true;
    watcher->next_scan = clock_steady() + settings_of(watcher)->watch_interval;
    log_info("tier %s: watching by a scan every %s, which shows changes but not reads",
             watcher->site->tier->name, units_duration(settings_of(watcher)->watch_interval).text);
}

static void begin_watching(struct watcher *watcher)
{
    struct tier *tier = watcher->site->tier;

    if (!tier->is_remote)
        watcher->watch = watch_open(tier, settings_of(watcher)->watch_method, on_event, watcher);
    if (!watcher->watch)
        fall_back_on_scans(watcher);
}

static void end_watching(struct watcher *watcher, const struct error *error)
{
    watch_close(watcher->watch);
    watcher->watch = NULL;
    if (error->code == ERROR_OFFLINE)
        return;
    log_warning("tier %s: %s", watcher->site->tier->name, error->message);
    fall_back_on_scans(watcher);
    keeper_rescan(watcher->site);
}

static void listen_for(struct watcher *watcher, double seconds)
{
    struct error error;

    if (!watcher->watch)
        clock_sleep(seconds);
    else if (watch_read(watcher->watch, seconds, &error) < 0)
        end_watching(watcher, &error);
}

static int suspect_member(void *context, const char *path, struct error *error)
{
    struct watcher *watcher = context;
    unsigned tier = watcher->site->position;
    struct file file;

    (void)error;
    if (index_find(watcher->site->store->index, path, &file) != NAME_NONE &&
        (file.tier == tier || (file.copies & tier_bit(tier))))
        suspect(watcher, path, (struct suspect){.file = true});
    return 0;
}

static int review_folder(struct watcher *watcher, const char *path, struct error *error)
{
    if (tree_each_file(watcher->site->store, path, suspect_member, watcher, error) < 0 ||
        folders_reconcile(watcher->site, path, error) < 0)
        return -1;
    return folders_review(watcher->site, path, NULL, error);
}

static void count_write(struct store *store, const char *path)
{
    struct file file;
    uint32_t id = index_find(store->index, path, &file);

    if (id == NAME_NONE)
        return;
    bus_post(store->bus,
             (struct message){MESSAGE_ACCESS, id, file.tier, .amount = 1, .written = true});
    recorder_add(store->recorder, "write", path, file.version.size);
}

static void review(struct watcher *watcher, uint32_t id)
{
    char *path = xstrdup(names_text(watcher->paths, id));
    struct suspect why = watcher->suspects[id];
    struct error error;

    names_remove(watcher->paths, id);
    if ((why.file && watched_take_file(watcher->site, path, &error) < 0) ||
        (why.folder && review_folder(watcher, path, &error) < 0)) {
        if (error.code == ERROR_BUSY || error.code == ERROR_CHANGED)
            suspect(watcher, path, why);
        else
            note_failure(watcher, path, &error);
    } else if (why.written) {
        count_write(watcher->site->store, path);
    }
    free(path);
}

/* The queue is emptied before each, so that a rename is not taken for a deletion. */
static void review_those_due(struct watcher *watcher)
{
    double now = clock_steady();

    if (now < watcher->next_review)
        return;
    watcher->next_review = now + TICK_SECONDS / 2;
    for (uint32_t id = 0; id < names_limit(watcher->paths) && !watcher->site->store->stopping;
         id++) {
        if (names_text(watcher->paths, id) && watcher->suspects[id].due <= now) {
            listen_for(watcher, 0);
            review(watcher, id);
        }
    }
}

static void catch_up(struct watcher *watcher)
{
    struct error error;

    watcher->overflowed = false;
    log_warning("tier %s: more changes than the queue holds; scanning it again",
                watcher->site->tier->name);
    if (watcher->watch && watch_cover(watcher->watch, &error) < 0)
        end_watching(watcher, &error);
    keeper_rescan(watcher->site);
}

static void scan_if_due(struct watcher *watcher)
{
    struct site *site = watcher->site;
    bool scanning = site->scans_wanted != site->scans_done;

    if (!scanning && clock_steady() < watcher->next_scan)
        return;
    if (!scanning)
        keeper_rescan(site);
    watcher->next_scan = clock_steady() + settings_of(watcher)->watch_interval;
}

static void *run(void *argument)
{
    struct watcher *watcher = argument;
    struct site *site = watcher->site;

    while (!site->store->stopping) {
        if (!watcher->watch && !watcher->by_scans && site->online) {
            begin_watching(watcher);
            keeper_rescan(site);
        }
        listen_for(watcher, TICK_SECONDS);
        review_those_due(watcher);
        if (watcher->overflowed)
            catch_up(watcher);
        if (watcher->by_scans)
            scan_if_due(watcher);
    }
    return NULL;
}

struct watchers *watchers_new(struct store *store)
{
    struct watchers *watchers = xcalloc(1, sizeof(*watchers));

    for (unsigned tier = 0; tier < store->site_count; tier++) {
        if (!store_config(store)->tiers[tier].watch)
            continue;

        struct watcher *watcher = &watchers->items[watchers->count++];

        watcher->site = &store->sites[tier];
        watcher->paths = names_new();
        if (watcher->site->online)
            begin_watching(watcher);
    }
    return watchers;
}

int watchers_start(struct watchers *watchers, struct bursts *bursts, struct error *error)
{
    for (unsigned i = 0; i < watchers->count; i++) {
        struct watcher *watcher = &watchers->items[i];

        watcher->bursts = bursts;
        if (thread_start(&watcher->thread, "watcher", run, watcher, error) < 0)
            return -1;
        watcher->running = true;
    }
    return 0;
}

void watchers_free(struct watchers *watchers)
{
    for (unsigned i = 0; watchers && i < watchers->count; i++) {
        struct watcher *watcher = &watchers->items[i];

        if (watcher->running)
            pthread_join(watcher->thread, NULL);
        watch_close(watcher->watch);
        names_free(watcher->paths);
        free(watcher->suspects);
    }
    free(watchers);
}
