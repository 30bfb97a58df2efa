/* One client's connection: it reads a request, has it answered, sends the reply, and repeats. */
#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/timer.h"
#include "frontend/http/state.h"

/* Then the other connections have their turn. */
#define STEPS_A_TURN 32
/* Bounds what is held of requests that were sent ahead. */
#define HEAD_PIECE (16 << 10)
#define LARGEST_IDLE_BUFFER 4096
#define LONGEST_PAUSE_SECONDS (12 * 3600.0)

static enum progress receive(struct connection *connection)
{
    const struct exchange *exchange = &connection->exchange;
    char *incoming = connection->loop->incoming;

    if (!connection->input.left) {
        size_t room = exchange->begun ? BODY_PIECE - exchange->piece.length : 0;
        ssize_t got = wire_receive(&connection->wire, incoming, MAX_OF(room, HEAD_PIECE));

        if (got <= 0)
            return got == WIRE_ENDED ? HANG_UP : connection->wire.readable ? GO_ON : WAIT;
        buffer_free(&connection->unparsed);
        connection->input = (struct cursor){(const unsigned char *)incoming, (size_t)got, false};
    }
    return exchange_parse(connection);
}

static enum progress step(struct connection *connection)
{
    struct exchange *exchange = &connection->exchange;

    if (exchange->request.reply.status && !exchange->replying)
        reply_begin(connection);
    if (connection->out.length || exchange->replying)
        return reply_send(connection);
    return exchange->body_ended ? exchange_conclude(connection) : receive(connection);
}

static void await_next_request(struct connection *connection)
{
    exchange_end(connection);
    if (connection->parser.head.capacity > LARGEST_IDLE_BUFFER)
        buffer_free(&connection->parser.head);
    if (connection->out.capacity > LARGEST_IDLE_BUFFER)
        buffer_free(&connection->out);
    deadline_start(connection->deadline);
}

/* The loop's buffer is about to serve another connection. */
static void keep_input(struct connection *connection)
{
    if (!connection->input.left || connection->unparsed.data)
        return;
    buffer_add(&connection->unparsed, connection->input.at, connection->input.left);
    connection->input = cursor_over(&connection->unparsed);
}

void connection_advance(struct connection *connection)
{
    enum progress progress = GO_ON;

    for (int steps = 0; progress == GO_ON && steps < STEPS_A_TURN; steps++) {
        progress = step(connection);
        if (progress == FINISHED && !connection->exchange.last) {
            await_next_request(connection);
            progress = GO_ON;
        }
    }
    if (progress == FINISHED || progress == HANG_UP) {
        connection_close(connection, progress == FINISHED);
        return;
    }
    keep_input(connection);
    if (progress == GO_ON)
        timer_arm(connection->again, 0);
}

static void on_ready(evutil_socket_t unused_fd, short what, void *context)
{
    struct connection *connection = context;

    (void)unused_fd;
    wire_notice(&connection->wire, what);
    if (!connection->away)
        connection_advance(connection);
}

/* It is armed only while the reply waits for the client, as it does for a paused player. */
static void on_stalled(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct connection *connection = context;
    struct http *http = connection->loop->http;

    (void)unused_fd, (void)unused_what;
    if (limiter_has_plenty(http->limiter) &&
        clock_steady() - connection->stalled_since < LONGEST_PAUSE_SECONDS)
        timer_arm(connection->stalled, http->idle_timeout);
    else
        connection_close(connection, false);
}

void connection_open(struct http_loop *loop, int socket)
{
    struct connection *connection = xcalloc(1, sizeof(*connection));
    short events = EV_READ | EV_WRITE | EV_CLOSED | EV_ET | EV_PERSIST;

    connection->loop = loop;
    LIST_INSERT_HEAD(&loop->connections, connection, link);
    parser_init(&connection->parser);
    connection->ready = must(event_new(loop->base, socket, events, on_ready, connection));
    connection->again = must(evtimer_new(loop->base, on_ready, connection));
    connection->stalled = must(evtimer_new(loop->base, on_stalled, connection));
    timeouts_set(loop->timeouts, loop->http->idle_timeout);
    connection->deadline = timeouts_add(loop->timeouts, socket);
    if (!wire_open(&connection->wire, socket, loop->http->tls) ||
        !deadline_is_live(connection->deadline) || event_add(connection->ready, NULL) < 0)
        connection_close(connection, false);
}

void connection_close(struct connection *connection, bool in_order)
{
    bool more_may_come =
        !connection->exchange.body_ended || connection->parser.keep_alive || connection->input.left;

    event_free(connection->ready);
    event_free(connection->again);
    event_free(connection->stalled);
    deadline_free(connection->deadline);

    int socket = wire_close(&connection->wire, in_order);

    if (in_order && more_may_come)
        timeouts_linger(connection->loop->timeouts, socket);
    else
        close(socket);
    exchange_end(connection);
    parser_free(&connection->parser);
    buffer_free(&connection->unparsed);
    buffer_free(&connection->out);
    LIST_REMOVE(connection, link);
    free(connection);
}
