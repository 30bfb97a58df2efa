/* The background scrub: reads every file slowly, and checks it against its checksum. */
#pragma once

#include "daemon/volumes/store.h"

struct scrub_view {
    bool running;
    uint64_t passes;       /* finished since tierd started */
    uint64_t files, bytes; /* in the current or latest pass */
    int64_t finished;      /* when a pass last ended, in seconds since 1970, or 0 */
};

struct scrub;

/* A pass that a restart interrupted goes on where it was. */
struct scrub *scrub_start(struct store *store, struct error *error);
/* Call store_interrupt() first. */
void scrub_stop(struct scrub *scrub);
/* Starts a pass over `volumes` now, from the beginning. */
void scrub_request(struct scrub *scrub, struct volume_set volumes);
struct scrub_view scrub_view(struct scrub *scrub);
