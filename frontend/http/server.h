/* The HTTP server: HTTP/1.1 on libevent loops, each in a thread of its own. */
#pragma once

#include "common/config/server.h"
#include "frontend/http/request.h"
#include "frontend/http/tls.h"

struct http_setup {
    int listener; /* stays the caller's */
    const struct server_config *config;
    const struct tls *tls; /* NULL for plain HTTP */
    void (*handle)(void *context, struct request *request);
    void *context;
};

struct http_figures {
    uint64_t connections;
    uint64_t replies[6]; /* by the status's first digit */
};

struct http;

struct http *http_start(const struct http_setup *setup, struct error *error);
/* New connections get the new timeout and certificate, which must outlive the server. */
void http_reconfigure(struct http *http, const struct server_config *config, const struct tls *tls);
struct http_figures http_figures(struct http *http);
/* False if a loop has not turned since the last call. */
bool http_is_alive(struct http *http);
/* Takes no more connections, and waits up to `seconds` for requests under way. */
void http_drain(struct http *http, double seconds);
/* Waits for work on the pools, closes every connection and frees the server. */
void http_stop(struct http *http);
