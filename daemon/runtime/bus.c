#include "daemon/runtime/bus.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/memory.h"

#define MOST_WAITING (1 << 18)

struct bus {
    pthread_mutex_t mutex;
    struct batch waiting;
    void (*wake)(void *context, bool urgent);
    void *context;
};

struct bus *bus_new(void)
{
    struct bus *bus = xcalloc(1, sizeof(*bus));

    pthread_mutex_init(&bus->mutex, NULL);
    return bus;
}

void bus_free(struct bus *bus)
{
    pthread_mutex_destroy(&bus->mutex);
    free(bus->waiting.messages);
    free(bus);
}

void bus_listen(struct bus *bus, void (*wake)(void *context, bool urgent), void *context)
{
    pthread_mutex_lock(&bus->mutex);
    bus->wake = wake;
    bus->context = context;
    pthread_mutex_unlock(&bus->mutex);
}

void bus_post(struct bus *bus, struct message message)
{
    struct batch *waiting = &bus->waiting;
    bool droppable = message.kind == MESSAGE_ACCESS || message.kind == MESSAGE_RESPONSE;
    bool urgent = message.kind == MESSAGE_MOVE_RESULT;

    pthread_mutex_lock(&bus->mutex);
    if (urgent || (bus->wake && (!droppable || waiting->count < MOST_WAITING))) {
        waiting->messages =
            xgrow(waiting->messages, &waiting->capacity, waiting->count + 1, sizeof(message));
        waiting->messages[waiting->count++] = message;
        if (bus->wake && (urgent || waiting->count == 1))
            bus->wake(bus->context, urgent);
    }
    pthread_mutex_unlock(&bus->mutex);
}

void bus_take(struct bus *bus, struct batch *batch)
{
    struct batch spent = {batch->messages, 0, batch->capacity};

    pthread_mutex_lock(&bus->mutex);
    *batch = bus->waiting;
    bus->waiting = spent;
    pthread_mutex_unlock(&bus->mutex);
}
