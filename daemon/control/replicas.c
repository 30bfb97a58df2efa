/*
 * Keeps each file at the number of copies that `copies` asks for. That heeds a pause and
 * move_bandwidth, but neither hours nor budgets, since safety comes first.
 */
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/control/controller_state.h"

/* How many files that wait for a busy volume are passed over, to serve those behind them. */
#define MOST_PASSED_OVER 8
#define SLICE 1000
/* Copies that are begun this long after copy_within are no longer just catching up. */
#define LATE_SECONDS 60.0

static void set_just_written(struct controller *controller, uint32_t id, bool just_written)
{
    controller->replicas.just_written +=
        (uint64_t)just_written - controller->tracked[id].just_written;
    controller->tracked[id].just_written = just_written;
}

void replicas_note_write(struct controller *controller, uint32_t id)
{
    if (!controller->tracked[id].at_risk && !controller->loop.loading)
        set_just_written(controller, id, true);
}

uint64_t replicas_exposed(const struct controller *controller)
{
    const struct replicas *replicas = &controller->replicas;
    double patience = controller->paused || controller->observing ? 0 : LATE_SECONDS;
    bool late =
        replicas->lacking.count && heap_least(&replicas->lacking) + patience < clock_steady();

    return replicas->at_risk - (late ? 0 : replicas->just_written);
}

static void set_at_risk(struct controller *controller, uint32_t id, bool at_risk)
{
    controller->replicas.at_risk += (uint64_t)at_risk - controller->tracked[id].at_risk;
    controller->tracked[id].at_risk = at_risk;
}

static void set_shares_drive(struct controller *controller, uint32_t id, bool shares)
{
    controller->replicas.sharing += (uint64_t)shares - controller->tracked[id].shares_drive;
    controller->tracked[id].shares_drive = shares;
    if (shares && !controller->replicas.has_warned) {
        controller->replicas.has_warned = true;
        log_warning("copies of %s, and perhaps of other files, are on one drive and would be lost "
                    "together; tierctl status counts such files",
                    controller->path.data);
    }
}

/* True if it has its copies, but one drive's failure would take more than one of those. */
static bool shares_drive(struct store *store, const struct inode *file, unsigned wanted)
{
    return wanted > 1 && copies_that_count(store, inode_volumes(file)) >= wanted &&
           drives_that_count(store, inode_volumes(file)) < wanted;
}

void replicas_forget(struct controller *controller, uint32_t id)
{
    set_shares_drive(controller, id, false);
    set_at_risk(controller, id, false);
    set_just_written(controller, id, false);
}

/* True if the file has lost no copy, and nothing is known to stand in the way of its next. */
static bool only_awaits_turn(struct controller *controller, const struct inode *file,
                             unsigned wanted)
{
    const struct file_hold *hold = hold_latest(controller, file->id);

    return !file->damaged && !(hold && hold->failures) &&
           wanted <= controller->view.copies_possible[0] &&
           copies_within_reach(controller->store, inode_volumes(file)) > file->other_count;
}

/* A primary that is being drained is moved, not copied. */
static bool lacks_copies(struct controller *controller, const struct inode *file, unsigned wanted)
{
    const struct volume *primary = &controller->store->volumes[file->volume];

    return (wanted > 1 || file->other_count) && !(primary->online && primary->draining) &&
           !file->damaged && copies_that_count(controller->store, inode_volumes(file)) < wanted;
}

void replicas_consider(struct controller *controller, const struct inode *file)
{
    const struct config *config = store_config(controller->store);
    unsigned wanted = copies_wanted(config, controller->path.data, file);
    struct tracked *tracked = &controller->tracked[file->id];
    /* Its age tells of a write that came just before tierd started. */
    bool just_written =
        tracked->just_written ||
        (wanted > 1 && !tracked->at_risk && inode_ages(file).written < config->policy.copy_within);

    set_at_risk(controller, file->id,
                wanted > 1 && (file->damaged || copies_within_reach(controller->store,
                                                                    inode_volumes(file)) < wanted));
    set_just_written(controller, file->id,
                     just_written && tracked->at_risk &&
                         only_awaits_turn(controller, file, wanted));
    set_shares_drive(controller, file->id, shares_drive(controller->store, file, wanted));
    if (tracked->awaits_replica ||
        (!tracked->shares_drive && !lacks_copies(controller, file, wanted)))
        return;
    tracked->awaits_replica = true;
    heap_push(&controller->replicas.lacking,
              clock_steady() + (tracked->at_risk ? config->policy.copy_within : 0), file->id);
}

/*
 * Beside the primary, then below it, and last above it. The fastest tier's room is dear, so there
 * below comes first.
 */
static unsigned nth_choice(unsigned own, unsigned count, unsigned n)
{
    if (own == 0)
        return n + 1 < count ? n + 1 : 0;
    return own + n < count ? own + n : count - 1 - n;
}

/*
 * With `apart`, only to a disk on another drive that the rules allow, and not above the file.
 * Otherwise the rules give way if they must, but not so far that a file leaves the premises.
 */
static bool find_route(struct controller *controller, const struct inode *file, bool apart,
                       struct route *route)
{
    struct store *store = controller->store;
    const struct config *config = store_config(store);
    tier_set ruled =
        rules_apply(config, controller->path.data, file->version.size, inode_ages(file)).allowed;
    struct volume_set avoid =
        apart ? volumes_on_same_drives(store, inode_volumes(file)) : NO_VOLUMES;
    unsigned count = store->tier_count;

    /* Other programs write to a watched primary, so it must stay the primary. */
    for (unsigned volume = 0; config->tiers[file->tier].watch && volume < file->volume; volume++)
        avoid = volumes_with(avoid, volume);
    for (unsigned n = 0; n < (apart ? 1 : 2) * count; n++) {
        unsigned tier = nth_choice(file->tier, count, n % count);
        bool allowed = ruled & tier_bit(tier), is_bucket = config->tiers[tier].type == TIER_S3;
        bool fits = n < count ? allowed : !allowed && !is_bucket;

        if (apart)
            fits &= !is_bucket && tier >= file->tier;
        if (fits && route_to_copy(controller, file, tier, avoid, YIELD_SPARES, route))
            return true;
    }
    return false;
}

/* False if it must wait for a lane. Whatever else is in its way ends in another review of it. */
static bool replicate(struct controller *controller, uint32_t id)
{
    struct route route;
    struct inode file;

    if (!intake_look_up(controller, id, &file) || controller->tracked[id].running ||
        hold_follows_failure(controller, id) ||
        index_use(controller->store->index, id) == USE_WRITING)
        return true;

    unsigned wanted = copies_wanted(store_config(controller->store), controller->path.data, &file);
    bool lacks = lacks_copies(controller, &file, wanted);

    if (!lacks && (file.damaged || file.other_count + 2 > MAX_COPIES ||
                   !shares_drive(controller->store, &file, wanted)))
        return true;
    if (!find_route(controller, &file, true, &route) &&
        !(lacks && find_route(controller, &file, false, &route))) {
        controller->replicas.stuck |= lacks;
        set_just_written(controller, id, false);
        return true;
    }
    if (!migration_has_lane(controller, &file, &route, CAUSE_COPIES)) {
        route_abandon(controller, &route);
        return false;
    }
    migration_start(controller, &file, &route, CAUSE_COPIES, MOVE_KIND_PLAIN);
    return true;
}

void replicas_dispatch(struct controller *controller)
{
    struct heap *lacking = &controller->replicas.lacking;
    struct heap_entry passed[MOST_PASSED_OVER];
    size_t count = 0;

    if (!lacking->count || controller->paused)
        return;

    double now = clock_steady();

    for (unsigned looked = 0;
         looked < SLICE && count < COUNT_OF(passed) && heap_least(lacking) <= now; looked++) {
        struct heap_entry due = heap_pop(lacking);

        if (replicate(controller, due.item))
            controller->tracked[due.item].awaits_replica = false;
        else
            passed[count++] = due;
    }
    if (count < COUNT_OF(passed) && lacking->count)
        controller_call_back(controller, MAX_OF(heap_least(lacking) - now, 0));
    for (size_t i = 0; i < count; i++)
        heap_push(lacking, passed[i].key, passed[i].item);
}
