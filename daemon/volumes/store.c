#include "daemon/volumes/store.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/namespace/dav_locks.h"
#include "daemon/upkeep/enrol.h"
#include "daemon/copies/folders.h"
#include "daemon/upkeep/volume_monitor.h"
#include "daemon/upkeep/scan.h"

#define CLIENT_THREADS 32

const char *const finding_names[FINDING_KINDS] = {
    "new",     "changed", "interrupted", "duplicate",  "conflict",
    "missing", "damaged", "repaired",    "unreadable",
};

int store_check_config(const struct config *config, struct error *error)
{
    for (size_t i = 0; i < config->tier_count; i++) {
        const struct tier_config *settings = &config->tiers[i];
        struct tier *tier = tier_new(settings, error);

        if (!tier)
            return -1;
        tier->ops->destroy(tier);
        if (settings->type == TIER_S3 && settings->capacity.fraction > 0)
            return error_set(error, ERROR_INVALID,
                             "[tier %s]: a bucket has no size to take a percentage of; give the "
                             "capacity in bytes",
                             settings->name);
    }
    return tiers_check_apart(config->tiers, config->tier_count, config->server.state_dir, error);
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

static int make_sites(struct store *store, struct error *error)
{
    const struct config *config = store_config(store);

    while (store->site_count < config->tier_count) {
        const struct tier_config *settings = &config->tiers[store->site_count];
        struct site *site = &store->sites[store->site_count];

        site->tier = store->options.make_tier
                         ? store->options.make_tier(store->options.maker, settings, error)
                         : tier_new(settings, error);
        if (!site->tier)
            return -1;
        site->store = store;
        site->position = store->site_count++;
        site->untidy = true;
        site->figures.capacity = settings->capacity.given ? settings->capacity.bytes : UNLIMITED;
        site->figures.total = site->figures.available = SIZE_UNKNOWN;
        pthread_mutex_init(&site->mutex, NULL);
        bell_init(&site->bell);
    }
    return 0;
}

static int open_store(struct store *store, struct error *error)
{
    const struct config *config = store_config(store);
    bool local = !store->options.make_tier;

    if (store->options.kind == STORE_REPLICA)
        return make_sites(store, error);
    /* Checked twice: a state directory that did not exist could not be compared with the tiers. */
    if ((local && store_check_config(config, error) < 0) || lock_state(store, error) < 0 ||
        (local && store_check_config(config, error) < 0) || make_sites(store, error) < 0)
        return -1;
    return store->options.kind == STORE_NODE ? enrol_node(store, error) : enrol_tiers(store, error);
}

struct store *store_new(const struct config *config, struct store_options options,
                        struct error *error)
{
    struct store *store = xcalloc(1, sizeof(*store));

    store->config = config;
    store->options = options;
    store->state_lock = -1;
    store->umask = umask(0);
    umask(store->umask);
    store->bus = bus_new();
    store->index = index_new(store->bus);
    store->shelf = shelf_new();
    locks_init(&store->locks);
    pthread_mutex_init(&store->following, NULL);
    store->claims = claims_new(store);
    if (open_store(store, error) == 0)
        return store;
    store_free(store);
    return NULL;
}

static int load_file(void *context, const char *path, const struct file *file, struct error *error)
{
    struct store *store = context;

    index_put(store->index, path, file, MESSAGE_CHANGED);
    site_add_file(&store->sites[file->tier], file);
    return store_require_running(store, error);
}

static int load_copy(void *context, const char *path, unsigned tier, const struct copy *copy,
                     struct error *error)
{
    struct store *store = context;
    struct file file;

    site_add_copy(&store->sites[tier], copy);
    if (copy->current && index_find(store->index, path, &file) != NAME_NONE) {
        file.copies |= tier_bit(tier);
        index_put(store->index, path, &file, MESSAGE_COPIES);
    }
    return store_require_running(store, error);
}

/* A tier that fails here must not keep the others from serving. Its keeper tries again. */
static int recover_site(struct site *site, int (*recover)(struct site *, struct error *),
                        struct error *error)
{
    if (!site->online || recover(site, error) == 0)
        return 0;
    if (site->store->stopping || site->store->options.report || error->code == ERROR_CORRUPT)
        return -1;
    error->code = ERROR_OFFLINE;
    site_failed(site, error);
    return 0;
}

int store_recover(struct store *store, struct error *error)
{
    if (store->options.kind == STORE_REPLICA)
        return 0;
    if (catalog_list(store->catalog, (struct listing){"", "", -1}, load_file, store, error) < 0 ||
        catalog_each_copy(store->catalog, load_copy, store, error) < 0 ||
        claims_load(store->claims, error) < 0)
        return -1;
    for (unsigned i = 0; i < store->site_count; i++) {
        if (recover_site(&store->sites[i], keeper_recover, error) < 0)
            return -1;
    }
    for (unsigned i = 0; i < store->site_count; i++) {
        if (recover_site(&store->sites[i], scan_at_start, error) < 0)
            return -1;
    }
    if (!store->options.dry_run && folders_recover(store, error) < 0)
        return -1;
    return rename_recover(store, error);
}

int store_start(struct store *store, struct error *error)
{
    const struct server_config *server = &store_config(store)->server;

    bool replica = store->options.kind == STORE_REPLICA;

    if (server->trace_file && !replica) {
        store->recorder = recorder_start(server->trace_file, server->trace_size, false, error);
        if (!store->recorder)
            return -1;
    }
    if (same_file(server->timing_file, server->trace_file))
        return error_set(error, ERROR_INVALID, "timing_file and trace_file must be two files");
    if (server->timing_file && !replica) {
        store->timings = recorder_start(server->timing_file, server->trace_size, true, error);
        if (!store->timings)
            return -1;
    }
    for (unsigned i = 0; i < store->site_count; i++) {
        struct site *site = &store->sites[i];

        site->pool = pool_new(site->tier->name, CLIENT_THREADS, error);
        if (!site->pool ||
            (!replica && thread_start(&site->keeper, "keeper", keeper_run, site, error) < 0))
            return -1;
        site->has_keeper = !replica;
    }
    return 0;
}

void store_interrupt(struct store *store)
{
    store->stopping = true;
    for (unsigned i = 0; i < store->site_count; i++) {
        store->sites[i].tier->stopping = true;
        bell_ring(&store->sites[i].bell);
    }
}

void store_stop(struct store *store)
{
    store_interrupt(store);
    for (unsigned i = 0; i < store->site_count; i++) {
        struct site *site = &store->sites[i];

        if (site->has_keeper)
            pthread_join(site->keeper, NULL);
        site->has_keeper = false;
        pool_free(site->pool);
        site->pool = NULL;
    }
}

void store_free(struct store *store)
{
    if (!store)
        return;
    store_stop(store);
    for (unsigned i = 0; i < store->site_count; i++) {
        store->sites[i].tier->ops->destroy(store->sites[i].tier);
        bell_destroy(&store->sites[i].bell);
        pthread_mutex_destroy(&store->sites[i].mutex);
    }
    recorder_stop(store->recorder);
    recorder_stop(store->timings);
    catalog_close(store->catalog);
    claims_free(store->claims);
    locks_destroy(&store->locks);
    pthread_mutex_destroy(&store->following);
    shelf_free(store->shelf);
    index_free(store->index);
    bus_free(store->bus);
    close_quietly(&store->state_lock);
    free(store);
}

bool store_hands_off(struct store *store)
{
    return store->options.dry_run || store_config(store)->server.mode == MODE_OBSERVE;
}

int store_require_running(struct store *store, struct error *error)
{
    return store->stopping ? error_set(error, ERROR_BUSY, "tierd is stopping") : 0;
}

uint32_t store_find(struct store *store, const char *path, struct file *file, struct error *error)
{
    uint32_t id = index_find(store->index, path, file);

    if (id == NAME_NONE)
        error_set(error, ERROR_NOT_FOUND,
                  "there is no file %s (if it was put on a tier directly, run tierctl rescan)",
                  path);
    return id;
}

void store_count_read(struct store *store, uint32_t id, const char *path, const struct file *file,
                      double weight)
{
    bus_post(store->bus, (struct message){MESSAGE_ACCESS, id, file->tier, .amount = weight});
    recorder_add(store->recorder, "read", path, file->version.size);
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
    store->findings[finding]++;
    if (store->options.report)
        store->options.report(store->options.context, finding, path, text);
    else
        log_write(levels[finding], "%s: %s: %s", finding_names[finding], path, text);
}
