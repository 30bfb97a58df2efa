/*
 * Copies of the catalog on the tiers, as .tierd/catalog/saved.db, from which a rebuild takes pins,
 * properties and learning. Each tier of disks gets one now and then, and a bucket if no disk is
 * below the fastest tier. All calls block.
 */
#pragma once

#include "daemon/volumes/store_state.h"

/* Only if the catalog has changed and the disk is in use anyway. With `now`, the time is due. */
void saved_catalog_tend(struct volume *volume, bool now);
/* From a disk that is about to leave, since it has the names of all files. */
int saved_catalog_remove(struct volume *volume, struct error *error);
/* Salvages from the catalog that was set aside, or else from the latest copy. True if it could. */
bool saved_catalog_salvage(struct store *store);
