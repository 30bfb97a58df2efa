/*
 * A repair copies nothing: the good copy becomes the primary, and the bad one is quarantined. So a
 * corrupt file can never be written over a good one. Reading is done without the path's lock.
 */
#include "daemon/copies/verify.h"

enum health {
    UNREAD,
    SOUND,
    CORRUPT,
    UNREADABLE,
};

struct examination {
    struct holding seen;
    enum health health[MAX_TIERS];
    struct checksum checksum; /* the file's, as known or as just read */
};

int verify_require_sound(const struct file *file, const char *path, struct error *error)
{
    if (!file->damaged)
        return 0;
    return error_set(
        error, ERROR_CORRUPT,
        "%s is damaged: its bytes no longer match its checksum. Write it again from a "
        "backup; or, to accept it as it is, touch it on its tier and run tierctl rescan",
        path);
}

tier_set verify_local_tiers(struct store *store)
{
    tier_set tiers = 0;

    for (unsigned tier = 0; tier < store->site_count; tier++) {
        if (store_config(store)->tiers[tier].type != TIER_S3)
            tiers |= tier_bit(tier);
    }
    return tiers;
}

static int examine(struct site *site, const char *path, struct version version,
                   const struct pace *pace, struct examination *examination, struct error *error)
{
    enum health *health = &examination->health[site->position];
    struct checksum checksum;

    if (digest_copy(site, path, version, pace, &checksum, error) < 0) {
        if (error->code != ERROR_IO && error->code != ERROR_REFUSED)
            return -1;
        *health = UNREADABLE;
        store_report(site->store, FOUND_UNREADABLE, path, "%s", error->message);
        return 0;
    }
    if (!checksum_known(examination->checksum))
        examination->checksum = checksum;
    *health = checksum_equal(checksum, examination->checksum) ? SOUND : CORRUPT;
    return 0;
}

static int examine_all(struct store *store, const char *path, tier_set tiers,
                       const struct pace *pace, struct examination *examination,
                       struct error *error)
{
    const struct holding *seen = &examination->seen;
    unsigned primary = seen->file.tier;

    if ((tiers & tier_bit(primary)) &&
        examine(&store->sites[primary], path, seen->file.version, pace, examination, error) < 0)
        return -1;
    if (examination->health[primary] > SOUND)
        tiers = ALL_TIERS;
    if (!seen->file.copies || !checksum_known(examination->checksum))
        return 0;
    if (catalog_load_holding(store->catalog, path, &examination->seen, error) < 0)
        return -1;
    for (unsigned tier = 0; tier < store->site_count; tier++) {
        struct error ignored; /* a copy that is out of reach proves nothing */

        if ((tiers & tier_bit(tier)) && seen->copies[tier].current && tier != primary)
            examine(&store->sites[tier], path, seen->copies[tier].version, pace, examination,
                    &ignored);
    }
    return 0;
}

/* The tier whose copy was found in this health and is still the one that was read, or -1. */
static int find_copy(const struct change *change, const struct examination *examination,
                     enum health health)
{
    for (unsigned tier = 0; tier < change->store->site_count; tier++) {
        const struct copy *copy = &change->held.copies[tier];

        if (examination->health[tier] == health && copy->current &&
            version_equal(copy->version, examination->seen.copies[tier].version))
            return (int)tier;
    }
    return -1;
}

static int give_up_copy(struct change *change, struct holding *after, unsigned tier,
                        const char *why, struct error *error)
{
    after->copies[tier] = (struct copy){0};
    if (change_commit(change, after, DURABLE, error) < 0)
        return -1;
    return change_quarantine(change, tier, FOUND_REPAIRED, why, error);
}

static int conclude(struct change *change, const struct examination *examination,
                    struct error *error)
{
    struct holding after = change->held;
    unsigned primary = after.file.tier;
    enum health health = examination->health[primary];
    int good = find_copy(change, examination, SOUND), bad = find_copy(change, examination, CORRUPT);

    if (health > SOUND && good >= 0) {
        holding_shift(&after, (unsigned)good, after.copies[good].version, false);
        after.file.damaged = false;
        return give_up_copy(change, &after, primary,
                            "it was damaged, and a sound copy has taken over", error);
    }
    if (health == CORRUPT)
        store_report(change->store, FOUND_DAMAGED, change->path,
                     "its bytes on tier %s no longer match its checksum, and there is no sound "
                     "copy; restore it from a backup",
                     change->store->sites[primary].tier->name);
    if (health == SOUND || health == CORRUPT) {
        after.file.checksum = examination->checksum;
        after.file.damaged = health == CORRUPT;
    }
    if (health <= SOUND && !after.file.damaged && bad >= 0)
        return give_up_copy(change, &after, (unsigned)bad, "its spare copy was damaged", error);
    if (after.file.damaged == change->held.file.damaged &&
        checksum_equal(after.file.checksum, change->held.file.checksum))
        return 0;
    return change_commit(change, &after, LAZY, error);
}

int verify_file(struct store *store, const char *path, tier_set tiers, const struct pace *pace,
                struct error *error)
{
    struct examination examination = {0};
    const struct file *seen = &examination.seen.file;
    struct change change;

    if (index_find(store->index, path, &examination.seen.file) == NAME_NONE ||
        !(tiers & (tier_bit(seen->tier) | seen->copies)))
        return 0;
    examination.checksum = seen->checksum;
    if (examine_all(store, path, tiers, pace, &examination, error) < 0) {
        bool stale = error->code == ERROR_CHANGED || error->code == ERROR_NOT_FOUND;

        return stale ? store_reconcile(store, path, 0, error) : -1;
    }
    if (change_begin(&change, store, path, error) < 0)
        return -1;

    bool same = change.held.exists && file_same(&change.held.file, seen);
    int result = same ? conclude(&change, &examination, error) : 0;

    change_end(&change);
    return result;
}
