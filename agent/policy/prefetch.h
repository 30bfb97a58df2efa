/*
 * Prefetching by name. A read makes guesses at other files of its folder: its kin, the files after
 * it in natural order, and the folder as a whole. Every guess is checked and learned from, whether
 * or not its file was fetched. A likely one counts as demand, and the cost inequality decides.
 *
 * Three things bound it:
 *   1. A file is fetched only as far ahead as its copy needs to be ready in time.
 *   2. Nothing is fetched for a reader that takes only a small part of each file.
 *   3. Bytes that were fetched and not yet read stay within a part of the bytes that were read.
 */
#pragma once

#include "agent/core/placement.h"
#include "agent/math/ranking.h"
#include "agent/policy/guess_odds.h"

/* Folders that are followed at a time. One takes the place of another with the same hash. */
#define VISITS 1024

/* Hashes of a file's path. */
struct name_hashes {
    uint16_t folder;
    uint16_t name, stem; /* with and without its last extension */
};

struct name_guess {
    struct guess_inputs known;
    uint32_t file;
    uint32_t due;     /* it was wrong once its visit has had this many reads */
    uint32_t near_at; /* the visit's reads when the file last lay just ahead; 0 for never */
    uint8_t fetched_to;
    uint64_t fetched; /* bytes */
};

/* The recent reads of one folder. */
struct visit {
    bool open;
    uint16_t folder;
    uint32_t file;           /* the latest */
    uint32_t reads, run;     /* of files, and how many of the latest came in order */
    uint32_t surprises;      /* how many of the latest had not been guessed */
    uint64_t began, latest;  /* requests */
    double time, gap;        /* of the latest read, and the mean seconds between two */
    float part, part_before; /* how much was read of the latest file, and of the one before */
    float amid_record;       /* see struct guess_inputs */
    struct name_guess *guesses;
    size_t count, capacity;
};

struct prefetch {
    struct guess_odds odds;
    struct visit visits[VISITS];
    struct ranking due; /* open visits, by the request at which to look at them again */
    uint32_t slots[VISITS];
    size_t guess_count;
    float records[RELATIONS];
    double credit; /* bytes that may yet be fetched on a guess; negative in debt */
};

void prefetch_start(struct prefetch *prefetch);
void prefetch_stop(struct prefetch *prefetch);

void prefetch_name(struct name_hashes *hashes, const char *path);
/* Drops any guess at a file that is to be removed or renamed. */
void prefetch_forget(struct placement *placement, uint32_t file);
/* The part of a file that is still to be read by one who takes its folder range by range. */
double prefetch_part_left(const struct placement *placement, uint32_t file);
/* From 1 down to 0: how much a guess at the file still counts, while its reader stays away. */
float prefetch_freshness(const struct placement *placement, uint32_t file);
/* Checks the guesses against the access that is being weighed, and makes new ones from it. */
void prefetch_guess(struct placement *placement, uint32_t file);
