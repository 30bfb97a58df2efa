/*
 * The folder that is mounted on. When tierd has ended, its mount stays there, dead, so that calls
 * fail: a bare folder would pass for an empty pool. The mount may also be waiting for a daemon, so
 * nothing here makes a call on it that it could not give up.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "common/base/error.h"

/* mount_point.c. Each `point` is a real path. */

/* Makes the folder if it is missing. Gives its real path, which the caller frees; or NULL. */
char *mount_point_make(const char *path, struct error *error);
/* Closes the files below it that this process was started with: it could not at its end. */
void mount_point_let_go(const char *point);
/* Fails if a live FUSE mount is on it. Ends one of tierd's that nobody answers. */
int mount_point_require_dead(const char *point, struct error *error);
/* Mounts in the place of any dead mount. Gives the device, or -1. Sets *shared as in mount_view. */
int mount_point_mount(const char *point, bool *shared, struct error *error);
/* Takes every dead mount off it. */
int mount_point_clear(const char *point, struct error *error);
/* The same, once it is known that no daemon has it. That may be another user's. */
int mount_point_remove(const char *point, struct error *error);

/* mount_table.c. Reading the kernel's table touches no file system. */

enum listed {
    LISTED_UNKNOWN, /* the table cannot be read */
    LISTED_NONE,    /* or one that is not FUSE */
    LISTED_FUSE,
    LISTED_TIERD,
};

struct listed_mount {
    enum listed kind;
    uid_t owner; /* of a FUSE mount; otherwise this user */
    bool is_shared;
    unsigned depth; /* how many of tierd's mounts are on the path */
};

/* The topmost mount on the path. */
struct listed_mount mount_table_entry(const char *point);
enum listed mount_table_find(const char *point);
/* True if the table can be read, and that is not tierd's, or has less than this depth. */
bool mount_table_lacks(const char *point, unsigned depth);

/* hidden_files.c */

/* The folder itself, whatever is mounted on it; or -1 if this user cannot get at that. */
int hidden_folder_open(const char *point);
/* The name of something in it, which the caller frees; or NULL. Takes -1 too. */
char *hidden_name(int folder);
