/* A binary min-heap of files by worth, which tracks each file's slot in it. */
#include "agent/math/ranking.h"

#include <stdbool.h>

#include "agent/math/array.h"

/* A ranking with room for fewer is not worth shrinking. */
#define SMALL_RANKING 4096

static void put(struct ranking *ranking, uint32_t *slots, size_t slot, struct rank rank)
{
    ranking->ranks[slot] = rank;
    slots[rank.file] = (uint32_t)slot;
}

/* Puts `rank` where it belongs, starting from the vacant `slot`. */
static void sift(struct ranking *ranking, uint32_t *slots, size_t slot, struct rank rank)
{
    const struct rank *ranks = ranking->ranks;

    for (; slot > 0 && rank.worth < ranks[(slot - 1) / 2].worth; slot = (slot - 1) / 2)
        put(ranking, slots, slot, ranks[(slot - 1) / 2]);
    for (size_t child; (child = 2 * slot + 1) < ranking->count; slot = child) {
        /* Which child is less cannot be predicted, so it is added rather than branched on. */
        if (child + 1 < ranking->count)
            child += ranks[child + 1].worth < ranks[child].worth;
        if (ranks[child].worth >= rank.worth)
            break;
        put(ranking, slots, slot, ranks[child]);
    }
    put(ranking, slots, slot, rank);
}

void ranking_add(struct ranking *ranking, uint32_t *slots, uint32_t file, double worth)
{
    ranking->ranks =
        array_grow(ranking->ranks, &ranking->capacity, ranking->count + 1, sizeof(*ranking->ranks));
    sift(ranking, slots, ranking->count++, (struct rank){worth, file});
}

void ranking_remove(struct ranking *ranking, uint32_t *slots, uint32_t file)
{
    if (slots[file] != --ranking->count)
        sift(ranking, slots, slots[file], ranking->ranks[ranking->count]);
    /* Or files that pass through several tiers would leave memory behind in each. */
    if (ranking->capacity > SMALL_RANKING && ranking->count < ranking->capacity / 2) {
        ranking->capacity = ranking->count + ranking->count / 4;
        ranking->ranks = xreallocarray(ranking->ranks, ranking->capacity, sizeof(*ranking->ranks));
    }
}

void ranking_update(struct ranking *ranking, uint32_t *slots, uint32_t file, double worth)
{
    sift(ranking, slots, slots[file], (struct rank){worth, file});
}

static bool precedes(const struct ranking_walk *walk, uint32_t slot, uint32_t other)
{
    return walk->ranking->ranks[slot].worth < walk->ranking->ranks[other].worth;
}

static void frontier_push(struct ranking_walk *walk, size_t slot)
{
    if (slot >= walk->ranking->count)
        return;
    walk->frontier = array_grow(walk->frontier, &walk->capacity, walk->count + 1, sizeof(uint32_t));

    size_t at = walk->count++;

    for (; at > 0 && precedes(walk, slot, walk->frontier[(at - 1) / 2]); at = (at - 1) / 2)
        walk->frontier[at] = walk->frontier[(at - 1) / 2];
    walk->frontier[at] = (uint32_t)slot;
}

static uint32_t frontier_pop(struct ranking_walk *walk)
{
    uint32_t *frontier = walk->frontier;
    uint32_t first = frontier[0], last = frontier[--walk->count];
    size_t at = 0;

    for (size_t child; (child = 2 * at + 1) < walk->count; at = child) {
        if (child + 1 < walk->count && precedes(walk, frontier[child + 1], frontier[child]))
            child++;
        if (!precedes(walk, frontier[child], last))
            break;
        frontier[at] = frontier[child];
    }
    frontier[at] = last;
    return first;
}

void ranking_walk_start(struct ranking_walk *walk, const struct ranking *ranking)
{
    walk->ranking = ranking;
    walk->count = 0;
    frontier_push(walk, 0);
}

const struct rank *ranking_walk_next(struct ranking_walk *walk)
{
    if (!walk->count)
        return NULL;

    size_t slot = frontier_pop(walk);

    frontier_push(walk, 2 * slot + 1);
    frontier_push(walk, 2 * slot + 2);
    return &walk->ranking->ranks[slot];
}
