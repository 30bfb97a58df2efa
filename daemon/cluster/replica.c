/*
 * A message is applied only if it is of the epoch that the controller gave by HTTP, and continues
 * where the table stands. So duplicates, replays and a stale controller's messages change nothing.
 * Whatever does not fit, and silence, only makes the replica ask the controller.
 */
#include "daemon/cluster/replica.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/thread.h"
#include "tiers/remote/wire.h"

#define SILENCE_SECONDS 1.5
#define ASK_SECONDS 0.25

struct replica {
    struct cluster *cluster;
    struct store *store;
    pthread_t thread;
    bool has_thread;
    struct bell bell;
    atomic_bool stopping, behind;
    _Atomic double heard;
    bool complained;

    struct mutex mutex;
    uint64_t epoch, next; /* epoch zero: it has no snapshot, or is loading one */

    struct mutex reading; /* guards the table, for one entry at a time */
    struct names *paths;
    struct inode *files; /* by the path's id */
    size_t capacity;
};

/* `file` is NULL for one that is gone. Returns its id, or NAME_NONE. */
static uint32_t put_file(struct replica *replica, const char *path, const struct inode *file)
{
    mutex_lock(&replica->reading);
    uint32_t id = file ? names_add(replica->paths, path, NULL) : names_find(replica->paths, path);

    if (file) {
        replica->files = xgrow(replica->files, &replica->capacity, (size_t)id + 1, sizeof(*file));
        replica->files[id] = *file;
    } else if (id != NAME_NONE) {
        names_remove(replica->paths, id);
    }
    mutex_unlock(&replica->reading);
    return file ? id : NAME_NONE;
}

bool replica_find(struct replica *replica, const char *path, struct inode *file)
{
    mutex_lock(&replica->reading);
    uint32_t id = names_find(replica->paths, path);

    if (id != NAME_NONE)
        *file = replica->files[id];
    mutex_unlock(&replica->reading);
    return id != NAME_NONE;
}

uint32_t replica_count(struct replica *replica)
{
    mutex_lock(&replica->reading);
    uint32_t count = names_count(replica->paths);

    mutex_unlock(&replica->reading);
    return count;
}

/* Returns the file's id, or NAME_NONE. */
static uint32_t take_change(struct replica *replica, struct cursor *in, bool apply)
{
    const char *path = wire_take_path(in);
    bool exists = cursor_u32(in);
    struct inode file = exists ? fields_take_file(in, replica->cluster->config) : (struct inode){0};

    return apply && !in->overrun ? put_file(replica, path, exists ? &file : NULL) : NAME_NONE;
}

/* Returns how many changes were new, or -1 if the batch does not continue the table. */
static int64_t take_batch(struct replica *replica, struct cursor *in, struct error *error)
{
    int64_t fresh = -1;

    mutex_lock(&replica->mutex);
    if (cursor_u64(in) == replica->epoch && fields_take_volumes(in, replica->store, error) == 0) {
        uint64_t number = cursor_u64(in), before = replica->next;

        for (bool joins = number <= before; joins && in->left && !in->overrun; number++) {
            take_change(replica, in, number == replica->next);
            replica->next += number == replica->next && !in->overrun;
        }
        if (number <= replica->next)
            fresh = (int64_t)(replica->next - before);
    }
    mutex_unlock(&replica->mutex);
    return fresh;
}

static int receive(void *context, struct cursor *fields, int64_t offset)
{
    struct replica *replica = context;
    struct error error;

    (void)offset;
    if (take_batch(replica, fields, &error) < 0)
        replica->behind = true;
    else
        replica->heard = clock_steady();
    return fields->overrun ? -1 : 0;
}

struct loading {
    uint64_t epoch, next;
    uint32_t from;
    bool *present; /* by local id */
    size_t capacity;
};

static int load_page(struct replica *replica, struct loading *loading, struct cursor *in,
                     struct error *error)
{
    uint64_t epoch = cursor_u64(in);

    if (fields_take_volumes(in, replica->store, error) < 0)
        return -1;

    uint64_t next = cursor_u64(in);

    if (!loading->epoch) {
        loading->epoch = epoch;
        loading->next = next;
    }
    if (epoch != loading->epoch)
        return error_set(error, ERROR_BUSY, "the controller restarted during a snapshot");
    loading->from = cursor_u32(in);
    while (in->left && !in->overrun) {
        uint32_t id = take_change(replica, in, true);

        if (id == NAME_NONE)
            continue;
        loading->present =
            xgrow(loading->present, &loading->capacity, (size_t)id + 1, sizeof(bool));
        loading->present[id] = true;
    }
    return wire_check(in, error);
}

/* No batch is taken during a snapshot, so only this thread changes the table. */
static void drop_the_absent(struct replica *replica, const struct loading *loading)
{
    for (uint32_t id = 0; id < names_limit(replica->paths); id++) {
        const char *path = names_text(replica->paths, id);

        if (path && (id >= loading->capacity || !loading->present[id]))
            put_file(replica, path, NULL);
    }
}

static void set_position(struct replica *replica, uint64_t epoch, uint64_t next)
{
    mutex_lock(&replica->mutex);
    replica->epoch = epoch;
    replica->next = next;
    mutex_unlock(&replica->mutex);
}

/* The old table goes on serving meanwhile. */
static int load_snapshot(struct replica *replica, struct error *error)
{
    struct loading loading = {0};
    int result;

    set_position(replica, 0, 0);
    do {
        struct call call = {.name = "snapshot"};

        buffer_add_u32(&call.request, loading.from);
        result = peer_call(replica->cluster->controller, &call, error) < 0
                     ? -1
                     : load_page(replica, &loading, &call.answer, error);
        call_free(&call);
    } while (result == 0 && loading.from && !replica->stopping);
    if (result == 0 && !loading.from) {
        drop_the_absent(replica, &loading);
        set_position(replica, loading.epoch, loading.next);
        log_info("following the controller, from a snapshot of %u files", replica_count(replica));
    }
    free(loading.present);
    return result;
}

static int catch_up(struct replica *replica, struct error *error)
{
    for (int64_t fresh = 1; fresh > 0 && !replica->stopping;) {
        struct call call = {.name = "changes"};
        uint64_t epoch, next;

        replica_position(replica, &epoch, &next);
        buffer_add_u64(&call.request, next);

        int result = peer_call(replica->cluster->controller, &call, error);

        fresh = result < 0 ? 0 : take_batch(replica, &call.answer, error);
        call_free(&call);
        if (result < 0)
            return -1;
        if (fresh < 0)
            return load_snapshot(replica, error);
    }
    return 0;
}

static void ask_controller(struct replica *replica)
{
    struct error error;
    bool failed = catch_up(replica, &error) < 0;

    if (failed && !replica->complained)
        log_warning("%s; reads go on, and writes get 503", error.message);
    replica->complained = failed;
}

static void *run(void *argument)
{
    struct replica *replica = argument;

    while (!replica->stopping) {
        if (atomic_exchange(&replica->behind, false) ||
            clock_steady() - replica->heard > SILENCE_SECONDS)
            ask_controller(replica);
        bell_wait(&replica->bell, ASK_SECONDS);
    }
    return NULL;
}

struct replica *replica_start(struct cluster *cluster, struct error *error)
{
    struct replica *replica = xcalloc(1, sizeof(*replica));

    replica->cluster = cluster;
    replica->store = cluster->store;
    bell_init(&replica->bell);
    mutex_init(&replica->mutex, LOCK_REPLICA);
    mutex_init(&replica->reading, LOCK_REPLICA_READING);
    replica->paths = names_new();
    ask_controller(replica);
    replica->has_thread = thread_start(&replica->thread, "replica", run, replica, error) == 0;
    if (replica->has_thread && post_subscribe(&cluster->post, TOPIC_LOCATIONS, KAFKA_FROM_END,
                                              receive, replica, error) == 0)
        return replica;
    replica_free(replica);
    return NULL;
}

void replica_free(struct replica *replica)
{
    if (!replica)
        return;
    replica->stopping = true;
    bell_ring(&replica->bell);
    if (replica->has_thread)
        pthread_join(replica->thread, NULL);
    bell_destroy(&replica->bell);
    mutex_destroy(&replica->mutex);
    mutex_destroy(&replica->reading);
    names_free(replica->paths);
    free(replica->files);
    free(replica);
}

void replica_position(struct replica *replica, uint64_t *epoch, uint64_t *next)
{
    mutex_lock(&replica->mutex);
    *epoch = replica->epoch;
    *next = replica->next;
    mutex_unlock(&replica->mutex);
}
