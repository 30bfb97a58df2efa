/*
 * The daemon's side of the keeper. It has a copy of every descriptor that the keeper holds, so that
 * a keeper which dies can be replaced. Every call blocks, and is safe from any thread.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "common/base/error.h"
#include "frontend/mount/keeper.h"

struct keeping;

/* Both paths are borrowed, and `point` is a real one. There is no keeper yet. */
struct keeping *keeping_new(const char *config_path, const char *point);
/* Leaves the keeper to wait for the next daemon. Takes NULL too. */
void keeping_free(struct keeping *keeping);

/*
 * Returns 1 if an earlier daemon's keeper has given us all, 0 if there is none, or -1: ERROR_BUSY.
 * It must be root's or `user`'s.
 */
int keeping_claim(struct keeping *keeping, uid_t user, struct error *error);
/* Has the keeper fail the calls that wait, and end. Forgets every descriptor. */
void keeping_dismiss(struct keeping *keeping);
/* Starts a keeper, unless there is a live one. */
int keeping_ensure(struct keeping *keeping, struct error *error);

/* A new descriptor of what is held under the key, or -1. */
int keeping_find(struct keeping *keeping, uint64_t key);
/* The caller keeps `fd`. With -1, nothing is held under the key any more. */
void keeping_hold(struct keeping *keeping, uint64_t key, int fd);
/* Lets go of each file whose node is not wanted. */
void keeping_sweep(struct keeping *keeping, bool (*is_wanted)(void *context, uint64_t node),
                   void *context);
/* From now on, calls wait for so many seconds after this daemon. */
void keeping_serve(struct keeping *keeping, double grace);

/*
 * From one thread at a time: writes a notice to the kernel, and gives a negative errno for failure.
 * It stops waiting for that once *stopping is set.
 */
int keeping_relay(struct keeping *keeping, const void *notice, size_t length,
                  const atomic_bool *stopping);
