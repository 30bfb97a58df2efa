/* Looking into a placement. Nothing here changes it. */
#include <math.h>
#include <string.h>

#include "agent/core/core.h"
#include "agent/core/price.h"

bool placement_has(const struct placement *placement, uint32_t file)
{
    return has_file(placement, file);
}

unsigned placement_tier(const struct placement *placement, uint32_t file)
{
    return placement->files[file].tier;
}

uint64_t placement_size(const struct placement *placement, uint32_t file)
{
    return placement->files[file].size;
}

double placement_temperature(const struct placement *placement, uint32_t file)
{
    return (double)placement->files[file].temperature / FILE_ONE;
}

void placement_view_tier(const struct placement *placement, unsigned tier, struct tier_view *view)
{
    const struct tier_ledger *ledger = &placement->tiers[tier];

    *view = (struct tier_view){.files = ledger->files,
                               .used = ledger->used,
                               .slowdown = ledger->agent.slowdown,
                               .moved_today = ledger->moved_today,
                               .asleep = is_asleep(placement, tier),
                               .hold = bounds_hold_tier(placement, tier, 1)};
    tier_agent_state(placement, tier, NULL, 0, view->state);
    memcpy(view->rules, ledger->agent.function.outputs, sizeof(view->rules));
    view->cost = tier_agent_cost(placement, tier, view->state);
}

void placement_explain(const struct placement *placement, uint32_t file,
                       struct explanation *explanation)
{
    const struct policy *policy = placement->policy;
    double demand = policy->demand ? policy->demand(placement, file) : 0;
    unsigned from = placement->files[file].tier;
    struct plan plan = {0};

    *explanation = (struct explanation){.rule = policy->rule, .demand = demand};
    for (unsigned to = 0; to < placement->tier_count; to++) {
        struct verdict *verdict = &explanation->tiers[to];
        struct wish wish = room_wish(file, to);

        verdict->stay = price_stay(placement, file, from, demand);
        verdict->there = price_stay(placement, file, to, demand);
        verdict->money = price_money(placement, file, to, demand);
        if (to == from)
            continue;
        verdict->move = price_move(placement, file, to);
        verdict->displaced = room_plan(placement, &wish, &plan) ? plan.loss : INFINITY;
        verdict->hold = bounds_hold_move(placement, file, to, 0);
    }
    plan_free(&plan);
}

void placement_describe(const struct placement *placement, struct buffer *out)
{
    const struct policy *policy = placement->policy;

    if (policy->rule)
        buffer_printf(out, "The rule of %s\n  %s\n", policy->name, policy->rule);
    if (policy->describe)
        policy->describe(placement, out);
}
