/* A file on one volume and a folder on another, which other programs have given the same name. */
#pragma once

#include "daemon/volumes/store_state.h"

/* Blocks. Reports each such pair. A mount can show only one of the two, so there the file is
 * renamed. */
void clashes_resolve(struct store *store);
