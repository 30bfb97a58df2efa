/* Opening, starting and closing a whole store. */
#pragma once

#include "daemon/volumes/store.h"

/* Locks the state directory, opens the catalog and attaches the volumes. */
struct store *store_open(const struct config *config, struct store_options options,
                         struct error *error);
/* Loads the index, finishes what a crash interrupted, and adopts what is on the volumes. */
int store_recover(struct store *store, struct error *error);
/* Starts the threads that serve and look after the volumes. */
int store_start(struct store *store, struct error *error);
/* Waits for them to end. */
void store_stop(struct store *store);
/* `store` may be NULL. */
void store_close(struct store *store);

/* Blocks. A value that is kept in the catalog. The first appends it, if the key has one. */
int store_get_state(struct store *store, const char *key, struct buffer *value,
                    struct error *error);
int store_set_state(struct store *store, const char *key, const void *value, size_t length,
                    struct error *error);
