/* Queues the proposed moves, and makes them within move_bandwidth and the tiers' room. */
#include "sim/model/mover.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

void mover_free(struct mover *mover)
{
    free(mover->queue);
}

static bool is_stale(const struct mover *mover, const struct queued_move *queued)
{
    return mover->inventory->files[queued->move.file].version != queued->version;
}

/* A copy counts only for the file's next move: before a later one, it may be gone. */
static double bytes_of(const struct inventory *inventory, const struct move *move)
{
    const struct stored_file *file = &inventory->files[move->file];
    bool free_move =
        file->tier == move->from && inventory_has_other(inventory, move->file, move->to);

    return free_move ? 0 : (double)file->size;
}

static void add_move(struct mover *mover, struct move move)
{
    mover->queue = xgrow(mover->queue, &mover->capacity, mover->count + 1, sizeof *mover->queue);
    mover->queue[mover->count++] =
        (struct queued_move){move, mover->inventory->files[move.file].version};
    mover->backlog += bytes_of(mover->inventory, &move);
}

void mover_take(struct mover *mover)
{
    struct move move;

    if (mover->head && mover->head >= mover->count / 2) {
        mover->count -= mover->head;
        memmove(mover->queue, mover->queue + mover->head, mover->count * sizeof *mover->queue);
        mover->head = 0;
    }
    while (placement_next_move(mover->placement, &move))
        add_move(mover, move);
}

/* The end of the shortest run of moves that overfills no tier, or 0 if even all of them would. */
static size_t find_group(const struct mover *mover, double *bytes)
{
    const struct inventory *inventory = mover->inventory;
    uint64_t used[MAX_TIERS];
    unsigned overfull = 0;

    memcpy(used, inventory->used, sizeof used);
    for (size_t i = mover->head; i < mover->count; i++) {
        const struct move *move = &mover->queue[i].move;

        if (!is_stale(mover, &mover->queue[i])) {
            used[move->from] -= inventory->files[move->file].size;
            used[move->to] += inventory->files[move->file].size;
            if (used[move->from] <= inventory->terms[move->from].capacity)
                overfull &= ~(1U << move->from);
            if (used[move->to] > inventory->terms[move->to].capacity)
                overfull |= 1U << move->to;
            *bytes += bytes_of(inventory, move);
        }
        if (!overfull)
            return i + 1;
    }
    return 0;
}

static double seconds_on(struct inventory *inventory, unsigned tier, uint64_t size)
{
    return inventory_wake(inventory, tier, size, inventory->now) +
           inventory_unloaded_seconds(inventory, tier, size);
}

static void make_move(struct mover *mover, const struct queued_move *queued)
{
    struct inventory *inventory = mover->inventory;
    uint32_t id = queued->move.file;
    const struct stored_file *file = &inventory->files[id];
    unsigned from = file->tier, to = queued->move.to;

    if (is_stale(mover, queued))
        return;
    if (!inventory_has_other(inventory, id, to)) {
        inventory->figures->move_seconds +=
            seconds_on(inventory, from, file->size) + seconds_on(inventory, to, file->size);
        inventory_copy(inventory, id, to, false);
    }
    move_log_move(mover->log, id, to);
    inventory_switch(inventory, id, to);
    if (!inventory->terms[from].keeps_spares)
        inventory_drop(inventory, id, from);
    placement_set_copies(mover->placement, id, file->others);
}

static void make_moves(struct mover *mover, size_t end)
{
    for (; mover->head < end; mover->head++)
        make_move(mover, &mover->queue[mover->head]);
    inventory_settle(mover->inventory);
}

/* Writes have taken the room that these moves counted on. */
static void abandon_moves(struct mover *mover)
{
    for (; mover->head < mover->count; mover->head++) {
        uint32_t file = mover->queue[mover->head].move.file;

        if (!is_stale(mover, &mover->queue[mover->head])) {
            mover->inventory->files[file].version++;
            placement_relocate(mover->placement, file, mover->inventory->files[file].tier);
        }
    }
}

static void work_off_queue(struct mover *mover)
{
    while (mover->head < mover->count && mover->credit >= mover->needed) {
        double bytes = 0;
        size_t end = find_group(mover, &bytes);

        mover->needed = 0;
        if (!end) {
            abandon_moves(mover);
        } else if (bytes > mover->credit) {
            mover->needed = bytes;
        } else {
            make_moves(mover, end);
            mover->credit -= bytes;
            mover->backlog -= bytes;
        }
    }
}

static void set_paused(struct mover *mover, bool paused)
{
    if (mover->paused != paused)
        placement_pause(mover->placement, paused);
    mover->paused = paused;
}

void mover_work(struct mover *mover)
{
    const struct policy_config *policy = &mover->inventory->config->policy;
    double now = mover->inventory->now, per_round = policy->move_bandwidth * policy->interval;
    bool capped = policy->move_bandwidth > 0;

    mover->credit = capped
                        ? mover->credit + policy->move_bandwidth * fmax(0, now - mover->credited_at)
                        : INFINITY;
    mover->credited_at = now;
    work_off_queue(mover);
    /* Idle time saves up one round's worth, and the policy may plan one round's worth ahead. */
    if (capped && mover->head == mover->count) {
        mover->credit = fmin(mover->credit, per_round);
        mover->backlog = 0;
    }
    set_paused(mover, mover->backlog - mover->credit > per_round);
}
