/* Finishing what is left to do on one volume: its intents, its tasks, and the copies that leave it.
 */
#pragma once

#include "daemon/volumes/volume.h"

/* Set `volume`, and leave the rest zero. */
struct tidying {
    struct volume *volume;
    bool spares_renames; /* a bucket's renames take long, and are left for later */
    uint64_t failures;   /* they do not stop the rest */
    int64_t next_due;    /* of the earliest removal that must wait, or INT64_MAX */
};

/* Blocks. In a dry run it only reports. */
int tidy_volume(struct tidying *tidying, struct error *error);
