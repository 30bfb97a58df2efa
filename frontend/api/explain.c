/* Why a file is where it is, and what would move it: in numbers, and in words. */
#include <math.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/text/units.h"
#include "frontend/api/api.h"

struct inquiry {
    struct request *request;
    struct store *store;
    struct file_view view;
    const char *held_by; /* a word for programs; NULL if the policy is free to move it */
    bool stuck;          /* by a fault, whatever the plan says */
    struct buffer reason, clause;
    bool clause_is_reason; /* the clause says all that the reason does */
    bool reason_in_answer;
};

static bool held_by_fault(struct inquiry *inquiry)
{
    const struct file_view *view = &inquiry->view;
    struct error error;

    if (store_serving_volume(inquiry->store, &view->file, &error) < 0)
        inquiry->held_by = "offline";
    else if (inode_require_sound(&view->file, inquiry->request->rest, &error) < 0)
        inquiry->held_by = "damage";
    else if (view->cannot_open)
        inquiry->held_by = "fault";
    if (inquiry->held_by) {
        buffer_printf(&inquiry->reason, "It cannot move: %s.",
                      strcmp(inquiry->held_by, "fault") == 0 ? view->held_because : error.message);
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

    for (unsigned tier = 0; tier < request_tier_count(inquiry->request); tier++) {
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
    static const char *const sources[] = {NULL,    "rule",   "pin",    "prefetch",
                                          "watch", "copies", "equals", "use"};
    const struct file_view *view = &inquiry->view;
    const struct bounds *bounds = &view->bounds;

    inquiry->stuck = held_by_fault(inquiry);
    if (inquiry->stuck)
        return;
    inquiry->held_by = sources[bounds->source];
    if (bounds->source == BOUND_BY_RULE)
        buffer_printf(&inquiry->reason, "[rule %s] keeps it ", bounds->name);
    else if (bounds->source == BOUND_BY_WATCH)
        buffer_add_text(&inquiry->reason, "No rule lets it leave the watched tiers, so it stays ");
    else if (bounds->source == BOUND_BY_COPIES)
        buffer_printf(&inquiry->reason,
                      "The slower tiers have too few volumes for its %u copies, so it stays ",
                      view->copies_wanted);
    else if (bounds->source == BOUND_BY_EQUALS)
        buffer_add_text(&inquiry->reason,
                        "Tiers that are equally fast exchange no files, so it stays ");
    else if (bounds->source == BOUND_BY_USE)
        buffer_add_text(&inquiry->reason, "A program has it open through the mount, so it stays ");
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
        [HOLD_ASLEEP] = "the move waits until a sleeping disk is awake",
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
    else if (view->moving)
        buffer_add_text(&out, " It is being copied to another volume.");
    else if (!inquiry->held_by)
        conclude(inquiry, best, &out);
    if (view->at_risk)
        buffer_printf(&out,
                      " It is at risk: fewer than the %u copies that it should have are online.",
                      view->copies_wanted);

    json_t *summary = json_text(out.data);

    buffer_free(&out);
    return summary;
}

/* While moves are paused nothing is planned, but a pin or a rule may leave only one tier. */
static unsigned destination(const struct file_view *view)
{
    tier_set allowed = view->bounds.allowed;

    if (view->paused && !view->moving && __builtin_popcount(allowed) == 1)
        return (unsigned)__builtin_ctz(allowed);
    return view->planned;
}

/* Ends the sentence "It is on TIER" for a file that is bound for another tier. */
static void answer_in_transit(const struct inquiry *inquiry, struct buffer *out)
{
    const struct file_view *view = &inquiry->view;
    const char *planned = request_tier_name(inquiry->request, destination(view));

    if (inquiry->request->settings->config->server.mode == MODE_OBSERVE)
        buffer_printf(out, ", and would be on %s if tierd were not only observing.", planned);
    else if (view->paused && !view->requested)
        buffer_printf(out, ", and will move to %s after tierctl resume.", planned);
    else
        buffer_printf(out, ", and is on its way to %s.", planned);
}

/* The same for one that the policy is free to move, and has not. */
static void answer_by_policy(const struct inquiry *inquiry, int best, struct buffer *out)
{
    const struct file_view *view = &inquiry->view;
    const char *hold = best < 0 ? NULL : hold_in_words(view->explanation.tiers[best].hold);

    if (view->explanation.rule)
        buffer_printf(out, ", by the rule of the policy %s.",
                      inquiry->request->settings->config->policy.name);
    else if (hold)
        buffer_printf(out, ", and belongs on %s, but %s.",
                      request_tier_name(inquiry->request, (unsigned)best), hold);
    else if (best >= 0)
        buffer_printf(out, ", and is likely to move to %s when it is next read.",
                      request_tier_name(inquiry->request, (unsigned)best));
    else if (view->file.tier == 0)
        buffer_add_text(out, ", the fastest tier, until files in more demand need its room.");
    else
        buffer_add_text(out, " because it is not read often enough for a move to pay.");
}

/* These bounds only keep it from sinking. Above the lowest tier that they allow, the policy chose.
 */
static bool is_above_floor(const struct inquiry *inquiry)
{
    const struct bounds *bounds = &inquiry->view.bounds;

    return !inquiry->stuck &&
           (bounds->source == BOUND_BY_COPIES || bounds->source == BOUND_BY_WATCH) &&
           (bounds->allowed >> inquiry->view.file.tier & 3) == 3;
}

/* One sentence. */
static json_t *answer(struct inquiry *inquiry, int best)
{
    const struct file_view *view = &inquiry->view;
    struct buffer out = {0};

    buffer_printf(&out, "It is on %s", request_tier_name(inquiry->request, view->file.tier));
    if (destination(view) != view->file.tier && !inquiry->stuck) {
        answer_in_transit(inquiry, &out);
    } else if (inquiry->held_by && !is_above_floor(inquiry)) {
        buffer_printf(&out, "%s.", inquiry->clause.data);
        inquiry->reason_in_answer = inquiry->clause_is_reason;
    } else if (view->moving) {
        buffer_add_text(&out, ", and is being copied to another volume.");
    } else {
        answer_by_policy(inquiry, best, &out);
    }

    json_t *sentence = json_text(out.data);

    buffer_free(&out);
    return sentence;
}

/* How the answer ends for a file that is held. */
static void write_clause(struct inquiry *inquiry)
{
    static const struct {
        const char *held_by, *clause;
        bool is_reason;
    } clauses[] = {
        {"offline", ", which is offline, so it can be neither read nor moved", false},
        {"damage", ", and is damaged, so it can be neither read nor moved", false},
        {"fault", " because it cannot be moved at present", false},
        {"watch", " because no rule lets it leave the watched tiers", true},
        {"copies", " because the slower tiers have too few volumes for its copies", true},
        {"equals", " because tiers that are equally fast exchange no files", true},
        {"use", " because a program has it open", true},
        {"rest", ", and is being left alone for a while", false},
    };
    const struct bounds *bounds = &inquiry->view.bounds;

    for (size_t i = 0; i < COUNT_OF(clauses); i++) {
        if (strcmp(clauses[i].held_by, inquiry->held_by) == 0) {
            buffer_add_text(&inquiry->clause, clauses[i].clause);
            inquiry->clause_is_reason = clauses[i].is_reason;
            return;
        }
    }
    if (bounds->allowed && !(bounds->allowed & tier_bit(inquiry->view.file.tier)))
        buffer_add_text(&inquiry->clause, ", and has yet to move to where it belongs by ");
    else
        buffer_add_text(&inquiry->clause, " under ");
    if (bounds->source == BOUND_BY_RULE)
        buffer_printf(&inquiry->clause, "[rule %s]", bounds->name);
    else
        buffer_printf(&inquiry->clause, "the %s of /%s", inquiry->held_by, bounds->name);
}

static void explain(struct request *request)
{
    struct inquiry inquiry = {request, .store = request->store};
    const struct file_view *view = &inquiry.view;
    struct error error;
    int best = -1;

    if (controller_explain(request->daemon->controller, request->rest, &inquiry.view, &error) < 0) {
        reply_error(request, &error);
        return;
    }

    json_t *object = json_for_path(request->rest), *options = must(json_array());

    find_what_holds(&inquiry);
    if (inquiry.held_by)
        write_clause(&inquiry);
    for (unsigned tier = 0; tier < request_tier_count(request); tier++) {
        if (tier != view->planned && !view->explanation.rule)
            json_push(options, describe_option(&inquiry, tier, &best));
    }
    json_put(object, "size", json_count(view->file.version.size));
    json_put(object, "tier", json_text(request_tier_name(request, view->file.tier)));
    json_put(object, "planned_tier", json_text(request_tier_name(request, view->planned)));
    json_put(object, "policy", json_text(request->settings->config->policy.name));
    json_put(object, "temperature", json_measure(view->temperature));
    json_put(object, "demand", json_measure(view->explanation.demand));
    json_put(object, "answer", answer(&inquiry, best));
    json_put(object, "summary", summarise(&inquiry, best));
    json_put(object, "held_by", json_text(inquiry.held_by));
    json_put(object, "reason", json_text(inquiry.reason.data));
    json_put(object, "reason_in_answer", json_boolean(inquiry.reason_in_answer));
    json_put(object, "moving", json_boolean(view->moving));
    json_put(object, "copies", describe_copies(request, &view->file));
    json_put(object, "copies_wanted", json_count(view->copies_wanted));
    json_put(object, "at_risk", json_boolean(view->at_risk));
    json_put(object, "options", options);
    reply_json(request, 200, object);
    buffer_free(&inquiry.reason);
    buffer_free(&inquiry.clause);
}

void route_explain(struct request *request)
{
    struct store *store = request->store;
    struct error error;
    struct inode file;

    if (store_find(store, request->rest, &file, &error) == NO_INODE)
        reply_error(request, &error);
    else
        request_defer(request, store_pool(store, file.volume), explain);
}
