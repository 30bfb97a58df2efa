/*
 * Making room. A file that enters a full tier displaces that tier's least worthy files, which may
 * displace others further down. The whole cascade is planned and priced before any of it is made.
 */
#pragma once

#include "agent/core/file.h"
#include "agent/math/ranking.h"

struct wish {
    uint32_t file;
    unsigned to;
    double most_loss;  /* give up if the displaced files would lose this much */
    double most_worth; /* or if one on `to` that is worth this much would have to go */
    bool may_use_headroom;
    bool at_once; /* the room cannot wait for copies, as that for a fill cannot */
};

struct displacement {
    uint32_t file;
    unsigned to;
};

/* All zeros to begin with. Using one again saves allocation. */
struct plan {
    struct displacement *steps;
    size_t count, capacity;
    uint64_t arriving[MAX_TIERS], leaving[MAX_TIERS];
    uint64_t copied; /* of the room for the wish, the bytes that come free only after a copy */
    bool hurried;    /* `at_once` has narrowed the choice for some displaced file */
    double loss;     /* only under a policy that knows demand */
    struct ranking_walk walk;
};

void plan_free(struct plan *plan);

/* A wish that will displace whatever it must. */
static inline struct wish room_wish(uint32_t file, unsigned to)
{
    return (struct wish){file, to, INFINITY, INFINITY, false, false};
}

/* Plans the room for a wish, whether or not its own move is allowed. False if there is none. */
bool room_plan(const struct placement *placement, const struct wish *wish, struct plan *plan);
/* Proposes the move and its cascade, if the bounds allow it and there is room. */
bool room_move(struct placement *placement, const struct wish *wish);
/* The same, but as a fill if it can be one. */
bool room_admit(struct placement *placement, const struct wish *wish);
/* Moves the file to the fastest tier that takes it. */
void room_promote(struct placement *placement, uint32_t file, double most_worth);
/* Demotes files until every tier has its headroom back, as far as the bounds allow. */
void room_restore(struct placement *placement);
