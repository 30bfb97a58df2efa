/*
 * Every inode and name, in memory, so that a request waits for neither SQLite nor a disk. It
 * follows the catalog: a change is committed there first. Safe from any thread, and no call holds
 * the index for longer than one folder takes to read.
 *
 * Volumes that other programs filled may have a file and a folder of one name. Both are kept.
 */
#pragma once

#include "daemon/catalog/edits.h"
#include "daemon/runtime/bus.h"
#include "daemon/runtime/paths.h"

struct index;

/* It starts with the root alone. Changes to regular files are announced on `bus`. */
struct index *index_new(struct bus *bus);
void index_free(struct index *index);

/* These give an id, or NO_INODE. `inode` may be NULL. "" is the root. */

/* Of any type; a folder only if nothing else has the name. */
uint32_t index_find(struct index *index, const char *path, struct inode *inode);
uint32_t index_find_file(struct index *index, const char *path, struct inode *inode);
uint32_t index_find_folder(struct index *index, const char *path, struct inode *inode);
/* The folder that `path` is or would be in. */
uint32_t index_find_parent(struct index *index, const char *path, struct inode *inode);
/* Of any type; a folder first. */
uint32_t index_find_child(struct index *index, uint32_t parent, const char *name,
                          struct inode *inode);

/*
 * False if the id is not in use. `inode` may be NULL; so may `path`, which is overwritten with
 * its first name.
 */
bool index_get(struct index *index, uint32_t id, struct inode *inode, struct buffer *path);
/* The same, but false unless it is a regular file. */
bool index_get_file(struct index *index, uint32_t id, struct inode *inode, struct buffer *path);
/* Adds all of its paths. */
void index_paths(struct index *index, uint32_t id, struct paths *paths);
/* The folder that has its first name. The root is its own parent. */
uint32_t index_parent(struct index *index, uint32_t id);

/* Runs under the index's lock, so it must be quick and not call the index. False ends the visit. */
typedef bool index_child_visitor(void *context, const char *name, const struct inode *inode);
/* In no order. */
void index_each_child(struct index *index, uint32_t folder, index_child_visitor *visit,
                      void *context);
bool index_is_empty(struct index *index, uint32_t folder);

/* May do anything. Returns 0 to go on; anything else ends the walk, which returns it. */
typedef int index_walker(void *context, const char *path, const struct inode *inode,
                         struct error *error);
/* Visits all that is below the folder, and each folder after what is in it. */
int index_walk(struct index *index, const char *folder, index_walker *visit, void *context,
               struct error *error);

/* How many names lead to regular files. */
uint32_t index_count(struct index *index);
/* Every id in use is below this. */
uint32_t index_limit(struct index *index);

/* Gives `inode` an id and a incarnation. Put it, or hand the id back. */
void index_allot(struct index *index, struct inode *inode);
void index_hand_back(struct index *index, uint32_t id);
/* Every incarnation from now on is higher than this one. */
void index_spend_incarnation(struct index *index, uint32_t incarnation);
/* At the start: makes USE_OPEN an inode that has lost its last name. False if its id is taken. */
bool index_revive(struct index *index, uint32_t id, uint32_t incarnation);

/* Sets its access time, which the catalog gets with what is learned. Gives its last use before. */
int64_t index_note_read(struct index *index, uint32_t id, int64_t time);

/* How programs are using an inode through the mount. Each includes the one before. */
enum inode_use {
    USE_NONE,
    USE_OPEN,    /* its id is not used again, even if it loses its last name */
    USE_TIED,    /* the kernel reads its primary copy directly, so that stays the primary */
    USE_WRITING, /* its primary may differ from its record, and it can have no other copy */
};

/*
 * Hold the inode's lock to raise it past USE_OPEN. `volume` has the copy that is held open, which
 * after a move is not the primary; or is NO_VOLUME. False if that incarnation is gone.
 */
bool index_set_use(struct index *index, uint32_t id, uint32_t incarnation, enum inode_use use,
                   unsigned volume);
enum inode_use index_use(struct index *index, uint32_t id);
unsigned index_open_on(struct index *index, uint32_t id);

/* Makes all the edits as one step. */
void index_apply(struct index *index, const struct edits *edits);
/* While nothing else uses the index: adds a name from the catalog. False if it makes no sense. */
bool index_load_name(struct index *index, uint32_t parent, const char *name, bool folder,
                     uint32_t id);
/* Call once they are all in, so that the gaps between ids are used. False if an inode has no path.
 */
bool index_end_loading(struct index *index);

/* All but how the inodes are being used. */
void index_put_image(struct index *index, struct image *image);
/* Like index_new(), but loaded. NULL if the image fails. */
struct index *index_get_image(struct bus *bus, struct image *image);

/* Told of every change to a regular file's path, in order, under the index's lock. */
typedef void index_watcher(void *context, const char *path, const struct inode *before,
                           const struct inode *after);
/* NULL ends the watching. */
void index_watch(struct index *index, index_watcher *watcher, void *context);
