/*
 * The kernel's requests are read straight into shared memory. So whenever the daemon dies, the next
 * finds each that was not answered, and answers it on the same connection. That needs no help from
 * the kernel, which can send requests again only from Linux 6.9.
 */
#pragma once

#include <linux/fuse.h>
#include <stdbool.h>

#include "common/base/slabs.h"

#define LARGEST_WRITE (1 << 20)

/* Each thread that answers requests has one. It keeps its last request until the next is read. */
struct request_slot {
    uint64_t is_used;
    _Atomic uint64_t memo;    /* see struct caller */
    _Atomic uint64_t strikes; /* for the crashes that it may have caused */
    bool is_parked;           /* the keeper has read it, and no daemon has begun it */
    bool is_interrupted;      /* as far as the keeper knows */
    uint64_t unused[4];
    struct fuse_in_header header;
    char body[LARGEST_WRITE + 4096];
};

struct slab *requests_open(struct slabs *slabs);
struct request_slot *slot_take(struct slab *slots);
/* Forgets its last request, and reads the next. False with errno set if there is none. */
bool slot_read(int device, struct request_slot *slot);
/* True if the kernel waits for an answer to a request that has been read from `device`. */
bool request_is_pending(int device, uint64_t unique);
bool slot_is_pending(int device, const struct request_slot *slot);
/* `body` may be NULL. An answer that nobody waits for any more is dropped. */
void request_answer(int device, const struct fuse_in_header *request, int number, const void *body,
                    size_t length);
