/* Adding and removing disks while tierd serves. */
#pragma once

#include "daemon/volumes/store.h"

/*
 * Blocks for seconds at most. Gives the store the disks that `config` lists: all of them or, after
 * a failure, the ones that it had. The config has the same tiers, and has passed
 * store_check_config(). Not for a cluster.
 */
int disks_follow_config(struct store *store, const struct config *config, struct error *error);
