/* Gathers accesses and response times, and sends them to the controller. */
#include "daemon/cluster/reporter.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "daemon/cluster/replica.h"
#include "daemon/volumes/store_state.h"

#define BATCH_SECONDS 0.05
#define HEARTBEAT_SECONDS 0.5
#define BATCH_BYTES (256 << 10)

struct reporter {
    struct cluster *cluster;
    char *name;
    uint64_t started, count;
    double sent_at;
    pthread_t thread;
    struct bell bell;
    atomic_bool stopping;
    struct batch responses;

    struct mutex mutex;
    struct buffer entries;
};

/* Hold the mutex. */
static void send_report(struct reporter *reporter)
{
    struct cluster *cluster = reporter->cluster;
    struct kafka_figures kafka = kafka_figures(cluster->kafka);
    struct buffer report = {0};
    uint64_t epoch = 0, next = 0;

    if (cluster->replica)
        replica_position(cluster->replica, &epoch, &next);
    buffer_add_string(&report, reporter->name);
    buffer_add_u32(&report, cluster->part);
    buffer_add_u64(&report, reporter->started);
    buffer_add_u64(&report, ++reporter->count);
    buffer_add_f64(&report, clock_wall());
    buffer_add_u64(&report, epoch);
    buffer_add_u64(&report, next);
    buffer_add_u64(&report, kafka.dropped);
    buffer_add_u64(&report, cluster->post.rejected);
    buffer_add(&report, reporter->entries.data, reporter->entries.length);
    if (reporter->entries.length || kafka.reachable || !kafka.waiting)
        post_send(&cluster->post, TOPIC_REPORTS, &report);
    buffer_free(&report);
    buffer_truncate(&reporter->entries, 0);
    reporter->sent_at = clock_steady();
}

void reporter_add_access(struct reporter *reporter, const char *path)
{
    mutex_lock(&reporter->mutex);
    buffer_add_char(&reporter->entries, REPORT_ACCESS);
    buffer_add_string(&reporter->entries, path);
    if (reporter->entries.length >= BATCH_BYTES)
        send_report(reporter);
    mutex_unlock(&reporter->mutex);
}

/* Hold the mutex. */
static void add_responses(struct reporter *reporter, unsigned volume)
{
    bus_take(reporter->cluster->stores[volume]->bus, &reporter->responses);
    for (size_t i = 0; i < reporter->responses.count; i++) {
        const struct message *message = &reporter->responses.messages[i];

        if (message->kind != MESSAGE_RESPONSE)
            continue;
        buffer_add_char(&reporter->entries, volume ? REPORT_VOLUME_RESPONSE : REPORT_RESPONSE);
        if (volume)
            buffer_add_u32(&reporter->entries, volume);
        buffer_add_u64(&reporter->entries, message->bytes);
        buffer_add_f64(&reporter->entries, message->amount);
        if (reporter->entries.length >= BATCH_BYTES)
            send_report(reporter);
    }
}

static void flush(struct reporter *reporter)
{
    mutex_lock(&reporter->mutex);
    for (unsigned volume = 0; volume < reporter->cluster->store_count; volume++)
        add_responses(reporter, volume);
    if (reporter->entries.length || clock_steady() - reporter->sent_at >= HEARTBEAT_SECONDS)
        send_report(reporter);
    mutex_unlock(&reporter->mutex);
}

static void *run(void *argument)
{
    struct reporter *reporter = argument;

    while (!reporter->stopping) {
        flush(reporter);
        bell_wait(&reporter->bell, BATCH_SECONDS);
    }
    flush(reporter);
    return NULL;
}

static void let_gather(void *context, bool urgent)
{
    (void)context, (void)urgent;
}

static void discard(struct reporter *reporter)
{
    bell_destroy(&reporter->bell);
    mutex_destroy(&reporter->mutex);
    buffer_free(&reporter->entries);
    free(reporter->responses.messages);
    free(reporter->name);
    free(reporter);
}

struct reporter *reporter_start(struct cluster *cluster, const char *name, struct error *error)
{
    struct reporter *reporter = xcalloc(1, sizeof(*reporter));

    reporter->cluster = cluster;
    reporter->name = xstrdup(name);
    reporter->started = (uint64_t)clock_wall_nanos();
    bell_init(&reporter->bell);
    mutex_init(&reporter->mutex, LOCK_REPORTER);
    for (unsigned i = 0; cluster->part == PART_NODE && i < cluster->store_count; i++)
        bus_listen(cluster->stores[i]->bus, let_gather, NULL);
    if (thread_start(&reporter->thread, "reporter", run, reporter, error) == 0)
        return reporter;
    discard(reporter);
    return NULL;
}

void reporter_free(struct reporter *reporter)
{
    if (!reporter)
        return;
    reporter->stopping = true;
    bell_ring(&reporter->bell);
    pthread_join(reporter->thread, NULL);
    discard(reporter);
}
