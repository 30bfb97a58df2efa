/*
 * Each volume has a thread that looks after it: it notices when the volume goes and comes back,
 * does its tasks, and rescans on request. With nothing to do it wakes no disk.
 */
#pragma once

#include "daemon/volumes/store.h"

struct volume;

/* Finishes on this volume what a crash or an outage interrupted. */
int monitor_recover(struct volume *volume, struct error *error);
/* The thread ends when tierd stops or the volume retires. store_stop() waits for it. */
int monitor_start(struct volume *volume, struct error *error);
/* Asks for a rescan. It is over when the volume's `scans_done` reaches the number returned. */
uint64_t monitor_rescan(struct store *store, unsigned volume);
