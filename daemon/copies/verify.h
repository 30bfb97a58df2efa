/* Checking a file's bytes against its checksum, and repairing it from a second copy. */
#pragma once

#include "daemon/copies/digest.h"

/*
 * Reads the file's copies on `volumes`, and reports what it finds. A file without a checksum gets
 * one. Fails only if it could not tell. A file that changes meanwhile is passed over.
 */
int verify_file(struct store *store, const char *path, struct volume_set volumes,
                const struct pace *pace, struct error *error);
