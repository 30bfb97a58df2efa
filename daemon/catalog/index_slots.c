/* Packing inodes into the index's slots, with the profiles that they share. */
#include <assert.h>

#include "common/base/memory.h"
#include "daemon/catalog/index_state.h"

_Static_assert(sizeof(struct profile) == 32, "a profile is compared as bytes, so has no padding");

enum {
    DAMAGED = 1 << 0,
    OWNED = 1 << 1,
    DESCRIBED = 1 << 2,
    HAS_XATTRS = 1 << 3,
    OVERRIDES = 1 << 4,
    MADE = 1 << 5,
    HAS_COPY_ROWS = 1 << 6,
    DURABLE_PRIMARY = 1 << 7,
    AHEAD = 1 << 8,
};

static struct profile profile_of(const struct inode *inode)
{
    struct profile profile = {
        inode->version.size - inode->footprint,
        inode->mode,
        inode->uid,
        inode->gid,
        inode->volume,
        inode->tier,
        inode->other_count,
        .flags = (uint16_t)(inode->damaged * DAMAGED | inode->owned * OWNED |
                            inode->described * DESCRIBED | inode->has_xattrs * HAS_XATTRS |
                            inode->overrides * OVERRIDES | inode->made * MADE |
                            inode->has_copy_rows * HAS_COPY_ROWS |
                            inode->durable * DURABLE_PRIMARY | inode->ahead * AHEAD)};

    assert(inode->other_count < MAX_COPIES);
    memcpy(profile.others, inode->others, inode->other_count);
    return profile;
}

static bool is_profile(const struct index *index, uint32_t number, const struct profile *profile)
{
    return number != NO_PROFILE && index->profiles[number - 1].users &&
           memcmp(&index->profiles[number - 1].profile, profile, sizeof(*profile)) == 0;
}

static uint32_t look_up_profile(struct index *index, const struct profile *profile)
{
    const unsigned char *bytes = (const unsigned char *)profile;
    char key[2 * sizeof(*profile) + 1] = "";

    for (size_t i = 0; i < sizeof(*profile); i++) {
        key[2 * i] = (char)('a' + bytes[i] / 16);
        key[2 * i + 1] = (char)('a' + bytes[i] % 16);
    }

    uint32_t id = names_add(index->profile_keys, key, NULL);

    index->profiles =
        xgrow(index->profiles, &index->profile_capacity, (size_t)id + 1, sizeof(*index->profiles));
    index->profiles[id].profile = *profile;
    return id + 1;
}

static uint32_t share_profile(struct index *index, struct profile profile)
{
    if (!is_profile(index, index->latest_profile, &profile))
        index->latest_profile = look_up_profile(index, &profile);
    index->profiles[index->latest_profile - 1].users++;
    return index->latest_profile;
}

static void release_profile(struct index *index, uint32_t number)
{
    if (number != NO_PROFILE && --index->profiles[number - 1].users == 0)
        names_remove(index->profile_keys, number - 1);
}

void slot_pack(struct index *index, const struct inode *inode)
{
    struct slot *slot = slot_at(index, inode->id);
    uint32_t old = slot->profile;

    if (old == NO_PROFILE)
        *slot = (struct slot){.child = NAME_NONE, .links = S_ISDIR(inode->mode), .name = NAME_NONE};
    else
        assert(slot->incarnation == inode->incarnation &&
               S_ISDIR(slot_mode(index, inode->id)) == S_ISDIR(inode->mode));
    slot->version = inode->version;
    slot->mtime = inode->mtime;
    slot->ctime = inode->ctime;
    slot->atime = inode->atime;
    slot->btime = slot->btime ?: inode->btime;
    slot->incarnation = inode->incarnation;
    slot->generation = inode->generation;
    if (!S_ISDIR(inode->mode))
        slot->checksum = inode->checksum;
    slot->profile = share_profile(index, profile_of(inode));
    release_profile(index, old);
}

struct inode slot_unpack(const struct index *index, uint32_t id)
{
    const struct slot *slot = slot_at(index, id);
    const struct profile *profile = &index->profiles[slot->profile - 1].profile;
    struct inode inode = {
        slot->version,
        slot->mtime,
        slot->ctime,
        slot->atime,
        slot->btime,
        .footprint = slot->version.size - profile->holes,
        .id = id,
        .incarnation = slot->incarnation,
        .generation = slot->generation,
        .mode = profile->mode,
        .uid = profile->uid,
        .gid = profile->gid,
        .links = slot->links,
        .volume = profile->volume,
        .tier = profile->tier,
        .other_count = profile->other_count,
        .damaged = profile->flags & DAMAGED,
        .durable = profile->flags & DURABLE_PRIMARY,
        .owned = profile->flags & OWNED,
        .described = profile->flags & DESCRIBED,
        .has_xattrs = profile->flags & HAS_XATTRS,
        .overrides = profile->flags & OVERRIDES,
        .ahead = profile->flags & AHEAD,
        .made = profile->flags & MADE,
        .has_copy_rows = profile->flags & HAS_COPY_ROWS,
    };

    if (!S_ISDIR(inode.mode))
        inode.checksum = slot->checksum;
    memcpy(inode.others, profile->others, sizeof(inode.others));
    return inode;
}

void slot_vacate(struct index *index, uint32_t id)
{
    release_profile(index, slot_at(index, id)->profile);
    slot_at(index, id)->profile = NO_PROFILE;
}
