/*
 * Carries out the placement's moves as the daemon does, for the timed and the fluid model: by
 * copies that take time, fills from reads, and drops. agent/core/placement.h says which move is
 * made how.
 *
 *   1. Every copy takes up room from when it is begun, and no tier is ever over its capacity.
 *   2. A file has at most one copy under way. Clients get it from its primary until that is whole.
 *   3. At most simulation.movers copies are made at a time, besides fills.
 *   4. Spares give way, the oldest first, to anything that needs their room.
 *   5. A move that cannot get its room is given up, and the placement is told.
 */
#pragma once

#include "sim/model/move_log.h"

struct copier;

/* All three must outlive the copier. */
struct copier *copier_new(struct inventory *inventory, struct placement *placement,
                          struct move_log *log);
void copier_free(struct copier *copier);

/* A client's read of a whole file has begun, and may feed a fill. */
struct client_read {
    uint32_t file;
    double ends; /* unknown in the fluid model: see copier_transfer_ended() */
};

/* Takes what the placement has proposed, and starts what it can. `read` may be NULL. */
void copier_take(struct copier *copier, const struct client_read *read);
/* Queues a move that the placement's plan already counts as made. */
void copier_add(struct copier *copier, struct move move);
/* Ends the copies that are due by the inventory's clock, and starts those that can follow. */
void copier_work(struct copier *copier);
/* When copier_work() next has something to do; may be infinite. */
double copier_next_time(const struct copier *copier);
/* The fluid model: call it for every transfer that ends, a client's too. */
void copier_transfer_ended(struct copier *copier, const struct transfer *transfer);
/* The clock is about to be set back by this many seconds. */
void copier_rewind(struct copier *copier, double seconds);

/* The file is about to be written or deleted. Its moves are forgotten. */
void copier_forget(struct copier *copier, uint32_t file);
/* The file has been written. It will be written back when the placement says so. */
void copier_note_write(struct copier *copier, uint32_t file);
/* The bytes on the tier that would not give way to a new version of the file. */
uint64_t copier_held(const struct copier *copier, unsigned tier, uint32_t file);
/* Drops spares until the tier has room for a new version of the file. */
void copier_make_room(struct copier *copier, unsigned tier, uint32_t file, uint64_t size);
/* The timed model: the seconds until the file's copy under way is whole, or infinity. */
double copier_arrival(const struct copier *copier, uint32_t file, unsigned *tier);
/* Moves that have been taken and not yet made. */
size_t copier_pending(const struct copier *copier);
