/* The two clocks. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <time.h>

#define NANOS_PER_SECOND INT64_C(1000000000)

/* A time outside the years 1678 to 2262 does not fit, and is clamped. */
static inline int64_t clock_to_nanos(struct timespec time)
{
    int64_t nanos;

    if (__builtin_mul_overflow(time.tv_sec, NANOS_PER_SECOND, &nanos) ||
        __builtin_add_overflow(nanos, time.tv_nsec, &nanos))
        return time.tv_sec < 0 ? -INT64_MAX : INT64_MAX;
    return nanos;
}

static inline bool clock_is_clamped(int64_t nanos)
{
    return nanos == INT64_MAX || nanos <= -INT64_MAX;
}

static inline struct timespec clock_from_nanos(int64_t nanos)
{
    int64_t seconds = nanos / NANOS_PER_SECOND, rest = nanos % NANOS_PER_SECOND;

    return (struct timespec){.tv_sec = seconds - (rest < 0),
                             .tv_nsec = rest < 0 ? rest + NANOS_PER_SECOND : rest};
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
