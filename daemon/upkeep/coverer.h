/*
 * The thread that gives symlinks, special files and empty folders the copies that `copies` asks
 * for, and gives every disk the owners and modes that it has missed. With those, any one disk can
 * be lost together with the catalog, and a rebuild still finds the whole tree.
 */
#pragma once

#include "daemon/volumes/store_state.h"

/* Call it before the store is used from other threads. */
int coverer_start(struct store *store, struct error *error);
/* Call it once the store is interrupted. Neither needs it to have been started. */
void coverer_stop(struct store *store);
void coverer_free(struct store *store);
