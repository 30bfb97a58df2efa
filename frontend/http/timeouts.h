/*
 * Keeps slow clients from using up the server. A connection must finish its headers, or bring a
 * fair amount of body, within the idle timeout, however it trickles. When the server is full, the
 * connection that has kept this loop waiting longest makes way for the new one. For the loop's
 * thread only.
 */
#pragma once

#include <event2/event.h>

#include "frontend/http/limiter.h"

struct gate;
struct visitor;

struct gate *gate_new(struct event_base *base, struct crowd *crowd);
void gate_free(struct gate *gate);
void gate_set_timeout(struct gate *gate, double seconds);

/* A new connection, which starts out awaited. */
struct visitor *gate_admit(struct gate *gate, int socket);
/* False if it was turned away, or has since been told to go. */
bool gate_has_admitted(const struct visitor *visitor);
void gate_leave(struct visitor *visitor);
/* The server now waits for the client, and the clock starts. */
void gate_await(struct visitor *visitor);
/* The client now waits for the server, and the clock stops. */
void gate_attend(struct visitor *visitor);
void gate_progress(struct visitor *visitor, size_t bytes);

/*
 * Closing a socket with unread data resets it, and the client may then lose the reply that says
 * why. This keeps reading, briefly, from the socket, which it takes over.
 */
void gate_linger(struct gate *gate, int socket);
