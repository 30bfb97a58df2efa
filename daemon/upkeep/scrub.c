/* The scrub's thread, and its place in a pass, which is kept in the catalog. */
#include "daemon/upkeep/scrub.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/thread.h"
#include "common/text/units.h"
#include "daemon/copies/verify.h"
#include "daemon/namespace/tree.h"
#include "daemon/volumes/store_state.h"

#define STATE_KEY "scrub"
#define PAGE 256
/* A small file costs a seek, so it is throttled as if it were this large. */
#define LEAST_CHARGE (16 << 10)

struct scrub {
    struct store *store;
    pthread_t thread;
    struct bell bell;
    struct throttle throttle;
    struct mutex mutex; /* guards `wanted` */
    struct volume_set wanted;
    atomic_bool requested;

    /* Stored: when the wait for the next pass began, and how far an unfinished one has come. */
    int64_t waiting_since;
    struct buffer after;

    atomic_bool running;
    atomic_uint_fast64_t passes, files, bytes;
    atomic_int_fast64_t finished;
};

static int save(struct scrub *scrub, struct error *error)
{
    struct buffer state = {0};

    buffer_add_u64(&state, (uint64_t)scrub->waiting_since);
    buffer_add_u64(&state, (uint64_t)scrub->finished);
    buffer_add_text(&state, buffer_text(&scrub->after));
    int result =
        catalog_set_state(scrub->store->catalog, STATE_KEY, state.data, state.length, error);
    buffer_free(&state);
    return result;
}

static int load(struct scrub *scrub, struct error *error)
{
    struct buffer state = {0};
    int result = catalog_get_state(scrub->store->catalog, STATE_KEY, &state, error);
    struct cursor cursor = cursor_over(&state);

    scrub->waiting_since = (int64_t)cursor_u64(&cursor);
    scrub->finished = (int64_t)cursor_u64(&cursor);
    buffer_add(&scrub->after, cursor.at, cursor.left);
    buffer_free(&state);
    if (result < 0 || !cursor.overrun)
        return result;
    scrub->waiting_since = (int64_t)clock_wall();
    return save(scrub, error);
}

static int keep_pace(void *context, size_t bytes, struct error *error)
{
    struct scrub *scrub = context;
    double rate = store_config(scrub->store)->server.scrub_bandwidth;

    scrub->bytes += bytes;
    return throttle_sleep(
        scrub->store, throttle_claim(&scrub->throttle, rate, MAX_OF(bytes, LEAST_CHARGE)), error);
}

static int collect(void *context, const char *path, const struct inode *file, struct error *error)
{
    (void)file;
    (void)error;
    paths_add(context, path);
    return 0;
}

/* Returns 1 if there may be more, 0 at the end, or -1. */
static int scrub_page(struct scrub *scrub, struct volume_set volumes, uint64_t *skipped,
                      struct error *error)
{
    struct store *store = scrub->store;
    struct paths page = {0};
    int result = tree_list(store, (struct listing){"", buffer_text(&scrub->after), .limit = PAGE},
                           collect, &page, error);

    EACH_PATH (path, &page) {
        int verified = verify_file(store, path, volumes, &(struct pace){keep_pace, scrub}, error);

        if (store->stopping)
            break;
        *skipped += verified < 0;
        scrub->files += verified == 0;
        buffer_truncate(&scrub->after, 0);
        buffer_add_text(&scrub->after, path);
    }
    if (result == 0 && page.text.length)
        result = save(scrub, error) < 0 ? -1 : 1;
    paths_free(&page);
    return result;
}

static void run_pass(struct scrub *scrub, struct volume_set volumes)
{
    uint64_t skipped = 0;
    struct error error;
    int more = 1;

    scrub->files = scrub->bytes = 0;
    while (more > 0 && !scrub->store->stopping && !scrub->requested)
        more = scrub_page(scrub, volumes, &skipped, &error);
    if (more == 0) {
        buffer_truncate(&scrub->after, 0);
        scrub->waiting_since = (int64_t)clock_wall();
        scrub->finished = scrub->waiting_since;
        log_info("the scrub has read %s; %" PRIu64 " files were out of reach",
                 units_size((double)scrub->bytes).text, skipped);
        more = save(scrub, &error);
        scrub->passes++;
    }
    if (more < 0)
        log_warning("the scrub is interrupted: %s", error.message);
}

static struct volume_set take_request(struct scrub *scrub)
{
    mutex_lock(&scrub->mutex);
    struct volume_set volumes = scrub->wanted;

    if (scrub->requested)
        scrub->running = true;
    scrub->wanted = NO_VOLUMES;
    scrub->requested = false;
    mutex_unlock(&scrub->mutex);
    return volumes;
}

static void *run(void *argument)
{
    struct scrub *scrub = argument;
    struct store *store = scrub->store;

    hurry_for_others();
    while (!store->stopping) {
        double interval = store_config(store)->server.scrub_interval;
        bool due = interval > 0 &&
                   (scrub->after.length || clock_wall() >= (double)scrub->waiting_since + interval);

        scrub->running = due || scrub->requested;
        struct volume_set volumes = take_request(scrub);
        bool asked = volumes_any(volumes);
        if (asked) {
            scrub->running = true;
            buffer_truncate(&scrub->after, 0);
        }
        if (asked || due)
            run_pass(scrub, asked ? volumes : store_disks(store));
        scrub->running = false;
        bell_wait(&scrub->bell, interval > 0 ? MIN_OF(MAX_OF(interval / 4, 0.1), 60) : 60);
    }
    return NULL;
}

static void scrub_free(struct scrub *scrub)
{
    mutex_destroy(&scrub->mutex);
    bell_destroy(&scrub->bell);
    buffer_free(&scrub->after);
    free(scrub);
}

struct scrub *scrub_start(struct store *store, struct error *error)
{
    struct scrub *scrub = xcalloc(1, sizeof(*scrub));

    scrub->store = store;
    mutex_init(&scrub->mutex, LOCK_SCRUB);
    bell_init(&scrub->bell);
    if (load(scrub, error) == 0 && thread_start(&scrub->thread, "scrub", run, scrub, error) == 0)
        return scrub;
    scrub_free(scrub);
    return NULL;
}

void scrub_stop(struct scrub *scrub)
{
    if (!scrub)
        return;
    bell_ring(&scrub->bell);
    pthread_join(scrub->thread, NULL);
    scrub_free(scrub);
}

void scrub_request(struct scrub *scrub, struct volume_set volumes)
{
    mutex_lock(&scrub->mutex);
    for (size_t i = 0; i < COUNT_OF(volumes.bits); i++)
        scrub->wanted.bits[i] |= volumes.bits[i];
    scrub->requested = volumes_any(scrub->wanted);
    mutex_unlock(&scrub->mutex);
    bell_ring(&scrub->bell);
}

struct scrub_view scrub_view(struct scrub *scrub)
{
    bool waiting = scrub->requested;

    return (struct scrub_view){waiting || scrub->running, scrub->passes, scrub->files, scrub->bytes,
                               scrub->finished};
}
