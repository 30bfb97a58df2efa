/* An upload as upload.c and landing.c see it. */
#pragma once

#include "daemon/namespace/upload.h"
#include "daemon/volumes/store_state.h"

/* The file's place on one volume. */
struct reservation {
    struct volume *volume;
    uint64_t bytes;
    struct stage *stage;
};

struct upload {
    struct store *store;
    char *path;
    struct upload_terms terms;
    struct landing landing;
    struct volume_set tried;
    struct error setback; /* why the last volume that was tried would not do, if not for room */
    struct reservation place;
    struct stage_plan plan;
    struct path_attrs path_attrs;
    struct hasher *hasher;
    uint64_t written;
    double began;
    bool planned;          /* by the controller, for a frontend */
    struct checksum given; /* if the bytes were written elsewhere */
    struct inode original; /* whose properties it gets, if it has a mode */
};

/* `old` is filled in for the request to point to. */
struct space_request landing_request(const struct upload *upload, uint64_t bytes,
                                     struct inode *old);
/* A frontend leaves the counting to the controller, which checks again when it commits. */
int landing_make_room(struct upload *upload, struct reservation *place, uint64_t unwritten,
                      struct error *error);
int landing_reserve_up_to(struct upload *upload, uint64_t bytes, struct error *error);
void landing_leave(struct reservation *place);
/* Leaves the upload without a place if the controller is busy, and it may not wait. */
int landing_choose(struct upload *upload, bool may_wait, struct error *error);
/* Opens the stage where it has been given a place, or else on the next volume that can take it. */
int landing_begin(struct upload *upload, struct error *error);
/* Moves what has been written to the next volume that has room for `bytes`. */
int landing_spill(struct upload *upload, uint64_t bytes, struct error *error);
