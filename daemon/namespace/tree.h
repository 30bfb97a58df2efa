/*
 * The store as a tree. "" is the root, and other paths have passed path_check(). A refusal that
 * POSIX has a number for carries it in `error->number`.
 *
 * A folder that a client made keeps a file from taking its name. One that was only found, or made
 * for a file that has gone, gives way to an upload.
 */
#pragma once

#include "daemon/namespace/guard.h"

/* tree.c. These two answer from memory. */

/* Anything at the path; a folder only if nothing else has the name. False if there is nothing. */
bool tree_look(struct store *store, const char *path, struct inode *inode);
/* ERROR_EXISTS unless the folder above `path` exists. */
int tree_require_parent(struct store *store, const char *path, struct error *error);

/* unicode.c. So do these. */

/* False for plain ASCII. */
bool path_has_other_form(const char *path);
/* If nothing is at `path`, changes each name that only its other Unicode form would find. */
void tree_match_form(struct store *store, struct buffer *path);
/* Appends the text in a form that is the same whatever its case and its Unicode form. */
void name_fold(const char *text, struct buffer *folded);

/* The rest block. */

/* listing.c. These wake no volume. */

/* All zeros is the start of a folder. Free both buffers. */
struct tree_page {
    struct paths paths;
    struct buffer resume;
};

/* Replaces the page with the next few paths in `folder`, of any type. An empty page is the end. */
int tree_next_page(struct store *store, const char *folder, struct tree_page *page,
                   struct error *error);

struct listing {
    const char *prefix, *after; /* "" for no bound */
    int64_t limit;              /* negative for none */
    /* Each folder after the prefix that holds a file is visited once, in place of its files. */
    bool by_folder;
    bool empty_folders;   /* with `by_folder`, so is each that holds none */
    const char *contains; /* if set, only entries whose last name has it, after name_fold() */
};

/* For a folder, `path` ends in a slash and `file` is NULL. Returns 0, or -1 with the error set. */
typedef int file_visitor(void *context, const char *path, const struct inode *file,
                         struct error *error);
/* Regular files, in the byte order of their paths. The visitor may call anything. */
int tree_list(struct store *store, struct listing listing, file_visitor *visit, void *context,
              struct error *error);

/* alter.c and delete.c */

/* ERROR_EXISTS if the name is taken, or there is no folder above it. */
int tree_make_folder(struct store *store, const char *path, const struct guard *guard,
                     struct error *error);
/* Deletes one name of a regular file. */
int tree_delete_file(struct store *store, const char *path, const struct guard *guard,
                     struct error *error);
/* Deletes a file, or a folder and all in it. If a file is out of reach, nothing is deleted. */
int tree_delete(struct store *store, const char *path, const struct guard *guard,
                struct error *error);
/* Hold the path's lock for these two. */
/* Removes a folder at `path` for the sake of a file, if it may give way. */
int tree_give_way(struct store *store, const char *path, struct error *error);
/* Keeps the folder that `path` was in on some volume. A failure is only logged. */
void tree_keep_parent(struct store *store, const char *path);
/* Durably changes the attributes of whatever is at the path. */
int tree_alter(struct store *store, const char *path, const struct alteration *alteration,
               const struct guard *guard, struct error *error);

/* A rename or a copy. The guard's subject is what is at `from`. */
struct transfer {
    const char *from, *to;
    const struct guard *guard;
    bool overwrite; /* without it, ERROR_CHANGED (EEXIST) if `to` exists */
    bool shallow;   /* a copy of a folder leaves out what is in it */
    /*
     * A rename as in rename(2): only a like kind, and only an empty folder, is overwritten, and it
     * need not be durable. Without this, whatever is at `to` is deleted first, as in WebDAV.
     */
    bool posix;
    bool exchange; /* a rename in which both exist, and change places */
    bool created;  /* set on success: `to` did not exist */
};

/* rename.c. Atomic and crash-safe, and as quick for a folder as for a file. */
int tree_rename(struct store *store, struct transfer *transfer, struct error *error);
/* copy.c. Properties are copied; history and pins are not. Symlinks and special files are left out.
 */
int tree_copy(struct store *store, struct transfer *transfer, struct error *error);

/* tree.c. A descriptor of a nameless, consistent copy of the catalog; or -1. */
int tree_snapshot_catalog(struct store *store, struct error *error);
