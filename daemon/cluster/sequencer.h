/*
 * Keeps the messages of one key in order, by sending each only once the one before it is settled.
 * librdkafka lets a retried message fall behind its successors, even with one request in flight.
 * Its remedy, the idempotent producer, is one that old brokers lack and others ask a permission
 * for. Safe from any thread.
 */
#pragma once

#include <stdbool.h>

#include "common/base/buffer.h"

struct sequenced {
    char *topic, *key;
    struct buffer value;
    struct sequenced *next;
};

/* Must not block. If it returns true, sequencer_settle() is to be called later, from elsewhere. */
typedef bool sequenced_sender(void *context, struct sequenced *message);

struct sequencer;

struct sequencer *sequencer_new(size_t most_bytes, sequenced_sender *send, void *context);
void sequencer_free(struct sequencer *sequencer);
/* False, and the message is dropped, if `most_bytes` are waiting. */
bool sequencer_add(struct sequencer *sequencer, const char *topic, const char *key,
                   const struct buffer *value);
/* The message was delivered or given up. Frees it, and sends its successor. */
void sequencer_settle(struct sequencer *sequencer, struct sequenced *message);
