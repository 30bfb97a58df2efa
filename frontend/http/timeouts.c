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

struct visitor {
    struct gate *gate;
    int socket;
    uint32_t ticket;
    bool awaited, expelled;
    double since;
    size_t progress;
    TAILQ_ENTRY(visitor) link;
};

struct lingerer {
    struct gate *gate;
    struct event *readable;
    double until;
    LIST_ENTRY(lingerer) link;
};

struct gate {
    struct event_base *base;
    struct event *timer;
    double timeout;
    struct crowd *crowd;
    size_t lingering;
    TAILQ_HEAD(, visitor) awaited; /* longest first */
    LIST_HEAD(, lingerer) lingerers;
};

/* Its connection sees the end of the stream, and closes as usual. */
static void expel(struct visitor *visitor)
{
    gate_attend(visitor);
    visitor->expelled = true;
    crowd_leave(visitor->gate->crowd, visitor->ticket);
    shutdown(visitor->socket, SHUT_RDWR); /* it fails only if the client has gone anyway */
}

static void on_timer(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct gate *gate = context;
    double now = clock_steady();
    struct visitor *first;

    (void)unused_fd, (void)unused_what;
    while ((first = TAILQ_FIRST(&gate->awaited)) && first->since + gate->timeout <= now)
        expel(first);
    if (first)
        timer_arm(gate->timer, first->since + gate->timeout - now);
}

struct gate *gate_new(struct event_base *base, struct crowd *crowd)
{
    struct gate *gate = xcalloc(1, sizeof(*gate));

    gate->base = base;
    gate->crowd = crowd;
    gate->timer = must(evtimer_new(base, on_timer, gate));
    TAILQ_INIT(&gate->awaited);
    return gate;
}

static void stop_lingering(struct lingerer *lingerer)
{
    int socket = event_get_fd(lingerer->readable);

    LIST_REMOVE(lingerer, link);
    lingerer->gate->lingering--;
    event_free(lingerer->readable);
    close(socket);
    free(lingerer);
}

void gate_free(struct gate *gate)
{
    for (struct lingerer *at = LIST_FIRST(&gate->lingerers), *next; at; at = next) {
        next = LIST_NEXT(at, link);
        stop_lingering(at);
    }
    event_free(gate->timer);
    free(gate);
}

void gate_set_timeout(struct gate *gate, double seconds)
{
    gate->timeout = seconds;
}

struct visitor *gate_admit(struct gate *gate, int socket)
{
    struct visitor *visitor = xcalloc(1, sizeof(*visitor));

    visitor->gate = gate;
    visitor->socket = socket;
    gate_await(visitor);
    enum welcome welcome = crowd_join(gate->crowd, socket, &visitor->ticket);

    if (welcome == CROWD_KNOWS_ENOUGH)
        expel(visitor);
    else if (welcome == CROWD_IS_FULL)
        expel(TAILQ_FIRST(&gate->awaited)); /* the newcomer itself, if all others are at work */
    return visitor;
}

bool gate_has_admitted(const struct visitor *visitor)
{
    return !visitor->expelled;
}

void gate_leave(struct visitor *visitor)
{
    gate_attend(visitor);
    if (!visitor->expelled)
        crowd_leave(visitor->gate->crowd, visitor->ticket);
    free(visitor);
}

void gate_await(struct visitor *visitor)
{
    struct gate *gate = visitor->gate;

    gate_attend(visitor);
    if (visitor->expelled)
        return;
    visitor->awaited = true;
    visitor->since = clock_steady();
    visitor->progress = 0;
    TAILQ_INSERT_TAIL(&gate->awaited, visitor, link);
    if (!evtimer_pending(gate->timer, NULL))
        timer_arm(gate->timer, gate->timeout);
}

void gate_attend(struct visitor *visitor)
{
    if (visitor->awaited)
        TAILQ_REMOVE(&visitor->gate->awaited, visitor, link);
    visitor->awaited = false;
}

void gate_progress(struct visitor *visitor, size_t bytes)
{
    visitor->progress += bytes;
    if (visitor->progress >= FAIR_AMOUNT)
        gate_await(visitor);
}

static void on_lingering(evutil_socket_t socket, short what, void *context)
{
    struct lingerer *lingerer = context;
    char waste[65536];
    ssize_t got = what & EV_READ ? recv(socket, waste, sizeof(waste), MSG_DONTWAIT) : 0;

    if (got == 0 || (got < 0 && errno != EAGAIN) || clock_steady() > lingerer->until)
        stop_lingering(lingerer);
}

void gate_linger(struct gate *gate, int socket)
{
    if (gate->lingering == MOST_LINGERING) {
        close(socket);
        return;
    }

    struct lingerer *lingerer = xcalloc(1, sizeof(*lingerer));

    shutdown(socket, SHUT_WR);
    lingerer->gate = gate;
    lingerer->until = clock_steady() + LINGER_SECONDS;
    lingerer->readable =
        must(event_new(gate->base, socket, EV_READ | EV_PERSIST, on_lingering, lingerer));
    LIST_INSERT_HEAD(&gate->lingerers, lingerer, link);
    gate->lingering++;
    timer_arm(lingerer->readable, 1);
}
