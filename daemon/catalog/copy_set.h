/* Editing a copy set in memory. Nothing here does any I/O. */
#pragma once

#include "daemon/catalog/records.h"

#define EACH_COPY(copy, set)                                                                      \
    for (typeof (&(set)->copies[0])(copy) = (set)->copies; (copy) < (set)->copies + (set)->count; \
         (copy)++)

/* A set of the inode's primary alone, or of no copy for a folder. */
void copy_set_init(struct copy_set *set, const struct inode *inode);
/* The copy on `volume` that is not stale, or NULL. */
struct copy *copy_set_find(const struct copy_set *set, unsigned volume);
/* Adds the copy, in place of any that copy_set_find() gives. There must be room. */
void copy_set_put(struct copy_set *set, struct copy copy);
/* Takes out whatever is on `volume`, stale or not. */
void copy_set_forget(struct copy_set *set, unsigned volume);
/* Gives the copy on `volume`, if there is one, another role. */
void copy_set_assign(struct copy_set *set, unsigned volume, enum copy_role role);
/* Marks every copy as stale. */
void copy_set_outdate(struct copy_set *set);

static inline bool copy_is_kept(const struct copy *copy)
{
    return copy && copy->role <= COPY_SPARE;
}

/* A copy of what a volume has just shown. */
struct copy copy_from(unsigned volume, const struct stored *stored, enum copy_role role);

/* Makes the fastest copy that is kept the primary, and brings the inode in line. There is one. */
void copy_set_elect(struct copy_set *set);
