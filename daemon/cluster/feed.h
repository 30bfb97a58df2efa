/*
 * The controller's side of the location table. Changes are numbered, and go out on Kafka in
 * batches. A frontend that finds a gap fetches it by HTTP, or if that is too old, a snapshot.
 *
 * A batch is: epoch, the volumes, the number of its first change, and then the changes, each a
 * path, whether the file exists, and if so its record.
 */
#pragma once

#include "daemon/cluster/cluster.h"

struct feed *feed_start(struct cluster *cluster, struct error *error);
void feed_free(struct feed *feed);
/* Never blocks. `file` is NULL for one that is gone. */
void feed_add(struct feed *feed, const char *path, const struct inode *file);
/* The number that the next change will get. */
uint64_t feed_next(struct feed *feed);

call_handler feed_serve_changes, feed_serve_snapshot;
