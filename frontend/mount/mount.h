/*
 * The whole tree as a FUSE file system. This is an adapter: daemon/posix/ does the work. The mount
 * outlives the daemon, and the next takes it over: see keeper.h and requests.h.
 */
#pragma once

#include "daemon/namespace/bursts.h"

/* The hidden command of tierd that runs mount_helper_main(). */
#define MOUNT_HELPER_COMMAND "mount-helper"

struct mount;

struct mount_view {
    bool mounted;     /* false once someone else has unmounted it */
    bool passthrough; /* the kernel reads and writes files on the fastest tier by itself */
    bool shared;      /* other users may enter it */
};

/* Before the store recovers: claims what the last daemon has left. `config_path` is borrowed. */
struct mount *mount_open(struct store *store, const char *config_path, struct error *error);
/* Once the store runs: mounts, unless it has claimed a mount, and waits until that serves. */
int mount_start(struct mount *mount, struct bursts *bursts, struct error *error);

/* For these, `mount` may be NULL. The first four are safe from any thread. */

struct mount_view mount_view(const struct mount *mount);
/* The name of something that the mount hides, which the caller frees; or NULL. */
char *mount_hidden_name(struct mount *mount);
/* Once this daemon has ended, the wait for the next ends when the socket's peer is closed. */
void mount_hold_leash(struct mount *mount, int leash);
void mount_reconfigure(struct mount *mount);

/* Takes no more calls. Do this before the store is interrupted. */
void mount_pause(struct mount *mount);
/* Waits for the calls under way, and records the files that are open. Interrupt the store first. */
void mount_stop(struct mount *mount);
/* Call it once the store is closed. The mount stays. */
void mount_free(struct mount *mount);

/* Removes the mount on `path` while no daemon serves it. Returns 1, 0 if there is none, or -1. */
int mount_remove(const char *path, struct error *error);
/* Returns -1 at once unless a daemon has started this process. */
int mount_helper_main(int argc, char **argv);
