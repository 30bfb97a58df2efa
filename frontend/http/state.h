/*
 * The server as its own files see it. A connection belongs to one loop. While its request's work is
 * on a pool the loop leaves it alone; so it needs no lock, and a body never gets further ahead of
 * the disk than one piece.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <sys/queue.h>

#include "common/base/mutex.h"
#include "frontend/http/conditions.h"
#include "frontend/http/parser.h"
#include "frontend/http/server.h"
#include "frontend/http/timeouts.h"
#include "frontend/http/wire.h"

struct http {
    struct http_setup setup;
    struct limiter *limiter;
    struct http_loop *loops;
    size_t loop_count;

    _Atomic(const struct tls *) tls;
    _Atomic double idle_timeout;
    atomic_bool draining, closing;
};

struct http_loop {
    struct http *http;
    struct event_base *base;
    struct event *arrivals, *respite;
    /* `nudge` is never armed as a timer: that would cancel an activation from another thread. */
    struct event *nudge;
    struct timeouts *timeouts;
    pthread_t thread;
    bool has_thread;
    LIST_HEAD(, connection) connections;

    /* Shared by the connections, so that they stay in the processor's cache. */
    char *incoming, *outgoing; /* BODY_PIECE each */
    time_t dated;
    struct header_text date;

    atomic_bool turned;
    atomic_uint_fast64_t requests, replies[6];

    unsigned away; /* connections whose work is on a pool */
    struct mutex mutex;
    struct connection *returned; /* from the pools */
};

/* One request, from its head to the last byte of its reply. All zeros between requests. */
struct exchange {
    struct request request;
    bool begun, body_ended, replying;
    bool last; /* of its connection */

    struct buffer piece; /* of the request's body */
    uint64_t received;   /* of all of it */
    double discard_until;

    size_t body_sent; /* of `request.reply.body` */
    uint64_t given;   /* of the whole body, with that piece */
    bool chunked, all_given, fetched, source_failed;
    bool lent; /* the rest is in the next two */
    int file;
    uint64_t file_at;
};

struct connection {
    struct exchange exchange;
    struct http_loop *loop;
    LIST_ENTRY(connection) link;
    struct wire wire;
    struct deadline *deadline;
    struct event *ready, *again, *stalled;

    struct parser parser;
    struct cursor input; /* in the loop's `incoming`, or between turns in `unparsed` */
    struct buffer unparsed;
    struct buffer out; /* goes before the reply's body */
    size_t out_sent;
    bool is_stalled;
    double stalled_since; /* on the steady clock */

    bool away;
    struct job job;
    request_step *work;
    struct connection *next_returned;
};

static inline struct connection *connection_of(const struct request *request)
{
    return (struct connection *)request;
}

/* What one step on a connection comes to. */
enum progress {
    GO_ON,
    WAIT, /* for the client or for a pool */
    FINISHED,
    HANG_UP,
};

/* loop.c */

/* `loop` is all zeros. Stop it even if this fails. */
int http_loop_start(struct http_loop *loop, struct http *http, struct error *error);
/* Has it take a turn. Safe from any thread. */
void http_loop_nudge(struct http_loop *loop);
/* Set `closing` first. */
void http_loop_stop(struct http_loop *loop);
/* Runs `work` on the pool. The connection advances again once that is done. */
enum progress http_loop_send_away(struct connection *connection, struct pool *pool,
                                  request_step *work);

/* connection.c */

/* Takes over the socket. */
void connection_open(struct http_loop *loop, int socket);
/* Goes as far as it can, and may close the connection. */
void connection_advance(struct connection *connection);
void connection_close(struct connection *connection, bool in_order);

/* exchange.c */

/* Takes in some of `input`. */
enum progress exchange_parse(struct connection *connection);
/* The whole request is here. Takes one step towards its reply. */
enum progress exchange_conclude(struct connection *connection);
void exchange_end(struct connection *connection);

/* reply.c */

/* Puts the status and the headers in `out`. */
void reply_begin(struct connection *connection);
/* Sends some of `out` and, once there is a reply, of its body. */
enum progress reply_send(struct connection *connection);
