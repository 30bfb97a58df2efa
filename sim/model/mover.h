/*
 * The additive model's moves. They are made in order, at once but no faster than move_bandwidth.
 * Moves that only fit together, such as a swap between two full tiers, take effect together.
 */
#pragma once

#include "sim/model/move_log.h"

struct queued_move {
    struct move move;
    uint32_t version;
};

/* Set the first three fields, and leave the rest zero. */
struct mover {
    struct inventory *inventory;
    struct placement *placement;
    struct move_log *log;

    struct queued_move *queue;
    size_t head, count, capacity;
    double credit, credited_at; /* bytes that the cap allows by now */
    double needed;              /* the credit that the next moves wait for */
    double backlog;             /* bytes in the queue */
    bool paused;
};

/* Queues what the placement has proposed. */
void mover_take(struct mover *mover);
/* Makes the queued moves that are due by the inventory's clock. */
void mover_work(struct mover *mover);
void mover_free(struct mover *mover);
