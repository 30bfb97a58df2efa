/* What folders.c shares with folder_review.c. Hold the folder's lock. */
#pragma once

#include "daemon/copies/folders.h"

/* Returns 1 if it is a disk that has the folder, 0 if not, or -1. */
int folder_look(struct volume *volume, const char *path, struct stored *stored,
                struct attributes *attributes, struct error *error);
/* Returns 1 if a volume has the folder, 0 if none does, or -1. With `doubting`, one may be offline.
 */
int folder_is_on_a_volume(struct store *store, const char *path, uint32_t id, bool doubting,
                          struct error *error);
/* For ORIGIN_TIERD the volumes have lost it already. */
int folder_drop(struct store *store, const char *path, enum origin origin, struct error *error);
int folder_put(struct store *store, struct inode *folder, const struct attributes *attributes,
               enum origin origin, struct error *error);
/* Gives the disk's directory the attributes that the catalog has. */
int folder_dress(struct volume *disk, const char *path, const struct inode *folder,
                 struct error *error);
