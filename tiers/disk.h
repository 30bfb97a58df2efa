/*
 * What a directory on this host can do beyond tiers/tier.h: names of any type, and files that are
 * changed in place. The same rules hold. A failure keeps its errno in `error->number`.
 */
#pragma once

#include "tiers/tier.h"

/* Something to make. A folder above it that is missing is made from `plan.path_attrs`. */
struct node_plan {
    struct stage_plan plan;
    uint32_t type; /* S_IFREG, S_IFDIR, S_IFLNK and so on */
    uint64_t device;
    const char *target;
    bool keeps_folder_time; /* the tree has it already, so its folder has not changed */
    bool is_new; /* a regular file that keeps the time of its making, whatever the plan's */
};

enum name_flags {
    NAME_DURABLE = 1, /* it has been synced when the call returns */
    NAME_REPLACE = 2, /* without it, ERROR_EXISTS if the new name is taken */
};

/* A change to the bytes of an open file. */
struct range_change {
    enum {
        RANGE_WRITE,
        RANGE_ALLOCATE,
        RANGE_TRUNCATE
    } kind;
    const void *data;
    int mode;                /* of fallocate(2) */
    uint64_t offset, length; /* a file is truncated at `offset` */
};

enum sync_depth {
    SYNC_WRITE_OUT, /* sends its bytes to the disk, ahead of the journal. That is less than a sync
                     */
    SYNC_DATA,
    SYNC_ALL,
};

/* A fresh path under .tierd/quarantine/ for what had `path`. The caller frees it. */
char *directory_quarantine_place(const char *path);

struct disk_ops {
    /* Whatever is at the path, following no symlink. "" is the root. */
    int (*look)(struct tier *, const char *path, struct stored *, struct error *);
    /* The same with its attributes. A symlink's target is appended to `target`, unless NULL. */
    int (*describe)(struct tier *, const char *path, struct stored *, struct attributes *,
                    struct buffer *target, struct error *);
    /* For a regular file *fd, unless `fd` is NULL, is then open for reading alone. */
    int (*make)(struct tier *, const struct node_plan *, unsigned flags, struct stored *, int *fd,
                struct error *);
    /* A descriptor of a regular file, with the flags of open(2); or -1. */
    int (*open)(struct tier *, const char *path, int flags, struct stored *, struct error *);
    /* A descriptor for reading and writing of an empty file that has no name; or -1. */
    int (*make_nameless)(struct tier *, struct error *);
    /* As read_at() in common/base/files.h. */
    ssize_t (*read)(struct tier *, int fd, void *data, size_t length, uint64_t offset,
                    struct error *);
    /*
     * This alone runs on the caller's thread, for speed. So once it has begun, it waits for as long
     * as the disk does. Hold no path's lock.
     */
    int (*change_range)(struct tier *, int fd, const struct range_change *, struct error *);
    int (*sync)(struct tier *, int fd, enum sync_depth, struct error *);
    /* Takes -1 too. It does not wait for a disk that is slow to let go of the file. */
    void (*close)(struct tier *, int fd);
    /* What an open file is like now. */
    int (*look_at)(struct tier *, int fd, struct stored *, struct error *);
    /* True if has_writer() can be trusted here. Does not block. */
    bool (*sees_writers)(struct tier *);
    /* True if the file is open or mapped for writing anywhere. `fd` is open for reading alone. */
    bool (*has_writer)(struct tier *, int fd);
    int (*alter)(struct tier *, const char *path, const struct alteration *, struct error *);
    /* A folder that meets a folder joins it, as far as their names differ. */
    int (*rename)(struct tier *, const char *from, const struct stage_plan *to, unsigned flags,
                  struct error *);
    /* A new name that is the same file already is no error. */
    int (*link)(struct tier *, const char *from, const struct stage_plan *to, unsigned flags,
                struct error *);
    /* At once, whatever it is or holds, and with no sync. Not for a folder. */
    int (*unlink)(struct tier *, const char *path, struct error *);
    /* Makes the names in a folder, and its own attributes, durable. */
    int (*sync_folder)(struct tier *, const char *folder, struct error *);
    /* Removes the folders above `path` that are empty, and changes no other folder's time. */
    void (*prune)(struct tier *, const char *path);
    /* True if tierd has used the disk so lately that it cannot have spun down. Does not block. */
    bool (*is_awake)(struct tier *);
    /* Lets go of the file system, so that it can be unmounted. Calls fail until it is attached. */
    void (*detach)(struct tier *);
    /* Tells file systems apart. Does not block. */
    uint64_t (*device)(struct tier *);

    /* tierd's own files. `name` is FOLDER/NAME, within .tierd/. */

    /* Durably replaces it with all that `fd` holds, or if that is -1 with `text`. */
    int (*save_private)(struct tier *, const char *name, int fd, const struct buffer *text,
                        struct error *);
    /* A descriptor for reading, or -1. */
    int (*open_private)(struct tier *, const char *name, struct error *);
    /* Durably. One that is gone already is no error. */
    int (*remove_private)(struct tier *, const char *name, struct error *);
    /* Appends each `name` in the folder, with its NUL, in order. */
    int (*list_private)(struct tier *, const char *folder, struct buffer *names, struct error *);
};
