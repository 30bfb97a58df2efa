/*
 * What lets a large store serve at once after a clean stop: a token in the catalog, which says that
 * nothing was under way, and an image of the index that bears the same token. The image is only a
 * cache. It serves one start, of the same program on the same volumes.
 */
#pragma once

#include "daemon/volumes/store_state.h"

/* Call it once nothing else uses the store. After a failure the next start only takes longer. */
void clean_stop_record(struct store *store);
/*
 * Loads the store, from the image if it can, and withdraws the token. Returns 1 if the scans can
 * wait until the store is serving, 0 if not, or -1.
 */
int clean_stop_load(struct store *store, struct error *error);
