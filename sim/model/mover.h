/*
 * Makes the moves that the placement proposes, in order, and no faster than move_bandwidth. Moves
 * that only fit together, such as a swap between two full tiers, take effect together.
 *
 * In the fluid model a move is first copied: read from one tier, and then written to the other.
 * Clients get the file from its old tier until the move takes effect.
 */
#pragma once

#include <stdio.h>

#include "common/base/names.h"
#include "sim/model/inventory.h"

enum move_stage {
    MOVE_WAITING,
    MOVE_COPIED,
    MOVE_MADE, /* ahead of its turn */
};

struct queued_move {
    struct move move;
    uint32_t version;
    enum move_stage stage;
};

/* Set the first four fields, and leave the rest zero. */
struct mover {
    struct inventory *inventory;
    struct placement *placement;
    const struct names *names;
    FILE *log; /* takes a CSV row for each move; may be NULL */

    struct queued_move *queue;
    size_t head, count, capacity;
    double credit, credited_at; /* bytes that the cap allows by now */
    double needed;              /* the credit that the next moves wait for */
    double backlog;             /* bytes in the queue */
    bool paused;
    struct buffer row;

    /* The fluid model only. */
    size_t started;   /* the first move in the queue whose copying has not begun */
    uint64_t dropped; /* from the front of the queue; a transfer's tag is its position plus this */
    uint32_t *queued; /* for each file, its moves from `head` on that are not made */
    struct queued_move copying[MAX_MOVERS];
    bool busy[MAX_MOVERS];
};

/* Queues what the placement has proposed. */
void mover_take(struct mover *mover);
/* Queues a move that the placement's plan already counts as made. */
void mover_add(struct mover *mover, struct move move);
/* Makes the queued moves that are due by the inventory's clock. */
void mover_work(struct mover *mover);
/* Takes back a transfer that was no client's. */
void mover_transfer_ended(struct mover *mover, const struct transfer *transfer);
/* When move_bandwidth lets the next copy begin. Infinite unless one waits for that. */
double mover_next_time(const struct mover *mover);
void mover_free(struct mover *mover);
