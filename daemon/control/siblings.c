/* A small cache of sorted folders. */
#include "daemon/control/siblings.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

#define SLOTS 1024
#define MOST_SORTED_FILES 500000
/* Sorting takes at most this part of the time, once it has used up a burst of this many seconds. */
#define SORTING_SHARE 0.05
#define SORTING_BURST 0.1
/* Deleted files are passed over, up to this many in a row. */
#define LONGEST_GAP 16

struct rank {
    uint32_t file, place;
};

struct sorted {
    uint32_t folder, count;
    bool outdated;
    uint32_t *files;    /* by name */
    struct rank *ranks; /* by id */
};

struct position {
    const struct sorted *sorted; /* or NULL */
    uint32_t place;
};

struct siblings {
    struct index *index;
    const struct placement *placement;
    /* The agents walk from a file in both directions, which then needs no look-up but the first. */
    struct position origin, latest;
    struct sorted slots[SLOTS];
    size_t files;
    double paid_at; /* when the sorting so far is within its share, on the steady clock */
};

struct listing {
    struct buffer names;
    struct entry {
        size_t name;
        uint32_t file;
    } * entries;
    size_t count, capacity;
};

struct siblings *siblings_new(struct index *index, const struct placement *placement)
{
    struct siblings *order = xcalloc(1, sizeof(*order));

    order->index = index;
    order->placement = placement;
    return order;
}

static void forget_positions(struct siblings *order)
{
    order->origin = order->latest = (struct position){0};
}

static void clear(struct siblings *order, struct sorted *sorted)
{
    forget_positions(order);
    order->files -= sorted->count;
    free(sorted->files);
    free(sorted->ranks);
    *sorted = (struct sorted){0};
}

static void clear_all(struct siblings *order)
{
    for (size_t i = 0; i < SLOTS; i++)
        clear(order, &order->slots[i]);
}

void siblings_free(struct siblings *order)
{
    if (order)
        clear_all(order);
    free(order);
}

void siblings_outdate(struct siblings *order, uint32_t file)
{
    uint32_t folder = order->files ? index_parent(order->index, file) : NO_INODE;

    forget_positions(order);
    if (order->slots[folder % SLOTS].folder == folder)
        order->slots[folder % SLOTS].outdated = true;
}

static bool list_file(void *context, const char *name, const struct inode *inode)
{
    struct listing *listing = context;

    if (S_ISREG(inode->mode)) {
        listing->entries = xgrow(listing->entries, &listing->capacity, listing->count + 1,
                                 sizeof(*listing->entries));
        listing->entries[listing->count++] = (struct entry){listing->names.length, inode->id};
        buffer_add(&listing->names, name, strlen(name) + 1);
    }
    return listing->count < MOST_SORTED_FILES;
}

static int by_name(const void *a, const void *b, void *names)
{
    return strverscmp((char *)names + ((const struct entry *)a)->name,
                      (char *)names + ((const struct entry *)b)->name);
}

static int by_file(const void *a, const void *b)
{
    uint32_t left = ((const struct rank *)a)->file, right = ((const struct rank *)b)->file;

    return (left > right) - (left < right);
}

static void sort_folder(struct siblings *order, uint32_t folder, struct sorted *sorted)
{
    struct listing listing = {0};

    index_each_child(order->index, folder, list_file, &listing);
    clear(order, sorted);
    if (!listing.count)
        return;
    if (order->files + listing.count > MOST_SORTED_FILES)
        clear_all(order);
    qsort_r(listing.entries, listing.count, sizeof(*listing.entries), by_name, listing.names.data);
    *sorted = (struct sorted){folder, (uint32_t)listing.count, false,
                              xcalloc(listing.count, sizeof(*sorted->files)),
                              xcalloc(listing.count, sizeof(*sorted->ranks))};
    for (uint32_t place = 0; place < sorted->count; place++) {
        sorted->files[place] = listing.entries[place].file;
        sorted->ranks[place] = (struct rank){sorted->files[place], place};
    }
    qsort(sorted->ranks, sorted->count, sizeof(*sorted->ranks), by_file);
    order->files += sorted->count;
    free(listing.entries);
    buffer_free(&listing.names);
}

/* An outdated order serves while there is no time to sort again. */
static const struct sorted *sorted_folder(struct siblings *order, uint32_t folder)
{
    struct sorted *sorted = &order->slots[folder % SLOTS];

    if (!sorted->count || sorted->folder != folder || sorted->outdated) {
        double began = clock_steady();

        if (order->paid_at - began < SORTING_BURST / SORTING_SHARE) {
            sort_folder(order, folder, sorted);
            order->paid_at =
                MAX_OF(order->paid_at, began) + (clock_steady() - began) / SORTING_SHARE;
        }
    }
    return sorted->count && sorted->folder == folder ? sorted : NULL;
}

static bool is_at(struct position position, uint32_t file)
{
    return position.sorted && position.sorted->files[position.place] == file;
}

static struct position position_of(struct siblings *order, uint32_t file)
{
    if (is_at(order->origin, file))
        return order->origin;
    if (is_at(order->latest, file))
        return order->latest;

    uint32_t folder = index_parent(order->index, file);
    const struct sorted *sorted = folder == NO_INODE ? NULL : sorted_folder(order, folder);
    const struct rank *rank = sorted ? bsearch(&(struct rank){.file = file}, sorted->ranks,
                                               sorted->count, sizeof(*rank), by_file)
                                     : NULL;

    return order->origin = rank ? (struct position){sorted, rank->place} : (struct position){0};
}

uint32_t siblings_neighbour(void *context, uint32_t file, bool forwards)
{
    struct siblings *order = context;
    struct position from = position_of(order, file);

    for (uint32_t step = 1; from.sorted && step <= LONGEST_GAP; step++) {
        uint32_t place = forwards ? from.place + step : from.place - step;

        if (place >= from.sorted->count)
            break;

        uint32_t found = from.sorted->files[place];

        if (found != file && placement_has(order->placement, found)) {
            order->latest = (struct position){from.sorted, place};
            return found;
        }
    }
    return NO_FILE;
}
