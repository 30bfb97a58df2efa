/*
 * Where tierd cannot see who has a file open, a program may still be writing to the copy that a
 * promotion has left as a spare. Such spares are looked at again and again for `removal_grace`, and
 * after that by scans, and before they are dropped or used.
 */
#pragma once

#include "daemon/volumes/store_state.h"

/* Blocks. Looks at the next few. `page` starts as all zeros, and keeps the place between calls. */
void late_writes_seek(struct volume *volume, struct copy_page *page);
