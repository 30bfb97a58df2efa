/* The server as a whole. Its loops share the listener, and whichever is free accepts. */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/thread.h"
#include "frontend/http/state.h"

struct http *http_start(const struct http_setup *setup, struct error *error)
{
    const struct server_config *config = setup->config;

    struct http *http = xcalloc(1, sizeof(*http));

    http->setup = *setup;
    http->limiter = limiter_new(config->max_connections, config->max_connections_per_client);
    http->loop_count = config->threads ? config->threads : thread_count_cores();
    http->loops = xcalloc(http->loop_count, sizeof(*http->loops));
    http_reconfigure(http, config, setup->tls);
    for (size_t i = 0; i < http->loop_count; i++) {
        if (http_loop_start(&http->loops[i], http, error) < 0) {
            http_stop(http);
            return NULL;
        }
    }
    return http;
}

void http_reconfigure(struct http *http, const struct server_config *config, const struct tls *tls)
{
    http->idle_timeout = config->idle_timeout;
    http->tls = tls;
}

struct http_figures http_figures(struct http *http)
{
    struct http_figures figures = {.connections = limiter_count(http->limiter)};

    for (size_t i = 0; i < http->loop_count; i++) {
        for (size_t digit = 0; digit < COUNT_OF(figures.replies); digit++)
            figures.replies[digit] += http->loops[i].replies[digit];
    }
    return figures;
}

bool http_is_alive(struct http *http)
{
    bool turned = true;

    for (size_t i = 0; i < http->loop_count; i++) {
        turned &= atomic_exchange(&http->loops[i].turned, false);
        http_loop_nudge(&http->loops[i]);
    }
    return turned;
}

void http_drain(struct http *http, double seconds)
{
    double deadline = clock_steady() + seconds;

    http->draining = true;
    for (size_t i = 0; i < http->loop_count; i++)
        http_loop_nudge(&http->loops[i]);
    for (size_t i = 0; i < http->loop_count; i++) {
        while (http->loops[i].requests && clock_steady() < deadline)
            clock_sleep(0.005);
    }
}

void http_stop(struct http *http)
{
    if (!http)
        return;
    http->closing = true;
    for (size_t i = 0; i < http->loop_count; i++)
        http_loop_stop(&http->loops[i]);
    limiter_free(http->limiter);
    free(http->loops);
    free(http);
}
