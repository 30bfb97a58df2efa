/*
 * Each tier has a thread that looks after it: it notices when the tier goes and comes back, removes
 * leftovers, and rescans on request. With nothing to do it wakes no disk.
 */
#pragma once

#include "daemon/volumes/store.h"

/* Finishes on this tier what a crash or an outage interrupted. */
int keeper_recover(struct site *site, struct error *error);
/* The thread's main. `site` is a struct site. */
void *keeper_run(void *site);
/* Asks for a rescan. It is over when `scans_done` reaches the number returned. */
uint64_t keeper_rescan(struct site *site);
