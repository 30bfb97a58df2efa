/* Matching the config's volumes with the catalog's, by their markers. */
#pragma once

#include "daemon/volumes/store_state.h"

/*
 * Opens the catalog and attaches every volume. A new one gets its marker; a known one that cannot
 * be reached starts offline. Anything that looks like a mix-up is refused before any is written to.
 */
int enrol_volumes(struct store *store, struct error *error);
/*
 * Retires the volumes that have left the config. That must follow the redo log, whose changes may
 * name them, and come before the index is loaded. Does nothing for a node.
 */
int enrol_finish(struct store *store, struct error *error);
/* For a store that closes before enrol_finish(). */
void enrol_abandon(struct store *store);
/* enrol_volumes() for a node, which writes no marker of its own accord, and keeps the first it
 * sees. */
int enrol_node(struct store *store, struct error *error);
/* Brings an offline volume back, if it is reachable and has the right marker. */
int enrol_again(struct volume *volume, struct error *error);
/* ERROR_INVALID if the marker is another store's. */
int enrol_check_store(const struct volume *volume, const struct marker *marker,
                      struct error *error);
