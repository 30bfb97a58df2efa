/* Checking a file's bytes against its checksum, and repairing it from a second copy. */
#pragma once

#include "daemon/copies/change.h"

/*
 * Reads the file's copies on `tiers`, and reports what it finds. A file without a checksum gets
 * one. Fails only if it could not tell. A file that changes meanwhile is passed over.
 */
int verify_file(struct store *store, const char *path, tier_set tiers, const struct pace *pace,
                struct error *error);
/* ERROR_CORRUPT, with the remedy, for a damaged file. */
int verify_require_sound(const struct file *file, const char *path, struct error *error);

/* The tiers that cost nothing to read: all but the buckets. */
tier_set verify_local_tiers(struct store *store);
