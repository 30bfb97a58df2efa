/*
 * Logarithms and powers to within 1%, for fuzzy inputs. A decision needs dozens, and the C
 * library's would take most of its time. Both are continuous and rising, and exact at powers of 2.
 */
#pragma once

#include <stdint.h>
#include <string.h>

/* Not-a-number gives `least`. */
static inline float quick_clamp(float x, float least, float most)
{
    x = x > least ? x : least;
    return x < most ? x : most;
}

/* For x above zero. The exponent is the whole part, and a parabola through the mantissa the rest.
 */
static inline float quick_log2(float x)
{
    uint32_t bits = 0;

    memcpy(&bits, &x, sizeof(bits));

    float rest = (float)(int32_t)(bits & 0x7fffff) * 0x1p-23F;

    return (float)((int32_t)(bits >> 23) - 127) + rest + 0.3466F * rest * (1 - rest);
}

/* Levels off beyond 2^-60 and 2^60. */
static inline float quick_exp2(float x)
{
    x = quick_clamp(x, -60, 60);

    int32_t whole = (int32_t)(x + 64) - 64;
    uint32_t bits = (uint32_t)(whole + 127) << 23;
    float rest = x - (float)whole, power = 0;

    memcpy(&power, &bits, sizeof(power));
    return power * (1 + rest - 0.34F * rest * (1 - rest));
}
