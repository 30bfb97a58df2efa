/* Editing a copy set in memory. Nothing here does any I/O. */
#pragma once

#include "daemon/catalog/records.h"

#define EACH_COPY(copy, set)                                                                      \
    for (typeof (&(set)->copies[0])(copy) = (set)->copies; (copy) < (set)->copies + (set)->count; \
         (copy)++)

/* A set of the inode's primary alone, or of no copy for a folder. */
void copy_set_init(struct copy_set *set, const struct inode *inode);
/* The copy on `volume` that is not condemned, or NULL. */
struct copy *copy_set_find(const struct copy_set *set, unsigned volume);
/*
 * Adds the copy, in place of any that copy_set_find() gives. There must be room. Unless it is
 * outdated, it is of the inode's generation.
 */
void copy_set_put(struct copy_set *set, struct copy copy);
/* Takes out whatever is on `volume`, condemned or not. */
void copy_set_forget(struct copy_set *set, unsigned volume);
/* Gives the copy on `volume`, if there is one, another role. */
void copy_set_assign(struct copy_set *set, unsigned volume, enum copy_role role);
/* Begins a new generation. Every copy is then outdated, until one is put. */
void copy_set_outdate(struct copy_set *set);
/* Begins a new generation that is written over the primary. */
void copy_set_advance(struct copy_set *set);
/* Makes the outdated copies of that generation current again, and the inode as it was then. */
void copy_set_revive(struct copy_set *set, uint32_t generation);
/* Gives every copy one of the roles COPY_STALE and COPY_DOUBTED. */
void copy_set_condemn(struct copy_set *set, enum copy_role role);

static inline bool copy_is_condemned(const struct copy *copy)
{
    return copy->role >= COPY_STALE;
}

/* True if it has the file's present bytes. */
static inline bool copy_is_current(const struct copy *copy)
{
    return copy && copy->role <= COPY_LEAVING;
}

static inline bool copy_is_kept(const struct copy *copy)
{
    return copy && copy->role <= COPY_SPARE;
}

/* How many of its copies are current. */
unsigned copy_set_count_current(const struct copy_set *set);
/* A copy of what a volume has just shown. It is not known to be durable. */
struct copy copy_from(unsigned volume, const struct stored *stored, enum copy_role role);

/* Makes the fastest copy that is kept the primary, and brings the inode in line. There is one. */
void copy_set_elect(struct copy_set *set);

/* Asserts what holds for every set that is stored. */
void copy_set_check(const struct copy_set *set);
