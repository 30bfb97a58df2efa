/*
 * A disk whose path has left the config while tierd serves. Once it has retired, it is a disk that
 * is offline for good. Its copies are then forgotten in the background, and at last its row. The
 * next start finishes a departure that was cut off.
 */
#pragma once

#include "daemon/volumes/store_state.h"

/*
 * Fails, with the remedy, if a file needs one of the disks in the list. The answer lasts only while
 * the lock of the whole tree is held.
 */
int departure_check(struct store *store, struct volume *const *disks, struct error *error);
/* Blocks for a moment. Fails unless the writes and moves to the disks end. Close them first. */
int departure_await_writes(struct volume *const *disks, struct error *error);
/* Hold the lock of the whole tree. Records that they leave, and retires them. */
int departure_commit(struct store *store, struct volume *const *disks, struct error *error);
/* Once the roster is without them. It waits only briefly for tierd to let go of them. */
void departure_finish(struct volume *const *disks);
