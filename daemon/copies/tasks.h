/*
 * Carrying out tasks: the removals and renames that the catalog has committed and a volume has yet
 * to follow. Most are done before their change is acknowledged. The rest wait for a volume that is
 * offline, asleep, slow, read-only or full, for a bucket, or for URLs to expire. Every call blocks.
 *
 * 1. A task that changes names is done after all earlier ones that touch the same names. A bucket's
 *    are all done in order.
 * 2. Nothing is done at a path on a disk until the tasks that touch it are.
 * 3. A task that outlasts its acknowledgement has a note on a disk, for a rebuild to follow.
 */
#pragma once

#include "daemon/volumes/store_state.h"

#define EACH_TASK(each, list)                       \
    for (const struct edit *(each) = (list)->items; \
         (each) && (each) < (list)->items + (list)->count; (each)++)

/* tasks.c */

/* Hold the path's lock. Does a disk's tasks for it, or fails. A bucket does only its removals. */
int tasks_flush(struct volume *volume, const char *path, struct error *error);
/* The same on every volume that can do so promptly, after a commit. The rest get notes. */
void tasks_finish(struct store *store, const char *path);
/* Takes the locks itself. Does all that are due, and lowers *next_due to that of the others. */
int tasks_run(struct volume *volume, int64_t *next_due, struct error *error);
/*
 * Does a task that is not committed, with no sync. `victim` is the only copy of a file that loses
 * its name by it, or NULL. A failure has changed nothing, unless the disk did not answer.
 */
int task_do_first(struct volume *disk, const struct task *task, const struct copy *victim,
                  struct error *error);
/* Takes the disk's `running_tasks`, unless its holder is stuck for longer than the caller waits. */
int tasks_lock(struct volume *disk, struct error *error);
/* Commits that the task is done. */
int task_forget(struct volume *volume, const struct task *task, struct error *error);
int task_forget_as(struct volume *volume, const struct task *task, enum durability durability,
                   struct error *error);

/* removals.c */

/* Adds the removals at, above and below the path. */
int removals_load(struct volume *volume, const char *path, struct edits *tasks,
                  struct error *error);
/* Adds the removals that are pending at exactly `place`. */
int tasks_removals_at(struct volume *volume, const char *place, struct edits *tasks,
                      struct error *error);
/* When bytes that were served until `since` may go, both in seconds since 1970. */
int64_t volume_removal_due(const struct volume *volume, int64_t since);
/* ERROR_CHANGED if other bytes are there now. */
int removal_dispose(struct volume *volume, const struct task *task, struct error *error);
/* Bytes that have changed since are not ours to remove (invariant 4). A scan takes them in. */
int removal_do(struct volume *volume, const struct task *task, enum durability durability,
               struct error *error);
/*
 * Deleted files must give up their room though a rename before the delete waits for room itself.
 * So they are removed under their old names. Their tasks stay, and find nothing left to do. Hold
 * `running_tasks`, so that no task that is loaded here has been done and its name given to another.
 */
bool removals_do_out_of_turn(struct volume *disk, const char *path);
/*
 * Removes the file of a delete that a full catalog could not make durable. Hold the path's lock.
 * The task stays, and finds nothing left to do.
 */
void task_remove_unrecorded(struct volume *volume, const struct task *task);
/* The same on the disks, for all that was in a folder which has just been emptied. */
void tasks_remove_unrecorded(struct store *store, const char *folder);

/* rekey.c. Takes the locks itself. Does a bucket's task that changes names. */
int rekey_follow(struct volume *bucket, const struct task *task, struct error *error);

/* The same for one object that the catalog does not have. ERROR_EXISTS if `to` is taken. */
int rekey_stranger(struct volume *bucket, const char *from, const char *to, struct error *error);

/* notes.c */

/* Where a note about the volume `subject` is to go, if not on one of `tried`; or NULL. */
struct volume *notes_choose_disk(struct store *store, unsigned subject, struct volume_set tried);
/* Writes the task's note, unless it has one. A failure is only logged. */
void notes_add(struct store *store, const struct task *task);
/* Removes it, or leaves that to the sweep of a disk that cannot now. */
int notes_remove(struct store *store, const struct task *task, struct error *error);
/* Removes the disk's notes whose tasks are done. */
int notes_sweep(struct volume *disk, struct error *error);
/* Adds the task of every note on every disk, oldest first. */
int notes_load(struct store *store, struct edits *tasks, struct error *error);

/* Before a disk makes something: if the daemon dies before it has a name, the task is added. */
struct forecast *task_foresee(struct store *store, const struct task *undoing);
