/* Deciding which of the catalog's volumes each one in the config is, and which are new or gone. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/upkeep/enrolment.h"
#include "daemon/upkeep/replacement.h"

#define RETIRED_KEY RETIRED_PREFIX "%s"

static int load_member(void *context, const struct volume_row *row, struct error *error)
{
    struct enrolment *enrolment = context;

    (void)error;
    enrolment->members = xgrow(enrolment->members, &enrolment->member_capacity,
                               enrolment->member_count + 1, sizeof(struct member));
    struct member *member = &enrolment->members[enrolment->member_count++];
    struct volume_row *own = &member->row;

    *member = (struct member){.row = *row};
    own->tier = xstrdup(row->tier);
    own->path = xstrdup(row->path);
    own->marker = xstrdup(row->marker);
    return 0;
}

/* True for the row of a volume that this run has, and that is not being enrolled. */
static bool is_taken(const struct enrolment *enrolment, const struct volume_row *row)
{
    EACH_VOLUME_EVER (volume, enrolment->store) {
        if (!volume_list_has(enrolment->volumes, volume) &&
            strcmp(volume->marker.tier, row->marker) == 0)
            return true;
    }
    return false;
}

/*
 * A volume that was leaving when tierd ended has had some of its copies forgotten, so they may be
 * stale (invariant 7). It is taken back only if a file has lost all its other copies since.
 */
static int load_members(struct enrolment *enrolment, struct error *error)
{
    struct catalog *catalog = enrolment->store->catalog;
    struct buffer file = {0};
    int result = catalog_each_volume(catalog, load_member, enrolment, error);

    for (size_t i = 0; result == 0 && i < enrolment->member_count; i++) {
        struct member *member = &enrolment->members[i];

        member->claimed = is_taken(enrolment, &member->row);
        if (member->row.is_leaving)
            result = catalog_find_sole_copy(catalog, member->row.id, &file, error);
        member->is_barred = member->row.is_leaving && !file.length;
    }
    buffer_free(&file);
    return result;
}

/* Markers go first, so that a volume keeps its files when it is renamed, moved or regrouped. */
enum clue {
    BY_MARKER,
    BY_PATH,
    BY_NAME,
    CLUES,
};

static unsigned count_unmatched(const struct enrolment *enrolment, unsigned tier)
{
    unsigned count = 0;

    EACH_VOLUME_IN (volume, enrolment->volumes)
        count += volume->tier == tier && !enrolment->candidates[volume->position].member &&
                 !enrolment->candidates[volume->position].marked;
    return count;
}

/* Among several disks, one without a marker and at a new path is a new disk. */
static bool fits(const struct enrolment *enrolment, const struct volume *volume,
                 const struct volume_row *row, enum clue clue)
{
    if (enrolment->candidates[volume->position].marked != (clue == BY_MARKER))
        return false;
    if (clue != BY_NAME)
        return clue == BY_MARKER ? strcmp(row->marker, volume->marker.tier) == 0
                                 : *row->path && strcmp(row->path, volume_path(volume) ?: "") == 0;
    return strcasecmp(row->tier, volume_config(volume)->name) == 0 &&
           (volume->store->tiers[volume->tier].count == 1 ||
            (!*row->path && count_unmatched(enrolment, volume->tier) == 1));
}

static int refuse_any_file(void *context, const char *path, const struct stored *stored,
                           struct error *error)
{
    const struct volume *volume = context;

    if (!stored || S_ISDIR(stored->mode))
        return 0;
    return error_set(
        error, ERROR_INVALID,
        "tier %s had left this store, and its files, such as %s, may have been changed or deleted "
        "since. Empty it; or remove its .tierd/marker to take them in as they are",
        volume->name, path);
}

/* Invariant 7: what a retired volume still holds is not adopted again unasked. */
static int check_newcomer(struct volume *volume, const struct candidate *candidate,
                          struct error *error)
{
    struct buffer retired = {0};

    if (!candidate->marked && candidate->problem.code != ERROR_NOT_FOUND) {
        *error = candidate->problem;
        return error_wrap(error, "tier %s", volume->name);
    }
    char *key = xasprintf(RETIRED_KEY, volume->marker.tier);
    int result =
        candidate->marked ? catalog_get_state(volume->store->catalog, key, &retired, error) : 0;

    if (retired.length)
        result = volume->storage->ops->list(volume->storage, refuse_any_file, volume, error);
    buffer_free(&retired);
    free(key);
    return result;
}

static int refuse_namesake(const struct enrolment *enrolment, const struct volume *volume,
                           struct error *error)
{
    for (size_t i = 0; i < enrolment->member_count; i++) {
        const struct volume_row *row = &enrolment->members[i].row;

        if (!enrolment->members[i].claimed || strcmp(row->marker, volume->marker.tier) != 0)
            continue;
        if (row->is_leaving)
            return error_set(error, ERROR_BUSY, "the disk at %s is still being retired; try again",
                             volume->path);
        return error_set(error, ERROR_INVALID,
                         "%s has the marker of the disk at %s. A disk that has moved to another "
                         "path needs a restart; of a copy, remove .tierd/marker",
                         volume->path, row->path);
    }
    return 0;
}

int enrolment_match(struct enrolment *enrolment, struct error *error)
{
    if (load_members(enrolment, error) < 0)
        return -1;
    for (enum clue clue = 0; clue < CLUES; clue++) {
        EACH_VOLUME_IN (volume, enrolment->volumes) {
            struct candidate *candidate = &enrolment->candidates[volume->position];

            for (size_t i = 0; !candidate->member && i < enrolment->member_count; i++) {
                struct member *member = &enrolment->members[i];

                if (!member->claimed && !member->is_barred &&
                    fits(enrolment, volume, &member->row, clue)) {
                    member->claimed = true;
                    candidate->member = member;
                }
            }
        }
    }
    EACH_VOLUME_IN (volume, enrolment->volumes) {
        const struct candidate *candidate = &enrolment->candidates[volume->position];

        if ((candidate->marked && enrol_check_store(volume, &volume->marker, error) < 0) ||
            (candidate->marked && !candidate->member &&
             refuse_namesake(enrolment, volume, error) < 0) ||
            (!candidate->member && check_newcomer(volume, candidate, error) < 0))
            return -1;
    }
    return 0;
}

/* Another volume of the row's tier that stays, or zero. */
static int64_t heir_of(const struct enrolment *enrolment, const struct volume_row *row)
{
    int64_t heir = 0;

    for (size_t i = 0; i < enrolment->member_count; i++) {
        const struct member *other = &enrolment->members[i];

        heir = other->claimed && strcasecmp(other->row.tier, row->tier) == 0 ? other->row.id : heir;
    }
    return heir;
}

static const char *name_of(const struct enrolment *enrolment, const struct volume_row *row)
{
    return heir_of(enrolment, row) && *row->path ? row->path : row->tier;
}

/* A copy that is out of reach, or on a disk that is being replaced, may be lost. */
static int require_copies_within_reach(const struct enrolment *enrolment,
                                       const struct volume_row *row, struct error *error)
{
    const char *name = name_of(enrolment, row);
    int64_t reached[MAX_VOLUMES] = {0};
    struct buffer file = {0};
    size_t count = 0;

    EACH_VOLUME_IN (volume, enrolment->volumes) {
        const struct candidate *candidate = &enrolment->candidates[volume->position];

        if (candidate->member && candidate->marked && !volume->is_replacement)
            reached[count++] = candidate->member->row.id;
    }

    int result = catalog_find_stranded_copy(enrolment->store->catalog, row->id, reached, count,
                                            &file, error);

    if (file.length)
        result = error_set(error, ERROR_INVALID,
                           "%s %s is no longer in the config, but still holds files that have no "
                           "other copy within reach, such as %s; put it back",
                           name == row->path ? "the disk at" : "tier", name, file.data);
    buffer_free(&file);
    return result;
}

static int check_retirement(struct enrolment *enrolment, const struct volume_row *row,
                            struct error *error)
{
    struct store *store = enrolment->store;
    const char *name = name_of(enrolment, row);
    struct buffer file = {0};
    int result = catalog_find_sole_copy(store->catalog, row->id, &file, error);

    if (file.length)
        result = error_set(error, ERROR_INVALID,
                           "%s %s is no longer in the config, but still holds files, such as %s; "
                           "put it back and run tierctl drain %s first",
                           name == row->path ? "the disk at" : "tier", name, file.data, name);
    else if (result == 0 && !row->is_leaving) /* a reload has judged one that is */
        result = require_copies_within_reach(enrolment, row, error);
    if (result == 0 && store->options.dry_run)
        result = error_set(error, ERROR_INVALID,
                           "tier %s has left the config, which a dry run cannot record", name);
    store->lost_volume = true;
    buffer_free(&file);
    return result;
}

static int retire(struct enrolment *enrolment, const struct volume_row *row, struct error *error)
{
    struct catalog *catalog = enrolment->store->catalog;
    char key[sizeof(RETIRED_PREFIX) + sizeof(((struct marker *)0)->tier)];

    snprintf(key, sizeof(key), RETIRED_KEY, row->marker);
    if (check_retirement(enrolment, row, error) < 0 ||
        catalog_set_state(catalog, key, "yes", 3, error) < 0 ||
        catalog_retire_volume(catalog, row->id, heir_of(enrolment, row), error) < 0)
        return -1;
    log_info("tier %s has no file of its own and has left the config, so it is retired",
             name_of(enrolment, row));
    return 0;
}

/* A disk that was leaving may be back, emptied. It is a new volume, and needs the marker. */
static int free_marker(struct enrolment *enrolment, const struct volume_row *row,
                       struct error *error)
{
    EACH_VOLUME_IN (volume, enrolment->volumes) {
        if (strcmp(volume->marker.tier, row->marker) == 0)
            return catalog_free_marker(enrolment->store->catalog, row->id, error);
    }
    return 0;
}

static int each_unclaimed(struct enrolment *enrolment,
                          int (*step)(struct enrolment *, const struct volume_row *,
                                      struct error *),
                          struct error *error)
{
    for (size_t i = 0; i < enrolment->member_count; i++) {
        if (!enrolment->members[i].claimed &&
            step(enrolment, &enrolment->members[i].row, error) < 0)
            return -1;
    }
    return 0;
}

static int save(struct volume *volume, struct error *error)
{
    struct volume_row row = {0,
                             volume_config(volume)->name,
                             volume_path(volume) ?: "",
                             volume->marker.tier,
                             .latency = volume->latency,
                             .bandwidth = volume->bandwidth};

    if (catalog_save_volume(volume->store->catalog, &row, error) < 0)
        return -1;
    catalog_bind_volume(volume->store->catalog, volume->position, volume->tier, row.id);
    return 0;
}

static bool is_recorded(const struct volume *volume, const struct candidate *candidate)
{
    const struct volume_row *row = candidate->member ? &candidate->member->row : NULL;

    return row && strcmp(row->tier, volume_config(volume)->name) == 0 &&
           strcmp(row->path, volume_path(volume) ?: "") == 0;
}

static void recall(struct volume *volume, const struct volume_row *row)
{
    snprintf(volume->marker.tier, sizeof(volume->marker.tier), "%s", row->marker);
    volume->draining = row->draining;
    volume->latency = row->latency;
    volume->bandwidth = row->bandwidth;
    /* The last run may have handed out a URL just before it ended. */
    if (volume->storage->ops->presign && volume_config(volume)->presign)
        volume->presigned_until =
            (int64_t)(clock_wall() + store_config(volume->store)->server.url_lifetime) + 1;
    catalog_bind_volume(volume->store->catalog, volume->position, volume->tier, row->id);
}

/* A cluster's node keeps the marker that it first saw, so there a new disk takes the old one's. */
static int mark(struct volume *volume, const struct candidate *candidate, struct error *error)
{
    return candidate->member && volume->store->options.kind == STORE_ALONE
               ? replacement_mark(volume, volume->storage, error)
               : volume->storage->ops->mark(volume->storage, &volume->marker, error);
}

static int admit(struct volume *volume, struct candidate *candidate, struct error *error)
{
    struct store *store = volume->store;
    struct tier *storage = volume->storage;
    bool needs_marker = !candidate->marked && (!candidate->member || candidate->replaced);
    struct error ignored; /* it is offline then */

    memcpy(volume->marker.store, store->id, sizeof(store->id));
    if (candidate->member)
        recall(volume, &candidate->member->row);
    else if (needs_marker)
        random_hex(volume->marker.tier, sizeof(volume->marker.tier) - 1);
    if (store->options.dry_run && (needs_marker || !candidate->member))
        return error_set(error, ERROR_INVALID, "tier %s is new, which a dry run cannot record",
                         volume->name);
    if (needs_marker && (mark(volume, candidate, error) < 0 ||
                         storage->ops->attach(storage, &volume->marker, error) < 0))
        return error_wrap(error, "tier %s", volume->name);
    candidate->got_marker = needs_marker;
    volume->is_replacement = needs_marker && (candidate->member || candidate->replaced);
    if (candidate->member && replacement_recall(volume, error) < 0)
        return -1;
    if (volume->is_replacement)
        store->lost_volume = true;
    volume->online = true;
    if (!candidate->marked && !needs_marker) {
        candidate->problem.code = ERROR_OFFLINE;
        volume_failed(volume, &candidate->problem);
    } else {
        volume_refresh(volume, &ignored);
    }
    /* A start that changes nothing writes nothing, so it works while the catalog's disk is full. */
    if (!store->options.dry_run && !is_recorded(volume, candidate) && save(volume, error) < 0)
        return -1;
    return volume->is_bucket && !store->options.dry_run
               ? catalog_record_keys(store->catalog, volume->position, error)
               : 0;
}

/* One of its volumes stands for the whole tier. */
static int measure_if_needed(struct store *store, unsigned tier, struct error *error)
{
    const struct tier_config *config = &store_config(store)->tiers[tier];
    struct volume *chosen = NULL;
    struct error problem;

    EACH_VOLUME_OF (volume, store, tier) {
        if (volume->bandwidth > 0)
            return 0;
        chosen = !chosen && volume->online ? volume : chosen;
    }
    if (!chosen || store->options.dry_run || (config->latency > 0 && config->bandwidth > 0))
        return 0;
    if (chosen->storage->ops->measure(chosen->storage, &chosen->latency, &chosen->bandwidth,
                                      &problem) == 0)
        return save(chosen, error);
    log_warning("%s; set latency and bandwidth for tier %s", problem.message, config->name);
    return 0;
}

int enrolment_admit(struct enrolment *enrolment, struct error *error)
{
    EACH_VOLUME_IN (volume, enrolment->volumes) {
        if (admit(volume, &enrolment->candidates[volume->position], error) < 0)
            return -1;
    }
    return 0;
}

/* The marker stays if the row does, since a row without its marker would be a disk that is away. */
static int revoke_volume(struct volume *volume, const struct candidate *candidate,
                         struct error *error)
{
    struct catalog *catalog = volume->store->catalog;
    int64_t id = catalog_volume_id(catalog, volume->position);

    catalog_bind_volume(catalog, volume->position, volume->tier, 0);
    if (id && !candidate->member && catalog_retire_volume(catalog, id, 0, error) < 0)
        return -1;
    return candidate->got_marker
               ? volume->storage->disk->remove_private(volume->storage, "marker", error)
               : 0;
}

void enrolment_revoke(struct enrolment *enrolment)
{
    struct error error;

    EACH_VOLUME_IN (volume, enrolment->volumes) {
        if (revoke_volume(volume, &enrolment->candidates[volume->position], &error) < 0)
            log_warning("%s keeps its marker: %s", volume->path, error.message);
    }
}

static int enrol(struct enrolment *enrolment, struct error *error)
{
    struct store *store = enrolment->store;

    if (enrolment_attach(enrolment, error) < 0 || enrolment_match(enrolment, error) < 0 ||
        each_unclaimed(enrolment, check_retirement, error) < 0 ||
        each_unclaimed(enrolment, free_marker, error) < 0 || enrolment_admit(enrolment, error) < 0)
        return -1;
    for (unsigned tier = 0; tier < store->tier_count; tier++) {
        if (measure_if_needed(store, tier, error) < 0)
            return -1;
    }
    return 0;
}

struct enrolment enrolment_new(struct store *store, struct volume *const *volumes)
{
    return (struct enrolment){
        store, volumes, .candidates = xcalloc(store->position_count, sizeof(struct candidate))};
}

void enrolment_free(struct enrolment *enrolment)
{
    for (size_t i = 0; i < enrolment->member_count; i++) {
        free((char *)enrolment->members[i].row.tier);
        free((char *)enrolment->members[i].row.path);
        free((char *)enrolment->members[i].row.marker);
    }
    free(enrolment->members);
    free(enrolment->candidates);
}

int enrol_volumes(struct store *store, struct error *error)
{
    store->enrolment = xmalloc(sizeof(*store->enrolment));
    *store->enrolment = enrolment_new(store, store_roster(store)->serving);
    return enrol(store->enrolment, error);
}

int enrol_finish(struct store *store, struct error *error)
{
    int result = store->enrolment ? each_unclaimed(store->enrolment, retire, error) : 0;

    enrol_abandon(store);
    return result;
}

void enrol_abandon(struct store *store)
{
    if (store->enrolment)
        enrolment_free(store->enrolment);
    free(store->enrolment);
    store->enrolment = NULL;
}
