/*
 * The directory tier, as its own files see it. Under the root:
 *
 *   .tierd/marker       which tier this is; without it the tier is offline
 *   .tierd/staging/     files being written, none of them acknowledged
 *   .tierd/leaving/     a file between losing its name and being unlinked
 *   .tierd/quarantine/  what tierd set aside for a person to judge
 *
 * Every path is resolved from the root's descriptor without following a symlink (invariant 6). So
 * if the disk goes away, nothing is written to the empty mount point that it leaves.
 */
#pragma once

#include <pthread.h>
#include <sys/queue.h>
#include <sys/stat.h>

#include "common/base/files.h"
#include "common/base/path.h"
#include "tiers/tier.h"

#define STAGING PRIVATE_FOLDER "/staging"
#define LEAVING PRIVATE_FOLDER "/leaving"
#define QUARANTINE PRIVATE_FOLDER "/quarantine"

struct directory {
    struct tier tier;
    char *path;
    /* Its number never changes, so threads use it freely. While offline it is /dev/null. */
    int root;
    bool watched; /* other programs use it, so no file may go from under a writer */
    atomic_bool leases_work, is_local;
    atomic_bool cache_answers; /* what the kernel has cached can be read without any waiting */
    atomic_bool keeps_atime;
    char run[17]; /* in the names of this process's stages */
    atomic_uint_fast64_t stages_made, attachments;

    pthread_mutex_t attachment; /* guards the next two */
    int claim;                  /* .tierd/, locked against other daemons; -1 while offline */
    struct stat marker;

    /* Held while changing names, so that folders' times can be put back. */
    pthread_mutex_t naming;

    pthread_mutex_t syncing; /* guards the next two */
    LIST_HEAD(, folder_sync) syncs;
    bool sync_has_failed;
};

static inline struct directory *directory_of(struct tier *tier)
{
    return (struct directory *)tier;
}

/* directory.c */

/* ERROR_OFFLINE unless the marker that was attached is still at the configured path. */
int directory_present(struct directory *directory, struct error *error);
/* Reports errno for `path`. A missing file is ERROR_NOT_FOUND only if the tier is present. */
int directory_fail(struct directory *directory, const char *action, const char *path,
                   struct error *error);
struct stored directory_stored(const struct stat *status);

/* resolve.c. These return -1 with errno set. */

int directory_resolve(const struct directory *directory, const char *path, int flags);
/* EAGAIN if that would need the disk. */
int directory_resolve_cached(const struct directory *directory, const char *path, int flags);
int directory_resolve_parent(const struct directory *directory, const char *path);
int open_folder(int parent, const char *name);
int rename_no_replace(int from_folder, const char *from, int to_folder, const char *to);
/* Puts a folder's mtime back after tierd changed its entries. Purely a courtesy. */
void restore_mtime(int folder, const struct stat *before);

/* syncing.c */

/* As fsync() on the folder's descriptor, errno included. */
int directory_sync(struct directory *directory, int folder);

/* attributes.c */

int attributes_read(int fd, struct attributes *attributes, struct error *error);
/* With `faithful`, ERROR_REFUSED unless everything is kept; without, it keeps what it may. */
int attributes_apply(int fd, const struct attributes *attributes, bool faithful,
                     struct error *error);
int attributes_apply_owner(int fd, const struct attributes *attributes, bool faithful,
                           struct error *error);

/* reader.c */

struct reader *directory_open(struct tier *tier, const char *path, enum read_purpose purpose,
                              struct error *error);
struct reader *directory_open_cached(struct tier *tier, const char *path);
uint64_t directory_stamp(struct tier *tier, const char *path);
/*
 * Takes a read lease, which makes a writer wait in open() until the descriptor is closed. Returns
 * 1, 0 where leases are not to be had, or -1 (ERROR_BUSY) if a writer is already there.
 */
int lease_take(const struct directory *directory, int fd, struct error *error);
bool lease_wanted_back(int fd);

/* folders.c */

/* A fresh name in STAGING. The caller frees it. */
char *directory_stage_name(struct directory *directory);
/* Opens the folder of `plan->path`, durably making what is missing. Hold `naming`. */
int directory_make_parents(struct directory *directory, const struct stage_plan *plan,
                           struct error *error);
/* Removes a folder that holds nothing but folders. */
int remove_empty_tree(int parent, const char *name);
int directory_folder(struct tier *tier, const char *path, enum folder_action action,
                     struct error *error);

/* stage.c, removal.c, walk.c, measure.c: the rest of the vtable */

struct stage *directory_stage(struct tier *tier, const struct stage_plan *plan,
                              struct error *error);
struct stage *directory_clone(struct tier *tier, const char *from, struct version version,
                              const struct stage_plan *plan, struct error *error);
int directory_remove(struct tier *tier, const char *path, struct version version, bool moved,
                     struct error *error);
int directory_quarantine(struct tier *tier, const char *path, struct buffer *where,
                         struct error *error);
int directory_sweep(struct tier *tier, bool discard, uint64_t *count, struct error *error);
int directory_list(struct tier *tier, tier_visitor *visit, void *context, struct error *error);
int directory_measure(struct tier *tier, double *latency, double *bandwidth, struct error *error);
