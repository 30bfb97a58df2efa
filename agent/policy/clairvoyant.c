/*
 * The cost inequality, given each file's true discounted future accesses. It shows how much a
 * better estimate of demand could gain. It is a reference and not a bound, for it is still greedy.
 */
#include <math.h>
#include <stdlib.h>

#include "agent/core/core.h"
#include "agent/core/inequality.h"
#include "agent/math/history.h"
#include "agent/policy/policies.h"
#include "common/base/memory.h"

#define NEVER SIZE_MAX

struct future {
    size_t count, served;
    size_t *following; /* for each access, the position of its file's next */
    float *demand;     /* for each access, the discounted count from there on, itself included */
    size_t *next;      /* for each file, the position of its next access */
    size_t files;
    double horizon;
};

static void stop(struct placement *placement)
{
    struct future *future = placement->shared;

    free(future->following);
    free(future->demand);
    free(future->next);
    *future = (struct future){0};
}

static void foresee(struct placement *placement, const uint32_t *files, size_t count)
{
    struct future *future = placement->shared;
    struct history_clock clock; /* the horizon is the one that rl would end with */

    stop(placement);
    for (size_t i = 0; i < count; i++)
        future->files = MAX_OF(future->files, (size_t)files[i] + 1);
    future->count = count;
    history_clock_set(&clock, count, future->files, INFINITY);
    future->horizon = clock.horizon;
    future->following = xcalloc(count + 1, sizeof(*future->following));
    future->demand = xcalloc(count + 1, sizeof(*future->demand));
    future->next = xcalloc(future->files + 1, sizeof(*future->next));
    for (size_t file = 0; file < future->files; file++)
        future->next[file] = NEVER;
    for (size_t i = count; i-- > 0;) {
        size_t next = future->following[i] = future->next[files[i]];

        future->demand[i] = 1;
        if (next != NEVER)
            future->demand[i] += future->demand[next] * exp(-(double)(next - i) / future->horizon);
        future->next[files[i]] = i;
    }
}

static void observe(struct placement *placement, uint32_t file)
{
    struct future *future = placement->shared;

    if (future->served < future->count && file < future->files)
        future->next[file] = future->following[future->served++];
}

static double demand(const struct placement *placement, uint32_t file)
{
    const struct future *future = placement->shared;
    size_t next = file < future->files ? future->next[file] : NEVER;

    if (next == NEVER || next < future->served)
        return 0;
    return future->demand[next] * exp(-(double)(next - future->served) / future->horizon);
}

static double horizon(const struct placement *placement)
{
    return ((const struct future *)placement->shared)->horizon;
}

static void decide(struct placement *placement, uint32_t file)
{
    inequality_review(placement);
    inequality_decide(placement, file, demand(placement, file));
}

const struct policy policy_clairvoyant = {
    .name = "clairvoyant",
    .worth_drifts = true,
    .shared_bytes = sizeof(struct future),
    .stop = stop,
    .foresee = foresee,
    .observe = observe,
    .decide = decide,
    .worth = inequality_worth,
    .demand = demand,
    .horizon = horizon,
};
