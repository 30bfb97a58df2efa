/* A copy set stays sorted by volume, and has at most one copy on each that is not condemned. */
#include "daemon/catalog/copy_set.h"

#include <assert.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

void copy_set_init(struct copy_set *set, const struct inode *inode)
{
    set->exists = true;
    set->inode = *inode;
    set->count = !S_ISDIR(inode->mode);
    set->copies[0] = (struct copy){inode->version,
                                   S_ISREG(inode->mode) ? inode->footprint : 0,
                                   .volume = inode->volume,
                                   .role = COPY_NEEDED,
                                   .durable = inode->durable,
                                   .generation = inode->generation};
}

struct copy *copy_set_find(const struct copy_set *set, unsigned volume)
{
    EACH_COPY (copy, set) {
        if (copy->volume == volume && !copy_is_condemned(copy))
            return (struct copy *)copy;
    }
    return NULL;
}

void copy_set_put(struct copy_set *set, struct copy copy)
{
    struct copy *place = copy_set_find(set, copy.volume);

    if (!place) {
        assert(set->count < COUNT_OF(set->copies));
        for (place = set->copies + set->count++;
             place > set->copies && place[-1].volume > copy.volume; place--)
            *place = place[-1];
    }
    *place = copy;
    if (copy.role != COPY_OUTDATED)
        place->generation = set->inode.generation;
}

void copy_set_forget(struct copy_set *set, unsigned volume)
{
    unsigned kept = 0;

    EACH_COPY (copy, set) {
        if (copy->volume != volume)
            set->copies[kept++] = *copy;
    }
    set->count = kept;
}

void copy_set_assign(struct copy_set *set, unsigned volume, enum copy_role role)
{
    struct copy *copy = copy_set_find(set, volume);

    if (copy && copy->role != role) {
        /* URLs may lead to it until it is no longer kept. */
        if (role >= COPY_LEAVING && copy->role < COPY_LEAVING)
            copy->since = clock_wall_nanos();
        copy->role = (uint8_t)role;
    }
}

void copy_set_outdate(struct copy_set *set)
{
    EACH_COPY (copy, set) {
        if (!copy_is_current(copy))
            continue;
        copy_set_assign(set, copy->volume, COPY_OUTDATED);
        copy->mtime = set->inode.mtime;
        copy->checksum = set->inode.checksum;
    }
    set->inode.generation++;
}

void copy_set_advance(struct copy_set *set)
{
    struct copy primary = *copy_set_find(set, set->inode.volume);

    primary.role = COPY_NEEDED;
    primary.durable = false;
    copy_set_outdate(set);
    copy_set_put(set, primary);
    set->inode.checksum = (struct checksum){0};
    set->inode.damaged = false;
}

void copy_set_revive(struct copy_set *set, uint32_t generation)
{
    EACH_COPY (copy, set) {
        if (copy->role != COPY_OUTDATED || copy->generation != generation)
            continue;
        copy->role = COPY_NEEDED;
        copy->generation = set->inode.generation;
        set->inode.mtime = copy->mtime;
        set->inode.checksum = copy->checksum;
    }
}

void copy_set_condemn(struct copy_set *set, enum copy_role role)
{
    assert(role >= COPY_STALE);
    EACH_COPY (copy, set)
        copy_set_assign(set, copy->volume, role);
}

unsigned copy_set_count_current(const struct copy_set *set)
{
    unsigned count = 0;

    EACH_COPY (copy, set)
        count += copy_is_current(copy);
    return count;
}

struct copy copy_from(unsigned volume, const struct stored *stored, enum copy_role role)
{
    return (struct copy){stored->version,    stored->version.size - stored->holes,
                         clock_wall_nanos(), (uint8_t)volume,
                         (uint8_t)role,      .durable = false};
}

void copy_set_elect(struct copy_set *set)
{
    struct inode *inode = &set->inode;
    unsigned stored = 0;

    inode->volume = NO_VOLUME;
    inode->other_count = 0;
    EACH_COPY (copy, set) {
        stored += !copy_is_condemned(copy);
        if (!copy_is_kept(copy))
            continue;
        if (inode->volume != NO_VOLUME) {
            assert(inode->other_count < COUNT_OF(inode->others));
            inode->others[inode->other_count++] = copy->volume;
            continue;
        }
        copy->role = COPY_NEEDED;
        inode->volume = copy->volume;
        inode->version = copy->version;
        inode->durable = copy->durable;
        if (S_ISREG(inode->mode))
            inode->footprint = copy->footprint;
    }
    inode->has_copy_rows = stored > 1;
    assert(S_ISDIR(inode->mode) == (inode->volume == NO_VOLUME));
}

void copy_set_check(const struct copy_set *set)
{
    const struct inode *inode = &set->inode;
    const struct copy *primary = copy_set_find(set, inode->volume);
    unsigned kept = 0;

    assert(set->count <= MAX_COPIES && inode->has_copy_rows == (set->count > 1));
    assert(primary && primary->role == COPY_NEEDED && primary->durable == inode->durable &&
           version_equal(primary->version, inode->version));
    EACH_COPY (copy, set) {
        assert(!copy_is_condemned(copy) && (copy == set->copies || copy[-1].volume < copy->volume));
        assert(copy_is_current(copy) == (copy->generation == inode->generation));
        assert(!copy_is_current(copy) || copy->version.size == inode->version.size);
        assert(copy_is_current(copy) || S_ISREG(inode->mode));
        if (copy_is_kept(copy))
            assert(inode_volume(inode, kept) == copy->volume);
        kept += copy_is_kept(copy);
    }
    assert(kept == inode->other_count + 1U);
}
