/*
 * Where a download goes. A file is written aside and gets its name only when it is whole and
 * synced, so a failure or a signal leaves what was there before.
 */
#pragma once

#include <sys/types.h>

#include "common/base/error.h"

struct target;

/*
 * A file that the user named. "-", a pipe or a device is written to directly. A file gets `mode`
 * less the umask; one that it replaces keeps its permissions, unless `mode` is private.
 */
struct target *target_open(const char *local, mode_t mode, struct error *error);
/*
 * A file whose name the server chose. Makes the folders above it. Nothing outside `folder` is
 * touched, by ".." or by a symlink.
 */
struct target *target_open_within(int folder, const char *path, struct error *error);

int target_write(struct target *target, const void *data, size_t length, struct error *error);
/* Both of these free the target. An mtime of 0 means now. */
int target_commit(struct target *target, double mtime, struct error *error);
void target_discard(struct target *target);
