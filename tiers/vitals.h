/*
 * How promptly a disk or a bucket answers, and so how long a call on it waits. The tier notes its
 * waits here. daemon/volumes/watchdog.c then probes it, and gives the verdict.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "common/base/error.h"

/* A waiting call asks wait_go_on() this often. */
#define VITALS_POLL_SECONDS 0.05

enum hang {
    HANG_NONE,
    HANG_WRITES, /* it can still be read, as a frozen file system can */
    HANG_ALL,
};

struct vitals {
    atomic_bool stopping;    /* set at shutdown: give up retries and long transfers */
    _Atomic double patience; /* of a thread in a hurry, in seconds. Zero: nobody hurries */
    _Atomic enum hang hang;
    atomic_bool read_only; /* its file system has refused a write as such */
    atomic_bool doubted;   /* a call has waited for so long that it is worth a probe */
    atomic_bool lagging;   /* it has outlasted `patience`, and has not answered a probe since */

    /* Since when a change has been running that its caller gave up on; or zero. */
    _Atomic double abandoned_at;
    atomic_uint calls_under_way; /* those that nobody waits for any more included */
    /* Of the writes that run on their callers' own threads, which cannot tell of their waits. */
    atomic_uint_fast64_t writes_begun, writes_ended;
};

/* A caller's wait for a disk or a bucket. */
struct wait {
    struct vitals *vitals;
    const char *name; /* of the tier */
    double since;     /* the last answer, on the steady clock */
    bool writes;
    bool is_long; /* it counts against the limit below */
};

void wait_end(struct wait *wait);
#define SCOPED_WAIT __attribute__((cleanup(wait_end))) struct wait

/*
 * Whether to wait on. If not: ERROR_OFFLINE with ETIMEDOUT for storage that hangs, and otherwise
 * ERROR_UNAVAILABLE. Only so many threads in all may wait for storage that lags.
 */
int wait_go_on(struct wait *wait, struct error *error);
/* From now on the calling thread makes probes, which that limit does not cut short. */
void wait_as_prober(void);
