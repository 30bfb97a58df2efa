/* A copy set stays sorted by volume, and has at most one copy on each that is not stale. */
#include "daemon/catalog/copy_set.h"

#include <assert.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

void copy_set_init(struct copy_set *set, const struct inode *inode)
{
    set->exists = true;
    set->inode = *inode;
    set->count = !S_ISDIR(inode->mode);
    set->copies[0] = (struct copy){inode->version, S_ISREG(inode->mode) ? inode->footprint : 0,
                                   .volume = inode->volume, .role = COPY_NEEDED};
}

struct copy *copy_set_find(const struct copy_set *set, unsigned volume)
{
    EACH_COPY (copy, set) {
        if (copy->volume == volume && copy->role != COPY_STALE)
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
        /* A stale copy that was leaving has not been served since it began to. */
        if (role >= COPY_LEAVING && copy->role < COPY_LEAVING)
            copy->since = clock_wall_nanos();
        copy->role = (uint8_t)role;
    }
}

void copy_set_outdate(struct copy_set *set)
{
    EACH_COPY (copy, set)
        copy_set_assign(set, copy->volume, COPY_STALE);
}

struct copy copy_from(unsigned volume, const struct stored *stored, enum copy_role role)
{
    return (struct copy){stored->version, stored->version.size - stored->holes, clock_wall_nanos(),
                         (uint8_t)volume, (uint8_t)role};
}

void copy_set_elect(struct copy_set *set)
{
    struct inode *inode = &set->inode;
    unsigned current = 0;

    inode->volume = NO_VOLUME;
    inode->other_count = 0;
    EACH_COPY (copy, set) {
        current += copy->role != COPY_STALE;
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
        if (S_ISREG(inode->mode))
            inode->footprint = copy->footprint;
    }
    inode->has_copy_rows = current > 1;
    assert(S_ISDIR(inode->mode) == (inode->volume == NO_VOLUME));
}
