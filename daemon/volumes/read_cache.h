/*
 * Copies in memory of files that are read again and again. Each was verified as it was made and
 * cannot change, so it can be sent without being read, hashed or copied again. It is used only
 * while the tier still shows the very file that it was made from. Safe from any thread; nothing
 * here blocks.
 */
#pragma once

#include "daemon/catalog/records.h"

struct read_cache;
struct cached_file;

struct read_cache *read_cache_new(void);
/* Every cached copy must have been closed or dropped. */
void read_cache_free(struct read_cache *cache);

/* Frees the copies whose time is over, and hands an empty cache's memory back to the system. */
void read_cache_expire(struct read_cache *cache, double now);

struct read_cache_figures {
    uint64_t bytes, hits;
};

struct read_cache_figures read_cache_figures(struct read_cache *cache);

/* A reader of the cached copy of `file`, which is on `tier`; or NULL. `now` is on the steady clock.
 */
struct reader *read_cache_open(struct read_cache *cache, struct tier *tier, const char *path,
                               const struct inode *file, double now);
/* Counts a read from the tier. If the file earns a place within `room` bytes, begins a cached copy.
 */
struct cached_file *read_cache_consider(struct read_cache *cache, const struct inode *file,
                                        uint64_t stamp, uint64_t room, double now);
/*
 * Adds a piece, and with the last puts the cached copy in the cache, so that piece must have been
 * confirmed. Returns NULL once the cached copy is no longer the caller's.
 */
struct cached_file *cached_file_add(struct cached_file *cached, const void *data, size_t length,
                                    uint64_t offset);
/* `cached` may be NULL. */
void cached_file_drop(struct cached_file *cached);
