#include "daemon/copies/change.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "daemon/namespace/upload.h"

static int load(struct change *change, struct error *error)
{
    struct store *store = change->store;
    const char *path = change->path;
    struct holding *held = &change->held;

    held->exists = index_find(store->index, path, &held->file) != NAME_NONE;
    if (catalog_load_holding(store->catalog, path, held, error) < 0) {
        change_end(change);
        return -1;
    }
    for (unsigned tier = 0; tier < store->site_count; tier++) {
        struct error problem;

        if ((held->unsettled & tier_bit(tier)) && store->sites[tier].online &&
            !store->options.dry_run && change_settle(change, tier, &problem) < 0)
            log_warning("%s", problem.message);
    }
    return 0;
}

int change_begin(struct change *change, struct store *store, const char *path, struct error *error)
{
    *change = (struct change){.store = store, .path = path};
    return locks_take(&store->locks, &change->lock, path, error) < 0 ? -1 : load(change, error);
}

int change_begin_within(struct change *change, struct store *store, const char *path,
                        struct error *error)
{
    *change = (struct change){.store = store, .path = path};
    return load(change, error);
}

void change_end(struct change *change)
{
    struct store *store = change->store;

    for (unsigned tier = 0; tier < store->site_count; tier++) {
        const struct copy *copy = &change->held.copies[tier];

        if ((copy->present && !copy->keep) || (change->held.unsettled & tier_bit(tier)))
            store->sites[tier].untidy = true;
    }
    change_end_quietly(change);
}

void change_end_quietly(struct change *change)
{
    if (change->lock.path)
        locks_release(&change->store->locks, &change->lock);
}

int change_commit(struct change *change, const struct holding *after, enum durability durability,
                  struct error *error)
{
    struct store *store = change->store;

    if (!store->options.dry_run && catalog_save_holding(store->catalog, durability, change->path,
                                                        &change->held, after, error) < 0)
        return -1;
    change_apply(change, after);
    return 0;
}

void change_apply(struct change *change, const struct holding *after)
{
    struct store *store = change->store;
    struct holding before = change->held, *held = &change->held;

    *held = *after;
    held->file.copies = 0;
    for (unsigned tier = 0; tier < store->site_count; tier++) {
        if (held->copies[tier].present && held->copies[tier].current)
            held->file.copies |= tier_bit(tier);
    }
    for (unsigned tier = 0; tier < store->site_count; tier++)
        site_recount(&store->sites[tier], &before, held);

    bool same = before.exists && file_same(&before.file, &held->file);

    if (held->exists)
        index_put(store->index, change->path, &held->file, same ? MESSAGE_COPIES : MESSAGE_CHANGED);
    else
        index_remove(store->index, change->path);
}

static struct copy former_primary(const struct holding *holding)
{
    return (struct copy){
        .present = true, .version = holding->file.version, .since = (int64_t)clock_wall()};
}

void holding_replace(struct holding *holding, const struct file *file)
{
    for (unsigned tier = 0; tier < MAX_TIERS; tier++)
        holding->copies[tier].current = holding->copies[tier].keep = false;
    if (holding->exists)
        holding->copies[holding->file.tier] = former_primary(holding);
    holding->exists = file != NULL;
    if (file) {
        holding->file = *file;
        holding->copies[file->tier] = (struct copy){0};
    }
}

void holding_shift(struct holding *holding, unsigned tier, struct version version, bool keep)
{
    struct copy *source = &holding->copies[holding->file.tier];

    *source = former_primary(holding);
    source->current = true;
    source->keep = keep;
    holding->copies[tier] = (struct copy){0};
    holding->file.tier = (uint8_t)tier;
    holding->file.version = version;
}

int change_check(const struct change *change, const struct precondition *precondition,
                 struct error *error)
{
    const struct file *file = change->held.exists ? &change->held.file : NULL;

    if (precondition && !precondition->holds(precondition->context, file))
        return error_set(error, ERROR_CHANGED, "%s is not the version that the request expects",
                         change->path);
    return 0;
}
