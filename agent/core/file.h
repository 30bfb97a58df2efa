/* What the placement keeps for every file, under any policy. */
#pragma once

#include "agent/core/placement.h"
#include "agent/math/array.h"

/* Temperatures and portions are kept as whole numbers of this, so that their sums are exact. */
#define FILE_ONE 10000
#define MOST_WRITES 3
#define MOST_STRETCH 15

/* Twenty-eight bytes. */
struct __attribute__((packed, aligned(4))) file {
    uint64_t size;
    /* Where the driver has it: differs from `tier` while a move awaits taking. */
    uint8_t origin : 4;
    uint8_t tier : 4;     /* in the plan */
    uint8_t cooling : 4;  /* its bucket in the cooling wheel, plus one; 0 for none */
    uint8_t writes : 2;   /* up to MOST_WRITES */
    uint64_t stretch : 4; /* a sparse file is about 2^stretch times as long as `size` */
    uint64_t last : 46;   /* the request count just after its latest access; 0 for none */
    uint32_t accesses;    /* ever */
    tier_set allowed, copies;
    uint16_t temperature : 14; /* of FILE_ONE */
    bool present : 1;
    bool prefetching : 1;  /* its move that awaits taking is a guess */
    uint16_t portion : 14; /* of FILE_ONE: how much of it an access wants, on average */
    /* These two say that the id is in a list, so they outlive the file. */
    bool queued : 1, listed_stray : 1;
};

_Static_assert(MAX_TIERS <= 16, "a file keeps its tier in four bits");

static inline bool tier_in(tier_set set, unsigned tier)
{
    return (set >> tier) & 1;
}

/* All tiers slower than this one. */
static inline tier_set tiers_below(unsigned tier)
{
    return (tier_set)(ALL_TIERS << (tier + 1));
}

/* A growing list of file ids. All zeros is an empty one. */
struct file_list {
    uint32_t *ids;
    size_t count, capacity;
};

static inline void file_list_add(struct file_list *list, uint32_t file)
{
    list->ids = array_grow(list->ids, &list->capacity, list->count + 1, sizeof(*list->ids));
    list->ids[list->count++] = file;
}
