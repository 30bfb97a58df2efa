/* Finding out what a volume really holds. Both calls block. */
#pragma once

#include "daemon/volumes/volume.h"

/* Called after each piece, to slow the reading down or, with -1, to end it. */
struct pace {
    int (*wait)(void *context, size_t bytes, struct error *error);
    void *context;
};

/* Reads a whole file, and confirms that it did not change meanwhile. `pace` may be NULL. */
int digest_reader(struct volume *volume, struct reader *reader, const struct pace *pace,
                  struct checksum *checksum, struct error *error);
/* The same for the copy at the volume's own path `place`: ERROR_CHANGED unless it is `version`. */
int digest_copy(struct volume *volume, const char *place, struct version version,
                const struct pace *pace, struct checksum *checksum, struct error *error);
