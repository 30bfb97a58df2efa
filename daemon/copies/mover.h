/* The mover: gives a file a copy on another volume, and drops copies that it no longer needs. */
#pragma once

#include "daemon/volumes/store_state.h"

/* From this size up a move has a lane of its own, and makes way for clients. */
#define LARGE_MOVE_BYTES (32 << 20)

/* How many copies must be left, for a move to drop one. */
enum keeping {
    KEEP_WANTED, /* as many as the config asks for, if the move makes that possible */
    KEEP_COUNT,  /* a writer needs the room, so as many as the file had */
    KEEP_ONE,    /* it is about to be written, which outdates all the others */
};

struct order {
    struct store *store;
    struct inode file; /* as it was when the order was given */
    char *path;
    unsigned from, to; /* volumes. If `to` has a sound copy, nothing is copied */
    /* These go afterwards, as far as `keeping` allows. */
    struct volume_set drops;
    uint64_t reserved;         /* on `to` by whoever gave the order, and released by the mover */
    enum yielding yielding;    /* what the reservation counted on */
    struct throttle *throttle; /* NULL if someone is waiting: then it never rests */
    enum keeping keeping;
    bool gentle;       /* clients are reading, and the disks lose little by small steps */
    bool is_awaited;   /* by a writer, so attributes that `to` cannot hold stay in the catalog */
    bool trusts_copy;  /* a large copy on `to` that is young and untouched is only sampled */
    struct fill *fill; /* through which readers follow it, or NULL. The mover ends it */

    atomic_uint_fast64_t copied; /* so far */
    double seconds;
    struct error error; /* ERROR_NONE if `to` has the file */
    bool destination_failed;
};

/* Blocks. Hold no path's lock. Returns 0, or -1 with `order->error` set. */
int mover_run(struct order *order);
/* Whether another change to the file came between, so that a new try may succeed. */
bool mover_was_overtaken(const struct error *error);
/* Whether a failed order's destination has filled up or gone since it was chosen. */
bool mover_lost_room(const struct order *order);
/*
 * Makes a symlink or a special file afresh on other disks, until it has its copies, and none of
 * them on a draining disk. Those that were on the `lost` volumes are forgotten.
 */
int mover_remake(struct store *store, const struct inode *node, struct volume_set lost,
                 struct error *error);
/* Fails as a move would in opening the file, without waiting for one to. */
int mover_check(struct store *store, const char *path, struct error *error);
