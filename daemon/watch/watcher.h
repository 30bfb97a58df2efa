/* Watch mode: a thread for each watched tier takes in what other programs do there. */
#pragma once

#include "daemon/namespace/bursts.h"

struct watchers;

/* watcher.c */

/* Starts listening. Call it before the first scan, so that no change falls between the two. */
struct watchers *watchers_new(struct store *store);
int watchers_start(struct watchers *watchers, struct bursts *bursts, struct error *error);
/* Call store_interrupt() first. `watchers` may be NULL. */
void watchers_free(struct watchers *watchers);

/* watched.c */

tier_set watched_tiers(const struct config *config);
/* The tiers that the file may be on without vanishing from a pool against the rules. */
tier_set watched_bounds(const struct config *config, const char *path, const struct file *file);

/* These block. Each takes in one event on `site`. */

/* ERROR_BUSY if it should be tried again shortly. */
int watched_take_file(struct site *site, const char *path, struct error *error);
int watched_take_rename(struct site *site, const char *from, const char *to, struct error *error);
int watched_take_folder_rename(struct site *site, const char *from, const char *to,
                               struct error *error);
