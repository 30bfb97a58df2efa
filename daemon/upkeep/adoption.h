/*
 * Taking in many files from one volume at once, without locks. Only while nothing else uses the
 * store, and the volume has no intents or tasks.
 */
#pragma once

#include "daemon/volumes/store_state.h"

/* Set `volume`, and leave the rest zero. */
struct adoption {
    struct volume *volume;
    struct edits edits;
    uint64_t adopted;
    uint32_t touched; /* the id, plus one, of the folder that got the latest name */
};

/* A regular file at a path that the index does not have. Gives its id, or NO_INODE. */
uint32_t adoption_add(struct adoption *adoption, const char *path, const struct stored *stored,
                      struct error *error);
/* The same for one more name of a file that adoption_add() has taken in. */
uint32_t adoption_link(struct adoption *adoption, const char *path, uint32_t id,
                       struct error *error);
/* New attributes for a file that has no other copy and no other name. */
int adoption_update(struct adoption *adoption, const char *path, const struct inode *file,
                    const struct stored *stored, struct error *error);
/* Gives a birth time to an inode that has none. This alone is safe while the store is in use. */
int adoption_date(struct adoption *adoption, const struct inode *inode, const struct stored *stored,
                  struct error *error);
/* Commits what is left, and frees the edits. */
int adoption_finish(struct adoption *adoption, struct error *error);
