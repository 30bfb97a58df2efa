/* A move under way, as the mover's own files see it. */
#pragma once

#include "daemon/copies/mover.h"

struct moving {
    struct order *order;
    struct store *store;
    struct volume *from, *to;
    struct buffer path;
    struct copy_set seen; /* as it was when the move began */
    struct reader *source;
    bool is_behind; /* `from` has yet to follow a rename, a link or an unlink of it */
    struct path_attrs path_attrs;
    struct stage_plan plan;
    struct stage *stage; /* NULL if the copy already on `to` will do */
    struct copy copy;    /* what `to` has */
    struct checksum checksum;
    uint64_t reserved; /* what is still promised to it on `to` */
    double working_since;
};

/* These two set or note the error, and return -1. */
int moving_overtaken(const struct moving *moving, struct error *error);
int moving_destination_failed(struct moving *moving, struct error *error);

/* transfer.c */

/* True if `to` has a readable copy with the file's bytes and attributes. Fills in `copy`. */
bool transfer_is_needless(struct moving *moving);
/* Copies the source into a sealed stage on `to`. */
int transfer_bytes(struct moving *moving, struct error *error);
