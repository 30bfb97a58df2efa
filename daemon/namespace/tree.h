/*
 * The store as a tree of folders. Every call blocks. "" is the root.
 *
 * A folder exists while it has a file below it, or a row of its own; and a row stands for a real
 * directory, or a marker object, on some tier. A folder that a client made keeps a file from taking
 * its name. One that was only found, or left empty, gives way.
 */
#pragma once

#include "daemon/namespace/upload.h"

enum entry_kind {
    ENTRY_NONE,
    ENTRY_FILE,
    ENTRY_FOLDER,
};

struct entry {
    enum entry_kind kind;
    struct file file; /* of a folder, only `mtime` is set */
};

/* tree.c */

int tree_look(struct store *store, const char *path, struct entry *entry, struct error *error);
/* ERROR_EXISTS unless the folder above `path` exists. */
int tree_require_parent(struct store *store, const char *path, struct error *error);

/* All zeros is the start of a folder. Free both buffers. */
struct tree_page {
    struct paths paths;
    struct buffer resume;
};

/* Replaces the page with the next few files and folders in `folder`. An empty page is the end. */
int tree_next_page(struct store *store, const char *folder, struct tree_page *page,
                   struct error *error);

/* ERROR_EXISTS if the name is taken, or there is no folder above it. */
int store_make_folder(struct store *store, const char *path, struct error *error);
/*
 * Deletes a file, or a folder and all in it. The folder above stays. If a file is on an offline
 * tier, nothing is deleted. `precondition` is for a file, and may be NULL.
 */
int store_delete_tree(struct store *store, const char *path,
                      const struct precondition *precondition, struct error *error);

/* A rename or a copy, of a file or a folder. */
struct transfer {
    const char *from, *to;
    bool overwrite; /* without it, ERROR_CHANGED if `to` exists */
    bool shallow;   /* a copy of a folder leaves out what is in it */
    bool created;   /* set on success: `to` did not exist */
};

/* rename.c. If it fails, each file is whole under one of its names, and the same call goes on. */
int store_rename(struct store *store, struct transfer *transfer, struct error *error);

/* Chooses where each copy goes. */
struct lander {
    struct landing (*choose)(void *context, const char *path, uint64_t size);
    void *context;
};

/* copy.c. Properties are copied; history and pins are not. */
int store_copy(struct store *store, struct transfer *transfer, struct lander lander,
               struct error *error);
