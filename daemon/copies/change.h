/*
 * Changing what is at a path. Every write, delete, move and repair goes the same way: take the
 * inode's lock and load its copies, act on the volumes, commit the new copy set, tidy up.
 *
 * New bytes get their name in three steps: journal, publish, commit. If anything goes wrong in
 * between, settling the intent undoes the change, unless it replaced the primary copy in place.
 * life.h has what becomes of old bytes. Every call blocks.
 */
#pragma once

#include "daemon/volumes/store_state.h"

struct change {
    struct store *store;
    char *path;
    struct copy_set held;        /* as committed: anything at the path but a folder */
    struct volume_set unsettled; /* the volumes with an intent for the path */
    struct path_lock lock;

    /* These go with the next commit. */
    struct edits more;
    struct volume_set settled;   /* their intents for the path are dropped */
    struct volume_set published; /* they have new bytes at the path itself */
    const struct path_attrs
        *path_attrs; /* of new bytes: describes the folders that the index lacks */
    bool is_found;   /* a name that is added or dropped was so already; its folder keeps its time */

    struct volume *open_on; /* the disk on which a program had the file open as it lost this name */
};

/* change.c locks and loads, and commit.c commits. */

/* Locks the path and the inode's other names. Also settles its intents, as far as it can. */
int change_begin(struct change *change, struct store *store, const char *path, struct error *error);
/* The same for the inode, under any name. ERROR_NOT_FOUND if it is gone. Not for a folder. */
int change_begin_inode(struct change *change, struct store *store, const struct inode *inode,
                       struct error *error);
/* The same, but ERROR_BUSY after `patience` seconds. */
int change_try_inode(struct change *change, struct store *store, const struct inode *inode,
                     double patience, struct error *error);
/* The same for a caller that holds the lock from store_lock(), and keeps it. */
int change_begin_within(struct change *change, struct store *store, const char *path,
                        struct error *error);
/* Releases the lock, and tells the monitors of anything that is left to do. */
void change_end(struct change *change);
/* Locks one or two paths, and all other names of the inodes at them. `second` may be NULL. */
int store_lock(struct store *store, struct path_lock *lock, const char *first, const char *second,
               struct error *error);
/* Locks the inode, of any type, and fills in its record and a path. ERROR_NOT_FOUND if it is gone.
 */
int store_lock_inode(struct store *store, struct path_lock *lock, struct inode *inode,
                     struct buffer *path, struct error *error);

/*
 * Commits `after`, and makes it `held`. A stale or doubted copy becomes a task, and one that is
 * left out is only forgotten. The fastest copy that is kept becomes the primary.
 *
 * If `after` does not exist, or its inode has the id NO_INODE, the held inode loses this name: then
 * the stale copies say where the name is to be removed, and the inode goes with its last name. The
 * new inode gets an id, and the folders above it that are missing.
 */
int change_commit(struct change *change, const struct copy_set *after, enum durability durability,
                  struct error *error);
/* Adds the edits that turn one set of an inode at the change's path into another. */
void change_add_difference(struct change *change, const struct copy_set *before,
                           const struct copy_set *after, struct edits *edits);
/* Adds the edits by which `change` would lose its name, for a caller that commits them itself. */
int change_add_unlink(struct change *change, const struct copy_set *after, struct edits *edits,
                      struct error *error);
/*
 * Call it once that is committed. An open file may be written without a name, and then has no
 * version by which a task could remove it, so its name goes from its disk at once.
 */
void change_unlink_open_copy(struct change *change);
/* Call it before a disk may take a name from the held inode. The mount keeps an open file alive. */
void change_announce_loss(struct change *change);
/* Like change_add_unlink() for giving the held inode the further name `path`, which the volumes
 * `done` have. */
int change_add_name(struct change *change, uint32_t parent, const char *path,
                    struct volume_set done, struct edits *edits, struct error *error);
/* The key that the held inode's object will have once the bucket has caught up. Overwrites. */
int change_final_key(struct change *change, unsigned bucket, struct buffer *key,
                     struct error *error);
/* Adds the task of removing `copy` from `place`. With `is_served` the file lives on. */
void edits_removal(struct edits *edits, const struct copy *copy, const char *place, bool is_served);
/* The disk, if one that is online has the only copy, and none is on its way. Does not block. */
struct volume *change_sole_disk(const struct change *change);
/* The online disk on which a program has the held file open, or NULL. Does not block. */
struct volume *change_open_disk(const struct change *change);
/* True if a program is changing the held file's primary in place. Does not block. */
bool change_is_being_written(const struct change *change);
/* Adds the path, and the held inode's other names. Does not block. */
void change_list_names(const struct change *change, struct paths *names);
/* tasks_finish() for each of them. */
void change_finish_tasks(struct change *change);
/* Reads `held` again, after a commit that was not made by change_commit(). */
int change_reload(struct change *change, struct error *error);
/* volume_locate() for the held inode. */
int change_locate(struct change *change, unsigned volume, struct buffer *place,
                  struct error *error);
/* Adds each place at which the volume has the held inode, once it has caught up with them. */
int change_places(struct change *change, unsigned volume, struct paths *places,
                  struct error *error);
/* volume_look() for the path, once the volume has caught up with it. */
int change_look(struct change *change, unsigned volume, struct stored *stored, struct error *error);

/* The fastest disk that is online and has the file, or NULL. */
struct volume *inode_disk(struct store *store, const struct inode *inode);
/* The fastest of those that is not in `avoid`, or NULL. */
struct volume *inode_disk_avoiding(struct store *store, const struct inode *inode,
                                   struct volume_set avoid);
/* The fastest of those on which it can be changed, or NULL. */
struct volume *inode_writable_disk(struct store *store, const struct inode *inode,
                                   const char *path);
/* An inode for what a volume has shown, with the id NO_INODE. */
struct inode inode_from(const struct stored *stored);
/* Never zero. Where the volume keeps no birth times, the mtime stands in. */
int64_t btime_of(const struct stored *stored);
/* Other bytes take the file's place, on one volume. All other copies become outdated. */
void copy_set_rewrite(struct copy_set *set, unsigned volume, const struct stored *stored);
/* The same, but they are a new inode, which takes this name only. */
void copy_set_supplant(struct copy_set *set, unsigned volume, const struct stored *stored);

/* journal.c */

/*
 * Journals `intent` and publishes the sealed stage, on a disk under each name of an inode that
 * moves. On success the next commit drops the intent. On failure, and if the caller does not
 * commit, call change_abandon(). `path_attrs` are the stage's. They were read without the lock, so
 * its parents are brought up to date first.
 */
int change_publish(struct change *change, const struct intent *intent, struct stage *stage,
                   struct path_attrs *path_attrs, struct stored *stored, struct error *error);
int change_settle(struct change *change, unsigned volume, struct error *error);
/* Fails for the first of them: with ERROR_BUSY, or with ERROR_OFFLINE if waiting will not help. */
int volumes_require_settled(struct store *store, struct volume_set unsettled, const char *path,
                            struct error *error);
/*
 * Before a write in place or a rename: leaves a task to remove the bytes that were on their way to
 * a volume which now does not answer. An intent that this cannot cover is settled, or it fails.
 */
int change_give_up_intents(struct change *change, struct error *error);
/* Returns 1 if the volume has the intent's bytes at its own path `place`, 0 if not, or -1. */
int volume_has_intended(struct volume *volume, const char *place, const struct intent *intent,
                        struct stored *stored, struct error *error);
/* Settles and tidies after a failure, as far as possible. The volume's monitor does the rest. */
void change_abandon(struct change *change, unsigned volume);

/* leaving.c */

/* Removes the copy on `volume` and forgets it. ERROR_CHANGED if it has been written to. */
int change_remove_copy(struct change *change, unsigned volume, struct error *error);
/* When a leaving copy may go, in seconds since 1970: an object outlives the URLs issued for it. */
int64_t change_leaving_due(const struct change *change, unsigned volume);
/* Removes the copy on `volume`, if it is leaving, due, and the primary is seen to be there. */
int change_tidy_volume(struct change *change, unsigned volume, struct error *error);
/* The same for every volume, and their tasks for the path. What must wait gets a note. */
void change_tidy(struct change *change);
/*
 * In a cluster a node serves what it has, so a write or a delete is acknowledged only when no node
 * has older bytes. The first refuses beforehand if that cannot be; the second, if it was not.
 */
int change_require_reach(struct change *change, struct error *error);
int change_require_tidy(struct change *change, struct error *error);
/* Gives the copies their roles: as many as are wanted are needed, and the rest are spares. */
void copy_set_balance(struct store *store, struct copy_set *set, unsigned wanted);

/* reconcile.c */

/*
 * Makes the copy set agree with what is on the primary's volume and on `others`, after another
 * program has been at work. It removes nothing.
 */
int change_reconcile(struct change *change, struct volume_set others, struct error *error);
/*
 * The same before a client deletes, replaces or with `in_place` empties the file. The client cannot
 * have meant an edit that nobody has been shown, so that is kept in the quarantine.
 */
int change_keep_unseen_edit(struct change *change, bool in_place, struct error *error);
/* The same after an event on a watched volume, which shows that what is gone was deleted. */
int change_witness(struct change *change, unsigned volume, struct error *error);
/* change_reconcile(), taking the lock itself. */
int store_reconcile(struct store *store, const char *path, struct volume_set others,
                    struct error *error);

/* quarantine.c */

/* Sets what `volume` has at the path aside, and reports `why`. */
int change_quarantine(struct change *change, unsigned volume, enum finding finding, const char *why,
                      struct error *error);
/* The same for a regular file in the way of a write. Returns 1, 0 if there is none, or -1. */
int change_quarantine_stranger(struct change *change, unsigned volume, struct error *error);
/* The same for each of the volume's own paths. */
int volume_quarantine(struct volume *volume, const struct paths *places, enum finding finding,
                      const char *why, struct error *error);

/* Puts a hard link to the held primary in its disk's quarantine, or with `apart` a copy of it. */
int change_quarantine_duplicate(struct change *change, bool apart, const char *why,
                                struct error *error);

/* links.c */

/* Makes `path` another name of the inode at `known`, if `volume` has the two as one file. */
int store_adopt_link(struct volume *volume, const char *path, const char *known,
                     struct error *error);
/* Looks through the whole index for another name of what `volume` has at `path`. Overwrites. */
bool store_find_link(struct volume *volume, const char *path, struct buffer *known);
/* Gives the file that a disk has at `known` the held inode's other names too. */
int change_link_names(struct change *change, unsigned volume, const char *known,
                      struct error *error);
/* The inode's other names, for an object to carry among its extended attributes. */
#define LINKS_XATTR "tierd.links"
void change_add_links(struct store *store, const struct inode *inode, const char *path,
                      struct buffer *xattrs);

/* describe.c: owners, modes and extended attributes */

/* As the catalog has them. `known` is false unless the inode is owned. */
int store_attributes(struct store *store, const struct inode *inode, struct attributes *attributes,
                     struct error *error);
/* Fills in `path_attrs->parents` for `path`, as far as the catalog knows them. Others stay. */
int store_trace_parents(struct store *store, const char *path, struct path_attrs *path_attrs,
                        struct error *error);
/* What a new file or folder, and each missing folder above it, inherits. See attributes_inherit().
 */
int store_inherit(struct store *store, const char *path, const struct maker *maker, uint32_t mode,
                  struct path_attrs *path_attrs, struct error *error);
/* Puts `attributes` into `inode`, and adds the edit for its extended attributes. */
void inode_take_attributes(struct inode *inode, const struct attributes *attributes,
                           const char *target, struct edits *edits);
/* Reads the primary's attributes, and commits them. Adds an object's other names to `links`. */
int change_describe(struct change *change, struct paths *links, struct error *error);
/* Gives the copy on a disk the attributes that it has missed. */
int change_dress_copy(struct change *change, unsigned volume, struct error *error);
/* The same for the primary. A failure is only logged, and its monitor tries again. */
void change_dress_primary(struct change *change);
/* Changes the attributes of the held inode, and of those copies on disks that can follow now. */
int change_alter(struct change *change, const struct alteration *alteration, enum origin origin,
                 struct error *error);
/* After a crash within change_alter(): records the versions of the copies that got its `mtime`. */
int change_take_time(struct change *change, int64_t mtime, struct error *error);

/* hidden_edits.c */

/*
 * The copy on `volume` may have been edited without a change of version; with `seen`, it was. The
 * file loses its checksum, and its other copies become outdated.
 */
int change_take_edit(struct change *change, unsigned volume, bool seen, struct error *error);
int store_take_edit(struct volume *volume, const char *path, bool seen, struct error *error);
/* For a copy that fails its checksum: true if an edit explains that, which is then taken in. */
bool change_took_edit(struct change *change, unsigned volume);

/* reclaim.c */

/*
 * Drops what may give way until the volume's reservations hold, on its file system too. Call it
 * with no path locked. ERROR_NO_SPACE if they cannot. `credit` is what will be freed by replacing
 * it.
 */
int volume_make_room(struct volume *volume, enum yielding yielding, uint64_t unwritten,
                     uint64_t credit, struct error *error);
/* Drops the inode's copy on `volume`, unless it is the primary or `copies` needs it. `patience` is
 * for its lock. */
int volume_give_up_copy(struct volume *volume, uint32_t id, double patience, struct error *error);
