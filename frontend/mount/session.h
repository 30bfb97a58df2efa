/* What the files of the mount share. */
#pragma once

#define FUSE_USE_VERSION 312

#include <fuse_lowlevel.h>

#include "daemon/posix/posix.h"
#include "frontend/mount/mount.h"

struct mount {
    struct store *store;
    struct posix *posix;
    struct fuse_session *session;
    const char *path;
    char *listed_as; /* its path in the kernel's table, or NULL if it was never found there */
    pthread_t loop;
    bool has_loop, shared;
    atomic_bool mounted, stopping;
    atomic_bool agreed; /* the kernel's first request has been answered */
    atomic_bool offers_passthrough, offers_killpriv,
        skips_opendir; /* the kernel, in its first request */
    atomic_bool passthrough;
};

/* operations.c */

extern const struct fuse_lowlevel_ops mount_operations;
/* How long the kernel may keep the entry's attributes. */
double cache_seconds(const struct entry *entry);

/* mount_point.c */

/* Makes the folder if it is missing, and takes a dead mount off it. */
int mount_point_prepare(const char *path, struct error *error);

/* mount_table.c */

/* True if the table can be read, and the topmost mount on that path is not tierd's. */
bool mount_table_lacks(const char *real_path);

/* signals.c */

/* True if the thread will survive its pending signals. False too if /proc does not show it. */
bool signals_are_harmless(pid_t thread);

/* statx.c */

struct fuse_in_header;
/* If the request is a FUSE_STATX, writes its reply to the device and gives true. */
bool statx_answer(struct mount *mount, const struct fuse_in_header *request);

/* wire.c */

/* Call it between mounting and the first request. */
int wire_attach(struct mount *mount, struct error *error);
/* True if this thread's request is to clear the file's set-user-id and set-group-id bits. */
bool wire_drops_privileges(void);
/* This thread's next reply, to an open or a create, passes through to `backing`, unless 0. */
void wire_pass_through(int backing);
/* As in struct kernel. */
int wire_open_backing(void *mount, int fd);
void wire_close_backing(void *mount, int backing);
