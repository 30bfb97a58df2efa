/* A look at what the volumes have at one path, as reconcile.c and strangers.c see it. */
#pragma once

#include "daemon/copies/life.h"

struct review {
    struct change *change;
    struct store *store;
    bool witnessed; /* the watcher has seen a program at work, so a change is no news */
    bool lost;      /* the primary is gone, and nothing has taken its place */
};

static inline const char *name_of(const struct review *review, unsigned volume)
{
    return review->store->volumes[volume].name;
}

static inline bool is_watched(const struct review *review, unsigned volume)
{
    return volume_config(&review->store->volumes[volume])->watch;
}

static inline struct evidence evidence_of(const struct stored *stored)
{
    return (struct evidence){stored->version.size, stored->mtime};
}

/* reconcile.c */

int review_commit(struct review *review, const struct copy_set *next, struct error *error);
/*
 * Commits what another program has written on `volume` as the file, or with `is_another` as a new
 * one. With `doubts` the current copies that it outdoes are set aside.
 */
int review_take_bytes(struct review *review, struct copy_set *next, unsigned volume,
                      const struct stored *stored, bool is_another, bool doubts,
                      struct error *error);

/* strangers.c */

/* Makes `next` agree with a volume other than the primary's, and commits it if that changes it. */
int review_other(struct review *review, struct volume *volume, struct copy_set *next,
                 struct error *error);
