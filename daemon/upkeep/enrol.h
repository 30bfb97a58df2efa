/* Matching the config's tiers with the catalog's, by their markers. */
#pragma once

#include "daemon/volumes/store.h"

/*
 * Opens the catalog and attaches every tier. A new tier gets its marker; a known one that cannot be
 * reached starts offline. Anything that looks like a mix-up is refused before any tier is written.
 */
int enrol_tiers(struct store *store, struct error *error);
/* The same for a node, which writes no marker of its own accord, and keeps the first it sees. */
int enrol_node(struct store *store, struct error *error);
/* Brings an offline tier back, if it is reachable and has the right marker. */
int enrol_again(struct site *site, struct error *error);
/* ERROR_INVALID if the marker is another store's. */
int enrol_check_store(const struct site *site, const struct marker *marker, struct error *error);
