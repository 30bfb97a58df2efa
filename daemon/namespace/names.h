/*
 * Making, linking and unlinking names: the one way that the mount, HTTP and WebDAV all take. A
 * rename (renaming.h) ends in the same commit. Hold the locks of the paths. Every call blocks.
 *
 * Each change is a list of edits, with a task for every volume that has to follow it. It has one
 * step that decides it, and a call that fails has not taken that step:
 *
 * - The commit. It is synced, and the volumes follow afterwards, or after a crash.
 * - Where the mount changes a file that has one copy, that disk's own unlink, rename or link. It is
 *   atomic and, as on ext4, not synced. The commit after it cannot fail. If a crash comes between,
 *   the redo log has the change; after a power cut, the scan finds what the disk has. If the disk
 *   is full, read-only or slow, the commit decides after all.
 */
#pragma once

#include "daemon/copies/change.h"

struct naming {
    struct store *store;
    enum origin origin;
    struct volume *decider; /* from naming_decider() */
    struct change *loser;   /* what loses its name, or NULL */
    bool is_delete;         /* and nothing takes its place */
    struct edits edits;
};

/* The disk whose own step can decide a change to `file`, or NULL. `replaced` may be NULL. */
struct volume *naming_decider(enum origin origin, const struct change *file,
                              const struct change *replaced);
/* Decides the change. Have the volumes follow afterwards, and free the edits. */
int naming_commit(struct naming *naming, struct error *error);

/*
 * Makes an empty file, a symlink or a special file at a path that is free. `*fd` is as in
 * disk_ops.make(). If another program has put something there, that is adopted, with ERROR_EXISTS;
 * or with `replaces` it is set aside.
 */
int name_create(struct change *change, struct volume *disk, const struct node_plan *plan,
                bool replaces, enum origin origin, int *fd, struct error *error);
/* Gives the held inode the further name `path`, which is free and in the folder `parent`. */
int name_link(struct change *change, uint32_t parent, const char *path, enum origin origin,
              struct error *error);
/* Takes the path from the held inode. For ORIGIN_TIERD the caller has the volumes follow. */
int name_unlink(struct change *change, enum origin origin, struct error *error);
/* change_keep_unseen_edit(), unless a program would wait for a bucket or a sleeping disk. */
int name_prepare_loss(struct change *change, enum origin origin, struct error *error);
