/*
 * The store as a POSIX file system: calls on inodes and open files, in the shape that a kernel
 * makes them. The kernel has checked permissions already. Every call is safe from any thread.
 * posix_errno() gives the number for a failure.
 *
 * What the kernel has been told is kept in slabs, so that the next daemon can go on from there.
 */
#pragma once

#include <sys/statvfs.h>

#include "common/base/slabs.h"
#include "daemon/namespace/bursts.h"

/* Names one inode for as long as the kernel refers to it, and never another. */
typedef uint64_t vnode_id;
#define ROOT_VNODE 1

struct posix;
struct handle;

struct name {
    vnode_id folder;
    const char *text;
};

/* A name has come, or gone, or both: that is a rename. What did not happen is all zeros. */
struct name_event {
    bool is_folder;
    struct event_place {
        struct name name;
        const char *folder_path;
    } from, to;
};

/* What this layer asks of the kernel. The first four give a negative errno for failure. */
struct kernel {
    void *context;
    /* These drop what it has cached. A name and a file's contents wait for the calls under way, and
     * are dropped by one thread alone. */
    int (*drop_name)(void *context, vnode_id folder, const char *name);
    int (*drop_inode)(void *context, vnode_id node, bool contents);
    int (*drop_listing)(void *context, vnode_id folder);
    /* Lets it read and write the file by itself, under the positive id that this returns. */
    int (*open_backing)(void *context, int fd);
    void (*close_backing)(void *context, int backing);
    /* Tells the programs that watch the folders. It may wait for calls under way. */
    void (*announce)(void *context, const struct name_event *event);
    /* True if it has handed out that request, and has no answer yet. */
    bool (*is_pending)(void *context, uint64_t request);

    /* Keeps a file alive between two daemons. An `fd` of -1 ends that. */
    void (*deposit)(void *context, vnode_id node, int fd);
    /* A new descriptor of what was deposited, or -1. */
    int (*find_deposit)(void *context, vnode_id node);
};

/* Who is waiting for a call. */
struct caller {
    struct maker maker;
    bool (*interrupted)(void *context); /* asked now and then during a long wait */
    bool (*is_in_group)(void *context, uint32_t group);
    void *context;
    uint64_t request; /* no other call on this mount has that number */
    /*
     * A call that the daemon's end has cut short is made again by the next. This is zero at first,
     * and keeps what the call has put there, so that it can take effect just once.
     */
    _Atomic uint64_t *memo;
};

struct entry {
    vnode_id node;
    struct stat status;
    int64_t btime; /* zero if it is not known, as after it has lost its last name */
    bool changing; /* it is being written, so `status` may change with no notice */
};

/* posix.c */

/* Call one of these two before store_recover(). Fails if the store has changed since `slabs`. */
struct posix *posix_inherit(struct store *store, struct kernel kernel, struct slabs *slabs,
                            struct error *error);
/* `slabs` are new. In either case they must outlive the store. */
struct posix *posix_new(struct store *store, struct kernel kernel, struct slabs *slabs);
/* Once the store runs, and before the first call. */
int posix_start(struct posix *posix, struct bursts *bursts, struct error *error);
/* Sets `is_used[i]` for each backing `first + i` that an open file has. Before posix_start(). */
void posix_mark_backings(struct posix *posix, int first, size_t count, bool *is_used);
/* True if a program has the node open. */
bool posix_is_open(void *posix, vnode_id node);
/* From now on the kernel's drop_name(), drop_inode() and announce() may return with nothing done.
 */
void posix_detach(struct posix *posix);
/* No call may be under way. It records the files that are still open, and leaves them to the next.
 */
void posix_stop(struct posix *posix);
/* Call it once the store has made its last commit. */
void posix_free(struct posix *posix);
int posix_errno(const struct error *error);
/* The time to give a file that is touched now. */
int64_t posix_now(struct posix *posix);
void posix_statfs(struct posix *posix, struct statvfs *status);

/* vnodes.c and listing.c. These answer from memory. Each entry given counts as one reference. */

/* 1 if there is such a name, 0 if not, or -1. For NFS, "." is any node itself and ".." its folder.
 */
int posix_look_up(struct posix *posix, vnode_id folder, const char *name, struct entry *entry,
                  struct error *error);
void posix_forget(struct posix *posix, vnode_id node, uint64_t references);
/* This one counts no reference. */
int posix_stat(struct posix *posix, vnode_id node, struct entry *entry, struct error *error);

/*
 * False if there is no room for the name. `next` resumes the listing after it, whatever has changed
 * meanwhile. Unless the entry has a node, it has only its type and number.
 */
typedef bool entry_visitor(void *context, const char *name, const struct entry *entry,
                           uint64_t next);
/* Starts from zero, or from a `next`. */
int posix_list(struct posix *posix, vnode_id folder, uint64_t from, bool with_nodes,
               entry_visitor *visit, void *context, struct error *error);

/* The rest block. */

/* How the kernel is to treat a file that has been opened. */
struct opening {
    struct handle *handle;
    uint64_t number;  /* for posix_handle() */
    int backing;      /* from open_backing(), or zero if tierd serves the reads and writes */
    bool keeps_cache; /* what it has cached of the bytes is still right */
};

/* make.c */

struct creation {
    uint32_t mode; /* with the type, and before the umask */
    uint64_t device;
    const char *target;
    int flags; /* of open(2), if it is opened too */
};

/* A regular file is left open, unless `opening` is NULL. */
int posix_make(struct posix *posix, struct name name, const struct creation *creation,
               const struct caller *caller, struct entry *entry, struct opening *opening,
               struct error *error);

/* names.c */

int posix_link(struct posix *posix, vnode_id node, struct name name, const struct caller *caller,
               struct entry *entry, struct error *error);
int posix_unlink(struct posix *posix, struct name name, const struct caller *caller,
                 struct error *error);
int posix_remove_folder(struct posix *posix, struct name name, const struct caller *caller,
                        struct error *error);
/* `flags` are those of renameat2(2). */
int posix_rename(struct posix *posix, struct name from, struct name to, unsigned flags,
                 const struct caller *caller, struct error *error);

/* attributes.c */

struct attribute_change {
    struct alteration alteration;
    bool has_size;
    uint64_t size;
    bool drops_privileges; /* the set-user-id and set-group-id bits go, as after a write */
};

/* Returns 1 if it has cleared a set-id bit for the caller's lack of privilege, 0 if not, or -1. */
int posix_change(struct posix *posix, vnode_id node, const struct attribute_change *change,
                 const struct caller *caller, struct entry *entry, struct error *error);
/* Appends a symlink's target. */
int posix_read_link(struct posix *posix, vnode_id node, struct buffer *target, struct error *error);

/* xattrs.c. The first two append. */

int posix_get_xattr(struct posix *posix, vnode_id node, const char *name, struct buffer *value,
                    struct error *error);
int posix_list_xattrs(struct posix *posix, vnode_id node, const struct caller *caller,
                      struct buffer *names, struct error *error);
/* Without a value it is removed. `flags` are those of setxattr(2). */
int posix_set_xattr(struct posix *posix, vnode_id node, struct xattr xattr, int flags,
                    const struct caller *caller, struct error *error);

/* open_file.c */

/* `flags` are those of open(2). */
int posix_open(struct posix *posix, vnode_id node, int flags, const struct caller *caller,
               struct opening *opening, struct error *error);
/* NULL for zero, and once it has been closed. No daemon on this mount uses a number again. */
struct handle *posix_handle(struct posix *posix, uint64_t number);
void posix_close(struct handle *handle);

/* reading.c */

/* Gives the number of bytes, which is less than `length` only at the end of the file; or -1. */
ssize_t posix_read(struct handle *handle, void *data, size_t length, uint64_t offset,
                   const struct caller *caller, struct error *error);
/* SEEK_DATA or SEEK_HOLE. */
off_t posix_seek(struct handle *handle, off_t offset, int whence, struct error *error);

/* writing.c */

/* With `appends`, `offset` is where the kernel believes the end to be. */
int posix_write(struct handle *handle, const void *data, size_t length, uint64_t offset,
                bool appends, const struct caller *caller, struct error *error);
/* As fallocate(2). */
int posix_allocate(struct handle *handle, int mode, uint64_t offset, uint64_t length,
                   const struct caller *caller, struct error *error);
/* Shows what has been written so far to the store's other clients. */
int posix_flush(struct handle *handle, struct error *error);

/* syncing.c. Invariant 1 holds for what these have acknowledged. */

int posix_sync(struct handle *handle, bool data_only, const struct caller *caller,
               struct error *error);
int posix_sync_folder(struct posix *posix, vnode_id folder, struct error *error);
