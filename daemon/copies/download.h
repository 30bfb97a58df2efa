/*
 * A client's read of one version of a file, wherever it is or goes meanwhile. It follows a fill,
 * changes to a faster copy when there is one, and falls over to another if its own fails.
 */
#pragma once

#include "daemon/volumes/store.h"

struct download;

/* Unless it says otherwise, each call may block. A download is used by one thread at a time. */

/* The tier's response time counts from `asked`, on the steady clock, so queueing is in it. */
struct download *download_open(struct store *store, const char *path, double asked,
                               struct error *error);
/* The version being read. Its `volume` and `tier` are where it comes from. Does not block. */
const struct inode *download_file(const struct download *download);
/*
 * Invariant 3: the read marked `last` fails if the file has changed since it was opened or, having
 * been read from start to end, does not match its checksum.
 */
int download_read(struct download *download, void *data, size_t length, uint64_t offset, bool last,
                  struct error *error);
void download_close(struct download *download);

/* For an event loop: these never block. */

/* NULL unless `file`, as the index has it, can be opened from the kernel's caches. */
struct download *download_open_cached(struct store *store, const char *path,
                                      const struct inode *file, double asked);
/* Like download_read(), but returns 1 for success, and 0 if the bytes are not in memory. */
int download_read_cached(struct download *download, void *data, size_t length, uint64_t offset,
                         bool last, struct error *error);
/* In place of reading the last `length` bytes wanted: a descriptor to send them from, or -1. */
int download_lend(struct download *download, uint64_t length);
/* True if, after the last read, download_close() will not block either. */
bool download_closes_at_once(const struct download *download);

/*
 * Appends a URL at which the file's bucket serves it until `expires`, in seconds since 1970, and
 * keeps the object until then. False if tierd must serve it.
 */
bool download_presign(struct store *store, const char *path, const struct inode *file,
                      const char *content_type, int64_t expires, struct buffer *url);
