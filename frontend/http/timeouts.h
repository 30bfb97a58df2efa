/*
 * Read timeouts, which keep slow clients from using up the server. A connection must finish its
 * headers, or bring a fair amount of body, within the idle timeout, however it trickles. When the
 * server is full, the connection that has kept this loop waiting longest makes way for the new one.
 * For the loop's thread only.
 */
#pragma once

#include <event2/event.h>

#include "frontend/http/limiter.h"

struct timeouts;
struct deadline;

struct timeouts *timeouts_new(struct event_base *base, struct limiter *limiter);
void timeouts_free(struct timeouts *timeouts);
void timeouts_set(struct timeouts *timeouts, double seconds);

/* Counts a new connection in, and starts its deadline. */
struct deadline *timeouts_add(struct timeouts *timeouts, int socket);
/* False if the connection was refused, or has since been evicted. */
bool deadline_is_live(const struct deadline *deadline);
void deadline_free(struct deadline *deadline);
/* The server now waits for the client, and the clock starts. */
void deadline_start(struct deadline *deadline);
/* The client now waits for the server, and the clock stops. */
void deadline_stop(struct deadline *deadline);
void deadline_progress(struct deadline *deadline, size_t bytes);

/*
 * Closing a socket with unread data resets it, and the client may then lose the reply that says
 * why. This keeps reading, briefly, from the socket, which it takes over.
 */
void timeouts_linger(struct timeouts *timeouts, int socket);
