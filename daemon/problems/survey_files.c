/* Problems of files: damage, too few copies, failed moves, and pins and rules that are not met. */
#include "common/text/units.h"
#include "daemon/problems/survey.h"

/* There may be thousands of pins. One more entry counts the rest. */
#define MOST_PINS_NAMED 20

static void check_damage(json_t *list, const struct overview *tier)
{
    if (!tier->figures.damaged)
        return;

    json_t *entry = entry_add(list, PROBLEM_FILES_DAMAGED,
                              "%s has %s, with bytes that no longer match their checksum.",
                              tier->name, units_count(tier->figures.damaged, "damaged file").text);

    entry_remedy(entry, "tierctl ls -r marks them. Write each again from a backup, or delete it.");
    entry_about(entry, "tier", tier->name);
    entry_count(entry, tier->figures.damaged);
}

static void check_moves(json_t *list, const struct overview *tier,
                        const struct controller_view *view)
{
    uint64_t count = view->unmovable[tier->tier];

    if (!count)
        return;

    json_t *entry = entry_add(list, PROBLEM_MOVES_FAILED, "%s has %s that failed to move%s: %s.",
                              tier->name, units_count(count, "file").text,
                              count > 1 ? "; for one of them" : "", view->fault[tier->tier]);

    entry_remedy(entry,
                 "Remove that cause, and tierd tries again by itself. tierctl moves has each "
                 "failure, and tierctl mv-tier tries at once.");
    entry_about(entry, "tier", tier->name);
    entry_count(entry, count);
}

static const char *remedy_for_risk(const struct controller_view *view, bool any_offline,
                                   bool any_damaged)
{
    if (view->paused)
        return "Run tierctl resume, since no copy is made while moves are paused.";
    if (any_offline)
        return "Bring back the volume that is offline. Meanwhile tierd makes new copies wherever "
               "another volume has room.";
    if (view->lacks_volumes)
        return "No other volume takes a copy. Make room on one, add a path, or lower copies.";
    if (any_damaged)
        return "Write the damaged files again from a backup, or delete them.";
    return "tierd is making the copies. If the count does not fall, tierctl moves says why.";
}

void survey_files(json_t *list, struct store *store, const struct controller_view *view)
{
    const struct config *config = store_config(store);
    bool any_offline = false, any_damaged = false;
    struct overview part;

    for (unsigned tier = 0; tier < config->tier_count; tier++) {
        store_view_tier(store, tier, &part);
        check_damage(list, &part);
        check_moves(list, &part, view);
        any_damaged |= part.figures.damaged > 0;
        any_offline |= *part.trouble != '\0';
    }
    if (!view->exposed)
        return;

    json_t *entry =
        entry_add(list, PROBLEM_FILES_AT_RISK, "%s %s fewer copies than the config asks for.",
                  units_count(view->exposed, "file").text, view->exposed == 1 ? "has" : "have");

    entry_remedy(entry, "%s",
                 config->server.mode == MODE_OBSERVE
                     ? "Set mode = active and reload, since no copy is made in observe mode."
                     : remedy_for_risk(view, any_offline, any_damaged));
    entry_count(entry, view->exposed);
}

struct listing {
    json_t *list;
    uint64_t pins;
};

static void add_unmet(void *context, const struct unmet *unmet)
{
    struct listing *listing = context;
    const char *cause = buffer_text(&unmet->cause);
    json_t *entry;

    if (unmet->rule) {
        entry = entry_add(listing->list, PROBLEM_RULE_UNMET, "[rule %s] cannot be met. %s",
                          unmet->rule, cause);
        entry_about(entry, "rule", unmet->rule);
    } else if (++listing->pins <= MOST_PINS_NAMED) {
        entry = entry_add(listing->list, PROBLEM_PIN_UNMET, "The pin of /%s cannot be met. %s",
                          unmet->pin, cause);
        entry_about(entry, "path", unmet->pin);
    } else {
        return;
    }
    entry_remedy(entry, "%s", buffer_text(&unmet->remedy));
    entry_count(entry, unmet->files);
}

void survey_bounds(json_t *list, struct controller *controller)
{
    struct listing listing = {list, 0};

    controller_each_unmet(controller, add_unmet, &listing);
    if (listing.pins <= MOST_PINS_NAMED)
        return;

    uint64_t rest = listing.pins - MOST_PINS_NAMED;
    json_t *entry =
        entry_add(list, PROBLEM_PIN_UNMET, "%s cannot be met.", units_count(rest, "more pin").text);

    entry_remedy(entry, "tierctl pins gives the cause and the remedy for each.");
    entry_count(entry, rest);
}
