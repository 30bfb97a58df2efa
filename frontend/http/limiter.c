#include "frontend/http/limiter.h"

#include <netdb.h>
#include <pthread.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/names.h"

struct crowd {
    size_t most, most_per_client;
    pthread_mutex_t mutex;
    size_t count;
    struct names *clients;
    uint32_t *connections; /* of each client */
    size_t capacity;
};

struct crowd *crowd_new(size_t most, size_t most_per_client)
{
    struct crowd *crowd = xcalloc(1, sizeof(*crowd));

    crowd->most = most;
    crowd->most_per_client = most_per_client;
    crowd->clients = names_new();
    pthread_mutex_init(&crowd->mutex, NULL);
    return crowd;
}

void crowd_free(struct crowd *crowd)
{
    pthread_mutex_destroy(&crowd->mutex);
    names_free(crowd->clients);
    free(crowd->connections);
    free(crowd);
}

size_t crowd_count(struct crowd *crowd)
{
    pthread_mutex_lock(&crowd->mutex);
    size_t count = crowd->count;
    pthread_mutex_unlock(&crowd->mutex);
    return count;
}

/* False if the client has gone already. */
static bool name_client(int socket, char name[NI_MAXHOST])
{
    struct sockaddr_storage address;
    struct sockaddr *peer = (struct sockaddr *)&address;
    socklen_t length = sizeof(address);

    return getpeername(socket, peer, &length) == 0 &&
           getnameinfo(peer, length, name, NI_MAXHOST, NULL, 0, NI_NUMERICHOST) == 0;
}

enum welcome crowd_join(struct crowd *crowd, int socket, uint32_t *ticket)
{
    char name[NI_MAXHOST];
    bool named = crowd->most_per_client && name_client(socket, name);

    pthread_mutex_lock(&crowd->mutex);
    enum welcome welcome = ++crowd->count > crowd->most ? CROWD_IS_FULL : CROWD_HAS_ROOM;

    *ticket = named ? names_add(crowd->clients, name, NULL) : NAME_NONE;
    if (named) {
        crowd->connections = xgrow(crowd->connections, &crowd->capacity, (size_t)*ticket + 1,
                                   sizeof(*crowd->connections));
        if (++crowd->connections[*ticket] > crowd->most_per_client)
            welcome = CROWD_KNOWS_ENOUGH;
    }
    pthread_mutex_unlock(&crowd->mutex);
    return welcome;
}

void crowd_leave(struct crowd *crowd, uint32_t ticket)
{
    pthread_mutex_lock(&crowd->mutex);
    crowd->count--;
    if (ticket != NAME_NONE && --crowd->connections[ticket] == 0)
        names_remove(crowd->clients, ticket);
    pthread_mutex_unlock(&crowd->mutex);
}
