/* The sources of moves that a writer may still reach, kept in .tierd/held/ for a while. */
#pragma once

#include "tiers/tier.h"

struct directory;
struct held;

struct held *held_new(struct directory *directory);
void held_free(struct held *held);

/*
 * Takes over the file that is parked at `parked`, and was `version` of `path`. `leased` says that
 * a lease has shown it to have no writer. Hold `naming`. Returns -1 with errno set.
 */
int held_add(struct held *held, const char *parked, const char *path, struct version version,
             bool leased);
/* Puts back the files that were written, telling `returned` of each, and deletes those due. */
int held_tend(struct held *held, tier_visitor *returned, void *context, struct error *error);
/* Deletes what may go early, until the file system has room for `bytes`. Do not hold `naming`. */
void held_make_room(struct held *held, uint64_t bytes);
