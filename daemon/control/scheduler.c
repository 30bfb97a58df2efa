/*
 * Brings the tiers in line with the agents' plan. A file waits in the queue for its volume, its new
 * tier and its size, so one stalled disk or one huge file holds up no other moves. It is looked at
 * again when its turn comes, so plans that changed meanwhile cost nothing. An order goes out only
 * once its bytes are reserved, which keeps every tier within its capacity at every instant.
 */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/step.h"
#include "daemon/control/controller_state.h"

/* A move goes ahead of its turn only while its volume runs fewer than this many of its size. */
#define MOST_HURRIED_SMALL 64
#define MOST_HURRIED_LARGE 4
/* How far into a queue to look for demotions that copy nothing. */
#define DROPS_LOOKED_FOR 256

/* The queue that the file belongs in, or NULL if it is where it should be or on its way. */
static struct queue *queue_for(struct controller *controller, uint32_t id, struct inode *file)
{
    const struct tracked *tracked = &controller->tracked[id];

    if (tracked->running || !placement_has(controller->placement, id) ||
        !index_get_file(controller->store->index, id, file, NULL))
        return NULL;
    if (tracked->target == file->tier &&
        !(tracked->cause == CAUSE_DRAIN && controller->store->volumes[file->volume].draining))
        return NULL;
    return &controller->scheduler.traffic[file->volume].queues[tracked->target][is_large(file)];
}

void scheduler_want(struct controller *controller, uint32_t id, enum cause cause)
{
    struct tracked *tracked = &controller->tracked[id];
    struct inode file;

    if ((!tracked->queued && !tracked->running) || cause != CAUSE_POLICY)
        tracked->cause = (uint8_t)cause;

    struct queue *queue = tracked->queued ? NULL : queue_for(controller, id, &file);

    if (!queue)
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
    controller->scheduler.queued++;
}

static uint32_t pop(struct controller *controller, struct queue *queue)
{
    uint32_t id = queue->first;

    queue->first = controller->tracked[id].next;
    queue->count--;
    controller->scheduler.queued--;
    controller->tracked[id].queued = false;
    return id;
}

void scheduler_cancel(struct controller *controller, uint32_t id)
{
    struct inode file;

    controller->tracked[id].cause = CAUSE_POLICY;
    if (intake_look_up(controller, id, &file)) {
        intake_replan(controller, id, file.tier);
        intake_report_copies(controller, &file);
        review_file(controller, id);
    }
}

/* What was queued earlier must not run after a pause, out of hours, or into a failing tier. */
static bool still_allowed(struct controller *controller, const struct inode *file, unsigned to)
{
    enum cause cause = controller->tracked[file->id].cause;
    struct tier_view view;

    if (controller->observing)
        return false;
    if (cause == CAUSE_REQUEST)
        return true;
    if (controller->paused || !controller->store->volumes[file->volume].online ||
        controller->view.terms[to].offline || controller->view.terms[to].draining ||
        !migration_may_reach(controller, to))
        return false;
    if (cause == CAUSE_DRAIN)
        return true;
    placement_view_tier(controller->placement, to, &view);
    return view.hold != HOLD_HOURS && index_use(controller->store->index, file->id) < USE_TIED;
}

/*
 * Only the path is looked up afresh. A client may just have written the file to the very tier that
 * it was to go to, so the route is for `file` as it was judged, and the mover finds it overtaken.
 */
static bool find_route(struct controller *controller, const struct inode *file, unsigned to,
                       enum yielding yielding, struct route *route)
{
    struct inode now;

    step_reached("order.due");
    return intake_look_up(controller, file->id, &now) &&
           route_to_tier(controller, file, to, yielding, route);
}

static bool has_free_drop(struct controller *controller, const struct inode *file)
{
    return inode_other_tiers(controller->store, file) &
           tier_bit(controller->tracked[file->id].target);
}

/* Those that are started stay in their queue, and are passed over when their turn comes. */
static void hurry_drops_in(struct controller *controller, const struct queue *queue, unsigned tier,
                           uint64_t bytes)
{
    uint32_t id = queue->first;
    struct route route;
    struct inode file;

    for (unsigned left = MIN_OF(queue->count, DROPS_LOOKED_FOR);
         left-- && controller->migrations.freeing[tier] < bytes;
         id = controller->tracked[id].next) {
        unsigned to = controller->tracked[id].target;

        if (queue_for(controller, id, &file) && file.tier == tier &&
            has_free_drop(controller, &file) && still_allowed(controller, &file, to) &&
            find_route(controller, &file, to, YIELD_SPARES, &route))
            migration_start(controller, &file, &route, controller->tracked[id].cause,
                            MOVE_KIND_PLAIN);
    }
}

void scheduler_hurry_drops(struct controller *controller, unsigned tier, uint64_t bytes)
{
    EACH_VOLUME_OF (volume, controller->store, tier) {
        for (unsigned to = tier + 1; to < controller->store->tier_count; to++) {
            for (unsigned large = 0; large < LANES; large++)
                hurry_drops_in(controller,
                               &controller->scheduler.traffic[volume->position].queues[to][large],
                               tier, bytes);
        }
    }
}

/* True if the drops that the agents have planned will make room for the file in a moment. */
static bool room_is_coming(struct controller *controller, const struct inode *file, unsigned tier)
{
    struct figures figures = tier_figures(controller->store, tier);
    uint64_t wanted = figures.used + figures.reserved + file->footprint,
             usable = figures_usable(&figures);

    if (wanted <= usable)
        return false;
    scheduler_hurry_drops(controller, tier, wanted - usable);
    return controller->migrations.freeing[tier] >= wanted - usable;
}

/* A fill is not slowed by move_bandwidth, so it is made only if a round's allowance covers it. */
static bool within_bandwidth(struct controller *controller, const struct inode *file)
{
    const struct policy_config *policy = &store_config(controller->store)->policy;

    return policy->move_bandwidth <= 0 ||
           MAX_OF(controller->migrations.throttle.free_at - clock_steady(), 0) +
                   (double)file->version.size / policy->move_bandwidth <=
               policy->interval;
}

bool scheduler_hurry(struct controller *controller, uint32_t id, enum move_kind kind)
{
    struct tracked *tracked = &controller->tracked[id];
    unsigned to = tracked->target;
    struct route route;
    struct inode file;

    if (controller->store->stopping || !queue_for(controller, id, &file) || to >= file.tier)
        return false;
    if (!tracked->queued)
        tracked->cause = CAUSE_POLICY;
    if (controller->scheduler.traffic[file.volume].running[is_large(&file)] >=
            (is_large(&file) ? MOST_HURRIED_LARGE : MOST_HURRIED_SMALL) ||
        !still_allowed(controller, &file, to) || !within_bandwidth(controller, &file))
        return false;
    if (!find_route(controller, &file, to, YIELD_SPARES, &route) &&
        !(room_is_coming(controller, &file, to) &&
          find_route(controller, &file, to, YIELD_CLEAN, &route)))
        return false;
    if (kind == MOVE_KIND_FILL)
        throttle_claim(&controller->migrations.throttle,
                       store_config(controller->store)->policy.move_bandwidth, file.version.size);
    migration_start(controller, &file, &route, tracked->cause, kind);
    return true;
}

static bool try_order(struct controller *controller, const struct inode *file, unsigned to)
{
    const struct tracked *tracked = &controller->tracked[file->id];
    bool is_prefetch = tracked->prefetched && tracked->cause == CAUSE_POLICY && to < file->tier;
    struct route route;

    if (!find_route(controller, file, to, YIELD_SPARES, &route))
        return false;
    if (!migration_has_lane(controller, file, &route, tracked->cause)) {
        route_abandon(controller, &route);
        return false;
    }
    migration_start(controller, file, &route, tracked->cause,
                    is_prefetch ? MOVE_KIND_PREFETCH : MOVE_KIND_PLAIN);
    return true;
}

/* Returns true if it took anything off the queue. */
static bool serve_queue(struct controller *controller, struct queue *queue, unsigned to)
{
    bool served = false;
    struct inode file;

    for (; queue->count; served = true) {
        uint32_t id = queue->first;

        if (queue_for(controller, id, &file) != queue)
            scheduler_want(controller, pop(controller, queue), controller->tracked[id].cause);
        else if (!still_allowed(controller, &file, to))
            scheduler_cancel(controller, pop(controller, queue));
        else if (try_order(controller, &file, to))
            pop(controller, queue);
        else
            break;
    }
    return served;
}

/*
 * Nothing is running, so no room is coming: two full tiers want to swap, or clients' writes took
 * the space. A demotion can go further down instead. Anything else is given up.
 */
static void break_deadlock(struct controller *controller, struct queue *queue, unsigned to)
{
    struct store *store = controller->store;
    uint32_t id = pop(controller, queue);
    enum cause cause = controller->tracked[id].cause;
    struct inode file;

    if (!intake_look_up(controller, id, &file))
        return;

    tier_set allowed = bounds_of_policy(controller, controller->path.data, &file).allowed;

    for (unsigned lower = to + 1;
         to >= file.tier && cause != CAUSE_REQUEST && lower < store->tier_count; lower++) {
        if ((allowed & tier_bit(lower)) && still_allowed(controller, &file, lower) &&
            try_order(controller, &file, lower)) {
            intake_replan(controller, id, lower);
            return;
        }
    }

    bool has_several = copies_wanted(store_config(store), controller->path.data, &file) > 1;
    char *reason = xasprintf("tier %s had no room for it%s", store_config(store)->tiers[to].name,
                             has_several ? ", or too few volumes for its copies" : "");

    if (cause == CAUSE_REQUEST) {
        controller->tally.failed++;
        migration_remember(controller, (struct move_record){.state = MOVE_FAILED,
                                                            .path = controller->path.data,
                                                            .failure = reason,
                                                            .cause = "request",
                                                            .from = file.tier,
                                                            .to = to,
                                                            .from_volume = file.volume,
                                                            .to_volume = NO_VOLUME,
                                                            .size = file.version.size});
    }
    claims_note_refusal(controller, id);
    scheduler_cancel(controller, id);
    hold_file(controller, id, reason, cause == CAUSE_DRAIN ? 0 : 1);
    free(reason);
}

/*
 * When the movers are behind, the order decides what the fast tiers hold. A demotion that makes no
 * room that is needed would only empty them, so it waits for the promotions.
 */
enum urgency {
    PRESSING_DEMOTION,
    PROMOTION,
    OTHER_DEMOTION,
    URGENCIES,
};

bool scheduler_needs_room(struct controller *controller, unsigned tier)
{
    const struct tier_terms *terms = &controller->view.terms[tier];
    struct figures figures = tier_figures(controller->store, tier);

    return figures.used + figures.reserved > terms->capacity - terms->headroom;
}

static enum urgency urgency_of(struct controller *controller, const struct queue *queue,
                               unsigned from, unsigned to)
{
    if (to < from)
        return PROMOTION;
    return controller->tracked[queue->first].cause != CAUSE_POLICY ||
                   scheduler_needs_room(controller, from)
               ? PRESSING_DEMOTION
               : OTHER_DEMOTION;
}

/* Promotions go from the top down, and demotions from the bottom up. */
static bool visit_queues(struct controller *controller, enum urgency urgency, bool breaking)
{
    unsigned tiers = controller->store->tier_count;
    bool served = false;

    for (unsigned rank = 0; rank < tiers; rank++) {
        unsigned to = urgency == PROMOTION ? rank : tiers - 1 - rank;

        /* Files may still be queued under a volume that has retired. */
        EACH_VOLUME_EVER (from, controller->store) {
            struct queue *lanes = controller->scheduler.traffic[from->position].queues[to];

            for (struct queue *queue = lanes; queue < lanes + LANES; queue++) {
                if (!queue->count || urgency_of(controller, queue, from->tier, to) != urgency)
                    continue;
                if (breaking) {
                    break_deadlock(controller, queue, to);
                    return true;
                }
                served |= serve_queue(controller, queue, to);
            }
        }
    }
    return served;
}

static bool serve_queues(struct controller *controller)
{
    bool served = false;

    for (enum urgency urgency = 0; urgency < URGENCIES; urgency++)
        served |= visit_queues(controller, urgency, false);
    return served ||
           (!controller->migrations.running && (visit_queues(controller, PRESSING_DEMOTION, true) ||
                                                visit_queues(controller, OTHER_DEMOTION, true) ||
                                                visit_queues(controller, PROMOTION, true)));
}

void scheduler_dispatch(struct controller *controller)
{
    while (controller->scheduler.queued && serve_queues(controller))
        continue;
}
