/* What the layers below ask of the controller, on their own threads. */
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/thread.h"
#include "daemon/control/controller_state.h"

/* A read waits this long for its fill to be decided, and then goes without. */
#define READ_PATIENCE 0.02
/* An upload on the event loop waits this long, and then asks again from a thread. */
#define LOOP_PATIENCE 0.0001
#define DROP_PATIENCE 10.0
#define DROP_POLL 0.02

static bool choose_landing(void *context, const char *path, uint64_t size, bool may_wait,
                           struct landing *landing)
{
    struct controller *controller = context;
    uint64_t known_size = size == SIZE_UNKNOWN ? 0 : size;
    int ruled = -1;

    if (may_wait)
        mutex_lock(&controller->mutex);
    else if (!mutex_try_for(&controller->mutex, LOOP_PATIENCE))
        return false;

    struct bounds bounds = bounds_of_new(controller, path, known_size, &ruled);

    *landing = (struct landing){ruled < 0 ? placement_landing(controller->placement, known_size)
                                          : (unsigned)ruled,
                                bounds.allowed ? bounds.allowed : ALL_TIERS, ruled >= 0};
    mutex_unlock(&controller->mutex);
    return true;
}

static void move_pins(void *context, const char *from, const char *to)
{
    struct controller *controller = context;

    mutex_lock(&controller->mutex);
    pins_move(controller, from, to);
    mutex_unlock(&controller->mutex);
}

static void catch_up(void *context)
{
    if (mutex_try_for(&((struct controller *)context)->mutex, READ_PATIENCE)) {
        intake_catch_up(context);
        controller_leave(context);
    }
}

/* Until as many migrations have ended as were running, or none that frees room on the tier is left.
 */
static void await_drops(struct controller *controller, unsigned tier)
{
    uint64_t enough = controller->migrations.ended + controller->migrations.running;
    double deadline = clock_steady() + DROP_PATIENCE;

    while (controller->migrations.freeing[tier] && controller->migrations.ended < enough &&
           clock_steady() < deadline && !controller->store->stopping) {
        condition_wait_until(&controller->migrations.one_ended, &controller->mutex,
                             clock_steady() + DROP_POLL);
        intake_catch_up(controller);
    }
}

static bool drop_primaries(void *context, unsigned tier, uint64_t size, uint64_t lacking)
{
    struct controller *controller = context;

    pool_stand_aside();
    controller_enter(controller);

    uint64_t ended = controller->migrations.ended;

    scheduler_hurry_drops(controller, tier, lacking);
    if (controller->migrations.freeing[tier] < lacking && !controller->observing &&
        placement_make_room(controller->placement, tier, NO_FILE, size,
                            lacking - controller->migrations.freeing[tier])) {
        intake_take_moves(controller);
        scheduler_hurry_drops(controller, tier, lacking);
    }
    await_drops(controller, tier);

    bool dropped = controller->migrations.ended > ended;

    controller_leave(controller);
    pool_resume();
    return dropped;
}

static void take_temperatures(void *context, const uint32_t *ids, size_t count,
                              double *temperatures)
{
    struct controller *controller = context;

    controller_enter(controller);
    for (size_t i = 0; i < count; i++)
        temperatures[i] = placement_has(controller->placement, ids[i])
                              ? placement_temperature(controller->placement, ids[i])
                              : 0;
    controller_leave(controller);
}

struct store_hooks hooks_of(struct controller *controller)
{
    return (struct store_hooks){controller, choose_landing, move_pins,
                                catch_up,   drop_primaries, take_temperatures};
}
