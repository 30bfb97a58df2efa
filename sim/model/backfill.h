/*
 * Conservative backfilling. Each job is promised the earliest start that breaks no promise made
 * before, going by the walltimes. A job that ends early lets the others move up, in order. One that
 * overruns is not killed: it is given longer, and the promises are made afresh.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Only this many waiting jobs hold a promise, since planning costs the square of their number. */
#define BACKFILL_DEPTH 500

struct backfill;

struct backfill *backfill_new(uint64_t nodes);
void backfill_free(struct backfill *backfill);

/* The job fits in the cluster, and its walltime is above zero. */
void backfill_submit(struct backfill *backfill, uint32_t job, uint64_t nodes, double walltime);
void backfill_finish(struct backfill *backfill, uint32_t job);
/* Starts a job that is due. Call it until it returns false, after all that happened by `now`. */
bool backfill_take(struct backfill *backfill, double now, uint32_t *job);
/* When to call that again, should nothing else happen. May be infinite. */
double backfill_next_time(const struct backfill *backfill);
