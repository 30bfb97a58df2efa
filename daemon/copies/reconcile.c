/*
 * The tiers are the truth. This takes in what other programs have done to them, under invariant 5:
 * nothing is concluded from a tier that is offline, and nothing is deleted.
 */
#include "daemon/copies/change.h"

struct review {
    struct change *change;
    struct holding next;
    bool changed;
    enum durability durability;
    bool witnessed; /* the watcher has seen a program at work, so a change is no news */
    bool lost;      /* the primary is gone, and nothing has taken its place */
};

static const char *name_of(const struct review *review, unsigned tier)
{
    return review->change->store->sites[tier].tier->name;
}

static struct file file_from(const struct stored *stored, unsigned tier)
{
    return (struct file){stored->version, stored->mtime, stored->checksum, .tier = (uint8_t)tier};
}

int change_quarantine(struct change *change, unsigned tier, enum finding finding, const char *why,
                      struct error *error)
{
    struct site *site = &change->store->sites[tier];
    struct buffer where = {0};
    int result = 0;

    if (store_hands_off(change->store))
        store_report(change->store, finding, change->path,
                     "%s; the copy on tier %s would be quarantined", why, site->tier->name);
    else if (site->tier->ops->quarantine(site->tier, change->path, &where, error) < 0)
        result = site_failed(site, error);
    else
        store_report(change->store, finding, change->path, "%s; the copy on tier %s is kept as %s",
                     why, site->tier->name, buffer_text(&where));
    buffer_free(&where);
    return result;
}

static const struct tier_config *config_of(const struct review *review, unsigned tier)
{
    return &store_config(review->change->store)->tiers[tier];
}

/*
 * A file that goes from a watched tier was deleted, and must not come back from a copy that its
 * user could not see. Only a duplicate on another watched tier takes over.
 */
static bool would_resurrect(const struct review *review, unsigned tier)
{
    return config_of(review, review->next.file.tier)->watch &&
           !review->change->store->options.replace_tier &&
           !(config_of(review, tier)->watch && review->next.copies[tier].keep);
}

/* Only a deletion that was seen removes anything, and only an object. Else the copy is set aside.
 */
static bool goes_with_primary(const struct review *review, unsigned tier)
{
    return review->witnessed && would_resurrect(review, tier) &&
           config_of(review, tier)->type == TIER_S3 && !store_hands_off(review->change->store);
}

/* A copy on an offline tier is taken on trust. */
static int fall_back_on_copy(struct review *review, struct error *error)
{
    struct store *store = review->change->store;
    struct holding *next = &review->next;
    unsigned gone = next->file.tier;

    for (unsigned tier = 0; tier < store->site_count; tier++) {
        struct copy copy = next->copies[tier];
        struct stored stored = {.version = copy.version};

        if (!copy.present || !copy.current)
            continue;
        if (goes_with_primary(review, tier)) {
            next->copies[tier].current = next->copies[tier].keep = false;
            continue;
        }
        if (store->sites[tier].online &&
            site_look(&store->sites[tier], review->change->path, &stored, error) < 0)
            return -1;
        if (!version_equal(stored.version, copy.version)) {
            next->copies[tier] = (struct copy){0};
            continue;
        }
        if (would_resurrect(review, tier) && store->sites[tier].online) {
            if (change_quarantine(review->change, tier, FOUND_MISSING, "gone from a watched tier",
                                  error) < 0)
                return -1;
            next->copies[tier] = (struct copy){0};
            continue;
        }
        holding_shift(next, tier, copy.version, false);
        next->copies[gone] = (struct copy){0};
        next->file.damaged = false;
        store_report(store, FOUND_REPAIRED, review->change->path,
                     "gone from tier %s; its copy on tier %s takes over", name_of(review, gone),
                     name_of(review, tier));
        return 0;
    }
    next->exists = false;
    review->lost = true;
    return 0;
}

static int review_primary(struct review *review, struct error *error)
{
    struct store *store = review->change->store;
    struct holding *next = &review->next;
    unsigned tier = next->file.tier;
    struct stored stored;

    if (!next->exists || !store->sites[tier].online || (next->unsettled & tier_bit(tier)))
        return 0;

    int found = site_look(&store->sites[tier], review->change->path, &stored, error);

    if (found < 0)
        return -1;
    if (found && version_equal(stored.version, next->file.version))
        return 0;
    review->changed = true;
    if (!review->witnessed || next->file.copies)
        review->durability = DURABLE;
    if (!found)
        return fall_back_on_copy(review, error);

    struct file file = file_from(&stored, tier);

    holding_replace(next, &file);
    if (!config_of(review, tier)->watch)
        store_report(store, FOUND_CHANGED, review->change->path,
                     "written on tier %s by another program", name_of(review, tier));
    return 0;
}

static void adopt(struct review *review, unsigned tier, const struct stored *stored)
{
    const struct file *before = &review->change->held.file;
    struct file file = file_from(stored, tier);

    if (review->lost && file.version.size == before->version.size && file.mtime == before->mtime &&
        !checksum_known(file.checksum))
        file.checksum = before->checksum;
    holding_replace(&review->next, &file);
    store_report(review->change->store, review->lost ? FOUND_CHANGED : FOUND_NEW,
                 review->change->path, "%s tier %s",
                 review->lost ? "moved by another program to" : "adopted on",
                 name_of(review, tier));
    review->lost = false;
}

/* Returns 1 if the stranger has the file's bytes, 0 if not, or -1. */
static int compare(struct review *review, unsigned tier, const struct stored *stored,
                   struct error *error)
{
    struct site *sites = review->change->store->sites;
    const char *path = review->change->path;
    struct file *file = &review->next.file;
    struct checksum theirs = stored->checksum;

    if (stored->version.size != file->version.size)
        return 0;
    if (!checksum_known(file->checksum) &&
        digest_copy(&sites[file->tier], path, file->version, NULL, &file->checksum, error) < 0)
        return -1;
    if (!checksum_known(theirs) &&
        digest_copy(&sites[tier], path, stored->version, NULL, &theirs, error) < 0)
        return -1;
    return checksum_equal(theirs, file->checksum);
}

/* The one written last wins, unless only the stranger is where its user can see it. */
static int resolve_conflict(struct review *review, unsigned tier, const struct stored *stored,
                            struct error *error)
{
    struct holding *next = &review->next;
    unsigned primary = next->file.tier;
    struct stored ours;

    /* A bucket's listing gives the time of the upload, so ask for the file's own. */
    if (site_look(&review->change->store->sites[primary], review->change->path, &ours, error) < 0)
        return -1;

    /* A pool sets a time on both copies, and a tie is then with the one that a move just made. */
    bool tie = stored->mtime == ours.mtime && config_of(review, tier)->watch;
    bool stranger_wins = stored->mtime > ours.mtime || tie ||
                         (review->witnessed && !config_of(review, primary)->watch);
    struct file file = file_from(stored, tier);

    if (change_quarantine(review->change, stranger_wins ? primary : tier, FOUND_CONFLICT,
                          "two tiers hold different bytes, and the later one is served", error) < 0)
        return -1;
    if (stranger_wins) {
        holding_replace(next, &file);
        next->copies[primary] = (struct copy){0};
    }
    return 0;
}

static int meet_stranger(struct review *review, unsigned tier, const struct stored *stored,
                         struct error *error)
{
    struct store *store = review->change->store;
    struct holding *next = &review->next;
    unsigned primary = next->file.tier;

    if (!next->exists) {
        adopt(review, tier, stored);
        return 0;
    }
    if (!store->sites[primary].online) {
        store_report(store, FOUND_CONFLICT, review->change->path,
                     "also on tier %s; left alone until tier %s is back and you run tierctl rescan",
                     name_of(review, tier), name_of(review, primary));
        return 0;
    }
    review->durability = DURABLE;

    int same = compare(review, tier, stored, error);

    if (same <= 0)
        return same < 0 ? -1 : resolve_conflict(review, tier, stored, error);
    next->copies[tier] =
        (struct copy){.present = true, .current = true, .keep = true, .version = stored->version};
    store_report(store, FOUND_DUPLICATE, review->change->path,
                 "the same on tiers %s and %s; both are kept", name_of(review, primary),
                 name_of(review, tier));
    return 0;
}

static int review_other(struct review *review, unsigned tier, struct error *error)
{
    struct site *site = &review->change->store->sites[tier];
    struct holding *next = &review->next;
    struct copy *copy = &next->copies[tier];
    struct stored stored;

    if (!site->online || (next->exists && next->file.tier == tier) ||
        (next->unsettled & tier_bit(tier)))
        return 0;

    int found = site_look(site, review->change->path, &stored, error);

    if (found < 0)
        return -1;
    if (found ? copy->present && version_equal(copy->version, stored.version) : !copy->keep)
        return 0;
    *copy = (struct copy){0};
    review->changed = true;
    return found ? meet_stranger(review, tier, &stored, error) : 0;
}

/* Where a file that has gone may be now. A bucket is not asked each time a user deletes one. */
static tier_set hiding_places(const struct review *review)
{
    tier_set places = ALL_TIERS;

    for (unsigned tier = 0; review->witnessed && tier < review->change->store->site_count; tier++) {
        if (config_of(review, tier)->type == TIER_S3)
            places &= (tier_set)~tier_bit(tier);
    }
    return places;
}

static int reconcile(struct review *review, tier_set others, struct error *error)
{
    struct change *change = review->change;

    if (review_primary(review, error) < 0)
        return -1;
    if (review->lost)
        others = hiding_places(review);
    for (unsigned tier = 0; tier < change->store->site_count; tier++) {
        if ((others & tier_bit(tier)) && review_other(review, tier, error) < 0)
            return -1;
    }
    if (review->lost && !review->witnessed)
        store_report(change->store, FOUND_MISSING, change->path,
                     "gone from tier %s, and on no other", name_of(review, review->next.file.tier));
    return review->changed ? change_commit(change, &review->next, review->durability, error) : 0;
}

int change_reconcile(struct change *change, tier_set others, struct error *error)
{
    return reconcile(&(struct review){change, change->held, .durability = LAZY}, others, error);
}

int change_witness(struct change *change, unsigned tier, struct error *error)
{
    return reconcile(&(struct review){change, change->held, .durability = LAZY, .witnessed = true},
                     tier_bit(tier), error);
}

int store_reconcile(struct store *store, const char *path, tier_set others, struct error *error)
{
    struct change change;

    if (change_begin(&change, store, path, error) < 0)
        return -1;
    int result = change_reconcile(&change, others, error);
    change_end(&change);
    return result;
}
