/* What the controller can tell about itself and its files. */
#include <stdio.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/control/controller_state.h"

static void count_waiting(const struct controller *controller, uint64_t *waiting)
{
    EACH_VOLUME (volume, controller->store) {
        for (unsigned tier = 0; tier < controller->store->tier_count; tier++) {
            const struct queue *queues =
                controller->scheduler.traffic[volume->position].queues[tier];

            waiting[volume->position] += queues[0].count + queues[1].count;
        }
    }
    for (const struct migration *migration = controller->migrations.first; migration;
         migration = migration->next)
        waiting[migration->order.from]++;
}

static void count_unmovable(const struct controller *controller, struct controller_view *view)
{
    for (size_t i = 0; i < controller->holds.count; i++) {
        const struct file_hold *hold = &controller->holds.entries[i];

        if (!hold->active || !hold->failures || !placement_has(controller->placement, hold->file))
            continue;

        unsigned tier = placement_tier(controller->placement, hold->file);

        if (!view->unmovable[tier]++)
            snprintf(view->fault[tier], sizeof(view->fault[tier]), "%s", hold->reason);
    }
}

void controller_view(struct controller *controller, struct controller_view *view)
{
    controller_enter(controller);
    terms_update(controller);
    review_slice(controller); /* so that a disk that has just gone shows in the files at risk */
    *view = (struct controller_view){
        .tally = controller->tally,
        .pending = controller->scheduler.queued + controller->migrations.running,
        .at_risk = controller->replicas.at_risk + controller->store->uncovered.count,
        .exposed = replicas_exposed(controller) + controller->store->uncovered.failed,
        .lacks_volumes = controller->replicas.stuck || controller->store->uncovered.failed,
        .same_drive = controller->replicas.sharing,
        .paused = controller->paused,
        .rebalancing = controller->emptying.rebalancing,
    };
    ledger_sum(&controller->books.ledger, clock_wall(), &view->benefit);
    count_waiting(controller, view->waiting);
    for (unsigned tier = 0; tier < controller->store->tier_count; tier++) {
        view->terms[tier] = controller->view.terms[tier];
        view->equals[tier] = controller->view.equals[tier];
        view->benefit.reads_since_start[tier] = controller->books.reads[tier];
        placement_view_tier(controller->placement, tier, &view->tiers[tier]);
    }
    count_unmovable(controller, view);
    controller_leave(controller);
}

void controller_each_day(struct controller *controller, day_visitor *visit, void *context)
{
    controller_enter(controller);
    ledger_each_day(&controller->books.ledger, clock_wall(), visit, context);
    controller_leave(controller);
}

void controller_describe(struct controller *controller, struct buffer *out)
{
    controller_enter(controller);
    placement_describe(controller->placement, out);
    controller_leave(controller);
}

void controller_each_move(struct controller *controller, uint64_t after,
                          void (*visit)(void *context, const struct move_record *move),
                          void *context)
{
    controller_enter(controller);
    for (const struct migration *migration = controller->migrations.first; migration;
         migration = migration->next) {
        struct move_record record = migration_record(controller, migration);

        visit(context, &record);
    }

    uint64_t oldest = controller->migrations.ended > MOVE_HISTORY
                          ? controller->migrations.ended - MOVE_HISTORY
                          : 0;

    for (uint64_t number = MAX_OF(after, oldest); number < controller->migrations.ended; number++)
        visit(context, &controller->migrations.history[number % MOVE_HISTORY]);
    controller_leave(controller);
}

static void view_file(struct controller *controller, uint32_t id, const char *path,
                      struct file_view *view)
{
    terms_update(controller);
    intake_file(controller, id, false);
    if (!placement_has(controller->placement, id))
        return;

    const struct file_hold *hold = hold_latest(controller, id);
    const struct tracked *tracked = &controller->tracked[id];
    const struct migration *migration = migration_of(controller, id);

    view->temperature = placement_temperature(controller->placement, id);
    view->planned = placement_tier(controller->placement, id);
    view->copies_wanted = copies_wanted(store_config(controller->store), path, &view->file);
    view->at_risk = tracked->at_risk;
    view->moving = tracked->queued || (migration && migration->cause <= CAUSE_REBALANCE);
    view->paused = controller->paused;
    view->requested = view->moving && tracked->cause == CAUSE_REQUEST;
    view->bounds = bounds_of_policy(controller, path, &view->file);
    snprintf(view->bound_by, sizeof(view->bound_by), "%s", view->bounds.name);
    view->bounds.name = view->bound_by;
    if (hold && (hold->active || hold->failures)) {
        snprintf(view->held_because, sizeof(view->held_because), "%s", hold->reason);
        view->held_for = MAX_OF(hold->until - clock_steady(), 0);
        view->fault = hold->failures > 0;
    }
    placement_explain(controller->placement, id, &view->explanation);
}

int controller_explain(struct controller *controller, const char *path, struct file_view *view,
                       struct error *error)
{
    *view = (struct file_view){.bounds = {ALL_TIERS, BOUND_BY_NOTHING, .name = ""}};
    controller_enter(controller);
    uint32_t id = store_find(controller->store, path, &view->file, error);
    view->planned = view->file.tier;
    if (id != NO_INODE)
        view_file(controller, id, path, view);
    controller_leave(controller);
    if (id == NO_INODE)
        return -1;

    struct error obstacle;

    view->cannot_open = !view->moving && view->bounds.source != BOUND_BY_USE &&
                        mover_check(controller->store, path, &obstacle) < 0;
    if (view->cannot_open)
        snprintf(view->held_because, sizeof(view->held_because), "%s", obstacle.message);
    return 0;
}

double controller_temperature(struct controller *controller, const char *path)
{
    controller_enter(controller);
    uint32_t id = index_find_file(controller->store->index, path, NULL);
    bool known = id != NO_INODE && placement_has(controller->placement, id);
    double temperature = known ? placement_temperature(controller->placement, id) : 0;
    controller_leave(controller);
    return temperature;
}

void controller_sample(struct controller *controller, size_t most,
                       void (*visit)(void *context, const char *path, const struct inode *file,
                                     double temperature),
                       void *context)
{
    struct store *store = controller->store;
    uint32_t limit = index_limit(store->index);
    uint64_t stride[MAX_TIERS], taken[MAX_TIERS] = {0};
    struct inode file;

    for (unsigned tier = 0; tier < store->tier_count; tier++)
        stride[tier] = tier_figures(store, tier).files / most + 1;
    controller_enter(controller);
    /* Past a million files only some ids are looked at, to keep the mutex briefly. */
    for (uint64_t step = limit / 1000000 + 1, at = 0; at < limit; at += step) {
        uint32_t id = (uint32_t)at;

        if (!placement_has(controller->placement, id) ||
            at / step % (stride[placement_tier(controller->placement, id)] / step + (step > 1)) ||
            !index_get_file(store->index, id, &file, &controller->path) ||
            taken[file.tier]++ >= most)
            continue;
        visit(context, controller->path.data, &file,
              placement_temperature(controller->placement, id));
    }
    controller_leave(controller);
}
