/* The order in which a store comes up and goes down. */
#include "daemon/upkeep/lifecycle.h"

#include <stdlib.h>

#include "common/base/files.h"
#include "daemon/catalog/redo.h"
#include "daemon/copies/fill.h"
#include "daemon/namespace/dav_locks.h"
#include "daemon/upkeep/clashes.h"
#include "daemon/upkeep/clean_stop.h"
#include "daemon/upkeep/coverer.h"
#include "daemon/upkeep/enrol.h"
#include "daemon/upkeep/old_renames.h"
#include "daemon/upkeep/rebuild.h"
#include "daemon/upkeep/restore.h"
#include "daemon/upkeep/saved_catalog.h"
#include "daemon/upkeep/scan.h"
#include "daemon/upkeep/volume_monitor.h"

struct store *store_open(const struct config *config, struct store_options options,
                         struct error *error)
{
    struct store *store = store_create(config, options, error);

    if (!store)
        return NULL;
    store->fills = fills_new();
    store->dav_locks = dav_locks_new();
    if (options.kind == STORE_REPLICA ||
        (options.kind == STORE_NODE ? enrol_node : enrol_volumes)(store, error) == 0)
        return store;
    store_close(store);
    return NULL;
}

/* A volume that fails here must not keep the others from serving. Its monitor tries again. */
static int on_volumes(struct store *store, struct volume_set volumes,
                      int (*step)(struct volume *, struct error *), struct error *error)
{
    EACH_VOLUME (volume, store) {
        if (!volumes_have(volumes, volume->position) || !volume->online || step(volume, error) == 0)
            continue;
        if (store->stopping || store->options.report || error->code == ERROR_CORRUPT)
            return -1;
        error->code = ERROR_OFFLINE;
        volume_failed(volume, error);
    }
    return 0;
}

static int scan_now_or_behind(struct volume *volume, struct error *error)
{
    struct figures figures = volume_figures(volume);

    /* It may be new, and full of them. Programs that wait on the mount do not wait for that. */
    if (!figures.files && !figures.copies && !volume->store->is_resumed)
        return scan_at_start(volume, error);
    monitor_rescan(volume->store, volume->position);
    return 0;
}

/* A rebuild cannot know which were spent, so it goes on from far away. */
static int skip_spent_incarnations(struct store *store, struct error *error)
{
    uint32_t spent;

    if (store->options.rebuild) {
        char hex[8];

        random_hex(hex, sizeof(hex) - 1);
        spent = (uint32_t)strtoul(hex, NULL, 16);
    } else if (catalog_spent_incarnation(store->catalog, &spent, error) < 0) {
        return -1;
    }
    index_spend_incarnation(store->index, spent);
    return 0;
}

/* Returns 1 if the catalog has all that the last run did, 0 if only a scan can tell, or -1. */
static int load(struct store *store, struct error *error)
{
    const struct store_observer *observer = store->observer;

    /* With a full disk the token may stay. A change by this run would then be refused too. */
    if (!observer && !store->options.dry_run && catalog_end_redo(store->catalog, error) < 0 &&
        error->code != ERROR_NO_SPACE)
        return -1;

    int clean = enrol_finish(store, error) < 0 ? -1 : clean_stop_load(store, error);

    if (clean < 0 || skip_spent_incarnations(store, error) < 0 || dav_locks_load(store, error) < 0)
        return -1;
    if (observer)
        observer->resume(observer->context);
    return clean || store->is_resumed;
}

int store_recover(struct store *store, struct error *error)
{
    bool rebuild = store->options.rebuild;

    if (store->options.kind == STORE_REPLICA)
        return 0;
    int clean = load(store, error);

    if (clean < 0 || (rebuild && rebuild_follow_notes(store, error) < 0) ||
        on_volumes(store, ALL_VOLUMES, monitor_recover, error) < 0)
        return -1;
    if (store->lost_volume && !store->options.dry_run)
        restore_from_catalog(store, store_replacements(store));
    EACH_VOLUME (volume, store)
        volume->owes_folders = false;
    /* The disks that have lasted go first, since they know better than one that is restored. */
    if (on_volumes(store, volumes_minus(ALL_VOLUMES, store_replacements(store)),
                   clean ? scan_now_or_behind : scan_at_start, error) < 0 ||
        on_volumes(store, store_replacements(store), scan_at_start, error) < 0 ||
        (rebuild && rebuild_finish(store, error) < 0))
        return -1;
    if (old_renames_finish(store, error) < 0)
        return -1;
    clashes_resolve(store);
    return 0;
}

static int start_recorders(struct store *store, struct error *error)
{
    const struct server_config *server = &store_config(store)->server;

    if (server->trace_file &&
        !(store->recorder = recorder_start(server->trace_file, server->trace_size, false, error)))
        return -1;
    if (same_file(server->timing_file, server->trace_file))
        return error_set(error, ERROR_INVALID, "timing_file and trace_file must be two files");
    return server->timing_file && !(store->timings = recorder_start(
                                        server->timing_file, server->trace_size, true, error))
               ? -1
               : 0;
}

int store_start(struct store *store, struct error *error)
{
    bool replica = store->options.kind == STORE_REPLICA;

    if (!replica && (start_recorders(store, error) < 0 || coverer_start(store, error) < 0))
        return -1;
    EACH_VOLUME (volume, store) {
        if (volume_start_pool(volume, error) < 0 || (!replica && monitor_start(volume, error) < 0))
            return -1;
    }
    store->has_served = !replica;
    return 0;
}

void store_stop(struct store *store)
{
    store_interrupt(store);
    coverer_stop(store);
    EACH_VOLUME_EVER (volume, store) {
        if (volume->has_monitor)
            pthread_join(volume->monitor, NULL);
        volume->has_monitor = false;
        pool_free(volume->pool);
        volume->pool = NULL;
    }
}

void store_close(struct store *store)
{
    if (!store)
        return;
    store_stop(store);
    if (store->has_served && store_is_large(store)) {
        clean_stop_record(store);
    } else if (store->has_served) { /* a small catalog takes no time to save */
        EACH_VOLUME (volume, store)
            saved_catalog_tend(volume, true);
    }
    store_sync_names(store, NULL);
    enrol_abandon(store);
    coverer_free(store);
    dav_locks_free(store->dav_locks);
    fills_free(store->fills);
    store_destroy(store);
}

int store_get_state(struct store *store, const char *key, struct buffer *value, struct error *error)
{
    return catalog_get_state(store->catalog, key, value, error);
}

int store_set_state(struct store *store, const char *key, const void *value, size_t length,
                    struct error *error)
{
    return catalog_set_state(store->catalog, key, value, length, error);
}
