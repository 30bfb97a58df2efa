/* The whole tree as a FUSE file system. This is an adapter: daemon/posix/ does the work. */
#pragma once

#include "daemon/namespace/bursts.h"

struct mount;

struct mount_view {
    bool mounted;     /* false once someone else has unmounted it */
    bool passthrough; /* the kernel reads and writes files on the fastest tier by itself */
    bool shared;      /* other users may enter it */
};

/* Mounts at the config's `mount`, in place of any dead mount there, and waits until it serves. */
struct mount *mount_start(struct store *store, struct bursts *bursts, struct error *error);

/* For the rest, `mount` may be NULL. */

/* Safe from any thread. */
struct mount_view mount_view(const struct mount *mount);
/* Unmounts, and records the files that are still open. Interrupt the store first. */
void mount_stop(struct mount *mount);
/* Call it once the store has made its last commit. */
void mount_free(struct mount *mount);
