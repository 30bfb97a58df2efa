/*
 * A thread that enters a hung file system cannot be called back, and keeps every lock that it
 * holds. So a call on a disk is made by one of that disk's own threads, and its caller waits only
 * as long as tiers/vitals.h allows. What the kernel can answer from memory is still asked directly.
 *
 * 1. A call owns all that it uses, since it may outlast its caller.
 * 2. While a change that was given up on is still running, later calls wait for it, so that they
 *    keep their order. Only reads and syncs go past it.
 * 3. A call that is given up on takes back what it has made, so nobody finds that later.
 * 4. A disk has a limited number of calls under way, and all disks a limited number of callers who
 *    wait for long.
 */
#pragma once

#include "common/base/pool.h"
#include "common/base/thread.h"
#include "tiers/directory/directory.h"

enum call_kind {
    CALL_READS, /* serves bytes. Nothing is concluded from it */
    CALL_SYNCS,
    CALL_LOOKS,   /* finds out what is there */
    CALL_STAGES,  /* writes what nobody else can see */
    CALL_CHANGES, /* changes what others can see */
};

struct call {
    struct directory *directory;
    enum call_kind kind;
    int (*run)(struct call *call, struct error *error);
    void (*undo)(struct call *call);    /* if it succeeds after it was given up on; or NULL */
    void (*release)(struct call *call); /* at its end, however that comes; or NULL */

    /* Its arguments and results. Each call uses some of them. */
    char *path;
    struct node_plan node;
    struct path_attrs path_attrs;
    struct alteration alteration;
    struct buffer text;
    void *data;
    size_t length;
    uint64_t numbers[2];
    double times[2];
    unsigned flags;
    int fd;    /* borrowed */
    int owned; /* a descriptor that is closed with the call, or -1 */
    struct stored stored;
    struct marker marker;
    struct checksum checksum;
    void *object;

    /* The dispatcher's. */
    struct job job;
    struct thread_manner manner;
    pthread_cond_t ended;
    atomic_uint references;
    bool is_done, is_abandoned;
    int result;
    struct error error;
};

struct dispatcher *dispatcher_new(void);
/* Waits for the calls that are still running. */
void dispatcher_free(struct dispatcher *dispatcher);

/* `path` may be NULL. */
struct call *call_new(struct tier *tier, enum call_kind kind,
                      int (*run)(struct call *, struct error *), const char *path);
void call_put(struct call *const *call);
/* Lets go of the call at the end of its scope. */
#define SCOPED_CALL __attribute__((cleanup(call_put))) struct call *

/* Copies the plan into `call->node.plan`. */
void call_take_plan(struct call *call, const struct stage_plan *plan);
/* Gives the result of `run`. After a failure, read nothing of the call but `is_abandoned`. */
int call_dispatch(struct call *call, struct error *error);
/* The same for one that frees something, and so is made even if its caller does not wait. */
void call_dispatch_surely(struct call *call);

/* False if a call must not be made on the caller's thread, even from the kernel's caches. */
bool dispatch_is_clear(struct directory *directory, enum call_kind kind);
/* True if the kernel can tell from memory what is at the path. */
bool dispatch_is_cached(struct directory *directory, const char *path);
/* These two surround a write on the caller's own thread. */
int dispatch_begin_write(struct directory *directory, struct error *error);
int dispatch_end_write(struct directory *directory, int result, struct error *error);
