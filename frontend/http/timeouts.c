#include "frontend/http/timeouts.h"

#include <errno.h>
#include <sys/queue.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/timer.h"

#define FAIR_AMOUNT 1024
#define LINGER_SECONDS 10.0
#define MOST_LINGERING 256

struct deadline {
    struct timeouts *timeouts;
    int socket;
    uint32_t client;
    bool running, evicted;
    double since;
    size_t progress;
    TAILQ_ENTRY(deadline) link;
};

struct lingerer {
    struct timeouts *timeouts;
    struct event *readable;
    double until;
    LIST_ENTRY(lingerer) link;
};

struct timeouts {
    struct event_base *base;
    struct event *timer;
    double timeout;
    struct limiter *limiter;
    size_t lingering;
    TAILQ_HEAD(, deadline) running; /* longest first */
    LIST_HEAD(, lingerer) lingerers;
};

/* Its connection sees the end of the stream, and closes as usual. */
static void evict(struct deadline *deadline)
{
    deadline_stop(deadline);
    deadline->evicted = true;
    limiter_remove(deadline->timeouts->limiter, deadline->client);
    shutdown(deadline->socket, SHUT_RDWR); /* it fails only if the client has gone anyway */
}

static void on_timer(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct timeouts *timeouts = context;
    double now = clock_steady();
    struct deadline *first;

    (void)unused_fd, (void)unused_what;
    while ((first = TAILQ_FIRST(&timeouts->running)) && first->since + timeouts->timeout <= now)
        evict(first);
    if (first)
        timer_arm(timeouts->timer, first->since + timeouts->timeout - now);
}

struct timeouts *timeouts_new(struct event_base *base, struct limiter *limiter)
{
    struct timeouts *timeouts = xcalloc(1, sizeof(*timeouts));

    timeouts->base = base;
    timeouts->limiter = limiter;
    timeouts->timer = must(evtimer_new(base, on_timer, timeouts));
    TAILQ_INIT(&timeouts->running);
    return timeouts;
}

static void stop_lingering(struct lingerer *lingerer)
{
    int socket = event_get_fd(lingerer->readable);

    LIST_REMOVE(lingerer, link);
    lingerer->timeouts->lingering--;
    event_free(lingerer->readable);
    close(socket);
    free(lingerer);
}

void timeouts_free(struct timeouts *timeouts)
{
    for (struct lingerer *at = LIST_FIRST(&timeouts->lingerers), *next; at; at = next) {
        next = LIST_NEXT(at, link);
        stop_lingering(at);
    }
    event_free(timeouts->timer);
    free(timeouts);
}

void timeouts_set(struct timeouts *timeouts, double seconds)
{
    timeouts->timeout = seconds;
}

struct deadline *timeouts_add(struct timeouts *timeouts, int socket)
{
    struct deadline *deadline = xcalloc(1, sizeof(*deadline));

    deadline->timeouts = timeouts;
    deadline->socket = socket;
    deadline_start(deadline);
    enum admission admission = limiter_add(timeouts->limiter, socket, &deadline->client);

    if (admission == OVER_CLIENT_LIMIT)
        evict(deadline);
    else if (admission == OVER_TOTAL_LIMIT)
        evict(TAILQ_FIRST(&timeouts->running)); /* the newcomer itself, if all others are at work */
    return deadline;
}

bool deadline_is_live(const struct deadline *deadline)
{
    return !deadline->evicted;
}

void deadline_free(struct deadline *deadline)
{
    deadline_stop(deadline);
    if (!deadline->evicted)
        limiter_remove(deadline->timeouts->limiter, deadline->client);
    free(deadline);
}

void deadline_start(struct deadline *deadline)
{
    struct timeouts *timeouts = deadline->timeouts;

    deadline_stop(deadline);
    if (deadline->evicted)
        return;
    deadline->running = true;
    deadline->since = clock_steady();
    deadline->progress = 0;
    TAILQ_INSERT_TAIL(&timeouts->running, deadline, link);
    if (!evtimer_pending(timeouts->timer, NULL))
        timer_arm(timeouts->timer, timeouts->timeout);
}

void deadline_stop(struct deadline *deadline)
{
    if (deadline->running)
        TAILQ_REMOVE(&deadline->timeouts->running, deadline, link);
    deadline->running = false;
}

void deadline_progress(struct deadline *deadline, size_t bytes)
{
    deadline->progress += bytes;
    if (deadline->progress >= FAIR_AMOUNT)
        deadline_start(deadline);
}

static void on_lingering(evutil_socket_t socket, short what, void *context)
{
    struct lingerer *lingerer = context;
    char waste[65536];
    ssize_t got = what & EV_READ ? recv(socket, waste, sizeof(waste), MSG_DONTWAIT) : 0;

    if (got == 0 || (got < 0 && errno != EAGAIN) || clock_steady() > lingerer->until)
        stop_lingering(lingerer);
}

void timeouts_linger(struct timeouts *timeouts, int socket)
{
    if (timeouts->lingering == MOST_LINGERING) {
        close(socket);
        return;
    }

    struct lingerer *lingerer = xcalloc(1, sizeof(*lingerer));

    shutdown(socket, SHUT_WR);
    lingerer->timeouts = timeouts;
    lingerer->until = clock_steady() + LINGER_SECONDS;
    lingerer->readable =
        must(event_new(timeouts->base, socket, EV_READ | EV_PERSIST, on_lingering, lingerer));
    LIST_INSERT_HEAD(&timeouts->lingerers, lingerer, link);
    timeouts->lingering++;
    timer_arm(lingerer->readable, 1);
}
