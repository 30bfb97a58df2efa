/* A frontend's copy of the location table. feed.h describes what it follows. */
#pragma once

#include "daemon/cluster/cluster.h"

/* Tries once for a snapshot, and goes on without one if the controller is down. */
struct replica *replica_start(struct cluster *cluster, struct error *error);
/* Unsubscribe first. */
void replica_free(struct replica *replica);
/* The controller's epoch, and the number of the next change that is needed. */
void replica_position(struct replica *replica, uint64_t *epoch, uint64_t *next);
/* These do not block. The first is false if the table has no such file. */
bool replica_find(struct replica *replica, const char *path, struct inode *file);
uint32_t replica_count(struct replica *replica);
