/* Before schema 3 a folder was renamed file by file, and a crash could leave it in two halves. */
#pragma once

#include "daemon/volumes/store.h"

/* Blocks. Joins the halves under the new name, and overwrites nothing. */
int old_renames_finish(struct store *store, struct error *error);
