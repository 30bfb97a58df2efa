#include "daemon/runtime/bus.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/mutex.h"

#define MOST_WAITING (1 << 18)

struct bus {
    struct mutex mutex;
    struct batch waiting;
    void (*wake)(void *context, bool urgent);
    void *context;
};

struct bus *bus_new(void)
{
    struct bus *bus = xcalloc(1, sizeof(*bus));

    mutex_init(&bus->mutex, LOCK_BUS);
    return bus;
}

void bus_free(struct bus *bus)
{
    mutex_destroy(&bus->mutex);
    free(bus->waiting.messages);
    free(bus);
}

void bus_listen(struct bus *bus, void (*wake)(void *context, bool urgent), void *context)
{
    mutex_lock(&bus->mutex);
    bus->wake = wake;
    bus->context = context;
    mutex_unlock(&bus->mutex);
}

void bus_post(struct bus *bus, struct message message)
{
    struct batch *waiting = &bus->waiting;
    bool droppable = message.kind == MESSAGE_ACCESS || message.kind == MESSAGE_RESPONSE;
    bool urgent = message.kind == MESSAGE_MOVE_RESULT;

    mutex_lock(&bus->mutex);
    if (urgent || (bus->wake && (!droppable || waiting->count < MOST_WAITING))) {
        waiting->messages =
            xgrow(waiting->messages, &waiting->capacity, waiting->count + 1, sizeof(message));
        waiting->messages[waiting->count++] = message;
        if (bus->wake && (urgent || waiting->count == 1))
            bus->wake(bus->context, urgent);
    }
    mutex_unlock(&bus->mutex);
}

void bus_take(struct bus *bus, struct batch *batch)
{
    struct batch spent = {batch->messages, 0, batch->capacity};

    mutex_lock(&bus->mutex);
    *batch = bus->waiting;
    bus->waiting = spent;
    mutex_unlock(&bus->mutex);
}
