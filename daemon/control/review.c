/*
 * Keeps the agents' bounds and the count of copies up to date. One file is looked at when it
 * changes. All are, in slices, when a rule, a pin or a volume does, and now and then if a rule goes
 * by age.
 */
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/control/controller_state.h"

#define REVIEW_SLICE 10000
/* Reviews that only time calls for go at about this many files a second. */
#define REVIEW_RATE 20000.0

void review_file(struct controller *controller, uint32_t id)
{
    struct inode file;

    if (!intake_look_up(controller, id, &file))
        return;

    const struct file_hold *hold = hold_latest(controller, id);
    bool stays =
        file.damaged || (hold && hold->active) || !controller->store->volumes[file.volume].online;
    tier_set allowed =
        stays ? 0 : bounds_of_policy(controller, controller->path.data, &file).allowed;

    placement_confine(controller->placement, id, allowed);
    if (controller->books.shadows)
        shadows_put(controller->books.shadows, id, controller->path.data, allowed,
                    inode_other_tiers(controller->store, &file));
    claims_consider(controller, &file);
    replicas_consider(controller, &file);
    write_back_consider(controller, &file);
}

/* A pass under way is finished first, or a stream of renames would keep it from the last files. */
void review_all(struct controller *controller)
{
    if (controller->review.cursor == NO_INODE) {
        controller->review.cursor = 0;
        memset(controller->review.rule_matched, 0, sizeof(controller->review.rule_matched));
    }
    controller->review.again = controller->review.cursor > 0;
    controller->replicas.stuck = false;
    controller_call_back(controller, 0);
}

/* Only by the glob: a size or an age that no file has yet is no mistake. */
static void note_matches(struct controller *controller, const struct config *config)
{
    for (size_t i = 0; i < config->rule_count; i++) {
        struct rule_config glob = {.match = config->rules[i].match};

        if (!controller->review.rule_matched[i])
            controller->review.rule_matched[i] =
                rule_matches(&glob, controller->path.data, 0, (struct ages){0});
    }
}

static void end_review(struct controller *controller, const struct config *config, uint32_t files)
{
    for (size_t i = 0; !controller->review.rules_checked && i < config->rule_count; i++) {
        if (config->rules[i].match && !controller->review.rule_matched[i])
            log_warning("[rule %s] matches no file; check its glob, %s", config->rules[i].name,
                        config->rules[i].match);
    }
    controller->review.rules_checked = true;
    controller->review.cursor = NO_INODE;
    controller->review.next_pass = clock_steady() + MAX_OF(1.0, files / REVIEW_RATE);
    if (controller->review.again)
        review_all(controller);
}

void review_slice(struct controller *controller)
{
    const struct config *config = store_config(controller->store);
    uint32_t limit = index_limit(controller->store->index);

    if (controller->review.cursor == NO_INODE)
        return;
    for (unsigned done = 0; done < REVIEW_SLICE && controller->review.cursor < limit; done++) {
        uint32_t id = controller->review.cursor++;

        buffer_truncate(&controller->path, 0);
        review_file(controller, id);
        if (!controller->review.rules_checked && controller->path.length)
            note_matches(controller, config);
    }
    if (controller->review.cursor < limit)
        controller_call_back(controller, 0);
    else
        end_review(controller, config, limit);
}

void review_expire(struct controller *controller)
{
    double now = clock_steady();

    if (now < controller->review.next_expiry)
        return;
    controller->review.next_expiry = now + 0.25 + (double)controller->holds.count / 1e5;
    holds_expire(controller, now);
    pins_expire(controller);
    if (controller->review.cursor == NO_INODE && now >= controller->review.next_pass &&
        (controller->replicas.stuck || rules_depend_on_age(store_config(controller->store))))
        review_all(controller);
}
