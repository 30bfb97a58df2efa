/*
 * Shadow runs: the agents' own code, given the daemon's accesses under other terms, and moving no
 * file. Each starts from where the files really are and from what the daemon has learned. Its moves
 * take no time, and it does not prefetch.
 *
 * Their cost is bounded. Beyond MOST_SHADOWED_FILES they follow a random sample of the files, with
 * capacities shrunk to match, and they pass over what comes after MOST_SHADOWED_A_SECOND accesses.
 * There is no I/O or clock here. Not thread-safe.
 */
#pragma once

#include "daemon/benefit/ledger.h"

#define MOST_SHADOWED_FILES 8192
#define MOST_SHADOWED_A_SECOND 2000

struct shadows;

/* For ids below `id_limit`. `real`, `config` and `terms` outlive it; the terms may change. */
struct shadows *shadows_new(const struct config *config, const struct placement *real,
                            const struct tier_terms *terms, uint32_t id_limit);
/* `shadows` may be NULL. */
void shadows_free(struct shadows *shadows);
void shadows_reconfigure(struct shadows *shadows, const struct config *config);
/* False if the ids have outgrown it, and it should be made anew. */
bool shadows_cover(const struct shadows *shadows, uint32_t id_limit);

/* The real placement has the file, which may be new or have changed. */
void shadows_put(struct shadows *shadows, uint32_t file, const char *path, tier_set allowed,
                 tier_set copies);
void shadows_remove(struct shadows *shadows, uint32_t file);

/* These book what the runs do in `account`. */
void shadows_read(struct shadows *shadows, uint32_t file, double weight, double now,
                  struct account *account);
void shadows_write(struct shadows *shadows, uint32_t file, double now, struct account *account);
void shadows_round(struct shadows *shadows, double now, struct account *account);
