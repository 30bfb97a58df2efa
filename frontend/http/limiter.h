/*
 * The connection limiter: it counts the open connections of all loops, in all and by address. Safe
 * from any thread.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct limiter;

/* A `most_per_client` of zero is no limit. */
struct limiter *limiter_new(size_t most, size_t most_per_client);
void limiter_free(struct limiter *limiter);
size_t limiter_count(struct limiter *limiter);
/* True while at most half of the connections are in use. */
bool limiter_has_plenty(struct limiter *limiter);

enum admission {
    ADMITTED,
    OVER_TOTAL_LIMIT,  /* some connection must be closed */
    OVER_CLIENT_LIMIT, /* this connection must be closed */
};

/* Counts the connection in, whatever the answer. `client` is for limiter_remove(). */
enum admission limiter_add(struct limiter *limiter, int socket, uint32_t *client);
void limiter_remove(struct limiter *limiter, uint32_t client);
