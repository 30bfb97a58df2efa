/* A client's socket, with or without TLS. Nothing here blocks. SIGPIPE must be ignored. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/uio.h>

#include "frontend/http/tls.h"

/* What the two transfers return in place of a length. */
#define WIRE_WAIT 0
#define WIRE_ENDED (-1)

struct wire {
    int socket;
    SSL *session; /* NULL without TLS */
    /* Events are edge-triggered, so what is known of the socket is kept. */
    bool readable, closing;
};

/* `tls` may be NULL, and must outlive the wire. If this fails, still close the wire. */
bool wire_open(struct wire *wire, int socket, const struct tls *tls);
/* Gives back the socket, still open. `in_order` tells a TLS client that nothing was cut off. */
int wire_close(struct wire *wire, bool in_order);
/* Takes note of what libevent has seen on the socket. */
void wire_notice(struct wire *wire, short what);

ssize_t wire_receive(struct wire *wire, void *data, size_t room);
/* The parts are not both empty. After WIRE_WAIT the next call must start with the same bytes. */
ssize_t wire_send(struct wire *wire, struct iovec parts[2]);
/* Only without TLS. `before`, which may be empty, goes first, and is counted in the result. */
ssize_t wire_send_file(struct wire *wire, struct iovec before, int file, uint64_t offset,
                       size_t length);
