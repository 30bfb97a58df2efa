/* Why a file is where it is, and what would move it: in numbers, and in words. */
#include <math.h>

#include "common/base/memory.h"
#include "common/text/units.h"
#include "daemon/copies/verify.h"
#include "frontend/http/json.h"
#include "frontend/routes.h"

struct inquiry {
    struct request *request;
    struct store *store;
    struct file_view view;
    const char *held_by; /* a word for programs; NULL if the policy is free to move it */
    struct buffer reason;
};

/* Asks the tier what a move would find, without waiting for one to fail. */
static int try_opening(const struct inquiry *inquiry, struct error *error)
{
    struct site *site = &inquiry->store->sites[inquiry->view.file.tier];

    if (!(verify_local_tiers(inquiry->store) & tier_bit(site->position)))
        return 0;

    struct reader *reader =
        site->tier->ops->open(site->tier, inquiry->request->rest, READ_MOVE, error);

    if (reader)
        reader->ops->close(reader);
    return reader || error->code == ERROR_NOT_FOUND ? 0 : -1;
}

static bool held_by_fault(struct inquiry *inquiry)
{
    const struct file_view *view = &inquiry->view;
    struct error error;

    if (site_require_online(&inquiry->store->sites[view->file.tier], &error) < 0)
        inquiry->held_by = "offline";
    else if (verify_require_sound(&view->file, inquiry->request->rest, &error) < 0)
        inquiry->held_by = "damage";
    else if (try_opening(inquiry, &error) < 0)
        inquiry->held_by = "fault";
    if (inquiry->held_by) {
        buffer_printf(&inquiry->reason, "It cannot move: %s.", error.message);
    } else if (view->fault) {
        inquiry->held_by = "fault";
        buffer_printf(&inquiry->reason, "Its last move failed: %s. ", view->held_because);
        if (view->held_for > 0)
            buffer_printf(&inquiry->reason, "tierd may try again in %s.",
                          units_duration(view->held_for).text);
        else
            buffer_add_text(&inquiry->reason, "tierd may try again at any time.");
    }
    return inquiry->held_by != NULL;
}

static void name_tiers(struct inquiry *inquiry, tier_set tiers)
{
    const char *joint = "on ";

    for (unsigned tier = 0; tier < inquiry->store->site_count; tier++) {
        if (tiers & tier_bit(tier)) {
            buffer_printf(&inquiry->reason, "%s%s", joint,
                          request_tier_name(inquiry->request, tier));
            joint = " or ";
        }
    }
    buffer_add_text(&inquiry->reason, tiers ? "." : "where it is.");
}

static void find_what_holds(struct inquiry *inquiry)
{
    static const char *const sources[] = {NULL, "rule", "pin", "prefetch", "watch"};
    const struct file_view *view = &inquiry->view;
    const struct bounds *bounds = &view->bounds;

    if (held_by_fault(inquiry))
        return;
    inquiry->held_by = sources[bounds->source];
    if (bounds->source == BOUND_BY_RULE)
        buffer_printf(&inquiry->reason, "[rule %s] keeps it ", bounds->name);
    else if (bounds->source == BOUND_BY_WATCH)
        buffer_add_text(&inquiry->reason, "No rule lets it leave the watched tiers, so it stays ");
    else if (inquiry->held_by)
        buffer_printf(&inquiry->reason, "The %s of /%s keeps it ", inquiry->held_by, bounds->name);
    if (inquiry->held_by) {
        name_tiers(inquiry, bounds->allowed);
    } else if (view->held_for > 0) {
        inquiry->held_by = "rest";
        buffer_printf(&inquiry->reason, "The policy leaves it alone for another %s: %s.",
                      units_duration(view->held_for).text, view->held_because);
    }
}

static const char *hold_in_words(enum hold hold)
{
    static const char *const words[] = {
        [HOLD_PAUSED] = "moves are paused",
        [HOLD_HOURS] = "it is outside move_hours",
        [HOLD_FILE] = "the file may not go there",
        [HOLD_OFFLINE] = "one of the two tiers is offline",
        [HOLD_DRAINING] = "that tier is taking no files",
        [HOLD_BUDGET] = "that tier's daily_budget is spent",
    };

    return (size_t)hold < COUNT_OF(words) ? words[hold] : NULL;
}

static void verdict_in_words(const struct verdict *verdict, struct buffer *out)
{
    double total = verdict->there + verdict->move + verdict->displaced;

    if (!isfinite(total)) {
        buffer_add_text(out, "No room can be made for it there.");
        return;
    }
    buffer_printf(out, "Moving would cost %s (%s for its requests there, %s for the move, ",
                  units_duration(total).text, units_duration(verdict->there).text,
                  units_duration(verdict->move).text);
    buffer_printf(out, "%s lost by the files it displaces), %s than the %s of staying.",
                  units_duration(verdict->displaced).text,
                  total < verdict->stay ? "less" : "no less", units_duration(verdict->stay).text);
}

static json_t *describe_option(const struct inquiry *inquiry, unsigned tier, int *best)
{
    const struct explanation *explanation = &inquiry->view.explanation;
    const struct verdict *verdict = &explanation->tiers[tier];
    double total = verdict->there + verdict->move + verdict->displaced;
    const char *hold = hold_in_words(verdict->hold);
    struct buffer words = {0};

    verdict_in_words(verdict, &words);
    if (hold)
        buffer_printf(&words, " For now, %s.", hold);
    if (total < verdict->stay && (*best < 0 || (!hold && explanation->tiers[*best].hold)))
        *best = (int)tier;

    json_t *option = json_pack(
        "{ss so so so so so so sb ss so}", "tier", request_tier_name(inquiry->request, tier),
        "stay", json_measure(verdict->stay), "there", json_measure(verdict->there), "move",
        json_measure(verdict->move), "displaced", json_measure(verdict->displaced), "total",
        json_measure(total), "money", json_measure(verdict->money), "pays", total < verdict->stay,
        "hold", placement_hold_name(verdict->hold), "text", json_text(words.data));

    buffer_free(&words);
    return option;
}

static void conclude(const struct inquiry *inquiry, int best, struct buffer *out)
{
    const struct file_view *view = &inquiry->view;
    const char *hold = best < 0 ? NULL : hold_in_words(view->explanation.tiers[best].hold);

    if (view->explanation.rule)
        buffer_printf(out, " The policy %s follows a rule: %s",
                      inquiry->request->settings->config->policy.name, view->explanation.rule);
    else if (hold)
        buffer_printf(out, " A move to %s would pay, but %s.",
                      request_tier_name(inquiry->request, (unsigned)best), hold);
    else if (best >= 0)
        buffer_printf(out,
                      " A move to %s would pay; it is weighed again at the file's next access.",
                      request_tier_name(inquiry->request, (unsigned)best));
    else if (view->file.tier == 0)
        buffer_add_text(out, " It stays until files in more demand need its room.");
    else
        buffer_add_text(out, " No move would pay for itself; more accesses would promote it.");
}

static json_t *summarise(const struct inquiry *inquiry, int best)
{
    const struct file_view *view = &inquiry->view;
    bool observing = inquiry->request->settings->config->server.mode == MODE_OBSERVE;
    struct buffer out = {0};

    buffer_printf(&out, "It is on %s.", request_tier_name(inquiry->request, view->file.tier));
    if (inquiry->held_by)
        buffer_printf(&out, " %s", inquiry->reason.data);
    if (view->planned != view->file.tier)
        buffer_printf(&out, " %s %s.",
                      observing ? "But for observe mode, it would be on" : "It is bound for",
                      request_tier_name(inquiry->request, view->planned));
    else if (!inquiry->held_by)
        conclude(inquiry, best, &out);

    json_t *summary = json_text(out.data);

    buffer_free(&out);
    return summary;
}

static void explain(struct request *request)
{
    struct inquiry inquiry = {request, .store = request_store(request)};
    const struct file_view *view = &inquiry.view;
    struct error error;
    int best = -1;

    if (controller_explain(request->daemon->controller, request->rest, &inquiry.view, &error) < 0) {
        reply_error(request, &error);
        return;
    }

    json_t *object = json_for_path(request->rest), *options = must(json_array());

    find_what_holds(&inquiry);
    for (unsigned tier = 0; tier < inquiry.store->site_count; tier++) {
        if (tier != view->planned && !view->explanation.rule)
            json_push(options, describe_option(&inquiry, tier, &best));
    }
    json_put(object, "size", json_count(view->file.version.size));
    json_put(object, "tier", json_text(request_tier_name(request, view->file.tier)));
    json_put(object, "planned_tier", json_text(request_tier_name(request, view->planned)));
    json_put(object, "policy", json_text(request->settings->config->policy.name));
    json_put(object, "temperature", json_measure(view->temperature));
    json_put(object, "demand", json_measure(view->explanation.demand));
    json_put(object, "summary", summarise(&inquiry, best));
    json_put(object, "held_by", json_text(inquiry.held_by));
    json_put(object, "reason", json_text(inquiry.reason.data));
    json_put(object, "options", options);
    reply_json(request, 200, object);
    buffer_free(&inquiry.reason);
}

void route_explain(struct request *request)
{
    struct store *store = request_store(request);
    struct error error;
    struct file file;

    if (store_find(store, request->rest, &file, &error) == NAME_NONE)
        reply_error(request, &error);
    else
        request_defer(request, store->sites[file.tier].pool, explain);
}
