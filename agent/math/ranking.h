/* The files of one tier, the least worth keeping first: a binary heap that can be read in order. */
#pragma once

#include <math.h>
#include <stddef.h>
#include <stdint.h>

struct rank {
    double worth;
    uint32_t file;
} __attribute__((packed));

/* All zeros is an empty ranking. */
struct ranking {
    struct rank *ranks;
    size_t count, capacity;
};

/* Infinite if it is empty. */
static inline double ranking_least(const struct ranking *ranking)
{
    return ranking->count ? ranking->ranks[0].worth : INFINITY;
}

/* `slots` says, for each file, where in its ranking it is. These keep it current. */
void ranking_add(struct ranking *ranking, uint32_t *slots, uint32_t file, double worth);
void ranking_remove(struct ranking *ranking, uint32_t *slots, uint32_t file);
void ranking_update(struct ranking *ranking, uint32_t *slots, uint32_t file, double worth);

/* Reads a ranking in order without changing it: the first k files cost O(k log k). */
struct ranking_walk {
    const struct ranking *ranking;
    uint32_t *frontier; /* a heap of slots; kept from walk to walk, and freed by the owner */
    size_t count, capacity;
};

void ranking_walk_start(struct ranking_walk *walk, const struct ranking *ranking);
/* NULL after the last. */
const struct rank *ranking_walk_next(struct ranking_walk *walk);
