/*
 * Files are often read in the same order as last time. Each file remembers which came after it, and
 * a second rule base learns the chance that this follower is about to be read again. That chance is
 * demand too, so a follower may be promoted just before its access.
 *
 * A guess counts as right only as far as a copy begun then would have been ready for the access.
 * Where accesses follow each other too closely, the rules therefore learn that guessing does not
 * pay.
 */
#pragma once

#include "agent/core/placement.h"
#include "agent/math/rule_base.h"

/* A guess stands for this many requests, and reaches this many files ahead. */
#define GUESS_REQUESTS 32
#define GUESS_DEPTH 2
#define GUESSES (GUESS_REQUESTS * GUESS_DEPTH)

struct guess {
    struct firing firing;
    uint64_t made; /* the request; 0 for an empty place */
    double time;
    float copy_seconds;
    float right; /* from 0 to 1 */
};

struct followers {
    struct rule_base rules;
    struct guess guesses[GUESSES]; /* a ring, by request */
    uint32_t guessed[GUESSES];     /* their files */
    uint32_t previous;             /* the file of the latest request, plus one */
    float streak;                  /* the part of recent requests that were guessed */
    uint32_t surprises;            /* how many of the latest of them had not been guessed */
    bool was_guessed;              /* the latest request */
};

void followers_start(struct followers *followers);
void followers_stop(struct followers *followers);
/* Notes an access, before the file's history does. */
void followers_observe(struct placement *placement, uint32_t file);
/* Learns from the guesses that have run out, and makes new ones from this access. */
void followers_guess(struct placement *placement, uint32_t file);
void followers_describe(const struct followers *followers, struct buffer *out);
