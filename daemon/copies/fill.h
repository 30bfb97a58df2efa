/*
 * A promotion that readers follow. The mover reads the slow tier once, and readers take their bytes
 * from its stage as they arrive. If it fails or stalls, they read the slow tier themselves.
 */
#pragma once

#include "daemon/catalog/records.h"

struct fills;
struct fill;

struct fills *fills_new(void);
void fills_free(struct fills *fills);

/* For the mover. Nothing here blocks. */

struct fill *fill_begin(struct fills *fills, const struct inode *file);
/* Takes over the descriptor of the stage, or with -1 sends the readers away. */
void fill_share(struct fill *fill, int descriptor);
/* The first `bytes` can be read. With `fetching`, the next are being read from the slow tier. */
void fill_advance(struct fill *fill, uint64_t bytes, bool fetching);
bool fill_has_readers(struct fill *fill);
/* The stage will not change any more, unless a program writes to it once it has its name. */
void fill_seal(struct fill *fill);
/* Its readers keep what has arrived. */
void fill_end(struct fill *fill);

/* For readers. */

/* The fill of this version of the file, or NULL. Does not block. */
struct fill *fill_join(struct fills *fills, const struct inode *file);
/* Waits for the first byte, if it is coming soon. False if it is not. */
bool fill_await_start(struct fill *fill);
/* Waits for the bytes if they are coming soon, or with `has_no_choice` at all. False if they must
 * be read elsewhere. */
bool fill_read(struct fill *fill, void *data, size_t length, uint64_t offset, bool has_no_choice);
/* `fill` may be NULL. */
void fill_leave(struct fill *fill);
