/* Reaching the volumes that are to be enrolled, and opening the catalog of the store that they are
 * part of. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/thread.h"
#include "daemon/upkeep/enrolment.h"

struct attaching {
    struct volume *volume;
    struct candidate *candidate;
    struct bell done;
    atomic_bool finished;
};

static void *attach(void *argument)
{
    struct attaching *attaching = argument;
    struct tier *tier = attaching->volume->storage;
    struct candidate *candidate = attaching->candidate;

    candidate->marked =
        tier->ops->attach(tier, &attaching->volume->marker, &candidate->problem) == 0;
    attaching->finished = true;
    bell_ring(&attaching->done);
    return NULL;
}

/* A silent bucket would be tried for minutes, while the other tiers could be serving. */
static int attach_briefly(struct volume *volume, struct candidate *candidate, struct error *error)
{
    struct attaching attaching = {volume, .candidate = candidate};
    pthread_t thread;

    bell_init(&attaching.done);
    int result = thread_start(&thread, "attach", attach, &attaching, error);
    if (result == 0) {
        bell_wait(&attaching.done, ATTACH_SECONDS);
        volume->storage->vitals.stopping = !attaching.finished;
        pthread_join(thread, NULL);
    }
    bell_destroy(&attaching.done);
    if (atomic_exchange(&volume->storage->vitals.stopping, false) && !candidate->marked)
        error_set(&candidate->problem, ERROR_OFFLINE, "it has not answered for %.0f seconds",
                  ATTACH_SECONDS);
    return result;
}

static int require_own_marker(const struct enrolment *enrolment, const struct volume *volume,
                              struct error *error)
{
    EACH_VOLUME_IN (other, enrolment->volumes) {
        if (other != volume && enrolment->candidates[other->position].marked &&
            strcmp(other->marker.tier, volume->marker.tier) == 0)
            return error_set(error, ERROR_INVALID,
                             "tiers %s and %s have the same marker, so they are one place or "
                             "one is a copy of the other; give each a place of its own",
                             other->name, volume->name);
    }
    return 0;
}

/* True if it answers, with a marker or without. */
static bool is_reached(const struct candidate *candidate)
{
    return candidate->marked || candidate->problem.code == ERROR_NOT_FOUND;
}

static int attach_all(struct enrolment *enrolment, struct error *error)
{
    EACH_VOLUME_IN (volume, enrolment->volumes) {
        struct candidate *candidate = &enrolment->candidates[volume->position];

        if (attach_briefly(volume, candidate, error) < 0)
            return -1;
        if (!candidate->marked && candidate->problem.code == ERROR_BUSY) {
            *error = candidate->problem;
            return error_wrap(error, "tier %s", volume->name);
        }
        if (!is_reached(candidate) && enrolment->store->options.needs_every_volume)
            return error_set(error, ERROR_OFFLINE, "taking over needs every tier: %s",
                             candidate->problem.message);
        if (candidate->marked && require_own_marker(enrolment, volume, error) < 0)
            return -1;
    }
    return 0;
}

int enrolment_attach_added(struct enrolment *enrolment, struct error *error)
{
    EACH_VOLUME_IN (volume, enrolment->volumes) {
        struct candidate *candidate = &enrolment->candidates[volume->position];

        if (attach_briefly(volume, candidate, error) < 0)
            return -1;
        if (!candidate->marked && candidate->problem.code == ERROR_BUSY)
            return error_set(error, ERROR_BUSY,
                             "a tierd is using %s already. If that is another, stop it; if it is "
                             "this one, a disk that has moved to another path needs a restart",
                             volume->path);
        if (!is_reached(candidate)) {
            *error = candidate->problem;
            return error_wrap(error, "cannot add the disk at %s", volume->path);
        }
        if (candidate->marked && require_own_marker(enrolment, volume, error) < 0)
            return -1;
    }
    return 0;
}

/* A rebuild forgets what it cannot see, so it needs every tier (invariant 5). */
static int take_id_from_markers(struct enrolment *enrolment, struct error *error)
{
    struct store *store = enrolment->store;

    EACH_VOLUME (volume, store) {
        const struct candidate *candidate = &enrolment->candidates[volume->position];

        if (!candidate->marked && !candidate->replaced)
            return error_set(error, ERROR_OFFLINE,
                             "a rebuild needs every tier, and tier %s is missing: %s. If it is a "
                             "new or restored disk, add --replace %s",
                             volume->name, candidate->problem.message, volume->name);
        if (candidate->marked && *store->id && strcmp(store->id, volume->marker.store) != 0)
            return error_set(error, ERROR_INVALID,
                             "tier %s belongs to another store than the tiers before it; check "
                             "the config",
                             volume->name);
        if (candidate->marked)
            memcpy(store->id, volume->marker.store, sizeof(store->id));
    }
    return 0;
}

/* The log goes first: it must never be replayed into the new catalog. */
static int set_catalog_aside(struct store *store, struct error *error)
{
    static const char *const suffixes[] = {"-wal", "-shm", ""};
    long long now = clock_wall_nanos() / 1000000;
    int result = 0;

    for (size_t i = 0; result == 0 && i < COUNT_OF(suffixes); i++) {
        char *from = xasprintf(CATALOG_NAME "%s", suffixes[i]);
        char *to = xasprintf("replaced-%lld.db%s", now, suffixes[i]);

        if (renameat(store->state_lock, from, store->state_lock, to) < 0 && errno != ENOENT)
            result = error_errno(error, "cannot set %s aside", from);
        if (!*suffixes[i] && faccessat(store->state_lock, to, F_OK, 0) == 0)
            store->replaced_catalog = xasprintf("%s/%s", store_config(store)->server.state_dir, to);
        free(from);
        free(to);
    }
    if (result == 0 && fsync(store->state_lock) < 0)
        return error_errno(error, "cannot sync state_dir");
    return result;
}

static int refuse_lost_catalog(const struct enrolment *enrolment, struct error *error)
{
    struct store *store = enrolment->store;
    const char *state_dir = store_config(store)->server.state_dir;

    EACH_VOLUME (volume, store) {
        if (enrolment->candidates[volume->position].marked)
            return error_set(error, ERROR_CORRUPT,
                             "tier %s is in use, but %s has no catalog for it. If state_dir is "
                             "right, the catalog is lost; your files are not: run tierd fsck "
                             "--rebuild",
                             volume->name, state_dir);
    }
    if (store->options.existing)
        return error_set(error, ERROR_NOT_FOUND, "%s has no catalog yet; tierd serve makes one",
                         state_dir);
    return 0;
}

static int open_catalog(struct enrolment *enrolment, struct error *error)
{
    struct store *store = enrolment->store;
    bool rebuild = store->options.rebuild;
    struct buffer id = {0};

    if (rebuild &&
        (take_id_from_markers(enrolment, error) < 0 || set_catalog_aside(store, error) < 0))
        return -1;
    if (!rebuild && faccessat(store->state_lock, CATALOG_NAME, F_OK, 0) < 0 &&
        refuse_lost_catalog(enrolment, error) < 0)
        return -1;
    store->catalog = catalog_open(store_config(store)->server.state_dir, error);
    if (!store->catalog || catalog_get_state(store->catalog, "store", &id, error) < 0)
        return -1;

    bool known = id.length > 0;

    if (known)
        snprintf(store->id, sizeof(store->id), "%s", id.data);
    buffer_free(&id);
    if (known)
        return 0;
    if (!rebuild && refuse_lost_catalog(enrolment, error) < 0)
        return -1;
    if (!*store->id)
        random_hex(store->id, sizeof(store->id) - 1);
    return catalog_set_state(store->catalog, "store", store->id, strlen(store->id), error);
}

static int find_replaced(struct enrolment *enrolment, struct error *error)
{
    struct store *store = enrolment->store;
    struct volume_set named = NO_VOLUMES;
    unsigned count = 0;

    if (store->options.replace &&
        store_name_volumes(store, store->options.replace, &named, error) < 0)
        return -1;
    EACH_VOLUME (volume, store)
        count += enrolment->candidates[volume->position].replaced =
            volumes_have(named, volume->position);
    return count <= 1 ? 0
                      : error_set(error, ERROR_INVALID,
                                  "tier %s has %u disks; give --replace the path of one",
                                  store->options.replace, count);
}

int enrolment_attach(struct enrolment *enrolment, struct error *error)
{
    return find_replaced(enrolment, error) < 0 || attach_all(enrolment, error) < 0
               ? -1
               : open_catalog(enrolment, error);
}
