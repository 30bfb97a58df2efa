/*
 * The redo log: what the catalog has in memory only, kept where it outlives a crash of the daemon.
 * The kernel holds the numbers of files that were made a moment ago, so a daemon that takes a mount
 * over must go on from the very same tree. The log does not outlive the machine, and need not.
 *
 * It holds SQL, which depends on neither the volumes' positions nor this build's structs.
 */
#pragma once

#include "common/base/slabs.h"
#include "daemon/catalog/catalog.h"

/* A change that a disk is about to make, ahead of its commit. */
struct forecast;

/* The name that such a change gives or takes, and what it leads to until the change is committed.
 */
struct forecast_name {
    uint32_t parent;
    const char *text;
    bool folder;
    uint32_t id; /* or NO_INODE */
};

/* Call these three before the index is loaded. */

/* Commits what the log's last writer had not. Fails unless it wrote this catalog last. */
int catalog_redo(struct catalog *catalog, struct slabs *slabs, struct error *error);
/* Begins a log in new `slabs`. If the catalog cannot record that, catalog_redo() will refuse it. */
void catalog_begin_redo(struct catalog *catalog, struct slabs *slabs);
/* For a writer that keeps no log: no earlier one fits the catalog any more. */
int catalog_end_redo(struct catalog *catalog, struct error *error);

/*
 * If the daemon dies before catalog_forget(), catalog_redo() commits `edits`, unless `name` has
 * changed by then. Hold the name's lock throughout. Gives NULL if no log is kept.
 */
struct forecast *catalog_foresee(struct catalog *catalog, const struct edits *edits,
                                 struct forecast_name name);
void catalog_forget(struct catalog *catalog, struct forecast *forecast);

/* For catalog.c, which holds its `queueing` mutex for the first three. `redo` may be NULL. */

struct redo;
struct sql;

/* False if there is no room. With `must` the log then has a gap, until all that waits is written.
 */
bool redo_add(struct redo *redo, const struct buffer *statements, bool must);
uint64_t redo_end(const struct redo *redo);
/* All up to `position` has been committed, and with `is_all` nothing waits. */
void redo_trim(struct redo *redo, uint64_t position, bool is_all);
/* Within the transaction that writes all up to `position`. */
int redo_mark(const struct redo *redo, struct sql *sql, uint64_t position, struct error *error);
