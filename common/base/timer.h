/* libevent timers, in seconds. */
#pragma once

#include <event2/event.h>
#include <stdlib.h>

#include "common/base/clock.h"

static inline void timer_arm(struct event *timer, double seconds)
{
    struct timespec span = clock_from_nanos((int64_t)(seconds * 1e9));
    struct timeval timeout = {span.tv_sec, span.tv_nsec / 1000};

    if (event_add(timer, &timeout) < 0)
        abort(); /* only when out of memory */
}
