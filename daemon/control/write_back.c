/*
 * Copies written files down while the movers have nothing else to do, so that their room can be had
 * at once. The agents say whether and where; this keeps the times at which to ask them.
 */
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/control/controller_state.h"

#define LONGEST_WAIT 3600.0
#define MOST_SMALL_AT_ONCE 8
#define SLICE 1000

static void ask_in(struct controller *controller, uint32_t id, double seconds)
{
    controller->tracked[id].awaits_write_back = true;
    heap_push(&controller->replicas.unwritten, clock_steady() + seconds, id);
}

static bool is_unwritten(struct controller *controller, const struct inode *file)
{
    return !controller->tracked[file->id].written_back &&
           file->tier + 1U < controller->store->tier_count &&
           !inode_other_tiers(controller->store, file) &&
           placement_keeps_copies(controller->placement) &&
           store_config(controller->store)->policy.write_back_after > 0;
}

void write_back_consider(struct controller *controller, const struct inode *file)
{
    if (!controller->tracked[file->id].awaits_write_back && is_unwritten(controller, file))
        ask_in(controller, file->id, store_config(controller->store)->policy.write_back_after);
}

static void write_back(struct controller *controller, uint32_t id)
{
    double patience = store_config(controller->store)->policy.write_back_after;
    struct tracked *tracked = &controller->tracked[id];
    struct route route;
    struct inode file;

    tracked->awaits_write_back = false;
    if (!intake_look_up(controller, id, &file) || !is_unwritten(controller, &file) ||
        tracked->running || index_use(controller->store->index, id) == USE_WRITING)
        return;

    double idle = MAX_OF(clock_wall() - (double)file.ctime / 1e9, 0);

    if (idle < patience ||
        (is_large(&file) && controller->migrations.running_for[CAUSE_WRITE_BACK][1])) {
        ask_in(controller, id, MAX_OF(patience - idle, MIN_OF(patience, 1.0) / 4));
        return;
    }

    int to = placement_write_back(controller->placement, id, idle / patience * WRITE_BACK_IDLE);

    if (to == WRITE_BACK_NEVER)
        tracked->written_back = true;
    else if (to >= 0 &&
             route_to_copy(controller, &file, (unsigned)to, NO_VOLUMES, YIELD_SPARES, &route))
        migration_start(controller, &file, &route, CAUSE_WRITE_BACK, MOVE_KIND_PLAIN);
    else
        ask_in(controller, id, MIN_OF(idle, LONGEST_WAIT));
}

void write_back_dispatch(struct controller *controller)
{
    struct heap *unwritten = &controller->replicas.unwritten;

    if (!unwritten->count || controller->paused || controller->scheduler.queued)
        return;

    double now = clock_steady();

    for (unsigned looked = 0; looked < SLICE && heap_least(unwritten) <= now; looked++) {
        if (controller->migrations.running_for[CAUSE_WRITE_BACK][0] >= MOST_SMALL_AT_ONCE)
            return;
        write_back(controller, heap_pop(unwritten).item);
    }
    if (unwritten->count)
        controller_call_back(controller, MAX_OF(heap_least(unwritten) - now, 0));
}
