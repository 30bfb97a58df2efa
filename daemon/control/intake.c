/* Feeds the agents what the bus brings, runs their rounds, and takes the moves that they propose.
 */
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/timer.h"
#include "daemon/control/controller_state.h"

/* With this many moves waiting, the agents propose no more until the movers catch up. */
#define LONGEST_BACKLOG 1000
#define LONGEST_BACKLOG_OF_ROUNDS 100000

bool intake_look_up(struct controller *controller, uint32_t id, struct inode *file)
{
    return placement_has(controller->placement, id) &&
           index_get_file(controller->store->index, id, file, &controller->path);
}

void intake_replan(struct controller *controller, uint32_t id, unsigned tier)
{
    placement_relocate(controller->placement, id, tier);
    controller->tracked[id].target = (uint8_t)tier;
}

/* While a promotion is under way, the copy that it will leave is as good as a spare. */
void intake_report_copies(struct controller *controller, const struct inode *file)
{
    tier_set copies = inode_other_tiers(controller->store, file);

    if (placement_tier(controller->placement, file->id) < file->tier &&
        controller->view.terms[file->tier].keeps_spares)
        copies |= tier_bit(file->tier);
    placement_set_copies(controller->placement, file->id, copies);
}

/* True if the file's running order is what has just put it where it is. */
static bool was_moved(const struct controller *controller, const struct inode *file)
{
    const struct migration *migration = migration_of(controller, file->id);

    return migration && migration->cause <= CAUSE_DRAIN && migration->order.to == file->volume &&
           inode_same_bytes(&migration->order.file, file);
}

/* The index may be ahead of the message. Whatever it says now is what counts. */
void intake_file(struct controller *controller, uint32_t id, bool changed)
{
    struct placement *placement = controller->placement;
    struct inode file;

    if (!index_get_file(controller->store->index, id, &file, &controller->path))
        return;
    controller->tracked = xgrow(controller->tracked, &controller->tracked_capacity, (size_t)id + 1,
                                sizeof(*controller->tracked));

    struct tracked *tracked = &controller->tracked[id];

    if (!placement_has(placement, id)) {
        placement_add(placement, id, controller->path.data, file.footprint, file.tier);
        siblings_outdate(controller->intake.siblings, id);
        tracked->target = file.tier;
        tracked->written_back = file.tier > 0; /* unless a write is reported next */
    } else {
        if (placement_size(placement, id) != file.footprint)
            claims_resize(controller, id, file.footprint);
        if (changed && !was_moved(controller, &file)) {
            intake_replan(controller, id, file.tier);
            hold_release(controller, id);
        }
    }
    placement_set_length(placement, id, file.version.size);
    intake_report_copies(controller, &file);
    replicas_note_write(controller, id);
    review_file(controller, id);
}

void intake_pace(struct controller *controller)
{
    uint64_t longest =
        placement_keeps_copies(controller->placement) ? LONGEST_BACKLOG : LONGEST_BACKLOG_OF_ROUNDS;
    bool paused = controller->paused || controller->scheduler.queued > longest;

    if (paused != controller->intake.agents_paused)
        placement_pause(controller->placement, paused);
    controller->intake.agents_paused = paused;
}

void intake_take_moves(struct controller *controller)
{
    struct inode file;

    for (struct move move; placement_next_move(controller->placement, &move);) {
        if (controller->tracked[move.file].claim.claimant &&
            intake_look_up(controller, move.file, &file))
            claims_consider(controller, &file);
        if (controller->observing) {
            books_observe(controller, &move);
            continue;
        }
        controller->tracked[move.file].target = move.to;
        controller->tracked[move.file].prefetched = move.kind == MOVE_KIND_PREFETCH;
        if (move.kind == MOVE_KIND_PLAIN || !scheduler_hurry(controller, move.file, move.kind))
            scheduler_want(controller, move.file, CAUSE_POLICY);
        if (index_get_file(controller->store->index, move.file, &file, NULL))
            intake_report_copies(controller, &file);
    }
}

void intake_run_round(struct controller *controller)
{
    double now = clock_wall();

    terms_update(controller);
    review_expire(controller);
    intake_pace(controller);
    placement_round(controller->placement, now);
    intake_take_moves(controller);
    claims_count_round(controller);
    books_round(controller, now);
    controller->tally.rounds++;
    controller->intake.accesses_this_round = 0;
    timer_arm(controller->loop.round_timer, store_config(controller->store)->policy.interval);
}

/* Unless a rule goes by it, the time of a read is taken once between two savings of the file. */
static void note_read_time(struct controller *controller, uint32_t id, double now)
{
    const struct config *config = store_config(controller->store);

    if (controller->tracked[id].unsaved && !rules_heed_read(config, INFINITY))
        return;

    int64_t before = index_note_read(controller->store->index, id, (int64_t)(now * 1e9));

    if (rules_heed_read(config, now - (double)before / 1e9))
        review_file(controller, id);
}

static void take_access(struct controller *controller, const struct message *access, double now)
{
    struct placement *placement = controller->placement;
    uint32_t id = access->file;

    if (!placement_has(placement, id))
        return;
    if (controller->review.cursor != NO_INODE && id >= controller->review.cursor)
        review_file(controller, id); /* its bounds and its shadows cannot wait for their turn */
    controller->tally.accesses++;
    if (access->written) {
        books_write(controller, access, now);
        if (!access->placed) /* or the write itself would undo the rule */
            placement_write(placement, id, now);
        controller->tracked[id].written_back = false;
        review_file(controller, id);
    } else {
        books_read(controller, access, now);
        note_read_time(controller, id, now);
        placement_access(placement, id, access->amount, now);
    }
    learning_touch(controller, id);
    if (placement_keeps_copies(placement)) {
        intake_take_moves(controller);
        if (!access->written && controller->tracked[id].queued)
            scheduler_hurry(controller, id, MOVE_KIND_FILL);
    }
    if (++controller->intake.accesses_this_round >=
        store_config(controller->store)->policy.interval_requests)
        intake_run_round(controller);
}

static void take_rename(struct controller *controller, uint32_t id)
{
    struct inode inode;

    if (intake_look_up(controller, id, &inode)) {
        placement_rename(controller->placement, id, controller->path.data);
        siblings_outdate(controller->intake.siblings, id);
        review_file(controller, id);
    } else if ((store_config(controller->store)->rule_count ||
                names_count(controller->pins.paths)) &&
               index_get(controller->store->index, id, &inode, NULL) && S_ISDIR(inode.mode)) {
        review_all(controller);
    }
}

static void take_removal(struct controller *controller, uint32_t id)
{
    if (!placement_has(controller->placement, id))
        return;
    claims_forget(controller, id);
    placement_remove(controller->placement, id);
    shadows_remove(controller->books.shadows, id);
    hold_release(controller, id);
    replicas_forget(controller, id);
}

static void take_message(struct controller *controller, const struct message *message, double now)
{
    switch (message->kind) {
    case MESSAGE_ACCESS:
        take_access(controller, message, now);
        break;
    case MESSAGE_RESPONSE:
        placement_response(controller->placement, message->tier, message->bytes, message->amount,
                           now);
        break;
    case MESSAGE_CHANGED:
    case MESSAGE_COPIES:
        intake_file(controller, message->file, message->kind == MESSAGE_CHANGED);
        break;
    case MESSAGE_RENAMED:
        take_rename(controller, message->file);
        break;
    case MESSAGE_REMOVED:
        take_removal(controller, message->file);
        break;
    case MESSAGE_MOVE_RESULT:
        migration_take_result(controller, message->order);
        break;
    }
}

/* Among a million files, an access would otherwise mostly wait for memory. */
static void expect_access(struct controller *controller, uint32_t id)
{
    if (id >= controller->tracked_capacity)
        return;
    __builtin_prefetch(&controller->tracked[id]);
    placement_expect(controller->placement, id);
}

void intake_catch_up(struct controller *controller)
{
    bus_take(controller->store->bus, &controller->intake.batch);

    double now = clock_wall();

    const struct message *messages = controller->intake.batch.messages;

    for (size_t i = 0, count = controller->intake.batch.count; i < count; i++) {
        if (i + EXPECT_AHEAD < count && messages[i + EXPECT_AHEAD].kind == MESSAGE_ACCESS)
            expect_access(controller, messages[i + EXPECT_AHEAD].file);
        take_message(controller, &messages[i], now);
    }
}
