/* A binary min-heap whose ties leave in the order that they came. */
#include "common/base/heap.h"

#include <stdlib.h>

#include "common/base/memory.h"

static bool precedes(const struct heap_entry *entry, const struct heap_entry *other)
{
    return entry->key < other->key || (entry->key == other->key && entry->serial < other->serial);
}

static void insert(struct heap *heap, struct heap_entry entry)
{
    size_t at = heap->count++;

    for (; at && precedes(&entry, &heap->entries[(at - 1) / 2]); at = (at - 1) / 2)
        heap->entries[at] = heap->entries[(at - 1) / 2];
    heap->entries[at] = entry;
}

uint64_t heap_push(struct heap *heap, double key, uint32_t item)
{
    if (heap->count == heap->capacity)
        heap->entries =
            xgrow(heap->entries, &heap->capacity, heap->count + 1, sizeof *heap->entries);
    insert(heap, (struct heap_entry){key, ++heap->pushes, item});
    return heap->pushes;
}

struct heap_entry heap_pop(struct heap *heap)
{
    struct heap_entry *entries = heap->entries, least = entries[0], last = entries[--heap->count];
    size_t at = 0;

    for (size_t child; (child = 2 * at + 1) < heap->count; at = child) {
        child += child + 1 < heap->count && precedes(&entries[child + 1], &entries[child]);
        if (!precedes(&entries[child], &last))
            break;
        entries[at] = entries[child];
    }
    entries[at] = last;
    return least;
}

void heap_filter(struct heap *heap, bool (*keep)(const void *context, const struct heap_entry *),
                 const void *context)
{
    size_t count = heap->count;

    heap->count = 0;
    for (size_t i = 0; i < count; i++) {
        if (keep(context, &heap->entries[i]))
            insert(heap, heap->entries[i]);
    }
}

void heap_free(struct heap *heap)
{
    free(heap->entries);
}
