/* The two clocks. */
#pragma once

#include <stdint.h>
#include <time.h>

#define NANOS_PER_SECOND INT64_C(1000000000)

static inline int64_t clock_to_nanos(struct timespec time)
{
    return (int64_t)time.tv_sec * NANOS_PER_SECOND + time.tv_nsec;
}

static inline struct timespec clock_from_nanos(int64_t nanos)
{
    int64_t rest = (nanos % NANOS_PER_SECOND + NANOS_PER_SECOND) % NANOS_PER_SECOND;

    return (struct timespec){.tv_sec = (nanos - rest) / NANOS_PER_SECOND, .tv_nsec = rest};
}

/* Nanoseconds since 1970. May jump. */
static inline int64_t clock_wall_nanos(void)
{
    struct timespec now = {0};

    clock_gettime(CLOCK_REALTIME, &now);
    return clock_to_nanos(now);
}

static inline double clock_wall(void)
{
    return (double)clock_wall_nanos() / 1e9;
}

/* Seconds since some fixed moment. Never jumps. */
static inline double clock_steady(void)
{
    struct timespec now = {0};

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)clock_to_nanos(now) / 1e9;
}

static inline void clock_sleep(double seconds)
{
    struct timespec span = clock_from_nanos((int64_t)(seconds * 1e9));

    nanosleep(&span, NULL);
}
