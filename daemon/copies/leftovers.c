/* Removing the copies that writes, deletes and moves leave over. Nothing else removes a file. */
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/change.h"

int change_remove_copy(struct change *change, unsigned tier, struct error *error)
{
    struct site *site = &change->store->sites[tier];
    struct holding after = change->held;
    const struct copy *copy = &change->held.copies[tier];
    struct error problem;

    if (site_require_online(site, error) < 0)
        return -1;
    if (site->tier->ops->remove(site->tier, change->path, copy->version, copy->current, error) < 0)
        return site_failed(site, error);
    after.copies[tier] = (struct copy){0};
    if (change_commit(change, &after, LAZY, &problem) < 0)
        log_warning("%s", problem.message); /* the file is gone; removing it again is harmless */
    return 0;
}

int64_t change_leftover_due(const struct change *change, unsigned tier)
{
    struct store *store = change->store;
    int64_t lifetime = (int64_t)store_config(store)->server.url_lifetime + 2;
    int64_t last_url = store->sites[tier].presigned_until;

    if (!change->held.exists)
        return 0;
    return MIN_OF(change->held.copies[tier].since + lifetime, last_url);
}

/* Invariant 2: the same bytes go only while the primary is seen to be there, and is sound. */
static int check_primary(struct change *change, struct error *error)
{
    const struct file *file = &change->held.file;

    if (site_require_online(&change->store->sites[file->tier], error) < 0)
        return -1;
    if (file->damaged)
        return error_set(error, ERROR_CORRUPT, "%s is damaged, so its other copy stays",
                         change->path);
    return change_reconcile(change, 0, error);
}

int change_tidy_tier(struct change *change, unsigned tier, struct error *error)
{
    const struct copy *copy = &change->held.copies[tier];

    if (!copy->present || copy->keep || change_leftover_due(change, tier) > (int64_t)clock_wall() ||
        (change->held.unsettled & tier_bit(tier)))
        return 0;
    if (copy->current && (store_hands_off(change->store) || check_primary(change, error) < 0))
        return store_hands_off(change->store) ? 0 : -1;
    if (!copy->present || change_remove_copy(change, tier, error) == 0)
        return 0;
    if (error->code != ERROR_CHANGED)
        return -1;

    /* Someone has written there since, so it is no longer ours to remove (invariant 4). */
    struct holding after = change->held;

    after.copies[tier] = (struct copy){0};
    if (change_commit(change, &after, DURABLE, error) < 0)
        return -1;
    return change_reconcile(change, tier_bit(tier), error);
}

void change_tidy(struct change *change)
{
    for (unsigned tier = 0; tier < change->store->site_count; tier++) {
        struct error error;

        if (change->store->sites[tier].online && change_tidy_tier(change, tier, &error) < 0)
            log_warning("an old copy stays for now: %s", error.message);
    }
}

int change_require_reach(struct change *change, struct error *error)
{
    const struct holding *held = &change->held;
    struct store *store = change->store;

    for (unsigned tier = 0; store->options.kind == STORE_CONTROLLER && tier < store->site_count;
         tier++) {
        bool unsettled = held->unsettled & tier_bit(tier);

        if ((unsettled || held->copies[tier].present ||
             (held->exists && held->file.tier == tier)) &&
            site_require_online(&store->sites[tier], error) < 0)
            return error_wrap(error, "%s may have a copy that is out of reach", change->path);
        if (unsettled)
            return error_set(error, ERROR_BUSY, "an earlier change to %s is not settled; try again",
                             change->path);
    }
    return 0;
}

int change_require_tidy(struct change *change, struct error *error)
{
    struct store *store = change->store;

    for (unsigned tier = 0; store->options.kind == STORE_CONTROLLER && tier < store->site_count;
         tier++) {
        if (change->held.copies[tier].present)
            return error_set(
                error, ERROR_BUSY,
                "the change to %s is stored, but tier %s still has the old bytes; repeat it",
                change->path, store->sites[tier].tier->name);
    }
    return 0;
}
