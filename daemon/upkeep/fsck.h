/* The offline check: everything that a start does, and then a read of every file. */
#pragma once

#include "daemon/volumes/store.h"

enum fsck_depth {
    FSCK_QUICK,       /* names, sizes and times */
    FSCK_DIRECTORIES, /* and checksums, but not in buckets */
    FSCK_EVERYTHING,
};

/* The findings go to the store's `report`. Fails only if the check could not be finished. */
int fsck_run(struct store *store, enum fsck_depth depth, struct error *error);
