/* Arrays that have an element for each of millions of files. free() frees them. */
#pragma once

#include <stddef.h>

#include "common/base/memory.h"

/* Like xgrow(), but new elements are not set, so that spare room takes no memory. */
static inline void *array_grow(void *array, size_t *capacity, size_t needed, size_t size)
{
    if (array && needed <= *capacity)
        return array;
    *capacity = MAX_OF(needed, *capacity + *capacity / 2 + 16);
    return xreallocarray(array, *capacity, size);
}

/* GCC takes a function that only prefetches for one with no effect, and drops calls to it. */
static inline void prefetch(const void *address)
{
    __builtin_prefetch(address);
    __asm__ volatile("");
}

/* For at most a cache line's worth, which may still lie across two. */
static inline void prefetch_bytes(const void *start, size_t bytes)
{
    prefetch(start);
    prefetch((const char *)start + bytes - 1);
}

/*
 * Asks for huge pages under a large array from malloc() that will be filled and then read at
 * random. Without them, nearly every access also misses the TLB. Call it before filling.
 */
void array_use_huge_pages(void *array);
