#include "daemon/upkeep/enrol.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"

#define ATTACH_SECONDS 10.0

/* A tier in the catalog. */
struct member {
    int64_t id;
    char name[64], marker[33];
    bool draining, claimed;
    double latency, bandwidth;
};

/* A tier in the config. */
struct candidate {
    bool marked;
    struct error problem; /* if it is not */
    struct member *member;
};

struct enrolment {
    struct store *store;
    struct member members[2 * MAX_TIERS];
    size_t member_count;
    struct candidate candidates[MAX_TIERS];
};

static bool is_replaced(const struct site *site)
{
    const char *name = site->store->options.replace_tier;

    return name && strcasecmp(name, site->tier->name) == 0;
}

struct attaching {
    struct site *site;
    struct candidate *candidate;
    struct bell done;
    atomic_bool finished;
};

static void *attach(void *argument)
{
    struct attaching *attaching = argument;
    struct tier *tier = attaching->site->tier;
    struct candidate *candidate = attaching->candidate;

    candidate->marked = tier->ops->attach(tier, &attaching->site->marker, &candidate->problem) == 0;
    attaching->finished = true;
    bell_ring(&attaching->done);
    return NULL;
}

/* A silent bucket would be tried for minutes, while the other tiers could be serving. */
static int attach_briefly(struct site *site, struct candidate *candidate, struct error *error)
{
    struct attaching attaching = {site, .candidate = candidate};
    pthread_t thread;

    bell_init(&attaching.done);
    int result = thread_start(&thread, "attach", attach, &attaching, error);
    if (result == 0) {
        bell_wait(&attaching.done, ATTACH_SECONDS);
        site->tier->stopping = !attaching.finished;
        pthread_join(thread, NULL);
    }
    bell_destroy(&attaching.done);
    if (atomic_exchange(&site->tier->stopping, false) && !candidate->marked)
        error_set(&candidate->problem, ERROR_OFFLINE, "it has not answered for %.0f seconds",
                  ATTACH_SECONDS);
    return result;
}

static int attach_all(struct enrolment *enrolment, struct error *error)
{
    struct store *store = enrolment->store;

    for (unsigned i = 0; i < store->site_count; i++) {
        struct site *site = &store->sites[i];
        struct candidate *candidate = &enrolment->candidates[i];

        if (attach_briefly(site, candidate, error) < 0)
            return -1;
        if (!candidate->marked && candidate->problem.code == ERROR_BUSY) {
            *error = candidate->problem;
            return error_wrap(error, "tier %s", site->tier->name);
        }
        if (!candidate->marked && candidate->problem.code != ERROR_NOT_FOUND &&
            store->options.needs_every_tier)
            return error_set(error, ERROR_OFFLINE, "taking over needs every tier: %s",
                             candidate->problem.message);
        for (unsigned j = 0; candidate->marked && j < i; j++) {
            if (enrolment->candidates[j].marked &&
                strcmp(store->sites[j].marker.tier, site->marker.tier) == 0)
                return error_set(error, ERROR_INVALID,
                                 "tiers %s and %s have the same marker, so they are one place or "
                                 "one is a copy of the other; give each a place of its own",
                                 store->sites[j].tier->name, site->tier->name);
        }
    }
    return 0;
}

/* A rebuild forgets what it cannot see, so it needs every tier (invariant 5). */
static int take_id_from_markers(struct enrolment *enrolment, struct error *error)
{
    struct store *store = enrolment->store;

    for (unsigned i = 0; i < store->site_count; i++) {
        const struct site *site = &store->sites[i];
        const struct candidate *candidate = &enrolment->candidates[i];

        if (!candidate->marked && !is_replaced(site))
            return error_set(error, ERROR_OFFLINE,
                             "a rebuild needs every tier, and tier %s is missing: %s. If it is a "
                             "new or restored disk, add --replace %s",
                             site->tier->name, candidate->problem.message, site->tier->name);
        if (candidate->marked && *store->id && strcmp(store->id, site->marker.store) != 0)
            return error_set(error, ERROR_INVALID,
                             "tier %s belongs to another store than the tiers before it; check "
                             "the config",
                             site->tier->name);
        if (candidate->marked)
            memcpy(store->id, site->marker.store, sizeof(store->id));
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

    for (unsigned i = 0; i < store->site_count; i++) {
        if (enrolment->candidates[i].marked)
            return error_set(error, ERROR_CORRUPT,
                             "tier %s is in use, but %s has no catalog for it. If state_dir is "
                             "right, the catalog is lost; your files are not: run tierd fsck "
                             "--rebuild",
                             store->sites[i].tier->name, state_dir);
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

static int load_member(void *context, sqlite3_stmt *row, struct error *error)
{
    struct enrolment *enrolment = context;

    if (enrolment->member_count == COUNT_OF(enrolment->members))
        return error_set(error, ERROR_CORRUPT,
                         "the catalog has too many tiers; run tierd fsck --rebuild");

    struct member *member = &enrolment->members[enrolment->member_count++];

    member->id = sqlite3_column_int64(row, 0);
    snprintf(member->name, sizeof(member->name), "%s", sql_string(row, 1));
    snprintf(member->marker, sizeof(member->marker), "%s", sql_string(row, 2));
    member->draining = sqlite3_column_int(row, 3);
    member->latency = sqlite3_column_double(row, 4);
    member->bandwidth = sqlite3_column_double(row, 5);
    return 0;
}

/* Markers go first, so that a tier keeps its files when it is renamed or moves in the config. */
static int match(struct enrolment *enrolment, bool by_marker, struct error *error)
{
    for (unsigned i = 0; i < enrolment->store->site_count; i++) {
        const struct site *site = &enrolment->store->sites[i];
        struct candidate *candidate = &enrolment->candidates[i];

        if (candidate->marked != by_marker)
            continue;
        if (by_marker && enrol_check_store(site, &site->marker, error) < 0)
            return -1;
        for (size_t j = 0; !candidate->member && j < enrolment->member_count; j++) {
            struct member *member = &enrolment->members[j];

            if (!member->claimed && (by_marker ? strcmp(member->marker, site->marker.tier)
                                               : strcasecmp(member->name, site->tier->name)) == 0) {
                member->claimed = true;
                candidate->member = member;
            }
        }
        if (!by_marker && !candidate->member && candidate->problem.code != ERROR_NOT_FOUND) {
            *error = candidate->problem;
            return error_wrap(error, "tier %s", site->tier->name);
        }
    }
    return 0;
}

static int retire_member(struct sql *sql, void *context, struct error *error)
{
    const struct sql_value *id = SQL_WITH(SQL_INTEGER(((const struct member *)context)->id));

    if (sql_run(sql, "DELETE FROM copies WHERE tier = ?", id, error) < 0 ||
        sql_run(sql, "DELETE FROM journal WHERE tier = ?", id, error) < 0 ||
        sql_run(sql, "DELETE FROM pins WHERE tier = ?", id, error) < 0)
        return -1;
    return sql_run(sql, "DELETE FROM tiers WHERE id = ?", id, error);
}

static int refuse_to_retire(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct member *member = context;

    return error_set(error, ERROR_INVALID,
                     "tier %s is no longer in the config, but still holds files, such as %s; put "
                     "it back and run tierctl drain %s first",
                     member->name, sql_string(row, 0), member->name);
}

static int retire_absent(struct enrolment *enrolment, struct error *error)
{
    struct store *store = enrolment->store;

    for (size_t i = 0; i < enrolment->member_count; i++) {
        struct member *member = &enrolment->members[i];

        if (member->claimed)
            continue;
        if (catalog_read(store->catalog, "SELECT path FROM files WHERE tier = ? LIMIT 1",
                         SQL_WITH(SQL_INTEGER(member->id)), refuse_to_retire, member, error) < 0)
            return -1;
        if (store->options.dry_run)
            return error_set(error, ERROR_INVALID,
                             "tier %s has left the config, which a dry run cannot record",
                             member->name);
        if (catalog_write(store->catalog, DURABLE, retire_member, member, error) < 0)
            return -1;
        log_info("tier %s is empty and has left the config, so it is retired", member->name);
    }
    return 0;
}

static int save_tier(struct sql *sql, void *context, struct error *error)
{
    struct site *site = context;
    int64_t id = 0;
    int result = sql_integer(sql,
                             "INSERT INTO tiers (name, marker, latency, bandwidth)"
                             " VALUES (?1, ?2, ?3, ?4) ON CONFLICT (marker) DO UPDATE"
                             " SET name = ?1, latency = ?3, bandwidth = ?4 RETURNING id",
                             SQL_WITH(SQL_TEXT(site->tier->name), SQL_TEXT(site->marker.tier),
                                      SQL_REAL(site->latency), SQL_REAL(site->bandwidth)),
                             &id, error);

    catalog_bind_tier(site->store->catalog, site->position, id);
    return result;
}

static void measure_if_needed(struct site *site)
{
    const struct tier_config *config = &store_config(site->store)->tiers[site->position];
    struct error error;

    if (site->bandwidth > 0 || (config->latency > 0 && config->bandwidth > 0))
        return;
    if (site->tier->ops->measure(site->tier, &site->latency, &site->bandwidth, &error) < 0)
        log_warning("%s; set latency and bandwidth for tier %s", error.message, site->tier->name);
}

static void recall(struct site *site, const struct member *member)
{
    const struct config *config = store_config(site->store);

    memcpy(site->marker.tier, member->marker, sizeof(site->marker.tier));
    site->draining = member->draining;
    site->latency = member->latency;
    site->bandwidth = member->bandwidth;
    /* The last run may have handed out a URL just before it ended. */
    if (site->tier->ops->presign && config->tiers[site->position].presign)
        site->presigned_until = (int64_t)(clock_wall() + config->server.url_lifetime) + 1;
    catalog_bind_tier(site->store->catalog, site->position, member->id);
}

static int admit(struct site *site, struct candidate *candidate, struct error *error)
{
    struct store *store = site->store;
    struct tier *tier = site->tier;
    bool needs_marker = !candidate->marked && (!candidate->member || is_replaced(site));

    memcpy(site->marker.store, store->id, sizeof(store->id));
    if (candidate->member)
        recall(site, candidate->member);
    else if (needs_marker)
        random_hex(site->marker.tier, sizeof(site->marker.tier) - 1);
    if (store->options.dry_run && (needs_marker || !candidate->member))
        return error_set(error, ERROR_INVALID, "tier %s is new, which a dry run cannot record",
                         tier->name);
    if (needs_marker && (tier->ops->mark(tier, &site->marker, error) < 0 ||
                         tier->ops->attach(tier, &site->marker, error) < 0))
        return error_wrap(error, "tier %s", tier->name);

    site->online = true;
    if (!candidate->marked && !needs_marker) {
        candidate->problem.code = ERROR_OFFLINE;
        site_failed(site, &candidate->problem);
    } else if (site_refresh(site, error) == 0 && !store->options.dry_run) {
        measure_if_needed(site);
    }
    return store->options.dry_run ? 0
                                  : catalog_write(store->catalog, DURABLE, save_tier, site, error);
}

int enrol_tiers(struct store *store, struct error *error)
{
    struct enrolment enrolment = {.store = store};

    if (attach_all(&enrolment, error) < 0 || open_catalog(&enrolment, error) < 0 ||
        catalog_read(store->catalog,
                     "SELECT id, name, marker, draining, latency, bandwidth FROM tiers", NULL,
                     load_member, &enrolment, error) < 0 ||
        match(&enrolment, true, error) < 0 || match(&enrolment, false, error) < 0 ||
        retire_absent(&enrolment, error) < 0)
        return -1;
    for (unsigned i = 0; i < store->site_count; i++) {
        if (admit(&store->sites[i], &enrolment.candidates[i], error) < 0)
            return -1;
    }
    return 0;
}
