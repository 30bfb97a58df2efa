/* Comparing a whole tier with the catalog, and taking in the differences. */
#pragma once

#include "daemon/volumes/store.h"

/* Only while nothing else uses the store: new files are then adopted in bulk, without locks. */
int scan_at_start(struct site *site, struct error *error);
int scan_while_serving(struct site *site, struct error *error);
