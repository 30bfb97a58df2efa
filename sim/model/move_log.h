/* The CSV logs of what a run did with its files: --moves and --placement-log. */
#pragma once

#include <stdio.h>

#include "common/base/names.h"
#include "sim/model/inventory.h"

#define MOVES_HEADER "after_request,path,from,to\n"
#define PLACEMENT_HEADER "after_request,time,action,path,tier\n"

/* The caller checks the two files for errors. */
struct move_log {
    const struct inventory *inventory;
    const struct names *names;
    FILE *moves, *placements; /* each may be NULL */
    int64_t start;            /* the trace's time, in microseconds, when the inventory's is 0 */
    uint64_t request;         /* the one being served, or else the latest, from 1 */
    struct buffer path;
};

/* The file's primary copy is about to be the one on `to`. */
void move_log_move(struct move_log *log, uint32_t file, unsigned to);
/* `action` is "land", "fill", "copy" or "drop". */
void move_log_step(struct move_log *log, const char *action, uint32_t file, unsigned tier);
