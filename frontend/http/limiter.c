#include "frontend/http/limiter.h"

#include <netdb.h>
#include <pthread.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/names.h"

struct limiter {
    size_t most, most_per_client;
    struct mutex mutex;
    size_t count;
    struct names *clients;
    uint32_t *connections; /* of each client */
    size_t capacity;
};

struct limiter *limiter_new(size_t most, size_t most_per_client)
{
    struct limiter *limiter = xcalloc(1, sizeof(*limiter));

    limiter->most = most;
    limiter->most_per_client = most_per_client;
    limiter->clients = names_new();
    mutex_init(&limiter->mutex, LOCK_LEAF);
    return limiter;
}

void limiter_free(struct limiter *limiter)
{
    mutex_destroy(&limiter->mutex);
    names_free(limiter->clients);
    free(limiter->connections);
    free(limiter);
}

size_t limiter_count(struct limiter *limiter)
{
    mutex_lock(&limiter->mutex);
    size_t count = limiter->count;
    mutex_unlock(&limiter->mutex);
    return count;
}

bool limiter_has_plenty(struct limiter *limiter)
{
    return limiter_count(limiter) <= limiter->most / 2;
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

enum admission limiter_add(struct limiter *limiter, int socket, uint32_t *client)
{
    char name[NI_MAXHOST];
    bool named = limiter->most_per_client && name_client(socket, name);

    mutex_lock(&limiter->mutex);
    enum admission admission = ++limiter->count > limiter->most ? OVER_TOTAL_LIMIT : ADMITTED;

    *client = named ? names_add(limiter->clients, name, NULL) : NAME_NONE;
    if (named) {
        limiter->connections = xgrow(limiter->connections, &limiter->capacity, (size_t)*client + 1,
                                     sizeof(*limiter->connections));
        if (++limiter->connections[*client] > limiter->most_per_client)
            admission = OVER_CLIENT_LIMIT;
    }
    mutex_unlock(&limiter->mutex);
    return admission;
}

void limiter_remove(struct limiter *limiter, uint32_t client)
{
    mutex_lock(&limiter->mutex);
    limiter->count--;
    if (client != NAME_NONE && --limiter->connections[client] == 0)
        names_remove(limiter->clients, client);
    mutex_unlock(&limiter->mutex);
}
