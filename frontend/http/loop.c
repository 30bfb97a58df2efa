/* One thread of the server: it accepts connections, and takes their work back from the pools. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/thread.h"
#include "common/base/timer.h"
#include "daemon/volumes/store.h"
#include "frontend/http/state.h"

/* Shared among the loops, so that none takes all of a burst. */
#define ACCEPTS_A_TURN 16
#define CALLBACKS_A_TURN 256
/* A reply waits this long for the mount to show what the request has changed. */
#define MOUNT_PATIENCE 2.0
#define RESPITE_SECONDS 0.1

static void on_arrivals(evutil_socket_t listener, short unused_what, void *context)
{
    struct http_loop *loop = context;

    (void)unused_what;
    for (size_t i = 0; i < ACCEPTS_A_TURN; i += loop->http->loop_count) {
        int socket = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (socket >= 0) {
            connection_open(loop, socket);
            continue;
        }
        if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
            log_debug("cannot take a connection for now: %s", strerror(errno));
            event_del(loop->arrivals);
            timer_arm(loop->respite, RESPITE_SECONDS);
        }
        return;
    }
}

static void on_respite(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct http_loop *loop = context;

    (void)unused_fd, (void)unused_what;
    if (!loop->http->draining && event_add(loop->arrivals, NULL) < 0)
        timer_arm(loop->respite, RESPITE_SECONDS);
}

static void work_and_return(struct job *job)
{
    struct connection *connection = OWNER_OF(job, struct connection, job);
    struct http_loop *loop = connection->loop;

    store_defer_notices();
    connection->work(&connection->exchange.request);
    store_await_notices(MOUNT_PATIENCE);
    mutex_lock(&loop->mutex);
    if (!loop->returned)
        http_loop_nudge(loop);
    connection->next_returned = loop->returned;
    loop->returned = connection;
    mutex_unlock(&loop->mutex);
}

enum progress http_loop_send_away(struct connection *connection, struct pool *pool,
                                  request_step *work)
{
    if (connection->loop->http->closing)
        return HANG_UP;
    connection->away = true;
    connection->work = work;
    connection->job.run = work_and_return;
    connection->loop->away++;
    deadline_stop(connection->deadline);
    pool_submit(pool, &connection->job);
    return WAIT;
}

static void take_back(struct http_loop *loop)
{
    struct connection *oldest = NULL, *next;

    mutex_lock(&loop->mutex);
    for (struct connection *at = loop->returned; at; oldest = at, at = next) {
        next = at->next_returned;
        at->next_returned = oldest;
    }
    loop->returned = NULL;
    mutex_unlock(&loop->mutex);

    for (struct connection *at = oldest; at; at = next) {
        next = at->next_returned;
        at->away = false;
        loop->away--;
        if (!at->exchange.body_ended && !at->exchange.replying)
            deadline_start(at->deadline);
        connection_advance(at);
    }
}

static void on_nudge(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct http_loop *loop = context;

    (void)unused_fd, (void)unused_what;
    loop->turned = true;
    if (loop->http->draining)
        event_del(loop->arrivals);
    take_back(loop);
    if (loop->http->closing && !loop->away)
        event_base_loopbreak(loop->base);
}

static void *run(void *argument)
{
    struct http_loop *loop = argument;

    if (event_base_loop(loop->base, EVLOOP_NO_EXIT_ON_EMPTY) < 0)
        log_error("the HTTP server's loop failed");
    return NULL;
}

static struct event_base *new_base(void)
{
    struct event_config *config = must(event_config_new());

    /* The environment could choose a method that has no edge-triggered events. */
    event_config_set_flag(config, EVENT_BASE_FLAG_IGNORE_ENV);
    /* Or else work that keeps coming back from the pools could keep the sockets waiting. */
    event_config_set_max_dispatch_interval(config, NULL, CALLBACKS_A_TURN, 0);

    struct event_base *base = event_base_new_with_config(config);

    event_config_free(config);
    return base;
}

int http_loop_start(struct http_loop *loop, struct http *http, struct error *error)
{
    loop->http = http;
    loop->base = new_base();
    if (!loop->base)
        return error_errno(error, "cannot make an event loop");
    loop->nudge = must(evtimer_new(loop->base, on_nudge, loop));
    loop->respite = must(evtimer_new(loop->base, on_respite, loop));
    loop->arrivals =
        must(event_new(loop->base, http->setup.listener, EV_READ | EV_PERSIST, on_arrivals, loop));
    loop->timeouts = timeouts_new(loop->base, http->limiter);
    loop->incoming = xmalloc_pages(BODY_PIECE);
    loop->outgoing = xmalloc_pages(BODY_PIECE);
    loop->turned = true;
    mutex_init(&loop->mutex, LOCK_LEAF);
    if (event_add(loop->arrivals, NULL) < 0)
        return error_set(error, ERROR_IO, "cannot watch the HTTP server's socket");
    loop->has_thread = thread_start(&loop->thread, "http", run, loop, error) == 0;
    return loop->has_thread ? 0 : -1;
}

void http_loop_nudge(struct http_loop *loop)
{
    event_active(loop->nudge, EV_TIMEOUT, 0);
}

void http_loop_stop(struct http_loop *loop)
{
    if (!loop->base)
        return;
    http_loop_nudge(loop);
    if (loop->has_thread)
        pthread_join(loop->thread, NULL);
    while (!LIST_EMPTY(&loop->connections))
        connection_close(LIST_FIRST(&loop->connections), false);
    timeouts_free(loop->timeouts);
    event_free(loop->arrivals);
    event_free(loop->respite);
    event_free(loop->nudge);
    event_base_free(loop->base);
    mutex_destroy(&loop->mutex);
    free(loop->incoming);
    free(loop->outgoing);
}
