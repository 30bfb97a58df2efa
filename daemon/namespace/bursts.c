/* The bursts under way, and the timer that ends them. */
#include "daemon/namespace/bursts.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/timer.h"
#include "daemon/volumes/store_state.h"

#define QUIET_SECONDS 1.0
#define LONGEST_SECONDS 60.0
#define TICK_SECONDS 0.25

struct burst {
    uint32_t id, incarnation;
    uint8_t tier; /* that served its first piece */
    double weight;
    double began, latest; /* on the steady clock */
};

struct bursts {
    struct store *store;
    struct event *timer;
    struct mutex mutex;
    struct names *keys;
    struct burst *items; /* by the id of the key */
    size_t capacity;
};

struct key {
    char text[sizeof("ffffffff.ffffffff")];
};

static struct key key_of(const struct inode *file)
{
    struct key key;

    snprintf(key.text, sizeof(key.text), "%" PRIx32 ".%" PRIx32, file->id, file->incarnation);
    return key;
}

static void count(struct bursts *bursts, uint32_t slot)
{
    const struct burst *burst = &bursts->items[slot];
    struct buffer path = {0};
    struct inode file;

    if (index_get_file(bursts->store->index, burst->id, &file, &path) &&
        file.incarnation == burst->incarnation) {
        file.tier = burst->tier;
        store_count_read(bursts->store, path.data, &file, MIN_OF(burst->weight, 1));
    }
    buffer_free(&path);
    names_remove(bursts->keys, slot);
}

static void count_those_over(struct bursts *bursts, double now)
{
    for (uint32_t slot = 0; slot < names_limit(bursts->keys); slot++) {
        const struct burst *burst = &bursts->items[slot];

        if (names_text(bursts->keys, slot) &&
            (now - burst->latest >= QUIET_SECONDS || now - burst->began >= LONGEST_SECONDS))
            count(bursts, slot);
    }
}

static void on_tick(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct bursts *bursts = context;

    (void)unused_fd, (void)unused_what;
    mutex_lock(&bursts->mutex);
    count_those_over(bursts, clock_steady());
    mutex_unlock(&bursts->mutex);
    timer_arm(bursts->timer, TICK_SECONDS);
}

struct bursts *bursts_new(struct store *store, struct event_base *base)
{
    struct bursts *bursts = xcalloc(1, sizeof(*bursts));

    bursts->store = store;
    bursts->keys = names_new();
    bursts->timer = must(evtimer_new(base, on_tick, bursts));
    mutex_init(&bursts->mutex, LOCK_BURSTS);
    timer_arm(bursts->timer, TICK_SECONDS);
    return bursts;
}

void bursts_free(struct bursts *bursts)
{
    if (!bursts)
        return;
    count_those_over(bursts, clock_steady() + QUIET_SECONDS);
    event_free(bursts->timer);
    mutex_destroy(&bursts->mutex);
    names_free(bursts->keys);
    free(bursts->items);
    free(bursts);
}

void bursts_add(struct bursts *bursts, const struct inode *file, uint64_t bytes)
{
    double now = clock_steady();
    bool added;

    mutex_lock(&bursts->mutex);
    uint32_t slot = names_add(bursts->keys, key_of(file).text, &added);

    bursts->items = xgrow(bursts->items, &bursts->capacity, (size_t)slot + 1, sizeof(struct burst));
    if (added)
        bursts->items[slot] = (struct burst){file->id, file->incarnation, file->tier, .began = now};
    bursts->items[slot].latest = now;
    bursts->items[slot].weight +=
        bytes >= file->version.size ? 1 : (double)bytes / (double)file->version.size;
    mutex_unlock(&bursts->mutex);
}

void bursts_end(struct bursts *bursts, const struct inode *file)
{
    mutex_lock(&bursts->mutex);
    uint32_t slot = names_find(bursts->keys, key_of(file).text);

    if (slot != NAME_NONE)
        count(bursts, slot);
    mutex_unlock(&bursts->mutex);
}
