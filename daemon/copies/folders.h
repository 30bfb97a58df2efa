/*
 * Folders, in the catalog and on the volumes. A volume has only the folders that its own files
 * need, but an empty folder is on some volume, so that a rebuild finds it. Every call blocks.
 * Unless it says otherwise, hold the lock of the path or of something below it.
 */
#pragma once

#include "daemon/volumes/store_state.h"

/*
 * Makes sure that the index has the folders above `path`, and gives the id of the last; or
 * NO_INODE. A new one is like its directory on `volume`, or else as `path_attrs` says. Either may
 * be NULL.
 */
uint32_t folders_ensure_above(struct store *store, const char *path, struct volume *volume,
                              const struct path_attrs *path_attrs, struct error *error);
/* Makes a new folder on a volume and in the catalog. `path_attrs->file` describes it. */
int folders_make(struct store *store, const char *path, struct path_attrs *path_attrs,
                 enum origin origin, struct inode *folder, struct error *error);
/* If the folder is empty, makes sure that a volume has it that is not draining. */
int folders_keep(struct store *store, const char *path, struct error *error);
/* Sees that every disk has its attributes, and if it is empty that `wanted` volumes have it. */
int folders_cover(struct store *store, const char *path, unsigned wanted, struct error *error);
/* Gives the disk's directory, if it has one, the attributes that it has missed. */
int folders_dress_on(struct volume *disk, const char *path, const struct inode *folder,
                     struct error *error);
/* Removes a folder that holds nothing but folders, from the catalog and the volumes. */
int folders_remove(struct store *store, const char *path, enum origin origin, struct error *error);
/* Changes the folder's attributes, on every disk that has it too. Hold its own lock. */
int folders_alter(struct store *store, const char *path, const struct alteration *alteration,
                  enum origin origin, struct error *error);
/* True if anything but folders is below it. Does not block. */
bool folders_hold_files(struct store *store, uint32_t folder);
/* Takes the lock itself. Follows what another program has made, removed or changed on `volume`. */
int folders_reconcile(struct volume *volume, const char *path, struct error *error);
/*
 * Another program has added or removed the name `path` on `volume`, which may be NULL. Adds the
 * edit that gives the folder above it the time of that. Nothing else takes a known folder's time
 * from a disk, since tierd's own work changes the directories too, and a crash may keep it from
 * undoing that.
 */
void folders_touch_found(struct volume *volume, const char *path, struct edits *edits);
/* Takes the lock itself. Gives an added disk the root's owner and mode, which it may come to
 * decide. */
void folders_align_root(struct volume *disk);
/* True if a listing's `stored` gives no cause to reconcile the folder. Does not block. */
bool folder_agrees(const struct inode *folder, const struct stored *stored);
/* An inode for a folder, with the id NO_INODE. `stored` is NULL if no disk has it. */
struct inode folder_from(const struct stored *stored);
/* False only if the disk is sure to have nothing at the path. It does not wake the disk. */
bool volume_may_have(struct volume *disk, const char *path);
