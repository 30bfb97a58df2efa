/*
 * The life of a copy. A file's content has a generation, which rises before its bytes change. Each
 * copy holds one generation on one volume, and knows whether it is durable. Only a kept one is
 * served.
 *
 *   State     Recorded as    Becomes   When
 *   --------  -------------  --------  ------------------------------------------------------
 *   staged    nothing        arriving  it is synced, and its intent is committed
 *                            gone      its writer gives up, or tierd starts again
 *   arriving  an intent      kept      it has its name, and its change is committed
 *                            kept      its change was cut off, but it has replaced the primary
 *                                      or an outdated copy
 *                            leaving   any other move was cut off
 *                            stale     any other write was cut off
 *   kept      COPY_NEEDED,   leaving   a move, or the need for room, drops it
 *             COPY_SPARE     outdated  the file is written or replaced
 *                            stale     a client deletes the file
 *                            doubted   it is damaged, or loses to another program's work
 *   leaving   COPY_LEAVING   gone      the primary is durable, and is seen to be there
 *                            kept      the primary is lost first
 *   outdated  COPY_OUTDATED  stale     the present generation is durable, and either has its
 *                                      copies or the room is needed
 *                            gone      a copy of the present generation takes its place
 *                            kept      nothing was written, or the later generation is lost
 *                            doubted   the primary turns out to be shorter or older than it
 *   stale     a task         gone      its volume does the task
 *   doubted   a task         aside     its volume does the task
 *   aside     nothing        gone      a person deletes it from .tierd/quarantine
 *
 * A file that the mount makes, or that a scan finds, starts with one kept copy that is not durable.
 * A copy that has had a name goes only by destroy(). The calls here block.
 */
#pragma once

#include "daemon/copies/change.h"

/* destroy.c */

/* Invariant 9: why bytes may go. */
enum warrant {
    /* `successor` is durable, and of the generation of `victim` or a later one. */
    WARRANT_SUCCESSOR,
    /* A commit has deleted or replaced them. It is made durable first. */
    WARRANT_COMMIT,
    /* A client is deleting the file by this very step. `victim` is its only copy, or the catalog is
     * full. */
    WARRANT_CLIENT,
};

enum means {
    BY_REMOVAL,    /* tier_ops.remove(), with `version` and `moved` */
    BY_UNLINK,     /* disk_ops.unlink() */
    BY_RENAME,     /* disk_ops.rename() of `from`, with `plan` and `flags` */
    BY_PUBLISHING, /* stage_ops.publish() of `stage`, which fills in `stored` */
};

struct destruction {
    struct volume *volume;
    const char *place;
    enum means means;
    enum warrant warrant;
    const struct copy *victim, *successor;

    struct version version;
    unsigned moved;
    const char *from;
    const struct stage_plan *plan;
    unsigned flags;
    struct stage *stage;
    struct stored *stored;
};

/* The only code in the store that removes or replaces a user's file on a volume. */
int destroy(const struct destruction *destruction, struct error *error);

/* destroy() for a file that the catalog does not have, once a copy of it has been published. */
int volume_remove_duplicate(struct volume *volume, const char *place, struct version version,
                            struct error *error);

/* durability.c. Hold the inode's lock. */

/* False for bytes that were changed so long ago that the kernel has written them by itself. */
bool may_be_in_memory(int64_t ctime);
/* Opens the file at the path on a disk, even if its mode keeps an unprivileged tierd out. */
int change_open(struct change *change, struct volume *disk, int flags, struct stored *stored,
                struct error *error);

/* Makes the names that lead to the file durable on the disk. */
int change_sync_names(struct change *change, struct volume *disk, struct error *error);
/* Sends the held file's bytes to the disk, ahead of its journal. That is less than a sync. */
int change_write_out(struct change *change, struct volume *disk, struct error *error);
/* Syncs the file under the name that it still has on a disk which cannot follow its renames. */
int change_sync_where_left(struct change *change, struct volume *disk, struct error *error);
/* Syncs the copy, which is at the path, unless it is durable. Commit the copy afterwards. */
int change_sync_copy(struct change *change, struct copy *copy, struct error *error);
/* The same for the held primary, with the commit. */
int change_sync_primary(struct change *change, struct error *error);

/* outdated.c. Hold the inode's lock. */

/*
 * Before `next` is committed: makes the outdated copies stale that need not or cannot stay, and
 * sees that the primary is durable if any copy is stale.
 */
int change_retire_outdated(struct change *change, struct copy_set *next, struct error *error);
/* Lets go of the outdated copies if the file has its copies; or in any case of that on `volume`. */
int change_release_outdated(struct change *change, unsigned volume, struct error *error);
/* Makes an outdated copy stale that the new file at `path` cannot take over from the old. */
void copy_set_limit_inheritance(struct copy_set *heir, const struct change *old);
/* Before a rename over `old`: moves copies from `gone` to `heir`, as its previous generations. */
void copy_set_inherit(struct copy_set *heir, struct copy_set *gone, const struct change *old);
/* After a commit: sees that a rebuild would not take an outdated copy for the later one. */
void change_note_outdated(struct change *change);
/* True if such a note names the copy. */
bool volume_has_outdated_note(struct volume *volume, struct version version);
/* Removes the notes on the disk whose copies are gone. Needs no lock. */
int outdated_notes_sweep(struct volume *disk, struct error *error);

/* A size and a time are evidence of which copy was written last, and no more. */
struct evidence {
    uint64_t size;
    int64_t mtime;
};

/* What is shorter, empty or no later is never taken for an edit on its own word. */
static inline bool is_plainly_an_edit(struct evidence copy, struct evidence recorded)
{
    return copy.mtime > recorded.mtime && copy.size >= recorded.size && copy.size;
}

/* Between two copies of which the catalog vouches for neither. An empty one never wins. */
static inline bool is_likelier_latest(struct evidence a, struct evidence b)
{
    if (!a.size != !b.size || a.mtime == b.mtime)
        return a.size > b.size;
    return a.mtime > b.mtime;
}
