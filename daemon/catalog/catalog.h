/*
 * The SQLite catalog: inodes and their names, copies, the journal, and what the agents have
 * learned. All of tierd's SQL is in this folder. Every call blocks, and is safe from any thread.
 * Changes that arrive together share one sync. A visitor returns 0 to go on, or -1 with the error
 * set, and must not call the catalog.
 */
#pragma once

#include "daemon/catalog/edits.h"
#include "daemon/runtime/paths.h"

#define CATALOG_NAME "catalog.db"

struct catalog;

enum durability {
    DURABLE, /* on disk when the call returns */
    LAZY,    /* power loss may undo it, though only together with everything after it */
    /* Only for edits that a scan would find again: without redo.h, a crash may undo it too. */
    DEFERRED,
};

/* catalog.c: connections and transactions */

/* Migrates an older catalog. */
struct catalog *catalog_open(const char *state_dir, struct error *error);
void catalog_close(struct catalog *catalog);
/* Writes the edits that were DEFERRED, as any other call on the catalog does first. */
int catalog_flush(struct catalog *catalog, struct error *error);
/* Fails while the catalog cannot be written. Ask before a change that could as well be refused. */
int catalog_require_writable(struct catalog *catalog, struct error *error);
/* Also fails if its disk is nearly full. Ask before changes that must not stop half way. */
int catalog_require_room(struct catalog *catalog, struct error *error);
/* Makes all that has been committed durable. */
int catalog_sync(struct catalog *catalog, struct error *error);
/* Counts the transactions that have changed anything since it was opened. */
uint64_t catalog_commits(struct catalog *catalog);
/*
 * Sets some disk space aside, if there is plenty. The catalog takes it when its disk is full, so
 * that it can still record the moves that make room.
 */
void catalog_keep_reserve(struct catalog *catalog);
/* These three do not block. True if that last saw the disk nearly full, or the reserve is spent. */
bool catalog_is_short_of_room(struct catalog *catalog);
/* True if the latest transaction failed. */
bool catalog_is_failing(struct catalog *catalog);
/* The same, with the reason. */
bool catalog_last_failure(struct catalog *catalog, struct error *failure);

/* Appends the value, if the key has one. */
int catalog_get_state(struct catalog *catalog, const char *key, struct buffer *value,
                      struct error *error);
int catalog_set_state(struct catalog *catalog, const char *key, const void *value, size_t length,
                      struct error *error);

int catalog_check_integrity(struct catalog *catalog, struct error *error);
/* A descriptor of a nameless, consistent copy, made while changes go on; or -1. */
int catalog_snapshot(struct catalog *catalog, struct error *error);

/* volume_rows.c. Rows name volumes by an id that survives changes to the config. */

/* Followed by its marker, the key of a state that is set once a volume has left the store. */
#define RETIRED_PREFIX "retired "
/* Likewise of one that is not empty while a disk that stands for a lost one awaits its scan. */
#define REPLACING_PREFIX "replacing "

struct volume_row {
    int64_t id;
    const char *tier, *path, *marker; /* `path` is "" for a bucket, and before schema 3 */
    bool draining;
    double latency, bandwidth;
    bool is_leaving; /* see catalog_set_leaving() */
};

typedef int volume_row_visitor(void *context, const struct volume_row *row, struct error *error);

int catalog_each_volume(struct catalog *catalog, volume_row_visitor *visit, void *context,
                        struct error *error);
/* Adds the volume, or updates the one with its marker, and fills in the id. */
int catalog_save_volume(struct catalog *catalog, struct volume_row *row, struct error *error);
/* Do this for every volume before using inodes. The id zero unbinds the position. */
void catalog_bind_volume(struct catalog *catalog, unsigned position, unsigned tier, int64_t id);
int64_t catalog_volume_id(struct catalog *catalog, unsigned position);
int catalog_set_draining(struct catalog *catalog, unsigned position, bool draining,
                         struct error *error);
/* Sets `name` to that of a file with no copy on another volume, or empties it. */
int catalog_find_sole_copy(struct catalog *catalog, int64_t volume_id, struct buffer *name,
                           struct error *error);
/* The same for a file that has a copy on the volume, and none on any of the `count` `others`. */
int catalog_find_stranded_copy(struct catalog *catalog, int64_t volume_id, const int64_t *others,
                               size_t count, struct buffer *name, struct error *error);
/* Records in one step that the volumes have left, though their copies are yet to be forgotten. */
int catalog_set_leaving(struct catalog *catalog, struct volume_set volumes, struct error *error);
/* Records in one step that the volume is known by `marker`, and that its earlier one has left. */
int catalog_change_marker(struct catalog *catalog, unsigned position, const char *marker,
                          bool is_replacement, struct error *error);
/* Gives a volume that is about to be retired a marker that no disk has. */
int catalog_free_marker(struct catalog *catalog, int64_t volume_id, struct error *error);
/* Returns 1 if the volume has a copy of anything, in any role, 0 if not, or -1. */
int catalog_has_copies_on(struct catalog *catalog, unsigned position, struct error *error);
/* Forgets a volume that has no sole copy. Its pins pass to `heir_id`, unless that is zero. */
int catalog_retire_volume(struct catalog *catalog, int64_t volume_id, int64_t heir_id,
                          struct error *error);

/* edit_rows.c */

/*
 * Returns 0 if the edits are written, 1 if they wait in memory, or -1. Those that are DEFERRED or
 * accomplished never fail: while the catalog's disk is full they wait, and reads see them.
 */

int catalog_apply(struct catalog *catalog, enum durability durability, const struct edits *edits,
                  struct error *error);

/* inode_rows.c */

/* Each inode with all its copies, by id. Its `links` is not filled in. */
typedef int copy_set_visitor(void *context, const struct copy_set *set, struct error *error);
int catalog_each_inode(struct catalog *catalog, copy_set_visitor *visit, void *context,
                       struct error *error);

/* The highest incarnation of an inode that has been dropped; zero if none has. */
int catalog_spent_incarnation(struct catalog *catalog, uint32_t *incarnation, struct error *error);

typedef int name_visitor(void *context, uint32_t parent, const char *name, bool folder, uint32_t id,
                         struct error *error);
int catalog_each_name(struct catalog *catalog, name_visitor *visit, void *context,
                      struct error *error);
/*
 * Replaces `page` with the folder's first `limit` names from `least` up. A folder's name ends in a
 * slash there, so that their order is the byte order of the paths.
 */
int catalog_next_names(struct catalog *catalog, uint32_t folder, const char *least,
                       size_t least_length, unsigned limit, struct paths *page,
                       struct error *error);

/* Fills in the copies of `set->inode`. */
int catalog_load_copies(struct catalog *catalog, struct copy_set *set, struct error *error);
/* Appends. Either buffer may be NULL. */
int catalog_load_description(struct catalog *catalog, uint32_t id, struct buffer *xattrs,
                             struct buffer *target, struct error *error);

/* A page of inodes with a copy in some role on a volume, oldest first. All zeros is the start. */
#define COPY_PAGE_ROWS 256
struct copy_page {
    uint32_t ids[COPY_PAGE_ROWS];
    unsigned count;
    int64_t last_since;
};
int catalog_next_copies(struct catalog *catalog, unsigned volume, enum copy_role role,
                        struct copy_page *page, struct error *error);

/* Returns 1 if the volume has an outdated copy that is `version`, 0 if not, or -1. */
int catalog_has_outdated(struct catalog *catalog, unsigned volume, struct version version,
                         struct error *error);

/* key_rows.c: where a bucket has each file */

/* Overwrites `key`, and leaves it empty if there is none. */
int catalog_key_of(struct catalog *catalog, uint32_t id, unsigned volume, struct buffer *key,
                   struct error *error);
/* Sets *id to NO_INODE if no inode has the key. */
int catalog_key_owner(struct catalog *catalog, unsigned volume, const char *key, uint32_t *id,
                      struct error *error);
/* Replaces `page` with the next keys after its last one that are `path` or below it. */
int catalog_next_keys(struct catalog *catalog, unsigned volume, const char *path,
                      struct paths *page, struct error *error);
/* Before schema 3 every object's key was its path. The first call for a bucket records those. */
int catalog_record_keys(struct catalog *catalog, unsigned volume, struct error *error);

/* journal_rows.c: intents and tasks */

int catalog_add_intent(struct catalog *catalog, const char *path, const struct intent *intent,
                       struct error *error);
int catalog_get_intent(struct catalog *catalog, const char *path, unsigned volume,
                       struct intent *intent, struct error *error);
/* The volumes with an intent for the path or, with `below`, for anything below it too. */
int catalog_unsettled(struct catalog *catalog, const char *path, bool below,
                      struct volume_set *volumes, struct error *error);
/* Replaces `page` with the next paths after its last one that have an intent on the volume. */
int catalog_next_intents(struct catalog *catalog, unsigned volume, struct paths *page,
                         struct error *error);

/*
 * Adds an EDIT_DROP_TASK for each of a page of the volume's tasks after the id `after`, in order.
 * With a `path` they are only the removals at, above or below it.
 */
int catalog_next_tasks(struct catalog *catalog, unsigned volume, const char *path, int64_t after,
                       struct edits *tasks, struct error *error);
int catalog_note_task(struct catalog *catalog, int64_t id, unsigned volume, struct error *error);
/* Before schema 3 a folder was renamed file by file. Adds each unfinished source and its target. */
int catalog_old_renames(struct catalog *catalog, struct paths *pairs, struct error *error);
int catalog_forget_old_renames(struct catalog *catalog, struct error *error);

/* note_rows.c: what clients and the agents attach to the tree */

typedef int pin_visitor(void *context, const char *path, unsigned tier, int64_t expires,
                        struct error *error);
int catalog_each_pin(struct catalog *catalog, pin_visitor *visit, void *context,
                     struct error *error);
int catalog_put_pin(struct catalog *catalog, const char *path, unsigned tier, int64_t expires,
                    struct error *error);
int catalog_drop_pin(struct catalog *catalog, const char *path, struct error *error);

/* Adds three strings for each: its space, name and element. */
int catalog_load_properties(struct catalog *catalog, uint32_t id, struct paths *fields,
                            struct error *error);
int catalog_change_properties(struct catalog *catalog, uint32_t id, const struct property *changes,
                              size_t count, struct error *error);

int catalog_each_dav_lock(struct catalog *catalog,
                          void (*visit)(void *context, const struct dav_lock *lock), void *context,
                          struct error *error);
int catalog_add_dav_lock(struct catalog *catalog, const struct dav_lock *lock, struct error *error);
int catalog_expire_dav_lock(struct catalog *catalog, const char *token, int64_t expires,
                            struct error *error);
int catalog_drop_dav_locks(struct catalog *catalog, const char *path, struct error *error);

typedef int learned_visitor(void *context, uint32_t id, const void *data, size_t length,
                            struct error *error);
int catalog_each_learned(struct catalog *catalog, learned_visitor *visit, void *context,
                         struct error *error);
/* Takes some records off `records`. Each is a u32 id and incarnation, a u64 access time, a u32
 * length, and those bytes. */
int catalog_save_learned(struct catalog *catalog, struct cursor *records, struct error *error);

/* salvage.c */

/* Something that a saved catalog had only on volumes which are gone. `inode` is as it was there. */
typedef void loss_visitor(void *context, const char *path, const struct inode *inode);

/*
 * After a rebuild, takes from an earlier copy of this store's catalog what the volumes cannot tell:
 * pins, properties, learning, settings, and the attributes of files in buckets.
 */
int catalog_salvage(struct catalog *catalog, const char *saved_path, loss_visitor *lost,
                    void *context, struct error *error);
