/* Counts the open connections of all loops, in all and by address. Safe from any thread. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct crowd;

/* A `most_per_client` of zero is no limit. */
struct crowd *crowd_new(size_t most, size_t most_per_client);
void crowd_free(struct crowd *crowd);
size_t crowd_count(struct crowd *crowd);

enum welcome {
    CROWD_HAS_ROOM,
    CROWD_IS_FULL,      /* someone must go */
    CROWD_KNOWS_ENOUGH, /* of this client, so this connection must go */
};

/* Counts the connection in, whatever the answer. `ticket` is for leaving. */
enum welcome crowd_join(struct crowd *crowd, int socket, uint32_t *ticket);
void crowd_leave(struct crowd *crowd, uint32_t ticket);
