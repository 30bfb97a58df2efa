/* What the store's own files share of the tree. Unless it says otherwise, hold the path's lock. */
#pragma once

#include "daemon/copies/change.h"
#include "daemon/namespace/tree.h"

/*
 * SQL for the paths below the folder ?1, which is not the root, and for their names below ?2. The
 * path of a row in `folders` ends in a slash, so that it sorts just before what is in it.
 */
#define AS_FOLDER "CAST(?1 || '/' AS BLOB)"
#define BEYOND_FOLDER "CAST(?1 || '0' AS BLOB)"
#define BELOW "(path >= " AS_FOLDER " AND path < " BEYOND_FOLDER ")"
#define AT_OR_BELOW "(path = ?1 OR " BELOW ")"
#define RENAMED "CAST(?2 || substr(path, length(?1) + 1) AS BLOB)"

/* folders.c */

/* ERROR_EXISTS if a file is where a folder above `path` would be. Needs no lock; does not block. */
int folders_check_above(struct store *store, const char *path, struct error *error);
/* Clears the way for a new file, or fails with ERROR_EXISTS. */
int folders_give_way(struct store *store, const char *path, struct error *error);
/* Makes sure that the folder is on a tier and has a row. */
int folders_keep(struct store *store, const char *path, bool made, struct error *error);
int folders_keep_parent(struct store *store, const char *path, struct error *error);
/* Gives each folder with a row, from `from` down, its like from `to` down. */
int folders_copy(struct store *store, const char *from, const char *to, struct error *error);
/* Removes a folder that has no files, and those below it, from the tiers and the catalog. */
int folders_remove(struct store *store, const char *path, struct error *error);

/* These take the locks themselves. */

/* Makes the folder's row agree with `site`, where another program may have made or removed it. */
int folders_reconcile(struct site *site, const char *path, struct error *error);
/* The same for each row of the tier from `folder` down, and each of `listed` that has none. */
int folders_review(struct site *site, const char *folder, struct names *listed,
                   struct error *error);
/* Finds a new tier for the folders of one that has left the store. */
int folders_recover(struct store *store, struct error *error);

/* tree.c */

/* A row visitor that adds the first column to a struct paths, without a slash at its end. */
int tree_take_path(void *paths, sqlite3_stmt *row, struct error *error);

typedef int tree_step(void *context, const char *path, struct error *error);

/* Calls `step`, which may use the catalog, for each file below `folder`. Needs no lock. */
int tree_each_file(struct store *store, const char *folder, tree_step *step, void *context,
                   struct error *error);
/* `path`, which lies within `from`, as it would be within `to`. The caller frees it. */
char *tree_renamed(const char *path, const char *from, const char *to);
/* Refuses what can be told to fail, before anything has changed. Needs no lock. */
int tree_check_transfer(struct store *store, struct transfer *transfer, struct entry *source,
                        struct entry *target, struct error *error);
/* Deletes the file or folder. */
int tree_delete(struct store *store, const char *path, const struct precondition *precondition,
                struct error *error);

/* rename.c */

/* Finishes the renames that a crash interrupted. Nothing else may be changing the store. */
int rename_recover(struct store *store, struct error *error);

/* rename_file.c */

/* Renames one file of the transfer, on whichever tier has it. */
int rename_file(struct store *store, const struct transfer *transfer, const char *path,
                struct error *error);

/* rename_records.c */

/*
 * In one transaction `file`, at the target, takes over the source's history, pin and properties.
 * Whatever else either path holds is left over. With `moved` the tier has no old name to remove.
 */
int rename_commit(struct change *source, struct change *target, const struct file *file, bool moved,
                  struct error *error);
/* While a folder is renamed, the pins and properties of its folders hold under both names. */
int rename_copy_notes(struct store *store, const char *from, const char *to, struct error *error);
int rename_drop_pins(struct store *store, const char *from, struct error *error);
