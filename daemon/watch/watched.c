/* What it means for a file to be on a watched tier, and how the catalog follows others' changes. */
#include <stdlib.h>

#include "agent/core/rules.h"
#include "common/base/clock.h"
#include "common/base/path.h"
#include "daemon/copies/folders.h"
#include "daemon/watch/watcher.h"

tier_set watched_tiers(const struct config *config)
{
    tier_set watched = 0;

    for (unsigned tier = 0; tier < config->tier_count; tier++)
        watched |= config->tiers[tier].watch ? tier_bit(tier) : 0;
    return watched;
}

tier_set watched_bounds(const struct config *config, const char *path, const struct file *file)
{
    if (!config->tiers[file->tier].watch)
        return ALL_TIERS;

    double age = clock_wall() - (double)file->mtime / 1e9;
    tier_set watched = watched_tiers(config);
    tier_set ruled = rules_apply(config, path, file->version.size, age).allowed;

    if (ruled && !(ruled & watched)) /* the rules demand it */
        return ALL_TIERS;
    for (size_t i = 0; i < config->rule_count; i++) {
        if (config->rules[i].may_leave_watched &&
            rule_matches(&config->rules[i], path, file->version.size, age))
            return ALL_TIERS;
    }
    return watched;
}

/* A second copy is not judged against the first while it is still being written. */
static int require_no_writer(const struct change *change, struct site *site, struct error *error)
{
    if (!change->held.exists || change->held.file.tier == site->position)
        return 0;

    struct reader *reader = site->tier->ops->open(site->tier, change->path, READ_MOVE, error);

    if (reader)
        reader->ops->close(reader);
    return !reader && error->code == ERROR_BUSY ? -1 : 0;
}

int watched_take_file(struct site *site, const char *path, struct error *error)
{
    struct change change;

    if (change_begin(&change, site->store, path, error) < 0)
        return -1;

    bool existed = change.held.exists;
    int result = require_no_writer(&change, site, error);

    if (result == 0 && (result = change_witness(&change, site->position, error)) == 0)
        change_tidy(&change);
    change_end(&change);
    if (result < 0 || !existed || change.held.exists || !path_depth(path))
        return result;

    char *parent = path_parent(path); /* it may be all that is left */

    result = folders_reconcile(site, parent, error);
    free(parent);
    return result;
}

/* Returns 1 if the tier has the file that the catalog expects there, 0 if not, or -1. */
static int is_in_place(const struct change *change, struct error *error)
{
    const struct file *file = &change->held.file;
    struct stored stored;
    int found = site_look(&change->store->sites[file->tier], change->path, &stored, error);

    return found <= 0 ? found : version_equal(stored.version, file->version);
}

static bool has_twin_in_sight(const struct change *change)
{
    const struct config *config = store_config(change->store);

    for (unsigned tier = 0; tier < config->tier_count; tier++) {
        if (change->held.copies[tier].keep && config->tiers[tier].type != TIER_S3)
            return true;
    }
    return false;
}

/*
 * The new name is not looked for, since it may have been renamed again; it is reconciled later. In
 * any doubt the two names are only reconciled, which costs the file its history and nothing else.
 */
static int follow_rename(struct site *site, struct change *source, struct change *target,
                         struct error *error)
{
    struct file file = source->held.file;

    if (!source->held.exists || file.tier != site->position || source->held.unsettled ||
        target->held.unsettled || has_twin_in_sight(source) || has_twin_in_sight(target))
        return 0;

    int stayed = is_in_place(source, error);

    if (stayed == 0 && target->held.exists && target->held.file.tier != file.tier)
        stayed = is_in_place(target, error);
    if (stayed)
        return stayed < 0 ? -1 : 0;
    return rename_commit(source, target, &file, true, error);
}

int watched_take_rename(struct site *site, const char *from, const char *to, struct error *error)
{
    struct store *store = site->store;
    struct path_lock locks[2];
    struct change source, target;
    int result = -1;

    if (index_find(store->index, from, NULL) == NAME_NONE)
        return 0;
    if (locks_take_both(&store->locks, locks, from, to, error) < 0)
        return -1;
    if (change_begin_within(&source, store, from, error) == 0) {
        if (change_begin_within(&target, store, to, error) == 0) {
            result = follow_rename(site, &source, &target, error);
            change_end(&target);
        }
        change_end(&source);
    }
    locks_release(&store->locks, &locks[0]);
    locks_release(&store->locks, &locks[1]);
    return result;
}

struct folder_rename {
    struct site *site;
    const char *from, *to;
};

static int follow_member(void *context, const char *path, struct error *error)
{
    const struct folder_rename *rename = context;
    char *to = tree_renamed(path, rename->from, rename->to);
    int result = path_check(to, error) < 0 ? 0 : watched_take_rename(rename->site, path, to, error);

    free(to);
    return result;
}

/*
 * Under mergerfs each tier reports the rename. The pins stay until the last has been heard. The
 * watchers take turns, or one could bring back a pin that another is dropping.
 */
int watched_take_folder_rename(struct site *site, const char *from, const char *to,
                               struct error *error)
{
    struct store *store = site->store;
    struct buffer left = {0};

    pthread_mutex_lock(&store->following);
    bool followed = rename_copy_notes(store, from, to, error) == 0 &&
                    tree_each_file(store, from, follow_member,
                                   &(struct folder_rename){site, from, to}, error) == 0 &&
                    catalog_first_below(store->catalog, from, &left, error) == 0 &&
                    (left.length || rename_drop_pins(store, from, error) == 0);

    pthread_mutex_unlock(&store->following);
    buffer_free(&left);
    return followed ? 0 : -1;
}
