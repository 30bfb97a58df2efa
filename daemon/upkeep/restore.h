/* The catalog has all there is to an empty folder or a symlink, so those outlive their disk. */
#pragma once

#include "daemon/volumes/store_state.h"

/* Blocks. Sees that a disk has each of them, whatever the catalog says is on `lost`. */
void restore_from_catalog(struct store *store, struct volume_set lost);
/* Blocks. folders_keep(), taking the lock itself. A folder that has gone is no error. */
int restore_folder(struct store *store, struct inode *folder, struct error *error);
