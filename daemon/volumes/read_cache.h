/*
 * Copies in memory of files that are read many times a second. Each was verified as it was made and
 * cannot change, so it can be sent without being read, hashed or copied again. It is used only
 * while the tier still shows the very file that it was made from. Safe from any thread; nothing
 * here blocks.
 */
#pragma once

#include "daemon/catalog/records.h"

struct shelf;
struct likeness;

struct shelf *shelf_new(void);
/* Every likeness must have been closed or dropped. */
void shelf_free(struct shelf *shelf);

struct shelf_figures {
    uint64_t bytes, hits;
};

struct shelf_figures shelf_figures(struct shelf *shelf);

/* A reader of the likeness of `file`, which is on `tier`; or NULL. `now` is on the steady clock. */
struct reader *shelf_open(struct shelf *shelf, struct tier *tier, const char *path,
                          const struct file *file, double now);
/* Counts a read from the tier. If the file earns a place within `room` bytes, begins a likeness. */
struct likeness *shelf_consider(struct shelf *shelf, const char *path, const struct file *file,
                                uint64_t stamp, uint64_t room, double now);
/*
 * Adds a piece, and with the last puts the likeness on the shelf, so that piece must have been
 * confirmed. Returns NULL once the likeness is no longer the caller's.
 */
struct likeness *likeness_add(struct likeness *likeness, const void *data, size_t length,
                              uint64_t offset);
/* `likeness` may be NULL. */
void likeness_drop(struct likeness *likeness);
