/* What the files of the mount share. */
#pragma once

#define FUSE_USE_VERSION 312

#include <fuse_lowlevel.h>

#include "common/base/thread.h"
#include "daemon/posix/posix.h"
#include "frontend/mount/keeping.h"
#include "frontend/mount/mount.h"
#include "frontend/mount/requests.h"

#define OPCODE_STATX 52
#define MOST_HERALDS 16

/* What holds for the connection, under whichever daemon. It lies in a slab. */
struct agreement {
    uint64_t is_used;
    uint64_t pid_namespace; /* in which the kernel counts callers */
    uint32_t device_major, device_minor;
    uint64_t depth; /* in the kernel's table: two if a dead mount lies beneath */
    _Atomic int32_t last_backing;
    bool shared, offers_passthrough;
    atomic_bool has_init, has_crashed;
    _Atomic int32_t heralds[MOST_HERALDS]; /* the process ids of those that may be alive */
    struct {
        struct fuse_in_header header;
        char body[128];
    } init; /* the kernel's first request */
};

_Static_assert(sizeof(struct agreement) == 272, "see SLABS_FORMAT");

struct mount {
    struct store *store;
    const char *path, *config_path;
    char *point; /* `path` with no symlink in it */
    struct keeping *keeping;
    struct slabs *slabs;
    struct agreement *agreement;
    struct posix *posix;
    int device; /* -1 until it is mounted */
    bool is_inherited, is_listed;
    double grace;

    struct fuse_session *session;
    struct workers *workers;
    struct echo *echo;
    atomic_bool mounted, stopping;
    atomic_bool serves;                         /* mount_start() has succeeded */
    atomic_bool agreed;                         /* the kernel's first request has been answered */
    atomic_bool offers_killpriv, skips_opendir; /* the kernel, in its first request */
    atomic_bool passthrough;

    pthread_t warden;
    bool has_warden;
    struct bell bell;
    struct mutex mutex; /* guards `hidden` */
    char *hidden;       /* the name of something beneath the mount, or NULL */
};

/* operations.c */

extern const struct fuse_lowlevel_ops mount_operations;
/* How long the kernel may keep the entry's attributes. */
double cache_seconds(const struct entry *entry);

/* workers.c */

/* They begin with the requests that the last daemon has left unanswered. */
int workers_start(struct mount *mount, struct error *error);
/* Set `stopping` first. The first waits until no request is read, the second until all have ended.
 */
void workers_pause(struct mount *mount);
void workers_stop(struct mount *mount);
/* Of the request that this thread is answering. */
struct request_slot *worker_slot(void);
bool worker_is_repeating(void);

/* echo.c */

struct echo *echo_new(void);
void echo_free(struct echo *echo);
/* As in struct kernel. */
void echo_announce(void *mount, const struct name_event *event);
/* True if the request was a herald's, and has been answered. */
bool echo_answer(struct mount *mount, const struct fuse_in_header *request);
/* True if the herald is about to use the name, which the kernel must then not cache. */
bool echo_concerns(struct mount *mount, struct name name);

/* statx.c */

struct fuse_in_header;
/* If the request is a FUSE_STATX, writes its reply to the device and gives true. */
bool statx_answer(struct mount *mount, const struct fuse_in_header *request);

/* wire.c */

/* Makes the session. It goes on from the agreement, if the kernel has sent its first request. */
int wire_attach(struct mount *mount, struct error *error);
/* Answers a request. Once the mount is stopping, one that fails is left to the next daemon. */
void wire_serve(struct mount *mount, struct fuse_in_header *request);
/* True if this thread's request is to clear the file's set-user-id and set-group-id bits. */
bool wire_drops_privileges(void);
/* This thread's next reply, to an open or a create, passes through to `backing`, unless 0. */
void wire_pass_through(int backing);
/* Closes those that the last daemon opened and had no time to record. */
void wire_sweep_backings(struct mount *mount);
/* As in struct kernel. */
int wire_drop_name(void *mount, vnode_id folder, const char *name);
int wire_drop_inode(void *mount, vnode_id node, bool contents);
int wire_drop_listing(void *mount, vnode_id folder);
int wire_open_backing(void *mount, int fd);
void wire_close_backing(void *mount, int backing);
