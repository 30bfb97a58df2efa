/* Comparing a whole volume with the catalog, and taking in the differences. */
#pragma once

#include "daemon/volumes/volume.h"

/* Only while nothing else uses the store: new files are then adopted in bulk, without locks. */
int scan_at_start(struct volume *volume, struct error *error);
int scan_while_serving(struct volume *volume, struct error *error);
