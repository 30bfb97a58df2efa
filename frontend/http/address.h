/* The address that the server listens on. */
#pragma once

#include <stdbool.h>
#include <sys/socket.h>

#include "common/base/error.h"

struct address {
    struct sockaddr_storage socket;
    socklen_t length;
    char text[80]; /* "127.0.0.1:7070" or "[::1]:7070" */
};

/* "HOST:PORT", where HOST is a numeric address, "localhost", or nothing for every address. */
int address_parse(const char *text, struct address *address, struct error *error);
/* Returns a listening socket. If the port was 0, `address` now has the one that was chosen. */
int address_listen(struct address *address, struct error *error);
/* For "HOST" or "HOST:PORT", as in a Host header. */
bool host_is_loopback(const char *authority);
