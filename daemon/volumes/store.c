/* Making and unmaking the store's parts, and the calls that only look at them. */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/volumes/store_state.h"

#define LARGE_STORE_FILES 100000

const char *const finding_names[FINDING_KINDS] = {
    "new",     "changed", "interrupted", "duplicate",  "conflict",
    "missing", "damaged", "repaired",    "unreadable",
};

int store_check_config(const struct config *config, struct error *error)
{
    for (size_t i = 0; i < config->tier_count; i++) {
        const struct tier_config *settings = &config->tiers[i];
        struct tier *tier = tier_new(settings, 0, error);

        if (!tier)
            return -1;
        tier->ops->destroy(tier);
        if (settings->type == TIER_S3 && settings->capacity.fraction > 0)
            return error_set(error, ERROR_INVALID,
                             "[tier %s]: a bucket has no size to take a percentage of; give the "
                             "capacity in bytes",
                             settings->name);
    }
    return tiers_check_apart(config->tiers, config->tier_count, config->server.state_dir,
                             config->server.mount, error);
}

static int lock_state(struct store *store, struct error *error)
{
    const char *path = store_config(store)->server.state_dir;

    if (!store->options.existing && make_folders(path, 0700) < 0)
        return error_errno(error, "cannot create state_dir %s", path);
    store->state_lock = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (store->state_lock < 0)
        return error_errno(error, "cannot open state_dir %s", path);
    if (flock(store->state_lock, LOCK_EX | LOCK_NB) == 0)
        return 0;
    if (errno == EWOULDBLOCK)
        return error_set(error, ERROR_BUSY, "another tierd is using %s; stop it first", path);
    return error_errno(error, "cannot lock state_dir %s", path);
}

/* Checked twice: a state directory that did not exist could not be compared with the tiers. */
static int claim_state(struct store *store, struct error *error)
{
    bool local = !store->options.make_storage;

    if (store->options.kind == STORE_REPLICA)
        return 0;
    if ((local && store_check_config(store->config, error) < 0) || lock_state(store, error) < 0)
        return -1;
    return local ? store_check_config(store->config, error) : 0;
}

struct store *store_create(const struct config *config, struct store_options options,
                           struct error *error)
{
    struct store *store = xcalloc(1, sizeof(*store));

    store->config = config;
    store->options = options;
    store->state_lock = -1;
    store->roster = xcalloc(1, sizeof(struct roster));
    store->umask = umask(0);
    umask(store->umask);
    store->bus = bus_new();
    store->index = index_new(store->bus);
    store->read_cache = read_cache_new();
    store->last_task = clock_wall_nanos(); /* so that notes keep their order through a rebuild */
    store->abandoned = 1;
    store->lazy_task_commits = 1; /* the last run may have been killed before a sync */
    mutex_init(&store->uncovered.mutex, LOCK_LEAF);
    locks_init(&store->locks);
    ordering_init(store);
    mutex_init(&store->making_folders, LOCK_MAKING_FOLDERS);
    mutex_init(&store->following, LOCK_FOLLOWING);
    if (claim_state(store, error) == 0 && volumes_create(store, error) == 0 &&
        watchdog_start(store, error) == 0)
        return store;
    store_destroy(store);
    return NULL;
}

void store_destroy(struct store *store)
{
    recorder_stop(store->recorder);
    recorder_stop(store->timings);
    catalog_close(store->catalog);
    watchdog_stop(store);
    volumes_destroy(store);
    free(store->latest_missing);
    ordering_free(store);
    locks_destroy(&store->locks);
    mutex_destroy(&store->making_folders);
    mutex_destroy(&store->following);
    paths_free(&store->followed);
    mutex_destroy(&store->uncovered.mutex);
    heap_free(&store->uncovered.queue);
    free(store->uncovered.marked);
    read_cache_free(store->read_cache);
    index_free(store->index);
    bus_free(store->bus);
    close_quietly(&store->state_lock);
    free(store->replaced_catalog);
    free(store);
}

const struct config *store_config(const struct store *store)
{
    return store->config;
}

void store_announce_stop(struct store *store)
{
    atomic_compare_exchange_strong(&store->stop_began, &(double){0}, clock_steady());
}

void store_interrupt(struct store *store)
{
    store_announce_stop(store);
    store->stopping = true;
    EACH_VOLUME_EVER (volume, store) {
        volume->storage->vitals.stopping = true;
        bell_ring(&volume->bell);
    }
}

struct pool *store_pool(struct store *store, unsigned volume)
{
    assert(volume < store->position_count);
    return store->volumes[volume].pool;
}

bool store_is_large(const struct store *store)
{
    return index_count(store->index) >= LARGE_STORE_FILES;
}

bool store_hands_off(const struct store *store)
{
    return store->options.dry_run || store_config(store)->server.mode == MODE_OBSERVE;
}

struct volume_set store_replacements(const struct store *store)
{
    struct volume_set replacements = NO_VOLUMES;

    EACH_VOLUME (volume, store) {
        if (volume->is_replacement)
            replacements = volumes_with(replacements, volume->position);
    }
    return replacements;
}

int store_begin_changing_disks(struct store *store, struct error *error)
{
    if (atomic_exchange(&store->is_changing_disks, true))
        return error_set(error, ERROR_BUSY,
                         "another disk is being added, removed or replaced; try again");
    return 0;
}

int store_require_running(const struct store *store, struct error *error)
{
    return store->stopping ? error_set(error, ERROR_BUSY, "tierd is stopping") : 0;
}

int store_refuse_writing(struct store *store, const char *path, struct error *error)
{
    EACH_VOLUME (volume, store) {
        if (volume->online && volume->storage->vitals.read_only)
            return error_posix(error, ERROR_UNAVAILABLE, EROFS,
                               "every disk that could take %s is read-only or offline", path);
    }
    return error_set(error, ERROR_OFFLINE, "no disk is online to take %s", path);
}

uint32_t store_find(struct store *store, const char *path, struct inode *file, struct error *error)
{
    uint32_t id = index_find_file(store->index, path, file);

    if (id == NO_INODE && index_find_folder(store->index, path, NULL) != NO_INODE)
        error_set(error, ERROR_NOT_FOUND, "%s is a folder, not a file; tierctl ls lists its files",
                  path);
    else if (id == NO_INODE)
        error_set(error, ERROR_NOT_FOUND,
                  "there is no file %s (if it was put on a tier directly, run tierctl rescan)",
                  path);
    return id;
}

int store_serving_volume(struct store *store, const struct inode *file, struct error *error)
{
    for (unsigned i = 0; i <= file->other_count; i++) {
        if (store->volumes[inode_volume(file, i)].online)
            return (int)inode_volume(file, i);
    }
    return volume_require_online(&store->volumes[file->volume], error) < 0 ? -1 : file->volume;
}

int inode_require_sound(const struct inode *file, const char *path, struct error *error)
{
    if (!file->damaged)
        return 0;
    return error_set(
        error, ERROR_CORRUPT,
        "%s is damaged: its bytes no longer match its checksum. Write it again from a backup; or, "
        "to accept it as it is, touch it on its tier and run tierctl rescan",
        path);
}

void store_count_read(struct store *store, const char *path, const struct inode *file,
                      double weight)
{
    bus_post(store->bus, (struct message){MESSAGE_ACCESS, file->id, file->tier, .amount = weight});
    recorder_add(store->recorder, "read", path, file->version.size);
}

void store_count_write(struct store *store, const char *path, const struct inode *file, bool placed)
{
    bus_post(store->bus, (struct message){MESSAGE_ACCESS, file->id, file->tier, .amount = 1,
                                          .written = true, .placed = placed});
    recorder_add(store->recorder, "write", path, file->version.size);
}

void store_report(struct store *store, enum finding finding, const char *path, const char *format,
                  ...)
{
    static const enum log_level levels[FINDING_KINDS] = {
        [FOUND_NEW] = LEVEL_DEBUG,        [FOUND_CHANGED] = LEVEL_INFO,
        [FOUND_INTERRUPTED] = LEVEL_INFO, [FOUND_DUPLICATE] = LEVEL_WARNING,
        [FOUND_CONFLICT] = LEVEL_WARNING, [FOUND_MISSING] = LEVEL_WARNING,
        [FOUND_DAMAGED] = LEVEL_ERROR,    [FOUND_REPAIRED] = LEVEL_WARNING,
        [FOUND_UNREADABLE] = LEVEL_ERROR,
    };
    char text[8192];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    if (finding == FOUND_MISSING)
        free(atomic_exchange(&store->latest_missing, xstrdup(path)));
    store->findings[finding]++;
    if (store->options.report)
        store->options.report(store->options.context, finding, path, text);
    else
        log_write(levels[finding], "%s: %s: %s", finding_names[finding], path, text);
}
