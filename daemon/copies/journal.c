/*
 * The journal: what lets a half-finished publish be recognised afterwards.
 *
 * Settling goes backwards wherever it can. A name that was given just before a crash or an error
 * may not be durable, so it must never become the reason to remove an older copy (invariant 2).
 */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/step.h"
#include "daemon/copies/change.h"

#define COARSEST_MTIME (2 * NANOS_PER_SECOND)

int change_publish(struct change *change, const struct intent *intent, struct stage *stage,
                   struct stored *stored, struct error *error)
{
    struct holding *held = &change->held;
    struct site *site = &change->store->sites[intent->tier];
    bool write = intent->kind == INTENT_WRITE, move = intent->kind == INTENT_MOVE;
    bool replace =
        held->copies[intent->tier].present || (held->exists && held->file.tier == intent->tier);

    if (held->unsettled & tier_bit(intent->tier))
        return error_set(error, ERROR_BUSY,
                         "an earlier change to %s on tier %s is not settled yet; try again",
                         change->path, site->tier->name);
    if (catalog_add_intent(change->store->catalog, change->path, intent, error) < 0)
        return -1;
    held->unsettled |= tier_bit(intent->tier);
    step_reached(write ? "write.journaled" : move ? "move.journaled" : "rename.journaled");
    *stored = (struct stored){0};
    if (stage->ops->publish(stage, replace, stored, error) == 0) {
        step_reached(write ? "write.published" : move ? "move.published" : "rename.published");
        return 0;
    }
    if (error->code == ERROR_EXISTS) {
        /* Nothing was published, and what is in the way must not be taken for ours. */
        struct holding after = *held;

        after.unsettled &= (tier_set)~tier_bit(intent->tier);
        change_commit(change, &after, DURABLE, error); /* its error then takes this one's place */
    }
    return site_failed(site, error);
}

/* Returns 1 if the tier has the intent's bytes at the path, 0 if not, or -1. */
static int was_published(struct change *change, const struct intent *intent, struct stored *stored,
                         struct error *error)
{
    struct site *site = &change->store->sites[intent->tier];
    struct checksum checksum;
    int found = site_look(site, change->path, stored, error);

    if (found <= 0 || stored->version.size != intent->size ||
        llabs(stored->mtime - intent->mtime) > COARSEST_MTIME)
        return found < 0 ? -1 : 0;
    if (intent->kind == INTENT_RENAME && !checksum_known(intent->checksum))
        return stored->mtime == intent->mtime;
    if (digest_copy(site, change->path, stored->version, NULL, &checksum, error) < 0)
        return -1;
    return checksum_equal(checksum, intent->checksum);
}

static bool describes(const struct intent *intent, const struct file *file)
{
    return intent->size == file->version.size &&
           (checksum_known(file->checksum) ? checksum_equal(intent->checksum, file->checksum)
                                           : intent->mtime == file->mtime);
}

static int account_for(struct change *change, const struct intent *intent,
                       const struct stored *stored, struct holding *after, struct error *error)
{
    struct store *store = change->store;
    const char *tier = store->sites[intent->tier].tier->name;
    bool move = intent->kind == INTENT_MOVE;

    if (after->exists && after->file.tier == intent->tier) {
        holding_replace(after, &(struct file){stored->version, stored->mtime, intent->checksum,
                                              .tier = (uint8_t)intent->tier});
        store_report(store, FOUND_INTERRUPTED, change->path, "its last write is now recorded");
        return 0;
    }
    if (move && !after->exists) /* it was deleted, or it vanished and this is all that is left */
        return change_quarantine(change, intent->tier, FOUND_CONFLICT,
                                 "a move was interrupted and its source is gone", error);
    after->copies[intent->tier] = (struct copy){
        .present = true,
        .current = move && describes(intent, &after->file),
        .version = stored->version,
        .since = after->copies[intent->tier].since, /* URLs for what it replaced lead to it now */
    };
    store_report(store, FOUND_INTERRUPTED, change->path, "undoing an unfinished %s to tier %s",
                 move                            ? "move"
                 : intent->kind == INTENT_RENAME ? "rename"
                                                 : "write",
                 tier);
    return 0;
}

int change_settle(struct change *change, unsigned tier, struct error *error)
{
    struct holding after = change->held;
    struct intent intent;
    struct stored stored;

    if (!(after.unsettled & tier_bit(tier)))
        return 0;
    if (catalog_get_intent(change->store->catalog, change->path, tier, &intent, error) < 0)
        return -1;

    int published = was_published(change, &intent, &stored, error);

    if (published < 0 || (published && account_for(change, &intent, &stored, &after, error) < 0))
        return error_wrap(error, "cannot settle an unfinished change to %s", change->path);
    after.unsettled &= (tier_set)~tier_bit(tier);
    return change_commit(change, &after, DURABLE, error);
}

void change_abandon(struct change *change, unsigned tier)
{
    struct error error;

    if (change_settle(change, tier, &error) < 0)
        log_warning("%s", error.message);
    else
        change_tidy(change);
}
