/*
 * Keeps count of what pins and rules claim of each tier, and of the files that are not where they
 * say. Each file is counted in when it is reviewed, so that no question needs a pass over them.
 */
#include "common/base/memory.h"
#include "daemon/control/controller_state.h"

/* Two full tiers that swap files lack room once as a matter of course. */
#define REFUSALS_THAT_COUNT 2

struct claimant *claims_of(struct controller *controller, uint32_t claimant)
{
    struct claims *claims = &controller->claims;

    claims->claimants = xgrow(claims->claimants, &claims->capacity, (size_t)claimant + 1,
                              sizeof(*claims->claimants));
    return &claims->claimants[claimant];
}

static void count_claim(struct controller *controller, uint32_t id, int sign)
{
    struct claim claim = controller->tracked[id].claim;

    if (!claim.claimant)
        return;
    controller->claims.bytes[claim.fastest][claim.slowest] +=
        (uint64_t)sign * placement_size(controller->placement, id);
    if (claim.obstacle != OBSTACLE_NONE)
        claims_of(controller, claim.claimant)->astray[claim.obstacle] += (uint32_t)sign;
}

static void set_claim(struct controller *controller, uint32_t id, struct claim claim)
{
    struct claim old = controller->tracked[id].claim;
    bool same = old.claimant == claim.claimant && old.obstacle == claim.obstacle;

    /* Its wait begins with its first file, and begins anew whenever one gets on its way. */
    if (!same && old.obstacle == OBSTACLE_UNPLANNED)
        claims_of(controller, old.claimant)->waits_since = controller->claims.rounds;
    if (!same && claim.obstacle == OBSTACLE_UNPLANNED &&
        !claims_of(controller, claim.claimant)->astray[OBSTACLE_UNPLANNED])
        claims_of(controller, claim.claimant)->waits_since = controller->claims.rounds;
    count_claim(controller, id, -1);
    controller->tracked[id].claim = claim;
    count_claim(controller, id, 1);
}

void claims_note_change(struct controller *controller)
{
    controller->claims.eased_at = controller->claims.rounds;
}

void claims_forget(struct controller *controller, uint32_t id)
{
    if (controller->tracked[id].claim.claimant)
        claims_note_change(controller);
    set_claim(controller, id, (struct claim){0});
    controller->tracked[id].refusals = 0;
}

void claims_resize(struct controller *controller, uint32_t id, uint64_t size)
{
    count_claim(controller, id, -1);
    placement_resize(controller->placement, id, size);
    count_claim(controller, id, 1);
}

void claims_note_refusal(struct controller *controller, uint32_t id)
{
    if (controller->tracked[id].refusals < REFUSALS_THAT_COUNT)
        controller->tracked[id].refusals++;
}

static bool exceeds_budgets(const struct controller *controller, const struct inode *file,
                            tier_set tiers)
{
    const struct config *config = store_config(controller->store);

    for (unsigned tier = 0; tier < config->tier_count; tier++) {
        uint64_t budget = config->tiers[tier].daily_budget;

        if ((tiers & tier_bit(tier)) && (!budget || file->footprint <= budget))
            return false;
    }
    return true;
}

/* For a file that is on none of the tiers that are asked for. */
static enum obstacle find_obstacle(struct controller *controller, const struct inode *file,
                                   tier_set asked)
{
    struct bounds bounds = bounds_of_file(controller, controller->path.data, file);
    const struct file_hold *hold = hold_latest(controller, file->id);

    if (!(bounds.allowed & asked))
        return bounds.source == BOUND_BY_WATCH ? OBSTACLE_WATCH : OBSTACLE_COPIES;
    if (!controller->store->volumes[file->volume].online)
        return OBSTACLE_OFFLINE;
    if (file->damaged)
        return OBSTACLE_DAMAGE;
    if (hold && hold->failures)
        return OBSTACLE_FAILURE;
    if (controller->tracked[file->id].refusals >= REFUSALS_THAT_COUNT)
        return OBSTACLE_VOLUMES;
    if ((asked & tier_bit(placement_tier(controller->placement, file->id))) ||
        (hold && hold->active) || index_use(controller->store->index, file->id) >= USE_TIED)
        return OBSTACLE_NONE;
    return exceeds_budgets(controller, file, asked) ? OBSTACLE_BUDGET : OBSTACLE_UNPLANNED;
}

void claims_consider(struct controller *controller, const struct inode *file)
{
    struct bounds asked = bounds_asked_of(controller, controller->path.data, file);
    tier_set tiers = (asked.allowed ?: tier_bit(file->tier)) & every_tier(controller);

    if (asked.source == BOUND_BY_NOTHING) {
        claims_forget(controller, file->id);
        return;
    }

    struct claim claim = {asked.claimant, (unsigned)__builtin_ctz(tiers),
                          31U - (unsigned)__builtin_clz(tiers), OBSTACLE_NONE};

    if (tiers & tier_bit(file->tier))
        controller->tracked[file->id].refusals = 0;
    else
        claim.obstacle = find_obstacle(controller, file, tiers);
    if (claim.obstacle != OBSTACLE_NONE)
        claims_of(controller, claim.claimant)->latest = claim;
    set_claim(controller, file->id, claim);
}

void claims_count_round(struct controller *controller)
{
    struct tier_view view;
    bool held = controller->intake.agents_paused;

    for (unsigned tier = 0; tier < controller->store->tier_count; tier++) {
        placement_view_tier(controller->placement, tier, &view);
        held |= view.hold == HOLD_HOURS;
    }
    controller->claims.rounds += !held;
}

const char *claims_cause(const struct controller *controller, const struct inode *file)
{
    struct claim claim = controller->tracked[file->id].claim;

    if (!claim.claimant || (file->tier >= claim.fastest && file->tier <= claim.slowest))
        return "policy";
    if (claim.claimant < FIRST_PIN_CLAIMANT)
        return "rule";
    return controller->pins.entries[claim.claimant - FIRST_PIN_CLAIMANT].expires ? "prefetch"
                                                                                 : "pin";
}
