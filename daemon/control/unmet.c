/* Judges whether a pin or a rule can be met, by the counts of claims.c, and says why not. */
#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/control/controller_state.h"

/* The first of these rounds may have been under way when the wait began. */
#define ROUNDS_IN_VAIN 2

/* Each cause follows "3 files cannot move to ssd: ". */
static const struct {
    const char *cause, *remedy;
} obstacles[OBSTACLES] = {
    [OBSTACLE_VOLUMES] = {"no volume there has room for a whole file",
                          "Free some space on one of them, or add a path"},
    [OBSTACLE_OFFLINE] = {"the volume that they are on is offline", "Bring that volume back"},
    [OBSTACLE_DAMAGE] = {"damaged files are not moved",
                         "Write them again from a backup (tierctl ls -r marks them)"},
    [OBSTACLE_FAILURE] = {"the last try failed", "Remove the cause that tierctl moves gives"},
    [OBSTACLE_COPIES] = {"too few volumes are there and below for the copies that the config asks "
                         "for",
                         "Add a path, or lower copies"},
    [OBSTACLE_WATCH] = {"no rule lets them leave the watched tiers",
                        "Add a rule for them with may_leave_watched"},
    [OBSTACLE_BUDGET] = {"each is larger than the daily_budget there",
                         "Raise daily_budget and reload"},
};

static void name_tiers(const struct controller *controller, struct claim claim, struct buffer *out)
{
    for (unsigned tier = claim.fastest; tier <= claim.slowest; tier++)
        buffer_printf(out, "%s%s", tier > claim.fastest ? " or " : "",
                      store_config(controller->store)->tiers[tier].name);
}

static bool blame(struct unmet *unmet, const char *cause, const char *remedy)
{
    buffer_add_text(&unmet->cause, cause);
    buffer_add_text(&unmet->remedy, remedy);
    return true;
}

static bool tiers_are_closed(struct controller *controller, struct claim claim, struct unmet *unmet)
{
    bool online = false, undrained = false;

    for (unsigned tier = claim.fastest; tier <= claim.slowest; tier++) {
        EACH_VOLUME_OF (volume, controller->store, tier) {
            if (volume->online && !volume->draining && volume_health(volume) < HEALTH_READ_ONLY)
                return false;
            online |= volume->online;
            undrained |= volume->online && !volume->draining;
        }
    }
    if (!online)
        return blame(unmet, "it is offline", "Bring it back");
    if (undrained)
        return blame(unmet, "it takes no writes", "Mend it as tierctl status says");
    return blame(unmet, "it is draining", "Open it again with tierctl drain --cancel");
}

/* Compares all that is confined to these tiers with what they hold together. */
static bool tiers_are_overbooked(struct controller *controller, struct claim claim,
                                 struct unmet *unmet)
{
    uint64_t claimed = 0, room = 0;

    for (unsigned tier = claim.fastest; tier <= claim.slowest; tier++) {
        if (controller->view.terms[tier].capacity == UNLIMITED)
            return false;
        room += controller->view.terms[tier].capacity;
        for (unsigned slowest = tier; slowest <= claim.slowest; slowest++)
            claimed += controller->claims.bytes[tier][slowest];
    }
    if (claimed <= room)
        return false;
    buffer_printf(&unmet->cause, "pins and rules ask for %s there, and it has room for %s",
                  units_size((double)claimed).text, units_size((double)room).text);
    buffer_add_text(&unmet->remedy, "Give it more room (raise its capacity and reload, if its "
                                    "disks have the space), or keep less there");
    return true;
}

/* A file that waits for tomorrow's budget is merely under way. */
static bool waits_in_vain(struct controller *controller, const struct claimant *claimant,
                          struct unmet *unmet)
{
    const struct claims *claims = &controller->claims;

    if (MIN_OF(claims->rounds - claimant->waits_since, claims->rounds - claims->eased_at) <
        ROUNDS_IN_VAIN)
        return false;
    for (unsigned tier = claimant->latest.fastest; tier < controller->store->tier_count; tier++) {
        if (tier <= claimant->latest.slowest && controller->migrations.closed_for[tier] > 0)
            return blame(unmet, "moves onto it keep failing", obstacles[OBSTACLE_FAILURE].remedy);
        if (store_config(controller->store)->tiers[tier].daily_budget)
            return false;
    }
    return blame(unmet, "it is full, and its files cannot make way",
                 "Make room there or on the tiers below it");
}

static bool find_cause(struct controller *controller, const struct claimant *claimant,
                       struct unmet *unmet)
{
    unmet->files = claimant->astray[OBSTACLE_UNPLANNED];
    if (unmet->files && (tiers_are_closed(controller, claimant->latest, unmet) ||
                         tiers_are_overbooked(controller, claimant->latest, unmet) ||
                         waits_in_vain(controller, claimant, unmet)))
        return true;
    for (enum obstacle obstacle = OBSTACLE_UNPLANNED + 1; obstacle < OBSTACLES; obstacle++) {
        unmet->files = claimant->astray[obstacle];
        if (unmet->files)
            return blame(unmet, obstacles[obstacle].cause, obstacles[obstacle].remedy);
    }
    return false;
}

bool unmet_judge(struct controller *controller, uint32_t number, struct unmet *unmet)
{
    const struct claimant *claimant = claims_of(controller, number);

    *unmet = (struct unmet){0};
    if (!find_cause(controller, claimant, unmet))
        return false;

    struct buffer why = unmet->cause;

    unmet->cause = (struct buffer){0};
    buffer_printf(&unmet->cause, "%s cannot move to ", units_count(unmet->files, "file").text);
    name_tiers(controller, claimant->latest, &unmet->cause);
    buffer_printf(&unmet->cause, ": %s.", buffer_text(&why));
    buffer_printf(&unmet->remedy, "; or %s.",
                  number < FIRST_PIN_CLAIMANT ? "change the rule and reload"
                                              : "give it up with tierctl unpin");
    buffer_free(&why);
    return true;
}

void unmet_free(struct unmet *unmet)
{
    buffer_free(&unmet->cause);
    buffer_free(&unmet->remedy);
}

void controller_each_unmet(struct controller *controller,
                           void (*visit)(void *context, const struct unmet *unmet), void *context)
{
    const struct config *config = store_config(controller->store);
    struct unmet unmet;

    controller_enter(controller);
    for (uint32_t rule = 0; rule < config->rule_count; rule++) {
        if (!unmet_judge(controller, FIRST_RULE_CLAIMANT + rule, &unmet))
            continue;
        unmet.rule = config->rules[rule].name;
        visit(context, &unmet);
        unmet_free(&unmet);
    }
    for (uint32_t id = 0; id < names_limit(controller->pins.paths); id++) {
        const char *path = names_text(controller->pins.paths, id);

        if (!path || controller->pins.entries[id].expires ||
            !unmet_judge(controller, FIRST_PIN_CLAIMANT + id, &unmet))
            continue;
        unmet.pin = path;
        visit(context, &unmet);
        unmet_free(&unmet);
    }
    controller_leave(controller);
}
