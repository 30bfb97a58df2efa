/*
 * The mount's two helpers, the keeper and the herald, which are processes of tierd's own program.
 * The kernel can make a process wait for an answer from the mount in a way that no signal ends. The
 * daemon must always be able to die, so it leaves every such call to them.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "common/base/error.h"

/* In a helper, its end of the socket to the daemon. */
#define HELPER_LINK 3

/* Starts one in a session of its own. Gives the daemon's end of the socket, or -1. */
int helper_spawn(const char *role, const char *config_path, const char *point, pid_t *pid,
                 struct error *error);
/* Waits a moment for one that is ending. It is no child of this process if an earlier started it.
 */
void helper_reap(pid_t pid);

/* One message each, with a descriptor unless `fd` is -1. False if the other end has gone. */
bool link_send(int link, const void *message, size_t length, int fd);
bool link_receive(int link, void *message, size_t length, int *fd);
/* True once a message can be read, or the other end has gone. */
bool link_wait(int link, double seconds);
/* True if the other end has gone. */
bool link_is_closed(int link);
/* The same for FUSE's device: true once the connection has ended. */
bool link_has_failed(int device);
