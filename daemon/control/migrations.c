/* Hands orders to the movers, as many as each volume can bear, and takes in their results. */
#include <assert.h>
#include <math.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/control/controller_state.h"
#include "daemon/copies/fill.h"

/* A tier that takes this long to answer has a head, which more streams would only send seeking. */
#define SEEKING_LATENCY 2e-3
#define WIDEST_LANE 128
/* So many small moves at once gain from taking their syncs at the same moments. */
#define LEAST_CROWD 32
#define SHORTEST_SYNC_PERIOD (1.0 / 256) /* quicker disks would only lose by the wait */
#define LONGEST_SYNC_PERIOD (1.0 / 64)
/* A move has five syncs, so one that only waits for their moments takes fewer periods than this. */
#define PERIODS_IN_MOVE 6
#define MOVES_AVERAGED 64
/* So many queued moves come from a pin or a rule, and not from the reads of the moment. */
#define LEAST_BULK 256
/* A file this small is written in one piece, and its move is all syncs. */
#define TINY_BYTES (256 << 10)
#define LONGEST_CLOSURE 300.0

static const char *const cause_names[CAUSES] = {"policy",    "request", "drain",
                                                "rebalance", "copies",  "write-back"};

static bool clients_are_reading(struct store *store)
{
    EACH_VOLUME (volume, store) {
        if (volume_is_in_use(volume))
            return true;
    }
    return false;
}

/* Nobody awaits such a move, and it would keep a core that readers are waiting for. */
static bool gives_way(struct controller *controller, const struct inode *file,
                      const struct route *route, enum cause cause)
{
    return cause != CAUSE_REQUEST && !inode_is_on(file, route->to) &&
           (cause != CAUSE_POLICY || is_large(file) || controller->scheduler.queued > LEAST_BULK) &&
           clients_are_reading(controller->store);
}

static bool joins_quick_disks(const struct controller *controller, const struct route *route)
{
    const struct volume *slower = &controller->store->volumes[MAX_OF(route->from, route->to)];

    return slower->storage->disk && controller->view.terms[slower->tier].latency < SEEKING_LATENCY;
}

/* Between quick disks a move hardly waits, so each one takes a core. Half are left to readers. */
static bool would_crowd_readers(struct controller *controller, const struct inode *file,
                                const struct route *route, enum cause cause)
{
    return controller->migrations.giving_way >= MAX_OF(controller->migrations.cores / 2, 1U) &&
           !is_large(file) && cause != CAUSE_COPIES && joins_quick_disks(controller, route) &&
           !(route->to > route->from && scheduler_needs_room(controller, file->tier)) &&
           gives_way(controller, file, route, cause);
}

/*
 * Small moves mostly wait, and share their syncs. Only tiny files and fast disks gain from the
 * widest lane, which takes every core and so is not used while clients read.
 */
bool migration_has_lane(struct controller *controller, const struct inode *file,
                        const struct route *route, enum cause cause)
{
    const struct volume *slower = &controller->store->volumes[MAX_OF(route->from, route->to)];
    bool large = is_large(file);
    unsigned running = controller->scheduler.traffic[slower->position].running[large];

    if (slower->is_bucket)
        return running < (large ? 4 : 16);
    if (would_crowd_readers(controller, file, route, cause))
        return false;
    if (running < (large ? 1 : 12))
        return true;
    return running < (large ? 2 : WIDEST_LANE) &&
           (file->version.size <= TINY_BYTES ||
            controller->view.terms[slower->tier].latency < SEEKING_LATENCY) &&
           !slower->storage->is_remote && !clients_are_reading(controller->store);
}

bool migration_may_reach(const struct controller *controller, unsigned tier)
{
    return !controller->migrations.closed_for[tier] ||
           clock_steady() >= controller->migrations.closed_until[tier];
}

static void count_migration(struct controller *controller, const struct migration *migration,
                            int sign)
{
    const struct order *order = &migration->order;
    const struct inode *file = &order->file;
    uint64_t dropped =
        volumes_have(order->drops, file->volume) ? (uint64_t)sign * file->footprint : 0;

    controller->migrations.running += (unsigned)sign;
    controller->migrations.giving_way +=
        migration->gives_way && !is_large(file) ? (unsigned)sign : 0;
    controller->migrations.running_for[migration->cause][is_large(file)] += (unsigned)sign;
    controller->scheduler.traffic[MAX_OF(order->from, order->to)].running[is_large(file)] +=
        (unsigned)sign;
    controller->scheduler.traffic[file->volume].leaving += dropped;
    controller->migrations.freeing[file->tier] += migration->is_free ? dropped : 0;
    controller->tracked[file->id].running = sign > 0;
}

static void run(struct job *job)
{
    struct migration *migration = OWNER_OF(job, struct migration, job);
    struct order *order = &migration->order;
    struct error ignored; /* the volume's monitor deals with it */

    hurry_for_others();
    store_defer_notices();
    thread_set_sync_period(migration->sync_period);
    mover_run(order);
    store_await_notices(0);                    /* a program sees nothing of a move */
    if (migration->cause == CAUSE_REBALANCE) { /* the next choice goes by their free space */
        volume_refresh(&order->store->volumes[order->from], &ignored);
        volume_refresh(&order->store->volumes[order->to], &ignored);
    }
    bus_post(order->store->bus, (struct message){MESSAGE_MOVE_RESULT, .order = order});
}

static void run_yielding(struct job *job)
{
    thread_lower_priority();
    run(job);
}

/* It follows the moves' pace and so never sets it. Powers of two keep all periods in step. */
static double sync_period(const struct controller *controller, const struct route *route)
{
    const struct traffic *traffic = &controller->scheduler.traffic[MAX_OF(route->from, route->to)];
    double period = traffic->small_seconds / PERIODS_IN_MOVE;

    if (traffic->running[false] < LEAST_CROWD || period < SHORTEST_SYNC_PERIOD)
        return 0;
    return MIN_OF(exp2(floor(log2(period))), LONGEST_SYNC_PERIOD);
}

static void note_pace(struct controller *controller, const struct order *order)
{
    double *mean = &controller->scheduler.traffic[MAX_OF(order->from, order->to)].small_seconds;

    if (!is_large(&order->file))
        *mean += (order->seconds - *mean) / MOVES_AVERAGED;
}

void migration_start(struct controller *controller, const struct inode *file,
                     const struct route *route, enum cause cause, enum move_kind kind)
{
    struct store *store = controller->store;
    struct migration *migration = xmalloc(sizeof(*migration));
    bool is_free = inode_is_on(file, route->to);
    bool yields = kind == MOVE_KIND_PLAIN && gives_way(controller, file, route, cause);

    assert(!controller->tracked[file->id].running);
    *migration = (struct migration){
        {store, *file, xstrdup(controller->path.data), route->from, route->to, route->drops,
         route->reserved, route->yielding,
         .throttle = kind == MOVE_KIND_FILL || is_free ? NULL : &controller->migrations.throttle,
         .gentle = yields && joins_quick_disks(controller, route),
         .trusts_copy = cause == CAUSE_POLICY,
         .fill = kind == MOVE_KIND_PLAIN ? NULL : fill_begin(store->fills, file)},
        {yields ? run_yielding : run, NULL},
        cause,
        cause == CAUSE_POLICY ? claims_cause(controller, file) : cause_names[cause],
        kind,
        is_free,
        yields,
        kind == MOVE_KIND_PLAIN && !is_large(file) ? sync_period(controller, route) : 0,
        controller->migrations.first};
    controller->migrations.first = migration;
    count_migration(controller, migration, 1);
    pool_submit(yields ? controller->migrations.yielding_movers : controller->migrations.movers,
                &migration->job);
}

const struct migration *migration_of(const struct controller *controller, uint32_t id)
{
    const struct migration *migration =
        controller->tracked[id].running ? controller->migrations.first : NULL;

    while (migration && migration->order.file.id != id)
        migration = migration->next;
    return migration;
}

struct move_record migration_record(const struct controller *controller,
                                    const struct migration *migration)
{
    const struct order *order = &migration->order;

    return (struct move_record){
        .state = MOVE_RUNNING,
        .path = order->path,
        .cause = migration->cause_name,
        .from = store_volume_tier(controller->store, order->from),
        .to = store_volume_tier(controller->store, order->to),
        .from_volume = order->from,
        .to_volume = order->to,
        .size = order->file.version.size,
        .copied = order->copied,
        .time = clock_wall(),
    };
}

void migration_remember(struct controller *controller, struct move_record record)
{
    struct move_record *slot =
        &controller->migrations.history[controller->migrations.ended++ % MOVE_HISTORY];

    free(slot->path);
    free(slot->failure);
    *slot = record;
    slot->number = controller->migrations.ended;
    slot->time = clock_wall();
    slot->path = xstrdup(record.path);
    slot->failure = record.failure ? xstrdup(record.failure) : NULL;
}

/* `file` is NULL if it is gone. */
static void take_success(struct controller *controller, const struct migration *migration,
                         const struct inode *file)
{
    const struct order *order = &migration->order;
    const struct volume *volumes = controller->store->volumes;
    struct tracked *tracked = &controller->tracked[order->file.id];

    EACH_VOLUME (volume, controller->store) { /* its monitor may now drop the file's copy */
        if (volume->draining && file && inode_is_on(file, volume->position))
            volume->untidy = true;
    }
    books_move(controller, migration);
    controller->migrations.closed_for[volumes[order->to].tier] = 0;
    log_debug("moved %s (%s) from %s to %s", order->path,
              units_size((double)order->file.version.size).text, volumes[order->from].name,
              volumes[order->to].name);
    if (!file)
        return;
    if (migration->cause ==
        CAUSE_WRITE_BACK) /* or it would be again, each time its spare gave way */
        tracked->written_back = inode_same_bytes(file, &order->file);
    if (migration->cause <= CAUSE_DRAIN || hold_follows_failure(controller, file->id))
        hold_release(controller, file->id);
    if (tracked->target != file->tier)
        return;
    if (tracked->cause == CAUSE_REQUEST)
        hold_file(controller, file->id, ON_REQUEST, PEACE_SECONDS);
    if (!volumes[file->volume].draining)
        tracked->cause = CAUSE_POLICY;
}

static void take_failure(struct controller *controller, const struct migration *migration,
                         const struct inode *file)
{
    const struct order *order = &migration->order;
    const struct volume *from = &controller->store->volumes[order->from],
                        *to = &controller->store->volumes[order->to];
    const struct file_hold *last = file ? hold_latest(controller, file->id) : NULL;
    bool only_copies = migration->cause >= CAUSE_COPIES;
    bool overtaken = order->error.code == ERROR_CHANGED;
    bool routine = overtaken || controller->store->stopping ||
                   (last && strcmp(last->reason, order->error.message) == 0);

    controller->tally.failed += !(only_copies && overtaken);
    log_write(routine ? LEVEL_DEBUG : LEVEL_WARNING,
              only_copies ? "%s on %s gets no copy on %s: %s"
                          : "%s stays on %s rather than move to %s: %s",
              order->path, from->name, to->name, order->error.message);
    if (order->destination_failed && migration_may_reach(controller, to->tier)) {
        controller->migrations.closed_for[to->tier] =
            MIN_OF(2 * controller->migrations.closed_for[to->tier] + 0.5, LONGEST_CLOSURE);
        controller->migrations.closed_until[to->tier] =
            clock_steady() + controller->migrations.closed_for[to->tier];
    }
    if (!file)
        return;
    if (!only_copies)
        scheduler_cancel(controller, file->id);
    if (migration->cause == CAUSE_WRITE_BACK)
        controller->tracked[file->id].written_back = !overtaken;
    else if (!only_copies || !overtaken)
        hold_file(controller, file->id, order->error.message, 0);
}

/*
 * A short cut has closed: the spare that it was to fall back on gave way, or the room that it had
 * counted on did not come. That is no failure, and the file takes its turn as an ordinary move.
 */
static bool missed_short_cut(const struct migration *migration, const struct inode *file)
{
    const struct order *order = &migration->order;

    if (order->error.code == ERROR_NO_SPACE)
        return order->yielding == YIELD_CLEAN;
    return migration->is_free && order->error.code == ERROR_CHANGED &&
           inode_same(file, &order->file) && !inode_is_on(file, order->to);
}

void migration_take_result(struct controller *controller, struct order *order)
{
    struct migration *migration = OWNER_OF(order, struct migration, order),
                     **link = &controller->migrations.first;
    struct move_record record = migration_record(controller, migration);
    bool failed = order->error.code != ERROR_NONE;
    uint32_t id = order->file.id;
    struct inode file;
    bool lives =
        intake_look_up(controller, id, &file) && file.incarnation == order->file.incarnation;

    while (*link != migration)
        link = &(*link)->next;
    *link = migration->next;
    count_migration(controller, migration, -1);
    note_pace(controller, order);
    if (!lives || !missed_short_cut(migration, &file)) {
        record.state = failed ? MOVE_FAILED : MOVE_DONE;
        record.failure = failed ? order->error.message : NULL;
        record.seconds = order->seconds;
        migration_remember(controller, record);
        (failed ? take_failure : take_success)(controller, migration, lives ? &file : NULL);
    }
    review_file(controller, id);
    scheduler_want(controller, id, controller->tracked[id].cause);
    pthread_cond_broadcast(&controller->migrations.one_ended);
    free(order->path);
    free(migration);
}
