/* Remembers the latest changes to where files are, and sends them to the frontends. */
#include "daemon/cluster/feed.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "daemon/volumes/store_state.h"
#include "tiers/remote/wire.h"

#define REMEMBERED_CHANGES (1 << 16)
#define BATCH_BYTES (256 << 10)
#define HEARTBEAT_SECONDS 0.5

struct feed {
    struct cluster *cluster;
    pthread_t thread;
    struct bell bell;
    atomic_bool stopping;

    struct mutex mutex;
    uint64_t next;
    struct buffer changes[REMEMBERED_CHANGES]; /* by number, modulo the size */
};

static void add_change(struct buffer *out, const char *path, const struct inode *file)
{
    buffer_add_string(out, path);
    buffer_add_u32(out, file != NULL);
    if (file)
        fields_add_file(out, file);
}

void feed_add(struct feed *feed, const char *path, const struct inode *file)
{
    mutex_lock(&feed->mutex);
    struct buffer *change = &feed->changes[feed->next++ % REMEMBERED_CHANGES];
    buffer_truncate(change, 0);
    add_change(change, path, file);
    mutex_unlock(&feed->mutex);
    bell_ring(&feed->bell);
}

uint64_t feed_next(struct feed *feed)
{
    mutex_lock(&feed->mutex);
    uint64_t next = feed->next;
    mutex_unlock(&feed->mutex);
    return next;
}

static void add_heading(struct feed *feed, struct buffer *out)
{
    buffer_add_u64(out, feed->cluster->link.epoch);
    fields_add_volumes(out, feed->cluster->store);
}

/* Starts at `from`, or as near as is remembered. Returns the number after its last change. */
static uint64_t make_batch(struct feed *feed, uint64_t from, struct buffer *out)
{
    add_heading(feed, out);
    mutex_lock(&feed->mutex);
    uint64_t oldest = feed->next > REMEMBERED_CHANGES ? feed->next - REMEMBERED_CHANGES : 0;
    uint64_t number = MIN_OF(MAX_OF(from, oldest), feed->next);
    buffer_add_u64(out, number);
    for (; number < feed->next && out->length < BATCH_BYTES; number++) {
        const struct buffer *change = &feed->changes[number % REMEMBERED_CHANGES];

        buffer_add(out, change->data, change->length);
    }
    mutex_unlock(&feed->mutex);
    return number;
}

/* While the broker is away nothing piles up for it: the frontends fetch what they miss. */
static void *run(void *argument)
{
    struct feed *feed = argument;
    struct buffer batch = {0};

    for (uint64_t sent = 0; !feed->stopping;) {
        struct kafka_figures kafka = kafka_figures(feed->cluster->kafka);

        buffer_truncate(&batch, 0);
        sent = make_batch(feed, sent, &batch);
        if (kafka.reachable || !kafka.waiting)
            post_send(&feed->cluster->post, TOPIC_LOCATIONS, &batch);
        if (sent == feed_next(feed))
            bell_wait(&feed->bell, HEARTBEAT_SECONDS);
    }
    buffer_free(&batch);
    return NULL;
}

static void discard(struct feed *feed)
{
    for (size_t i = 0; i < REMEMBERED_CHANGES; i++)
        buffer_free(&feed->changes[i]);
    bell_destroy(&feed->bell);
    mutex_destroy(&feed->mutex);
    free(feed);
}

struct feed *feed_start(struct cluster *cluster, struct error *error)
{
    struct feed *feed = xcalloc(1, sizeof(*feed));

    feed->cluster = cluster;
    bell_init(&feed->bell);
    mutex_init(&feed->mutex, LOCK_FEED);
    if (thread_start(&feed->thread, "feed", run, feed, error) == 0)
        return feed;
    discard(feed);
    return NULL;
}

void feed_free(struct feed *feed)
{
    if (!feed)
        return;
    feed->stopping = true;
    bell_ring(&feed->bell);
    pthread_join(feed->thread, NULL);
    discard(feed);
}

int feed_serve_changes(struct cluster *cluster, struct cursor *in, struct buffer *out,
                       struct error *error)
{
    make_batch(cluster->feed, cursor_u64(in), out);
    return wire_check(in, error);
}

/* A page of the index from an id on. Its changes are numbered as if none had happened since. */
int feed_serve_snapshot(struct cluster *cluster, struct cursor *in, struct buffer *out,
                        struct error *error)
{
    struct index *index = cluster->store->index;
    uint32_t id = cursor_u32(in), limit = index_limit(index);
    struct buffer path = {0}, page = {0};
    struct inode file;

    add_heading(cluster->feed, out);
    buffer_add_u64(out, feed_next(cluster->feed));
    for (; id < limit && page.length < 4 * BATCH_BYTES; id++) {
        if (index_get_file(index, id, &file, &path))
            add_change(&page, path.data, &file);
    }
    buffer_add_u32(out, id < limit ? id : 0);
    buffer_add(out, page.data, page.length);
    buffer_free(&page);
    buffer_free(&path);
    return wire_check(in, error);
}
