#include "daemon/cluster/sequencer.h"

#include <assert.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "common/base/mutex.h"

/* Keys share queues by their hash. This many messages can be in flight at once. */
#define QUEUES 4096

/* Its first message, if it has one, is in flight. */
struct queue {
    struct sequenced *first, *last;
};

struct sequencer {
    sequenced_sender *send;
    void *context;
    struct mutex mutex;
    size_t bytes, most_bytes;
    struct queue queues[QUEUES];
};

struct sequencer *sequencer_new(size_t most_bytes, sequenced_sender *send, void *context)
{
    struct sequencer *sequencer = xcalloc(1, sizeof(*sequencer));

    sequencer->send = send;
    sequencer->context = context;
    sequencer->most_bytes = most_bytes;
    mutex_init(&sequencer->mutex, LOCK_SEQUENCER);
    return sequencer;
}

static struct queue *queue_of(struct sequencer *sequencer, const char *key)
{
    return &sequencer->queues[XXH3_64bits(key, strlen(key)) % QUEUES];
}

static void drop_first(struct sequencer *sequencer, struct queue *queue)
{
    struct sequenced *message = queue->first;

    queue->first = message->next;
    sequencer->bytes -= strlen(message->key) + message->value.length;
    free(message->topic);
    free(message->key);
    buffer_free(&message->value);
    free(message);
}

static void send_first(struct sequencer *sequencer, struct queue *queue)
{
    while (queue->first && !sequencer->send(sequencer->context, queue->first))
        drop_first(sequencer, queue);
}

void sequencer_free(struct sequencer *sequencer)
{
    for (size_t i = 0; i < QUEUES; i++) {
        while (sequencer->queues[i].first)
            drop_first(sequencer, &sequencer->queues[i]);
    }
    mutex_destroy(&sequencer->mutex);
    free(sequencer);
}

bool sequencer_add(struct sequencer *sequencer, const char *topic, const char *key,
                   const struct buffer *value)
{
    struct queue *queue = queue_of(sequencer, key);

    mutex_lock(&sequencer->mutex);
    bool fits = sequencer->bytes < sequencer->most_bytes;

    if (fits) {
        struct sequenced *message = xmalloc(sizeof(*message));

        *message = (struct sequenced){xstrdup(topic), .key = xstrdup(key)};
        buffer_add(&message->value, value->data, value->length);
        sequencer->bytes += strlen(key) + value->length;
        *(queue->first ? &queue->last->next : &queue->first) = message;
        queue->last = message;
        if (queue->first == message)
            send_first(sequencer, queue);
    }
    mutex_unlock(&sequencer->mutex);
    return fits;
}

void sequencer_settle(struct sequencer *sequencer, struct sequenced *message)
{
    mutex_lock(&sequencer->mutex);
    struct queue *queue = queue_of(sequencer, message->key);

    assert(queue->first == message);
    drop_first(sequencer, queue);
    send_first(sequencer, queue);
    mutex_unlock(&sequencer->mutex);
}
