/* What the namespace's own files share. Those that change the tree need the locks to be held. */
#pragma once

#include "daemon/copies/change.h"
#include "daemon/namespace/tree.h"

/* tree.c */

/* tree_look() with ERROR_NOT_FOUND. */
int tree_require(struct store *store, const char *path, struct inode *inode, struct error *error);
/* ERROR_EXISTS if something other than a folder has the name of a folder above `path`. */
int tree_check_above(struct store *store, const char *path, struct error *error);
/* Judges a rename or a copy, and its guard. `target` is filled in unless `created` is set. */
int tree_check_transfer(struct store *store, struct transfer *transfer, bool moving,
                        struct inode *source, struct inode *target, struct error *error);

/* delete.c */

/* Deletes all that has the name. */
int tree_delete_held(struct store *store, const char *path, struct error *error);

/* inherit.c */

/* The attributes for a client's new bytes at `path`, and for the folders above. */
int tree_inherit(struct store *store, const char *path, struct path_attrs *path_attrs,
                 struct error *error);

/* upload.c */

struct upload;
/* The file is to have the properties of `original`. */
void upload_copy_properties(struct upload *upload, const struct inode *original);
