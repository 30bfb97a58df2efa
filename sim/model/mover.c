#include "sim/model/mover.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/memory.h"

/* With more moves than this waiting to be copied, the policy pauses. */
#define LONGEST_QUEUE 1000

void mover_free(struct mover *mover)
{
    free(mover->queue);
    free(mover->queued);
    buffer_free(&mover->row);
}

/* Or made already: either way, nothing is left to do. */
static bool is_stale(const struct mover *mover, const struct queued_move *queued)
{
    return mover->inventory->files[queued->move.file].version != queued->version ||
           queued->stage == MOVE_MADE;
}

/* A copy counts only for the file's next move: before a later one, it may be gone. */
static double bytes_of(const struct inventory *inventory, const struct move *move)
{
    const struct stored_file *file = &inventory->files[move->file];
    bool free_move =
        file->tier == move->from && inventory_has_copy(inventory, move->file, move->to);

    return free_move ? 0 : (double)file->size;
}

void mover_add(struct mover *mover, struct move move)
{
    mover->queue = xgrow(mover->queue, &mover->capacity, mover->count + 1, sizeof *mover->queue);
    mover->queue[mover->count++] =
        (struct queued_move){move, mover->inventory->files[move.file].version, MOVE_WAITING};
    mover->backlog += bytes_of(mover->inventory, &move);
    if (!mover->inventory->fluid)
        return;
    if (!mover->queued)
        mover->queued = xcalloc(names_limit(mover->names), sizeof *mover->queued);
    mover->queued[move.file]++;
}

void mover_take(struct mover *mover)
{
    struct move move;

    if (mover->head && mover->head >= mover->count / 2) {
        mover->count -= mover->head;
        memmove(mover->queue, mover->queue + mover->head, mover->count * sizeof *mover->queue);
        mover->started -= MIN_OF(mover->started, mover->head);
        mover->dropped += mover->head;
        mover->head = 0;
    }
    while (placement_next_move(mover->placement, &move))
        mover_add(mover, move);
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

static void log_move(struct mover *mover, const struct move *move)
{
    const struct tier_config *tiers = mover->inventory->config->tiers;

    buffer_truncate(&mover->row, 0);
    escape_csv(&mover->row, names_text(mover->names, move->file));
    fprintf(mover->log, "%llu,%s,%s,%s\n", (unsigned long long)mover->inventory->figures->requests,
            buffer_text(&mover->row), tiers[move->from].name, tiers[move->to].name);
}

static void retire(struct mover *mover, struct queued_move *queued)
{
    if (mover->queued && queued->stage != MOVE_MADE)
        mover->queued[queued->move.file]--;
    queued->stage = MOVE_MADE;
}

static void make_move(struct mover *mover, struct queued_move *queued)
{
    struct inventory *inventory = mover->inventory;
    const struct move *move = &queued->move;

    if (!is_stale(mover, queued)) {
        inventory_move(inventory, move->file, move->to);
        if (inventory->keeps_copies)
            placement_set_copies(mover->placement, move->file,
                                 inventory_copies(inventory, move->file));
        if (mover->log)
            log_move(mover, move);
    }
    retire(mover, queued);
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
        retire(mover, &mover->queue[mover->head]);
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

/* A move that fits by itself need not wait for the slower ones before it. */
static void finish_copy(struct mover *mover, struct queued_move *queued)
{
    struct inventory *inventory = mover->inventory;
    unsigned to = queued->move.to;

    if (queued->stage == MOVE_WAITING)
        queued->stage = MOVE_COPIED;
    if (mover->queued[queued->move.file] == 1 &&
        inventory->used[to] + inventory->files[queued->move.file].size <=
            inventory->terms[to].capacity) {
        make_move(mover, queued);
        inventory_settle(inventory);
    }
}

static bool is_ready(const struct mover *mover, size_t position)
{
    return mover->queue[position].stage == MOVE_COPIED || is_stale(mover, &mover->queue[position]);
}

static void make_copied_moves(struct mover *mover)
{
    while (mover->head < mover->started && is_ready(mover, mover->head)) {
        double bytes = 0;
        size_t end = find_group(mover, &bytes);

        for (size_t i = mover->head; i < end; i++) {
            if (!is_ready(mover, i))
                return;
        }
        if (end)
            make_moves(mover, end);
        else
            abandon_moves(mover);
        mover->started = MAX_OF(mover->started, mover->head);
    }
}

/* A mover that is free, unless one has the file in hand; otherwise -1. */
static int free_mover(const struct mover *mover, uint32_t file)
{
    int found = -1;

    for (int i = 0; i < (int)mover->inventory->config->simulation.movers; i++) {
        if (mover->busy[i] && mover->copying[i].move.file == file)
            return -1;
        if (!mover->busy[i] && found < 0)
            found = i;
    }
    return found;
}

/* Returns false if the next move has to wait. */
static bool begin_copy(struct mover *mover)
{
    struct queued_move *queued = &mover->queue[mover->started];
    const struct stored_file *file = &mover->inventory->files[queued->move.file];
    double bytes = bytes_of(mover->inventory, &queued->move);
    int position = free_mover(mover, queued->move.file);

    if (is_stale(mover, queued) || (position >= 0 && bytes < (double)file->size)) {
        mover->started++;
        finish_copy(mover, queued);
        return true;
    }
    if (position < 0 || bytes > mover->credit) {
        mover->needed = position < 0 ? 0 : bytes;
        return false;
    }
    mover->credit -= bytes;
    mover->backlog -= bytes;
    mover->copying[position] = *queued;
    mover->busy[position] = true;
    fluid_start(mover->inventory->fluid,
                &(struct transfer){queued->move.file, queued->move.from, file->size,
                                   .tag = mover->dropped + mover->started++,
                                   .owner = (uint32_t)position});
    return true;
}

static void copy_off_queue(struct mover *mover)
{
    mover->needed = 0;
    while (mover->started < mover->count && begin_copy(mover))
        continue;
    make_copied_moves(mover);
}

void mover_transfer_ended(struct mover *mover, const struct transfer *transfer)
{
    struct inventory *inventory = mover->inventory;
    const struct queued_move *copying = &mover->copying[transfer->owner];
    struct transfer writing = *transfer;

    inventory->figures->move_seconds += inventory->now - transfer->began;
    if (!transfer->write && !is_stale(mover, copying)) {
        writing.tier = copying->move.to;
        writing.write = true;
        fluid_start(inventory->fluid, &writing);
        return;
    }
    mover->busy[transfer->owner] = false;
    if (!is_stale(mover, copying))
        finish_copy(mover, &mover->queue[transfer->tag - mover->dropped]);
    mover_work(mover);
}

double mover_next_time(const struct mover *mover)
{
    double rate = mover->inventory->config->policy.move_bandwidth;

    if (mover->needed <= mover->credit)
        return INFINITY;

    double due = mover->credited_at + (mover->needed - mover->credit) / rate;

    /* A little later, or rounding could leave the credit just short again and again. */
    return due + 1e-9 + due * 1e-15;
}

static void set_paused(struct mover *mover, bool paused)
{
    paused |= mover->inventory->fluid && mover->count - mover->started > LONGEST_QUEUE;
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
    if (mover->inventory->fluid)
        copy_off_queue(mover);
    else
        work_off_queue(mover);
    /* Idle time saves up one round's worth, and the policy may plan one round's worth ahead. */
    if (capped && MAX_OF(mover->head, mover->started) == mover->count) {
        mover->credit = fmin(mover->credit, per_round);
        mover->backlog = 0;
    }
    set_paused(mover, mover->backlog - mover->credit > per_round);
}
