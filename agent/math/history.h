/* What rl remembers of a file's accesses. Time is counted in requests. */
#pragma once

#include "common/base/buffer.h"

/* Accesses are counted with decay over 8 horizons, 1, an eighth and a sixty-fourth. */
enum {
    SCALE_LONG,
    SCALE_HORIZON,
    SCALE_SHORT,
    SCALE_BURST,
    SCALES
};

#define FOLDER_CLASSES 512
#define EXTENSION_CLASSES 128
#define MOST_READS 7

/* The logarithm of a gap over the horizon is kept in quarters, and within these. */
#define SHORTEST_GAP (-14)
#define LONGEST_GAP 2
#define FIRST_ACCESS 4 /* stands for the gap before a file's first access */

/* All as of the file's latest access. All zeros for a file never accessed. */
struct history {
    float counts[SCALES];
    uint16_t folder : 9, extension : 7; /* hashes; 0 for none */
    uint8_t size;                       /* quarters of its logarithm */
    int8_t gap;                         /* before that access */
    int8_t gap_before;                  /* that of the request just before, whatever its file */
    int8_t gap_around;                  /* the mean of recent requests' */
    uint16_t shape : 12;                /* a hash of its name without the numbers */
    uint16_t written : 1;               /* it has been written since it was first seen */
    uint16_t reads : 3;                 /* since then, or else ever; up to MOST_READS */
};

/* What all files share. */
struct history_clock {
    float horizon;         /* requests; an access this far ahead counts for 1/e */
    float decay[SCALES];   /* halvings per request */
    float gap, gap_around; /* of the latest request, and the mean of recent ones */
};

/* Sets the horizon from the requests and the distinct files seen so far, and the requests a second.
 */
void history_clock_set(struct history_clock *clock, uint64_t requests, uint64_t files, double rate);

void history_name(struct history *history, const char *path);
/* Notes an access, `idle` requests after the one before. */
void history_access(struct history *history, struct history_clock *clock, float idle, uint64_t size,
                    bool write);
/* Brings the counts up to an access that adds nothing to them. */
void history_age(struct history *history, const struct history_clock *clock, float idle);

void history_save(const struct history *history, struct buffer *out);
/* False, with nothing changed, if the bytes make no sense. The name's hashes are kept. */
bool history_load(struct history *history, struct cursor *in);

static inline bool history_empty(const struct history *history)
{
    return history->counts[SCALE_LONG] == 0;
}

static inline float from_quarters(int quarters)
{
    return (float)quarters / 4;
}
