/* What a run of the fluid model shows of itself, after SANgo's table of outputs. */
#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "sim/run/json_values.h"
#include "sim/run/run_state.h"

static void set_number(json_t *object, const char *key, double value)
{
    output_set(object, key, output_number(value));
}

static double capacity_of(const struct run *run, unsigned tier)
{
    uint64_t capacity = run->inventory.terms[tier].capacity;

    return capacity == UNLIMITED ? NAN : (double)capacity;
}

/* Rates over no time at all are zero. */
static double per_second(double amount, double seconds)
{
    return seconds > 0 ? fmax(amount, 0) / seconds : 0;
}

static json_t *observe_component(struct run *run, uint32_t id, double seconds)
{
    static const char *const kinds[] = {[COMPONENT_DISK] = "disk",
                                        [COMPONENT_LINK] = "link",
                                        [COMPONENT_CONTROLLER] = "controller"};
    const struct component *component = &run->plan->platform->components[id];
    struct component_view now, then = run->observed.components[id];
    double busy = 0;

    fluid_view(run->inventory.fluid, id, &now);
    run->observed.components[id] = now;
    for (size_t i = 0; i < COUNT_OF(now.busy); i++)
        busy = fmax(busy, now.busy[i] - then.busy[i]);

    double reads = now.operations[0] - then.operations[0];
    double writes = now.operations[1] - then.operations[1];
    const char *health = now.speed == 0 ? "failed" : now.speed < 1 ? "degraded" : "ok";
    json_t *object = must(json_pack("{ss ss}", "kind", kinds[component->kind], "health", health));

    set_number(object, "speed", now.speed);
    set_number(object, "utilisation", fmin(per_second(busy, seconds), 1));
    set_number(object, "read_throughput", per_second(now.bytes[0] - then.bytes[0], seconds));
    set_number(object, "write_throughput", per_second(now.bytes[1] - then.bytes[1], seconds));
    set_number(object, "reads", reads);
    set_number(object, "writes", writes);
    set_number(object, "wait", (now.waited - then.waited) / fmax(reads + writes, 1));
    set_number(object, "queue", per_second(now.queue - then.queue, seconds));
    if (component->kind == COMPONENT_DISK) {
        unsigned tier = component->tier;

        set_number(object, "capacity",
                   floor(capacity_of(run, tier) / (double)run->config->tiers[tier].targets));
        set_number(object, "used", isnan(now.used) ? (double)run->inventory.used[tier] : now.used);
    }
    return object;
}

static json_t *observe_tier(struct run *run, unsigned tier)
{
    struct tier_responses now = run->tier_responses[tier], then = run->observed.tiers[tier];
    json_t *object = must(json_pack("{sb}", "online", !run->inventory.terms[tier].offline));
    struct tier_view view;

    run->observed.tiers[tier] = now;
    placement_view_tier(run->placement, tier, &view);
    set_number(object, "requests", now.count - then.count);
    set_number(object, "response_mean",
               (now.seconds - then.seconds) / fmax(now.count - then.count, 1));
    set_number(object, "slowdown", view.slowdown);
    set_number(object, "files", run->outcome->figures.tiers[tier].files);
    set_number(object, "used", (double)run->inventory.used[tier]);
    set_number(object, "capacity", capacity_of(run, tier));
    return object;
}

json_t *run_observe(struct run *run)
{
    const struct platform *platform = run->plan->platform;
    double now = run->inventory.now, seconds = now - run->observed.time;
    const struct climate *climate =
        &platform->environment.readings[environment_find(&platform->environment, now)];
    json_t *components = must(json_object()), *tiers = must(json_object());
    json_t *environment = must(json_object());

    if (!run->observed.components)
        run->observed.components = xcalloc(platform->count, sizeof *run->observed.components);
    for (uint32_t id = 0; id < platform->count; id++)
        output_set(components, platform->components[id].name, observe_component(run, id, seconds));
    for (unsigned tier = 0; tier <= run->inventory.last; tier++)
        output_set(tiers, run->config->tiers[tier].name, observe_tier(run, tier));
    for (size_t i = 0; i < CONDITIONS; i++) {
        if (!isnan(climate->values[i]))
            set_number(environment, condition_names[i], climate->values[i]);
    }
    run->observed.time = now;
    return must(json_pack("{so so so so so sI}", "time", output_number(now), "seconds",
                          output_number(seconds), "components", components, "tiers", tiers,
                          "environment", environment, "moves_pending",
                          (json_int_t)copier_pending(run->copier)));
}
