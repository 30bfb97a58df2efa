/*
 * Four floats at a time, in the compiler's portable vectors. A function with a namesake in
 * quick_math.h gives the same result in every lane.
 */
#pragma once

#include <stdint.h>
#include <string.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

typedef float quad __attribute__((vector_size(16)));
typedef int32_t int_quad __attribute__((vector_size(16)));
typedef uint32_t bits_quad __attribute__((vector_size(16)));

static inline quad quad_of(float x)
{
    return (quad){x, x, x, x};
}

static inline quad quad_load(const void *floats)
{
    quad x;

    memcpy(&x, floats, sizeof(x));
    return x;
}

static inline void quad_store(void *floats, quad x)
{
    memcpy(floats, &x, sizeof(x));
}

static inline quad quad_from_ints(int_quad x)
{
    return __builtin_convertvector(x, quad);
}

/* Towards zero. */
static inline int_quad quad_to_ints(quad x)
{
    return __builtin_convertvector(x, int_quad);
}

/* `condition` is the result of a comparison. */
static inline quad quad_choose(int_quad condition, quad yes, quad no)
{
    return (quad)((condition & (int_quad)yes) | (~condition & (int_quad)no));
}

static inline quad quad_clamp(quad x, quad least, quad most)
{
#ifdef __SSE__
    return _mm_min_ps(_mm_max_ps(x, least), most);
#else
    x = quad_choose(x > least, x, least);
    return quad_choose(x < most, x, most);
#endif
}

static inline quad quad_log2(quad x)
{
    quad rest = quad_from_ints((int_quad)x & 0x7fffff) * 0x1p-23F;

    return quad_from_ints((int_quad)((bits_quad)x >> 23) - 127) + rest +
           0.3466F * rest * (1 - rest);
}

static inline quad quad_exp2(quad x)
{
    x = quad_clamp(x, quad_of(-60), quad_of(60));

    int_quad whole = quad_to_ints(x + 64) - 64;
    quad rest = x - quad_from_ints(whole), power = (quad)((whole + 127) << 23);

    return power * (1 + rest - 0.34F * rest * (1 - rest));
}

/* 1 / sqrt(x) to within 7%, for x above zero: a float's bits are nearly its logarithm. */
static inline quad quad_inverse_root(quad x)
{
    uint32_t one = 127U << 23;

    return (quad)(one + one / 2 - (1U << 19) - (bits_quad)x / 2);
}
