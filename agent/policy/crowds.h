/*
 * Crowds: reads of one file that come so close together that a copy begun at the first would be
 * too late for the others. A hundred jobs that start on the same input are one.
 *
 * Such reads say nothing of whether the file will be wanted again, and promoting it cannot help
 * them. A file that is already in place helps them all. A crowd is therefore learned from as one
 * access, and a file's demand is that for its next crowd times the mean size of its crowds.
 */
#pragma once

#include "agent/core/core.h"
#include "agent/math/quick_math.h"

/* Crowds that are followed at a time. One takes the place of another with the same hash. */
#define CROWDS 4096

/* The mean size of a file's crowds is kept as eighths of its base-2 logarithm. */
#define CROWD_BITS 6
#define MOST_CROWD_LEVEL ((1U << CROWD_BITS) - 1)

struct crowd {
    uint32_t file;  /* plus one; 0 for none */
    uint32_t began; /* the low bits of the request */
    float mean;     /* the size of the file's crowds, this one included */
    float weight;   /* of this crowd in that mean */
    double ends;    /* the time */
};

/* True if the access that is being weighed joins a crowd. Otherwise a read begins one. */
bool crowds_join(struct placement *placement, uint32_t file);
/* For a file that is to be removed. */
void crowds_forget(struct placement *placement, uint32_t file);

static inline float crowd_size(unsigned level)
{
    return level ? quick_exp2((float)level / 8) : 1;
}
