/*
 * A player or a mounted file system reads one file in many pieces. To the agents that is one
 * access, weighted by the bytes. A burst ends after a second of quiet, or after a minute in all.
 * Nothing here blocks, and all but the first two calls are safe from any thread.
 */
#pragma once

#include <event2/event.h>

#include "daemon/volumes/store.h"

struct bursts;

/* Its timer runs on `base`. */
struct bursts *bursts_new(struct store *store, struct event_base *base);
/* Counts the bursts under way. `bursts` may be NULL. */
void bursts_free(struct bursts *bursts);

void bursts_add(struct bursts *bursts, const struct inode *file, uint64_t bytes);
/* Counts the file's burst now, if it has one. */
void bursts_end(struct bursts *bursts, const struct inode *file);
