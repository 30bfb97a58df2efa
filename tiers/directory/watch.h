/*
 * What other programs do in a directory tier, as the kernel tells it. Events are hints: by the time
 * one is read, the path may have changed again. Used by one thread at a time.
 */
#pragma once

#include "tiers/tier.h"

enum watch_event {
    WATCH_READ, /* see watch_bytes_read() */
    WATCH_READ_ENDED,
    WATCH_WRITTEN, /* a writer has closed it */
    WATCH_FILE,    /* it may be new, changed or gone */
    WATCH_EDITED,  /* its bytes have changed, whatever its size and mtime say */
    WATCH_FOLDER,  /* the same, and so may all below it */
    WATCH_FILE_RENAMED,
    WATCH_FOLDER_RENAMED,
    WATCH_OVERFLOW, /* changes were missed; call watch_cover(), and scan */
};

/* `to` is NULL except for a rename. Paths have passed path_check(). */
typedef void watch_handler(void *context, enum watch_event event, const char *path, const char *to);

struct watch;

/*
 * Tries the ways of watching from `method` on, and logs each that is not to be had. NULL if only
 * scans are left. The tier must be attached.
 */
struct watch *watch_open(struct tier *tier, enum watch_method method, watch_handler *handle,
                         void *context);
void watch_close(struct watch *watch);
/* For the handler of WATCH_READ: how much was read, as well as that can be told. */
uint64_t watch_bytes_read(const struct watch *watch);
/* Walks the tier, and makes sure that every folder is watched. */
int watch_cover(struct watch *watch, struct error *error);
/*
 * Waits up to `seconds` for events, and hands over those that are there. After a failure, close the
 * watch. ERROR_OFFLINE means that the tier has been away.
 */
int watch_read(struct watch *watch, double seconds, struct error *error);
