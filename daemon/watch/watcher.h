/* Watch mode: a thread for each watched tier takes in what other programs do there. */
#pragma once

#include "daemon/namespace/bursts.h"

struct watchers;

/* watcher.c */

/* Starts listening. Call it before the first scan, so that no change falls between the two. */
struct watchers *watchers_new(struct store *store);
/* Starts the threads that are missing, so call it again once disks have been added. */
int watchers_start(struct watchers *watchers, struct bursts *bursts, struct error *error);
/* Call store_interrupt() first. `watchers` may be NULL. */
void watchers_free(struct watchers *watchers);

/* watched.c. These block. Each takes in one event on `volume`. */

struct volume;

/* ERROR_BUSY if it should be tried again shortly. */
int watched_take_file(struct volume *volume, const char *path, struct error *error);
/* A folder that has gone takes the empty ones above it along, if they have gone too. */
int watched_take_folder(struct volume *volume, const char *path, struct error *error);
int watched_take_rename(struct volume *volume, const char *from, const char *to,
                        struct error *error);
int watched_take_folder_rename(struct volume *volume, const char *from, const char *to,
                               struct error *error);
