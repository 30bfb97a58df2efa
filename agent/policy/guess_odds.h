/*
 * The odds that a file is read soon, given how its name relates to the file that was just read.
 * Each relation has a fuzzy rule base of its own, so that what random reads teach about one does
 * not slow down another. The priors need no training.
 */
#pragma once

#include "agent/math/rule_base.h"

enum relation {
    RELATION_KIN,    /* x.bam and x.bam.bai */
    RELATION_NEXT,   /* the next with the same extension, before any run has been seen */
    RELATION_RUN,    /* further along a run of reads in natural order */
    RELATION_AMID,   /* along such a run, but with another extension */
    RELATION_FOLDER, /* anywhere in the folder */
    RELATIONS
};

/* What is known when a guess is made. */
struct guess_inputs {
    enum relation relation;
    float run;      /* files read in order so far, after the first */
    float distance; /* 1 for the next file */
    float visit;    /* files read in the folder lately */
    float record;   /* the part of such guesses that came true lately */
    float log_size;
    uint8_t extension; /* that of the file just read, as in struct history */
    bool seen;         /* the file has been accessed before */
};

struct guess_odds {
    struct rule_base rules[RELATIONS];
};

void guess_odds_start(struct guess_odds *odds);
void guess_odds_stop(struct guess_odds *odds);

/* From 0 to 1. */
float guess_odds_chance(const struct guess_odds *odds, const struct guess_inputs *known);
void guess_odds_learn(struct guess_odds *odds, const struct guess_inputs *known, bool right);

void guess_odds_describe(const struct guess_odds *odds, struct buffer *out);
void guess_odds_save(const struct guess_odds *odds, struct buffer *out);
/* Into odds that have just been started. False if the bytes make no sense. */
bool guess_odds_load(struct guess_odds *odds, struct cursor *in);
