#include "daemon/namespace/bursts.h"

#include "common/base/memory.h"
#include "common/base/timer.h"

#define QUIET_SECONDS 1.0
#define LONGEST_SECONDS 60.0
#define TICK_SECONDS 0.25

struct burst {
    double weight;
    double began, latest; /* on the steady clock */
};

struct bursts {
    struct store *store;
    struct event *timer;
    pthread_mutex_t mutex;
    struct names *paths;
    struct burst *items; /* by the id of the path */
    size_t capacity;
};

static void count(struct bursts *bursts, uint32_t slot)
{
    const char *path = names_text(bursts->paths, slot);
    struct file file;
    uint32_t id = index_find(bursts->store->index, path, &file);

    if (id != NAME_NONE)
        store_count_read(bursts->store, id, path, &file, MIN_OF(bursts->items[slot].weight, 1));
    names_remove(bursts->paths, slot);
}

static void count_those_over(struct bursts *bursts, double now)
{
    for (uint32_t slot = 0; slot < names_limit(bursts->paths); slot++) {
        const struct burst *burst = &bursts->items[slot];

        if (names_text(bursts->paths, slot) &&
            (now - burst->latest >= QUIET_SECONDS || now - burst->began >= LONGEST_SECONDS))
            count(bursts, slot);
    }
}

static void on_tick(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct bursts *bursts = context;

    (void)unused_fd, (void)unused_what;
    pthread_mutex_lock(&bursts->mutex);
    count_those_over(bursts, clock_steady());
    pthread_mutex_unlock(&bursts->mutex);
    timer_arm(bursts->timer, TICK_SECONDS);
}

struct bursts *bursts_new(struct store *store, struct event_base *base)
{
    struct bursts *bursts = xcalloc(1, sizeof(*bursts));

    bursts->store = store;
    bursts->paths = names_new();
    bursts->timer = must(evtimer_new(base, on_tick, bursts));
    pthread_mutex_init(&bursts->mutex, NULL);
    timer_arm(bursts->timer, TICK_SECONDS);
    return bursts;
}

void bursts_free(struct bursts *bursts)
{
    if (!bursts)
        return;
    count_those_over(bursts, clock_steady() + QUIET_SECONDS);
    event_free(bursts->timer);
    pthread_mutex_destroy(&bursts->mutex);
    names_free(bursts->paths);
    free(bursts->items);
    free(bursts);
}

void bursts_add(struct bursts *bursts, const char *path, uint64_t bytes)
{
    double now = clock_steady();
    struct file file;
    bool added;

    if (index_find(bursts->store->index, path, &file) == NAME_NONE)
        return;
    pthread_mutex_lock(&bursts->mutex);
    uint32_t slot = names_add(bursts->paths, path, &added);
    bursts->items = xgrow(bursts->items, &bursts->capacity, (size_t)slot + 1, sizeof(struct burst));
    if (added)
        bursts->items[slot] = (struct burst){.began = now};
    bursts->items[slot].latest = now;
    bursts->items[slot].weight +=
        bytes >= file.version.size ? 1 : (double)bytes / (double)file.version.size;
    pthread_mutex_unlock(&bursts->mutex);
}

void bursts_end(struct bursts *bursts, const char *path)
{
    pthread_mutex_lock(&bursts->mutex);
    uint32_t slot = names_find(bursts->paths, path);
    if (slot != NAME_NONE)
        count(bursts, slot);
    pthread_mutex_unlock(&bursts->mutex);
}
