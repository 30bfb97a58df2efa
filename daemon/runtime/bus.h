/*
 * How frontends and workers tell the controller what happened. Posting never blocks. Messages
 * arrive in order and in batches. If the controller falls far behind, accesses and responses are
 * dropped, which costs only a little learning; the other kinds never are.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum message_kind {
    MESSAGE_ACCESS,      /* file, tier, amount: the part of it that was asked for */
    MESSAGE_RESPONSE,    /* tier, bytes, amount: seconds */
    MESSAGE_CHANGED,     /* file: it is new, was written, or was found elsewhere */
    MESSAGE_COPIES,      /* file: it is the same, but its copies or its health are not */
    MESSAGE_RENAMED,     /* file: of any type. One of its names has changed */
    MESSAGE_REMOVED,     /* file */
    MESSAGE_MOVE_RESULT, /* order */
};

struct message {
    enum message_kind kind;
    uint32_t file, tier;
    uint64_t bytes;
    double amount;
    bool written; /* an access that is a write */
    bool placed;  /* and a rule chose its tier */
    struct order *order;
};

/* All zeros is an empty batch. */
struct batch {
    struct message *messages;
    size_t count, capacity;
};

struct bus;

struct bus *bus_new(void);
void bus_free(struct bus *bus);

/*
 * `wake` is called on the poster's thread when there is news; `urgent` if it should not wait for
 * more to gather. Until there is a listener, and after it is set to NULL, only move results are
 * kept.
 */
void bus_listen(struct bus *bus, void (*wake)(void *context, bool urgent), void *context);
void bus_post(struct bus *bus, struct message message);
/* Swaps `batch`, whose messages are spent, for those posted since the last call. */
void bus_take(struct bus *bus, struct batch *batch);
