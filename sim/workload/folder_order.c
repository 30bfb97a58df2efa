/* Sorts a workload's listed files by folder and name, and links each to its two neighbours. */
#include "sim/workload/folder_order.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/path.h"

struct folder_order {
    uint32_t (*links)[2]; /* for each file, the one before and the one after */
};

struct entry {
    const char *path;
    uint32_t folder_length, file;
};

static int compare_folders(const struct entry *a, const struct entry *b)
{
    if (a->folder_length != b->folder_length)
        return a->folder_length < b->folder_length ? -1 : 1;
    return memcmp(a->path, b->path, a->folder_length);
}

static int compare_entries(const void *left, const void *right)
{
    const struct entry *a = left, *b = right;
    int order = compare_folders(a, b);

    return order ? order : strverscmp(a->path + a->folder_length, b->path + b->folder_length);
}

/* A file may be listed twice: by simulation.contents, and by a synthetic workload. */
static size_t list_entries(const struct workload *workload, struct entry *entries)
{
    bool *listed = xcalloc(workload->summary.files, sizeof *listed);
    size_t count = 0;

    for (size_t i = 0; i < workload->count; i++) {
        uint32_t file = workload->requests[i].file;

        if (workload->requests[i].op <= OP_DELETE || listed[file])
            continue;

        const char *path = names_text(workload->names, file);

        listed[file] = true;
        entries[count++] = (struct entry){path, (uint32_t)(path_name(path) - path), file};
    }
    free(listed);
    return count;
}

struct folder_order *folder_order_new(const struct workload *workload)
{
    if (workload->count == workload->summary.requests)
        return NULL;

    struct folder_order *order = xmalloc(sizeof *order);
    struct entry *entries = xcalloc(workload->summary.files, sizeof *entries);
    size_t count = list_entries(workload, entries);

    qsort(entries, count, sizeof *entries, compare_entries);
    order->links = xreallocarray(NULL, workload->summary.files, sizeof *order->links);
    for (size_t file = 0; file < workload->summary.files; file++)
        order->links[file][false] = order->links[file][true] = NAME_NONE;
    for (size_t i = 1; i < count; i++) {
        if (compare_folders(&entries[i - 1], &entries[i]) == 0) {
            order->links[entries[i - 1].file][true] = entries[i].file;
            order->links[entries[i].file][false] = entries[i - 1].file;
        }
    }
    free(entries);
    return order;
}

void folder_order_free(struct folder_order *order)
{
    if (order)
        free(order->links);
    free(order);
}

uint32_t folder_order_neighbour(const struct folder_order *order, uint32_t file, bool forwards)
{
    return order->links[file][forwards];
}
