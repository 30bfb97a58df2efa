/* The attributes that a file written by a client starts with. */
#pragma once

#include "daemon/volumes/store.h"

/*
 * A file that replaces another keeps its owner, mode and extended attributes. A folder that `site`
 * lacks is made like its twin on another tier. Blocks. Leaves `lineage->file.mtime` to the caller.
 */
int inherit_lineage(struct site *site, const char *path, struct lineage *lineage,
                    struct error *error);
