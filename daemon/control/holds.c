/* Keeps a file where it is for a while: after a failed move, or one that was asked for. */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/control/controller_state.h"

#define FIRST_RETRY 2.0
#define LONGEST_RETRY 3600.0

const struct file_hold *hold_latest(const struct controller *controller, uint32_t id)
{
    uint32_t place = controller->tracked[id].hold;

    return place ? &controller->holds.entries[place - 1] : NULL;
}

bool hold_follows_failure(const struct controller *controller, uint32_t id)
{
    const struct file_hold *hold = hold_latest(controller, id);

    return hold && hold->active && hold->failures;
}

void hold_file(struct controller *controller, uint32_t id, const char *reason, double seconds)
{
    struct tracked *tracked = &controller->tracked[id];

    if (!tracked->hold) {
        controller->holds.entries =
            xgrow(controller->holds.entries, &controller->holds.capacity,
                  controller->holds.count + 1, sizeof(*controller->holds.entries));
        controller->holds.entries[controller->holds.count++] = (struct file_hold){.file = id};
        tracked->hold = (uint32_t)controller->holds.count;
    }

    struct file_hold *hold = &controller->holds.entries[tracked->hold - 1];

    if (seconds == 0) {
        seconds = MIN_OF(FIRST_RETRY * (1U << MIN_OF(hold->failures, 16)), LONGEST_RETRY);
        hold->failures++;
    }
    free(hold->reason);
    hold->reason = xstrdup(reason);
    hold->active = true;
    hold->until = clock_steady() + seconds;
    hold->forget_at = hold->until + (hold->failures ? LONGEST_RETRY : 0);
    review_file(controller, id);
}

void hold_release(struct controller *controller, uint32_t id)
{
    uint32_t place = controller->tracked[id].hold;

    if (!place)
        return;
    free(controller->holds.entries[place - 1].reason);
    controller->holds.entries[place - 1] = controller->holds.entries[--controller->holds.count];
    controller->tracked[controller->holds.entries[place - 1].file].hold = place;
    controller->tracked[id].hold = 0;
    review_file(controller, id);
}

void holds_expire(struct controller *controller, double now)
{
    for (size_t i = controller->holds.count; i-- > 0;) {
        struct file_hold *hold = &controller->holds.entries[i];

        if (now >= hold->forget_at) {
            hold_release(controller, hold->file);
        } else if (hold->active && now >= hold->until) {
            hold->active = false;
            review_file(controller, hold->file);
        }
    }
}

void holds_free(struct controller *controller)
{
    for (size_t i = 0; i < controller->holds.count; i++)
        free(controller->holds.entries[i].reason);
    free(controller->holds.entries);
}
