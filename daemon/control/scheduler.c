/*
 * Brings the tiers in line with the agents' plan. A file waits in the queue for its pair of tiers
 * and its size, so one stalled tier or one huge file holds up no other moves. It is looked at again
 * when its turn comes, so plans that changed meanwhile cost nothing. An order goes out only once
 * its bytes are reserved, which keeps every tier within its capacity at every instant.
 */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/control/controller_state.h"

/* A tier that takes this long to answer has a head, which more streams would only send seeking. */
#define SEEKING_LATENCY 2e-3
#define LONGEST_CLOSURE 300.0

static const char *const cause_names[] = {"policy", "request", "drain"};

int scheduler_start(struct controller *controller, struct error *error)
{
    for (unsigned tier = 1; tier < controller->store->site_count; tier++) {
        for (unsigned large = 0; large < LANES; large++) {
            struct lane *lane = &controller->lanes[tier][large];

            lane->pool = pool_new("mover", ORDERS_PER_LANE, error);
            if (!lane->pool)
                return -1;
        }
    }
    return 0;
}

void scheduler_stop(struct controller *controller)
{
    for (unsigned tier = 0; tier < MAX_TIERS; tier++) {
        for (unsigned large = 0; large < LANES; large++)
            pool_free(controller->lanes[tier][large].pool);
    }
}

static struct lane *lane_of(struct controller *controller, unsigned from, unsigned to,
                            uint64_t size)
{
    return &controller->lanes[MAX_OF(from, to)][size >= LARGE_MOVE_BYTES];
}

/* The queue that the file belongs in, or NULL if it is where it should be. */
static struct queue *queue_for(struct controller *controller, uint32_t id, struct file *file)
{
    if (!placement_has(controller->placement, id) ||
        !index_get(controller->store->index, id, file, NULL))
        return NULL;

    unsigned to = controller->tracked[id].target;

    if (to == file->tier)
        return NULL;
    return &controller->queues[file->tier][to][file->version.size >= LARGE_MOVE_BYTES];
}

void scheduler_want(struct controller *controller, uint32_t id, enum cause cause)
{
    struct tracked *tracked = controller_track(controller, id);
    struct file file;
    struct queue *queue = queue_for(controller, id, &file);
    bool idle = !tracked->queued && !tracked->running;

    if (idle || cause != CAUSE_POLICY)
        tracked->cause = (uint8_t)cause;
    if (!queue || !idle)
        return;
    if (!queue->count++) {
        queue->first = queue->last = id;
    } else if (cause == CAUSE_REQUEST) { /* someone is waiting for it */
        tracked->next = queue->first;
        queue->first = id;
    } else {
        controller->tracked[queue->last].next = id;
        queue->last = id;
    }
    tracked->queued = true;
    controller->queued++;
}

static uint32_t pop(struct controller *controller, struct queue *queue)
{
    uint32_t id = queue->first;

    queue->first = controller->tracked[id].next;
    queue->count--;
    controller->queued--;
    controller->tracked[id].queued = false;
    return id;
}

/* Tells the agents that the file stays. */
static void cancel(struct controller *controller, uint32_t id)
{
    struct file file;

    if (placement_has(controller->placement, id) &&
        index_get(controller->store->index, id, &file, NULL)) {
        controller_replan(controller, id, file.tier);
        bounds_apply(controller, id);
    }
}

static void give_order(struct controller *controller, uint32_t id, const struct file *file,
                       unsigned to)
{
    struct lane *lane = lane_of(controller, file->tier, to, file->version.size);
    struct order *order = xmalloc(sizeof(*order));

    *order = (struct order){{mover_run, NULL},
                            controller->store,
                            &controller->throttle,
                            id,
                            xstrdup(controller->path.data),
                            file->tier,
                            to,
                            .size = file->version.size};
    controller->tracked[id].running = true;
    controller->running++;
    lane->orders[lane->count++] = order;
    pool_submit(lane->pool, &order->job);
}

/* What was queued earlier must not run after a pause, out of hours, or into a failing tier. */
static bool still_allowed(struct controller *controller, uint32_t id, unsigned from, unsigned to)
{
    struct site *sites = controller->store->sites;
    enum cause cause = controller->tracked[id].cause;
    struct tier_view view;

    if (cause == CAUSE_REQUEST)
        return true;
    if (controller->paused || !sites[from].online || !sites[to].online || sites[to].draining ||
        clock_steady() < controller->closed_until[to])
        return false;
    placement_view_tier(controller->placement, to, &view);
    return cause == CAUSE_DRAIN || view.hold != HOLD_HOURS;
}

static bool clients_are_reading(struct store *store)
{
    for (unsigned tier = 0; tier < store->site_count; tier++) {
        if (site_is_in_use(&store->sites[tier]))
            return true;
    }
    return false;
}

/*
 * How many moves may run at once. Small ones mostly wait, and share their syncs. Only fast local
 * disks gain from the widest lane, which takes every core and so is not used while clients read.
 */
static unsigned lane_width(struct controller *controller, unsigned tier, bool large)
{
    struct store *store = controller->store;

    if (store_config(store)->tiers[tier].type == TIER_S3)
        return large ? 3 : 16;
    if (controller->terms[tier].latency >= SEEKING_LATENCY || store->sites[tier].tier->is_remote ||
        clients_are_reading(store))
        return large ? 1 : 12;
    return large ? 2 : ORDERS_PER_LANE;
}

static bool reserve(struct controller *controller, const struct file *file, unsigned to)
{
    uint64_t size = file->version.size;

    return site_reserve(&controller->store->sites[to], size,
                        file->copies & tier_bit(to) ? size : 0);
}

/* Returns true if it took anything off the queue. */
static bool serve_queue(struct controller *controller, unsigned from, unsigned to, unsigned large)
{
    struct queue *queue = &controller->queues[from][to][large];
    struct lane *lane = &controller->lanes[MAX_OF(from, to)][large];
    bool served = false;
    struct file file;

    for (; queue->count; served = true) {
        uint32_t id = queue->first;

        if (queue_for(controller, id, &file) != queue)
            scheduler_want(controller, pop(controller, queue), controller->tracked[id].cause);
        else if (!still_allowed(controller, id, from, to))
            cancel(controller, pop(controller, queue));
        else if (lane->count < lane_width(controller, MAX_OF(from, to), large) &&
                 index_get(controller->store->index, id, NULL, &controller->path) &&
                 reserve(controller, &file, to))
            give_order(controller, pop(controller, queue), &file, to);
        else
            break;
    }
    return served;
}

/*
 * Nothing is running, so no room is coming: two full tiers want to swap, or clients' writes took
 * the space. A demotion can go further down instead. Anything else is given up.
 */
static void break_deadlock(struct controller *controller, struct queue *queue, unsigned from,
                           unsigned to)
{
    struct store *store = controller->store;
    uint32_t id = pop(controller, queue);
    enum cause cause = controller->tracked[id].cause;
    struct file file;

    if (!index_get(store->index, id, &file, &controller->path))
        return;

    tier_set allowed = bounds_of_file(controller, controller->path.data, &file).allowed;

    for (unsigned lower = to + 1; to > from && cause != CAUSE_REQUEST && lower < store->site_count;
         lower++) {
        if ((allowed & tier_bit(lower)) && still_allowed(controller, id, from, lower) &&
            reserve(controller, &file, lower)) {
            controller_replan(controller, id, lower);
            give_order(controller, id, &file, lower);
            return;
        }
    }

    char *reason = xasprintf("tier %s had no room for it", store->sites[to].tier->name);

    if (cause == CAUSE_REQUEST) {
        controller->tally.failed++;
        scheduler_remember(controller, (struct move_record){.state = MOVE_FAILED,
                                                            .path = controller->path.data,
                                                            .failure = reason,
                                                            .cause = cause_names[cause],
                                                            .from = from,
                                                            .to = to,
                                                            .size = file.version.size});
    }
    cancel(controller, id);
    bounds_hold(controller, id, reason, 1);
    free(reason);
}

/*
 * When the workers are behind, the order decides what the fast tiers hold. A demotion that makes no
 * room that is needed would only empty them, so it waits for the promotions.
 */
enum urgency {
    PRESSING_DEMOTION,
    PROMOTION,
    OTHER_DEMOTION,
    URGENCIES,
};

static enum urgency urgency_of(struct controller *controller, const struct queue *queue,
                               unsigned from, unsigned to)
{
    const struct tier_terms *terms = &controller->terms[from];
    struct site_figures figures = site_figures(&controller->store->sites[from]);

    if (to < from)
        return PROMOTION;
    return controller->tracked[queue->first].cause != CAUSE_POLICY ||
                   figures.used + figures.reserved > terms->capacity - terms->headroom
               ? PRESSING_DEMOTION
               : OTHER_DEMOTION;
}

/* Promotions go from the top down, and demotions from the bottom up. */
static bool visit_queues(struct controller *controller, enum urgency urgency, bool breaking)
{
    unsigned count = controller->store->site_count;
    bool served = false;

    for (unsigned step = 0; step < count * count * LANES; step++) {
        unsigned large = step % LANES, from = step / LANES % count, rank = step / LANES / count;
        unsigned to = urgency == PROMOTION ? rank : count - 1 - rank;
        struct queue *queue = &controller->queues[from][to][large];

        if (!queue->count || urgency_of(controller, queue, from, to) != urgency)
            continue;
        if (breaking) {
            break_deadlock(controller, queue, from, to);
            return true;
        }
        served |= serve_queue(controller, from, to, large);
    }
    return served;
}

static bool serve_queues(struct controller *controller)
{
    bool served = false;

    for (enum urgency urgency = 0; urgency < URGENCIES; urgency++)
        served |= visit_queues(controller, urgency, false);
    return served || (!controller->running && (visit_queues(controller, PRESSING_DEMOTION, true) ||
                                               visit_queues(controller, OTHER_DEMOTION, true) ||
                                               visit_queues(controller, PROMOTION, true)));
}

void scheduler_dispatch(struct controller *controller)
{
    while (controller->queued && serve_queues(controller))
        continue;
}

bool scheduler_moved(struct controller *controller, uint32_t id, const struct file *file)
{
    for (unsigned tier = 0; controller->tracked[id].running && tier < MAX_TIERS; tier++) {
        const struct lane *lane = &controller->lanes[tier][file->version.size >= LARGE_MOVE_BYTES];

        for (unsigned i = 0; i < lane->count; i++) {
            const struct order *order = lane->orders[i];

            if (order->file == id)
                return order->to == file->tier && order->size == file->version.size;
        }
    }
    return false;
}

struct move_record scheduler_record(const struct controller *controller, const struct order *order)
{
    return (struct move_record){
        .state = MOVE_RUNNING,
        .path = order->path,
        .cause = cause_names[controller->tracked[order->file].cause],
        .from = order->from,
        .to = order->to,
        .size = order->size,
        .copied = order->copied,
        .time = clock_wall(),
    };
}

void scheduler_remember(struct controller *controller, struct move_record record)
{
    struct move_record *slot = &controller->history[controller->ended++ % MOVE_HISTORY];

    free(slot->path);
    free(slot->failure);
    *slot = record;
    slot->number = controller->ended;
    slot->time = clock_wall();
    slot->path = xstrdup(record.path);
    slot->failure = record.failure ? xstrdup(record.failure) : NULL;
}

static void take_success(struct controller *controller, const struct order *order, bool same_file)
{
    struct site *sites = controller->store->sites;
    struct tracked *tracked = &controller->tracked[order->file];

    controller->tally.done++;
    controller->tally.moved_bytes += order->copied;
    controller->tally.transfers[order->from][order->to]++;
    controller->closed_for[order->to] = 0;
    controller_bill(controller, order->from, order->copied);
    controller_bill(controller, order->to, 0);
    log_debug("moved %s (%s) from %s to %s", order->path, units_size((double)order->size).text,
              sites[order->from].tier->name, sites[order->to].tier->name);
    if (!same_file)
        return;
    bounds_release(controller, order->file);
    if (tracked->target != order->to)
        return;
    if (tracked->cause == CAUSE_REQUEST)
        bounds_hold(controller, order->file, ON_REQUEST, PEACE_SECONDS);
    tracked->cause = CAUSE_POLICY;
}

static void take_failure(struct controller *controller, const struct order *order, bool same_file)
{
    struct site *sites = controller->store->sites;
    const struct file_hold *last = same_file ? bounds_last_hold(controller, order->file) : NULL;
    bool routine = order->error.code == ERROR_CHANGED || controller->store->stopping ||
                   (last && strcmp(last->reason, order->error.message) == 0);
    double *closed_for = &controller->closed_for[order->to];

    controller->tally.failed++;
    log_write(routine ? LEVEL_DEBUG : LEVEL_WARNING, "%s stays on %s rather than move to %s: %s",
              order->path, sites[order->from].tier->name, sites[order->to].tier->name,
              order->error.message);
    if (order->destination_failed && clock_steady() >= controller->closed_until[order->to]) {
        *closed_for = MIN_OF(2 * *closed_for + 0.5, LONGEST_CLOSURE);
        controller->closed_until[order->to] = clock_steady() + *closed_for;
    }
    cancel(controller, order->file);
    if (same_file)
        bounds_hold(controller, order->file, order->error.message, 0);
}

void scheduler_take_result(struct controller *controller, struct order *order)
{
    struct lane *lane = lane_of(controller, order->from, order->to, order->size);
    struct move_record record = scheduler_record(controller, order);
    uint32_t id = order->file;
    bool failed = order->error.code != ERROR_NONE;
    bool same_file = placement_has(controller->placement, id) &&
                     index_find(controller->store->index, order->path, NULL) == id;

    for (unsigned i = 0; i < lane->count; i++) {
        if (lane->orders[i] == order)
            lane->orders[i] = lane->orders[--lane->count];
    }
    controller->running--;
    controller->tracked[id].running = false;
    record.state = failed ? MOVE_FAILED : MOVE_DONE;
    record.failure = failed ? order->error.message : NULL;
    record.seconds = order->seconds;
    scheduler_remember(controller, record);
    (failed ? take_failure : take_success)(controller, order, same_file);
    scheduler_want(controller, id, controller->tracked[id].cause);
    free(order->path);
    free(order);
}
