/* A min-heap of small entries. Equal keys leave in the order they came, which keeps runs alike. */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct heap_entry {
    double key;
    uint64_t serial;
    uint32_t item;
};

/* All zeros is empty. */
struct heap {
    struct heap_entry *entries;
    size_t count, capacity;
    uint64_t pushes;
};

/* Returns the entry's serial, which is never 0. */
uint64_t heap_push(struct heap *heap, double key, uint32_t item);
/* The heap must not be empty. */
struct heap_entry heap_pop(struct heap *heap);
/* Drops the entries that `keep` does not want. */
void heap_filter(struct heap *heap, bool (*keep)(const void *context, const struct heap_entry *),
                 const void *context);
void heap_free(struct heap *heap);

static inline double heap_least(const struct heap *heap)
{
    return heap->count ? heap->entries[0].key : INFINITY;
}
