/*
 * Renames are followed at once, in their order. Every other event only makes its path a suspect,
 * which is reconciled a moment later: by then a busy writer's many events are one, and a file that
 * an editor deleted in order to write it anew is back.
 */
#include "daemon/watch/watcher.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/thread.h"
#include "common/text/units.h"
#include "daemon/copies/change.h"
#include "daemon/copies/folders.h"
#include "daemon/upkeep/volume_monitor.h"
#include "tiers/directory/watch.h"

#define SETTLE_SECONDS 0.2
#define TICK_SECONDS 0.1
/* Past this many, a scan is cheaper. */
#define MOST_SUSPECTS 200000
#define MOST_LINKS_SOUGHT 256

struct suspect {
    double due; /* on the steady clock */
    bool file, folder, written, edited;
};

struct watcher {
    struct volume *volume;
    struct bursts *bursts;
    pthread_t thread;
    bool running;

    struct watch *watch;
    bool by_scans, overflowed;
    bool has_links; /* that a scan is to find */
    double next_scan, next_review;

    struct names *paths;
    struct suspect *suspects; /* by the id of the path */
    size_t capacity;
};

struct watchers {
    struct store *store;
    struct watcher *items; /* by position. One that is not needed has no volume */
};

static const struct tier_config *settings_of(const struct watcher *watcher)
{
    return volume_config(watcher->volume);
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
    entry->edited |= why.edited;
}

/* A tier that comes back is scanned anyway. */
static void note_failure(const struct watcher *watcher, const char *path, const struct error *error)
{
    if (watcher->volume->online && !watcher->volume->store->stopping)
        store_report(watcher->volume->store, FOUND_UNREADABLE, path, "%s", error->message);
}

static bool was_edited(const struct watcher *watcher, const char *path)
{
    uint32_t id = names_find(watcher->paths, path);

    return (id != NAME_NONE && watcher->suspects[id].edited) ||
           index_find(watcher->volume->store->index, path, NULL) == NO_INODE;
}

static void on_event(void *context, enum watch_event event, const char *path, const char *to)
{
    struct watcher *watcher = context;
    struct inode file;
    struct error error;

    switch (event) {
    case WATCH_READ:
        if (index_find_file(watcher->volume->store->index, path, &file) != NO_INODE)
            bursts_add(watcher->bursts, &file, watch_bytes_read(watcher->watch));
        break;
    case WATCH_READ_ENDED:
        if (index_find_file(watcher->volume->store->index, path, &file) != NO_INODE)
            bursts_end(watcher->bursts, &file);
        break;
    case WATCH_WRITTEN:
    case WATCH_EDITED:
    case WATCH_FILE:
    case WATCH_FOLDER:
        suspect(watcher, path,
                (struct suspect){.file = event != WATCH_FOLDER,
                                 .folder = event == WATCH_FOLDER,
                                 .written = event == WATCH_WRITTEN,
                                 .edited = event == WATCH_EDITED});
        break;
    case WATCH_FILE_RENAMED:
    case WATCH_FOLDER_RENAMED:
        /* A new file that takes an old one's name may have its size and mtime too. */
        if (event == WATCH_FILE_RENAMED && was_edited(watcher, path))
            suspect(watcher, to, (struct suspect){.file = true, .edited = true});
        if ((event == WATCH_FILE_RENAMED ? watched_take_rename : watched_take_folder_rename)(
                watcher->volume, path, to, &error) < 0)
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
             watcher->volume->name, units_duration(settings_of(watcher)->watch_interval).text);
}

static void begin_watching(struct watcher *watcher)
{
    struct tier *tier = watcher->volume->storage;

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
    log_warning("tier %s: %s", watcher->volume->name, error->message);
    fall_back_on_scans(watcher);
    monitor_rescan(watcher->volume->store, watcher->volume->position);
}

static void listen_for(struct watcher *watcher, double seconds)
{
    struct error error;

    if (!watcher->watch)
        clock_sleep(seconds);
    else if (watch_read(watcher->watch, seconds, &error) < 0)
        end_watching(watcher, &error);
}

static int suspect_member(void *context, const char *path, const struct inode *inode,
                          struct error *error)
{
    struct watcher *watcher = context;

    if (S_ISDIR(inode->mode))
        return index_is_empty(watcher->volume->store->index, inode->id)
                   ? folders_reconcile(watcher->volume, path, error)
                   : 0;
    if (inode_is_on(inode, watcher->volume->position))
        suspect(watcher, path, (struct suspect){.file = true});
    return 0;
}

static int review_folder(struct watcher *watcher, const char *path, struct error *error)
{
    return index_walk(watcher->volume->store->index, path, suspect_member, watcher, error) < 0
               ? -1
               : watched_take_folder(watcher->volume, path, error);
}

static void count_write(struct store *store, const char *path)
{
    struct inode file;

    if (index_find_file(store->index, path, &file) != NO_INODE)
        store_count_write(store, path, &file, false);
}

/* Finding a file's other name takes a look at every inode. For many, one scan does them all. */
static int take_link(struct watcher *watcher, const char *path, struct error *error)
{
    struct volume *volume = watcher->volume;
    struct buffer known = {0};
    struct stored stored;
    struct inode file;
    int result = 0;

    if (volume_look(volume, path, &stored, error) <= 0 || stored.links < 2 ||
        (index_find(volume->store->index, path, &file) != NO_INODE && file.links > 1))
        return 0;
    if (names_count(watcher->paths) >= MOST_LINKS_SOUGHT)
        watcher->has_links = true;
    else if (store_find_link(volume, path, &known))
        result = store_adopt_link(volume, path, known.data, error);
    buffer_free(&known);
    return result;
}

static void review(struct watcher *watcher, uint32_t id)
{
    char *path = xstrdup(names_text(watcher->paths, id));
    struct suspect why = watcher->suspects[id];
    struct error error;

    names_remove(watcher->paths, id);
    if ((why.file && take_link(watcher, path, &error) < 0) ||
        (why.file && watched_take_file(watcher->volume, path, &error) < 0) ||
        (why.edited && store_take_edit(watcher->volume, path, true, &error) < 0) ||
        (why.folder && review_folder(watcher, path, &error) < 0)) {
        if (error.code == ERROR_BUSY || error.code == ERROR_CHANGED)
            suspect(watcher, path, why);
        else
            note_failure(watcher, path, &error);
    } else if (why.written) {
        count_write(watcher->volume->store, path);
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
    for (uint32_t id = 0; id < names_limit(watcher->paths) && !volume_is_ending(watcher->volume);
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
                watcher->volume->name);
    if (watcher->watch && watch_cover(watcher->watch, &error) < 0)
        end_watching(watcher, &error);
    monitor_rescan(watcher->volume->store, watcher->volume->position);
}

static void scan_if_due(struct watcher *watcher)
{
    struct volume *volume = watcher->volume;
    bool scanning = volume->scans_wanted != volume->scans_done;

    if (!scanning && clock_steady() < watcher->next_scan)
        return;
    if (!scanning)
        monitor_rescan(volume->store, volume->position);
    watcher->next_scan = clock_steady() + settings_of(watcher)->watch_interval;
}

static void *run(void *argument)
{
    struct watcher *watcher = argument;
    struct volume *volume = watcher->volume;

    hurry_for_others();
    while (!volume_is_ending(volume)) {
        if (!watcher->watch && !watcher->by_scans && volume->online) {
            begin_watching(watcher);
            monitor_rescan(volume->store, volume->position);
        }
        listen_for(watcher, TICK_SECONDS);
        review_those_due(watcher);
        if (watcher->has_links && !names_count(watcher->paths)) {
            watcher->has_links = false;
            monitor_rescan(volume->store, volume->position);
        }
        if (watcher->overflowed)
            catch_up(watcher);
        if (watcher->by_scans)
            scan_if_due(watcher);
    }
    if (volume->is_retired) {
        watch_close(watcher->watch);
        watcher->watch = NULL;
    }
    volume->attendants--;
    return NULL;
}

static void add_watcher(struct watchers *watchers, struct volume *volume)
{
    struct watcher *watcher = &watchers->items[volume->position];

    watcher->volume = volume;
    watcher->paths = names_new();
}

struct watchers *watchers_new(struct store *store)
{
    struct watchers *watchers = xcalloc(1, sizeof(*watchers));

    watchers->store = store;
    watchers->items = xcalloc(store->position_count, sizeof(*watchers->items));
    EACH_VOLUME (volume, store) {
        if (!volume_config(volume)->watch)
            continue;
        add_watcher(watchers, volume);
        if (volume->online)
            begin_watching(&watchers->items[volume->position]);
    }
    return watchers;
}

int watchers_start(struct watchers *watchers, struct bursts *bursts, struct error *error)
{
    EACH_VOLUME (volume, watchers->store) {
        struct watcher *watcher = &watchers->items[volume->position];

        if (!volume_config(volume)->watch || watcher->running)
            continue;
        if (!watcher->volume)
            add_watcher(watchers, volume);
        watcher->bursts = bursts;
        volume->attendants++;
        watcher->running = thread_start(&watcher->thread, "watcher", run, watcher, error) == 0;
        if (!watcher->running) {
            volume->attendants--;
            return -1;
        }
    }
    return 0;
}

void watchers_free(struct watchers *watchers)
{
    if (!watchers)
        return;
    EACH_VOLUME_EVER (volume, watchers->store) {
        struct watcher *watcher = &watchers->items[volume->position];

        if (!watcher->volume)
            continue;
        if (watcher->running)
            pthread_join(watcher->thread, NULL);
        watch_close(watcher->watch);
        names_free(watcher->paths);
        free(watcher->suspects);
    }
    free(watchers->items);
    free(watchers);
}
