/* A first-in, first-out queue of file ids. All zeros is an empty one, and free(ids) frees it. */
#pragma once

#include <assert.h>
#include <stdint.h>
#include <string.h>

#include "agent/math/array.h"

struct id_queue {
    uint32_t *ids;
    size_t head, count, capacity; /* the ids are those from `head` up to `count` */
};

static inline size_t id_queue_length(const struct id_queue *queue)
{
    return queue->count - queue->head;
}

static inline void id_queue_push(struct id_queue *queue, uint32_t id)
{
    if (queue->head > queue->count / 2) {
        queue->count -= queue->head;
        memmove(queue->ids, queue->ids + queue->head, queue->count * sizeof *queue->ids);
        queue->head = 0;
    }
    queue->ids = array_grow(queue->ids, &queue->capacity, queue->count + 1, sizeof *queue->ids);
    queue->ids[queue->count++] = id;
}

static inline uint32_t id_queue_pop(struct id_queue *queue)
{
    assert(queue->head < queue->count);
    return queue->ids[queue->head++];
}
