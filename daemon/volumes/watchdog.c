/*
 * Noticing a volume that hangs. A call may take long on a sound disk, such as the sync of a large
 * file, so a long wait only raises a doubt. The verdict comes from a probe, which is small. Reads
 * and writes are probed apart, since a frozen file system can still be read.
 *
 * This thread makes no call on any volume, and so cannot hang with one.
 */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/volumes/store_state.h"

#define TICK_SECONDS 0.25
#define PROBE_SECONDS 1.0
#define STOP_SECONDS 3.5
/* One change takes several steps on the disk, and a probe only one. */
#define JAMMED_FACTOR 8

struct prober {
    struct job job;
    struct tier *storage;
    enum probe kind;
    bool thorough;
    _Atomic double began; /* zero unless it is under way */
    double last;
    bool has_doubt; /* the next one is to be thorough */
};

struct watched {
    struct prober probers[PROBE_KINDS];
    uint64_t writes_ended;
    double writes_moved; /* when that last rose, or none was under way */
    enum hang hang;
    bool was_read_only;
};

struct watchdog {
    struct store *store;
    struct pool *pool;
    pthread_t thread;
    struct bell bell;
    atomic_bool is_ending;

    struct watched volumes[];
};

static void run_probe(struct job *job)
{
    struct prober *prober = OWNER_OF(job, struct prober, job);

    wait_as_prober();
    prober->storage->ops->probe(prober->storage, prober->kind, prober->thorough);
    prober->began = 0;
}

static double age(double since, double now)
{
    return since > 0 ? now - since : 0;
}

static bool writes_are_stuck(struct watched *watched, const struct vitals *vitals, double now)
{
    uint64_t ended = vitals->writes_ended;

    if (ended != watched->writes_ended || ended == vitals->writes_begun)
        watched->writes_moved = now;
    watched->writes_ended = ended;
    return now - watched->writes_moved > PROBE_SECONDS;
}

/* Returns true unless every doubt has been met by a probe that was answered. */
static bool send_probes(struct watchdog *watchdog, struct volume *volume, double now)
{
    struct watched *watched = &watchdog->volumes[volume->position];
    struct vitals *vitals = &volume->storage->vitals;
    bool has_doubt = atomic_exchange(&vitals->doubted, false), is_open = false;

    has_doubt |= writes_are_stuck(watched, vitals, now);
    for (enum probe kind = 0; kind < PROBE_KINDS; kind++) {
        struct prober *prober = &watched->probers[kind];
        bool is_idle = prober->began <= 0;

        prober->has_doubt |= has_doubt;
        is_open |= prober->has_doubt || (prober->thorough && !is_idle);
        if (!is_idle || ((watchdog->is_ending || volume->is_retired) && !prober->has_doubt) ||
            now - prober->last < PROBE_SECONDS)
            continue;
        prober->job.run = run_probe;
        prober->storage = volume->storage;
        prober->kind = kind;
        prober->thorough = prober->has_doubt;
        prober->has_doubt = false;
        prober->began = prober->last = now;
        pool_submit(watchdog->pool, &prober->job);
    }
    return is_open;
}

static void follow_hang(struct volume *volume, struct watched *watched)
{
    enum hang before = watched->hang, hang = watched->hang = volume->storage->vitals.hang;
    double seconds = volume_config(volume)->hung_after;
    struct error error;

    if (hang == HANG_ALL && before != HANG_ALL) {
        error_posix(&error, ERROR_OFFLINE, ETIMEDOUT, "it has not answered for %s",
                    units_duration(seconds).text);
        volume_failed(volume, &error);
    } else if (hang == HANG_WRITES && before == HANG_NONE) {
        log_warning("tier %s has not answered writes for %s; it is only read until it does",
                    volume->name, units_duration(seconds).text);
    } else if (hang == HANG_NONE && before == HANG_WRITES) {
        log_info("tier %s takes writes again", volume->name);
        volume_catch_up(volume);
    }
}

static void follow_read_only(struct volume *volume, struct watched *watched)
{
    bool is_read_only = volume->storage->vitals.read_only;

    if (is_read_only == watched->was_read_only)
        return;
    watched->was_read_only = is_read_only;
    if (is_read_only) {
        log_warning("tier %s is read-only; it serves its files, and changes go elsewhere",
                    volume->name);
        return;
    }
    log_info("tier %s can be written again", volume->name);
    volume_catch_up(volume);
}

static void examine(struct watchdog *watchdog, struct volume *volume, double now)
{
    const struct tier_config *config = volume_config(volume);
    struct watched *watched = &watchdog->volumes[volume->position];
    struct vitals *vitals = &volume->storage->vitals;
    bool was_lagging = vitals->lagging, is_in_doubt = send_probes(watchdog, volume, now);
    double reading = age(watched->probers[PROBE_READS].began, now);
    double writing = age(watched->probers[PROBE_WRITES].began, now);
    /* Every other change waits behind one that was given up on, so that cannot go on for ever. */
    bool is_jammed = age(vitals->abandoned_at, now) > JAMMED_FACTOR * config->hung_after;

    vitals->patience = watchdog->store->has_served ? config->patience : 0;
    if (MAX_OF(reading, writing) > MIN_OF(config->patience, config->hung_after))
        vitals->lagging = true;
    else if (was_lagging && !is_in_doubt && vitals->abandoned_at <= 0)
        vitals->lagging = false;
    if (reading > config->hung_after)
        vitals->hang = HANG_ALL;
    else
        vitals->hang = writing > config->hung_after || is_jammed ? HANG_WRITES : HANG_NONE;
}

static bool is_busy(const struct watchdog *watchdog, const struct volume *volume)
{
    const struct prober *probers = watchdog->volumes[volume->position].probers;

    return volume->storage->vitals.calls_under_way || probers[PROBE_READS].began > 0 ||
           probers[PROBE_WRITES].began > 0;
}

/* A thread that is stuck on a disk cannot be joined. Every step is safe to interrupt. */
static void cut_stop_short(struct watchdog *watchdog, struct volume *volume, double now)
{
    struct store *store = watchdog->store;

    if (!store->stopping || age(store->stop_began, now) < STOP_SECONDS || !volume->storage->disk ||
        !(volume->storage->vitals.lagging || watchdog->is_ending) || !is_busy(watchdog, volume))
        return;
    log_warning("stopping without tier %s, which does not answer; the next start checks it",
                volume->name);
    _exit(store->has_served ? EXIT_SUCCESS : EXIT_FAILURE);
}

static void *run(void *argument)
{
    struct watchdog *watchdog = argument;
    struct store *store = watchdog->store;

    for (;;) {
        bool is_ending = watchdog->is_ending, any_busy = false;
        double now = clock_steady();

        EACH_VOLUME_EVER (volume, store) {
            if (volume->is_retired && !is_busy(watchdog, volume))
                continue;
            if (volume->storage->ops->probe) /* a node gives the verdict on its own disk */
                examine(watchdog, volume, now);
            follow_hang(volume, &watchdog->volumes[volume->position]);
            follow_read_only(volume, &watchdog->volumes[volume->position]);
            cut_stop_short(watchdog, volume, now);
            any_busy |= is_busy(watchdog, volume);
        }
        if (is_ending && !any_busy)
            return NULL;
        bell_wait(&watchdog->bell, is_ending ? VITALS_POLL_SECONDS : TICK_SECONDS);
    }
}

static void watchdog_free(struct watchdog *watchdog)
{
    pool_free(watchdog->pool);
    bell_destroy(&watchdog->bell);
    free(watchdog);
}

int watchdog_start(struct store *store, struct error *error)
{
    struct watchdog *watchdog =
        xcalloc(1, sizeof(*watchdog) + store->position_count * sizeof(struct watched));

    watchdog->store = store;
    bell_init(&watchdog->bell);
    watchdog->pool = pool_new("probe", PROBE_KINDS * store->position_count, error);
    if (!watchdog->pool || thread_start(&watchdog->thread, "watchdog", run, watchdog, error) < 0) {
        watchdog_free(watchdog);
        return -1;
    }
    store->watchdog = watchdog;
    return 0;
}

void watchdog_stop(struct store *store)
{
    struct watchdog *watchdog = store->watchdog;

    if (!watchdog)
        return;
    watchdog->is_ending = true;
    bell_ring(&watchdog->bell);
    pthread_join(watchdog->thread, NULL);
    watchdog_free(watchdog);
    store->watchdog = NULL;
}
