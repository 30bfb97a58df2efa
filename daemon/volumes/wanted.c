/* What the config asks of a file: how many copies, and on which tiers. */
#include "agent/core/rules.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/volumes/store_state.h"

struct ages inode_ages(const struct inode *file)
{
    double now = clock_wall();

    return (struct ages){now - (double)file->mtime / 1e9,
                         now - (double)MAX_OF(file->atime, file->mtime) / 1e9};
}

unsigned copies_wanted(const struct config *config, const char *path, const struct inode *file)
{
    for (const struct rule_config *rule = config->rules; rule < config->rules + config->rule_count;
         rule++) {
        if (rule->copies && rule_matches(rule, path, file->version.size, inode_ages(file)))
            return (unsigned)rule->copies;
    }
    return (unsigned)config->policy.copies;
}

unsigned copies_that_count(struct store *store, struct volume_set volumes)
{
    tier_set nodes = 0;
    unsigned count = 0;

    EACH_VOLUME (volume, store) {
        if (!volumes_have(volumes, volume->position) || !volume->online || volume->draining ||
            (nodes & tier_bit(volume->tier)))
            continue;
        nodes |= volume->storage->is_remote ? tier_bit(volume->tier) : 0;
        count++;
    }
    return count;
}

unsigned copies_within_reach(struct store *store, struct volume_set volumes)
{
    unsigned count = copies_that_count(store, volumes);

    EACH_VOLUME (volume, store)
        count += volumes_have(volumes, volume->position) && volume->online && volume->draining;
    return count;
}

struct volume_set volumes_on_same_drives(const struct store *store, struct volume_set volumes)
{
    struct volume_set shared = volumes;

    EACH_VOLUME (volume, store) {
        if (!volumes_have(volumes, volume->position) || !volume->drive)
            continue;
        EACH_VOLUME (other, store) {
            if (other->drive == volume->drive)
                shared = volumes_with(shared, other->position);
        }
    }
    return shared;
}

unsigned drives_that_count(struct store *store, struct volume_set volumes)
{
    struct volume_set apart = NO_VOLUMES;

    EACH_VOLUME (volume, store) {
        if (volumes_have(volumes, volume->position) && volume->online && !volume->draining &&
            !volumes_have(volumes_on_same_drives(store, apart), volume->position))
            apart = volumes_with(apart, volume->position);
    }
    return copies_that_count(store, apart);
}

struct volume_set inode_volumes(const struct inode *inode)
{
    struct volume_set volumes = NO_VOLUMES;

    for (unsigned i = 0; i <= inode->other_count; i++)
        volumes = volumes_with(volumes, inode_volume(inode, i));
    return volumes;
}

tier_set inode_other_tiers(const struct store *store, const struct inode *inode)
{
    tier_set tiers = 0;

    for (unsigned i = 0; i < inode->other_count; i++)
        tiers |= tier_bit(store->volumes[inode->others[i]].tier);
    return tiers & (tier_set)~tier_bit(store->volumes[inode->volume].tier);
}

bool tier_keeps_spares(const struct tier_config *tier)
{
    return tier->keep_copies && !tier->watch;
}

tier_set watched_tiers(const struct config *config)
{
    tier_set watched = 0;

    for (unsigned tier = 0; tier < config->tier_count; tier++)
        watched |= config->tiers[tier].watch ? tier_bit(tier) : 0;
    return watched;
}

tier_set watched_bounds(const struct config *config, const char *path, const struct inode *file)
{
    if (!config->tiers[file->tier].watch)
        return ALL_TIERS;
    tier_set watched = watched_tiers(config);
    tier_set ruled = rules_apply(config, path, file->version.size, inode_ages(file)).allowed;

    if (ruled && !(ruled & watched)) /* the rules demand it */
        return ALL_TIERS;
    for (size_t i = 0; i < config->rule_count; i++) {
        if (config->rules[i].may_leave_watched &&
            rule_matches(&config->rules[i], path, file->version.size, inode_ages(file)))
            return ALL_TIERS;
    }
    return watched;
}
