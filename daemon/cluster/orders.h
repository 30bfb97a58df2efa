/*
 * The controller's side of move orders. An order only fills a stage that no reader can see, so a
 * repeated or stray one can do no harm. It is sent again until its result comes.
 *
 * An order is: the two volumes, the reader, the stage, the offset and the length. A result is: the
 * stage, the offset, the outcome, and the checksum so far.
 */
#pragma once

#include "daemon/cluster/cluster.h"

struct orders *orders_new(struct cluster *cluster);
int orders_listen(struct orders *orders, struct error *error);
/* Unsubscribe first. */
void orders_free(struct orders *orders);
/* Blocks until the node has copied the bytes. */
int orders_give(struct orders *orders, const struct copy_order *order, struct checksum *so_far,
                struct error *error);
