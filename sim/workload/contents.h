/* The files that exist before the first request, from a CSV list of path, size and tier. */
#pragma once

#include "common/config/config.h"
#include "sim/workload/workload.h"

struct contents;

/* A file without a tier is on the last. */
struct contents *contents_read(const char *path, const struct config *config, struct error *error);
void contents_free(struct contents *contents);
/* False if the file is not listed, or `contents` is NULL. A listing may write "/a" or "./a" for
 * "a". */
bool contents_size(const struct contents *contents, const char *path, uint64_t *size);
/* Puts the files before the requests of a finished workload. `contents` may be NULL. */
int contents_apply(const struct contents *contents, struct workload *workload, struct error *error);
