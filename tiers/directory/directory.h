/*
 * The directory tier, as its own files see it. Under the root:
 *
 *   .tierd/marker       which tier this is; without it the tier is offline
 *   .tierd/staging/     files being written, none of them acknowledged
 *   .tierd/leaving/     a file between losing its name and being unlinked
 *   .tierd/held/        sources of moves that a writer may still reach
 *   .tierd/notes/       work that some volume has yet to do, for a rebuild
 *   .tierd/catalog/     a saved copy of the catalog
 *   .tierd/watched      up to when other programs' writes are known
 *   .tierd/quarantine/  what tierd set aside for a person to judge
 *
 * Every path is resolved from the root's descriptor without following a symlink (invariant 6). So
 * if the disk goes away, nothing is written to the empty mount point that it leaves.
 */
#pragma once

#include <errno.h>
#include <pthread.h>
#include <sys/queue.h>
#include <sys/stat.h>

#include "common/base/files.h"
#include "common/base/mutex.h"
#include "common/base/path.h"
#include "tiers/directory/held.h"
#include "tiers/directory/horizon.h"
#include "tiers/disk.h"

#define MARKER PRIVATE_FOLDER "/marker"
#define HELD PRIVATE_FOLDER "/held"
#define STAGING PRIVATE_FOLDER "/staging"
#define LEAVING PRIVATE_FOLDER "/leaving"
#define QUARANTINE QUARANTINE_FOLDER

struct directory {
    struct tier tier;
    char *path;
    /* Its number never changes, so threads use it freely. While offline it is /dev/null. */
    int root;
    bool watched;           /* other programs use it, so no file may go from under a writer */
    double grace;           /* removal_grace */
    char *leave_attributes; /* or NULL */
    struct dispatcher *dispatcher;
    struct held *held;
    struct edit_horizon *edits;

    _Atomic(const char *) file_system; /* its kind, for messages */
    atomic_bool leases_work, is_local;
    atomic_bool has_own_cache; /* dropping the page cache does not make a read reach the disk */
    atomic_bool cache_answers; /* what the kernel has cached can be read without any waiting */
    atomic_bool keeps_atime;
    char run[17]; /* in the names of this process's stages */
    atomic_uint_fast64_t stages_made, attachments, device;
    _Atomic double last_activity; /* when tierd last needed the disk, on the steady clock */

    atomic_bool quarantine_is_stale;
    atomic_int_fast64_t quarantine_mtime;
    _Atomic double quarantine_counted; /* on the steady clock */

    struct mutex attachment; /* guards the next two */
    int claim;               /* .tierd/, locked against other daemons; -1 while offline */
    struct stat marker;

    /* Held while changing names, so that folders' times can be put back. */
    struct mutex naming;

    struct mutex syncing; /* guards the rest */
    LIST_HEAD(, folder_sync) syncs;
    bool sync_has_failed;
    struct buffer unheard_failures; /* the u64 identities of files whose sync failed too late */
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
/* Its `holes` are on the word of st_blocks, until file_system_check_holes() has seen them. */
struct stored directory_stored(const struct stat *status);
/* The same with `touched`, for a file that has its name in the tree. */
struct stored directory_stored_named(struct directory *directory, const struct stat *status);
/* As fstatat() of `name` itself, or of `fd` if that is "". *btime is zero if it is not known. */
int stat_with_btime(int fd, const char *name, struct stat *status, int64_t *btime);
void directory_note_activity(struct directory *directory);
/* True if tierd has used the disk so lately that it cannot have spun down. */
bool directory_is_awake(struct tier *tier);

/* file_system.c */

static inline bool is_disk_failure(int number)
{
    return number == EIO || number == EUCLEAN || number == EBADMSG || number == ENXIO;
}

/* Notes what the file system can do, and warns if it hides writers. */
void file_system_identify(struct directory *directory, int root);
/* Reads the marker from the disk itself, which wakes it. ERROR_OFFLINE if the disk fails. */
int file_system_probe(const struct directory *directory, int root, struct error *error);
/*
 * Lowers `holes` to what is sure. The file is `name` in the folder `fd`, or `fd` itself if `name`
 * is NULL. Makes no system call for a file that seems to have none.
 */
void file_system_check_holes(const struct directory *directory, int fd, const char *name,
                             struct stored *stored);
/* True for the name that FUSE or NFS gives to a file that was deleted while it was open. */
bool file_system_is_remnant(const char *name);
int file_system_locate(int fd, struct statx *place);
/* What `place` is, in words, if it is not on the file system of `root`; or else NULL. */
const char *file_system_boundary(const struct statx *root, const struct statx *place);
/* How many of the folders above `path` exist. ERROR_REFUSED if one is a mount or a subvolume. */
int file_system_count_parents(struct directory *directory, const char *path, struct error *error);

/* processes.c */

/* The last names of the open files whose paths contain `folder`. The caller frees the set. */
struct names *open_files_in(const char *folder);
/* All that the process has read so far, from any file. False if that is not to be had. */
bool process_bytes_read(pid_t process, uint64_t *bytes);

/* quarantine.c */

int directory_quarantine(struct tier *tier, const char *path, struct buffer *where,
                         struct error *error);
/* Quarantines the file at `parked`, under .tierd/, as `path`, and logs it. Hold `naming`. */
int quarantine_private(struct directory *directory, const char *parked, const char *path,
                       struct error *error);
int directory_list_quarantine(struct tier *tier, struct buffer *paths, struct error *error);
/* Counts it afresh, which may wake the disk. */
void quarantine_count(struct directory *directory);
/* Counts it afresh if it may have changed. Wakes no disk. */
void quarantine_tend(struct directory *directory);

/* resolve.c. These return -1 with errno set. */

int directory_resolve(const struct directory *directory, const char *path, int flags);
/* EAGAIN if that would need the disk. */
int directory_resolve_cached(const struct directory *directory, const char *path, int flags);
int directory_resolve_parent(const struct directory *directory, const char *path);
int open_folder(int parent, const char *name);

/* A path to what a descriptor is open on, for the calls that refuse one opened with O_PATH. */
struct proc_link {
    char text[32];
};

struct proc_link proc_link_of(int fd);

int rename_no_replace(int from_folder, const char *from, int to_folder, const char *to);
/* Puts a folder's mtime back after tierd changed its entries. Purely a courtesy. */
void restore_mtime(int folder, const struct stat *before);

/* syncing.c */

/* As fsync() on the folder's descriptor, errno included. */
int directory_sync(struct directory *directory, int folder);

/* attributes.c */

int attributes_read(int fd, struct attributes *attributes, struct error *error);
int attributes_read_parents(int root, const char *path, struct path_attrs *path_attrs,
                            struct error *error);

enum apply_flags {
    APPLY_FAITHFULLY =
        1, /* ERROR_REFUSED unless everything is kept; without, it keeps what it may */
    APPLY_WHAT_FITS = 2, /* an extended attribute that is too large for the disk is left out */
};

static inline unsigned apply_flags_of(const struct stage_plan *plan)
{
    return (plan->faithful ? APPLY_FAITHFULLY : 0) |
           (plan->leaves_large_xattrs ? APPLY_WHAT_FITS : 0);
}

/* All but those that the tier's `leave_attributes` names. */
int attributes_apply_on(const struct directory *directory, int fd,
                        const struct attributes *attributes, unsigned how, struct error *error);
/* True if setxattr() has failed with this errno for the size, and not for lack of room. */
bool xattr_is_too_large(int fd, int number);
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
/* Fails as making the folders of `plan->path` would, from `depth` on, and leaves none behind. */
int directory_try_parents(struct directory *directory, const struct stage_plan *plan, size_t depth,
                          struct error *error);
/* Removes a folder that holds nothing but folders. */
int remove_empty_tree(int parent, const char *name);
int directory_folder(struct tier *tier, const char *path, enum folder_action action,
                     struct error *error);

/* calls.c has the two vtables. It reaches all that follows through dispatch.h. */

extern const struct tier_ops directory_ops;
extern const struct disk_ops directory_disk_ops;

/* directory.c, probe.c, stage.c, removal.c, walk.c and measure.c: tiers/tier.h */

int directory_attach(struct tier *tier, struct marker *marker, struct error *error);
void directory_detach(struct tier *tier);
int directory_mark(struct tier *tier, const struct marker *marker, struct error *error);
int directory_check(struct tier *tier, uint64_t *total, uint64_t *available, struct error *error);
int directory_tend(struct tier *tier, tier_visitor *returned, void *context, struct error *error);
void directory_probe(struct tier *tier, enum probe kind, bool thorough);
int directory_stat(struct tier *tier, const char *path, struct stored *stored, struct error *error);
void directory_destroy(struct tier *tier);

struct stage *directory_stage(struct tier *tier, const struct stage_plan *plan,
                              struct error *error);
int directory_remove(struct tier *tier, const char *path, struct version version, unsigned moved,
                     struct error *error);
int directory_sweep(struct tier *tier, bool discard, uint64_t *count, struct error *error);
int directory_list(struct tier *tier, tier_visitor *visit, void *context, struct error *error);
int directory_measure(struct tier *tier, double *latency, double *bandwidth, struct error *error);

/* stage_calls.c and descriptors.c, which do their own dispatching */

struct stage *directory_dispatch_stage(struct tier *tier, const struct stage_plan *plan,
                                       struct error *error);
int directory_make_nameless(struct tier *tier, struct error *error);
ssize_t directory_read(struct tier *tier, int fd, void *data, size_t length, uint64_t offset,
                       struct error *error);
/* The same, with `what` to name the file in an error. */
ssize_t directory_read_at(struct tier *tier, int fd, const char *what, void *data, size_t length,
                          uint64_t offset, struct error *error);
int directory_change_range(struct tier *tier, int fd, const struct range_change *change,
                           struct error *error);
int directory_sync_file(struct tier *tier, int fd, enum sync_depth depth, struct error *error);
void directory_close(struct tier *tier, int fd);
int directory_look_at(struct tier *tier, int fd, struct stored *stored, struct error *error);

/* nodes.c, names.c and private_files.c: tiers/disk.h */

int directory_look(struct tier *tier, const char *path, struct stored *stored, struct error *error);
int directory_describe(struct tier *tier, const char *path, struct stored *stored,
                       struct attributes *attributes, struct buffer *target, struct error *error);
int directory_make(struct tier *tier, const struct node_plan *node, unsigned flags,
                   struct stored *stored, int *opened, struct error *error);
int directory_open_file(struct tier *tier, const char *path, int flags, struct stored *stored,
                        struct error *error);
bool directory_sees_writers(struct tier *tier);
bool directory_has_writer(struct tier *tier, int fd);
/* Gives what it was like `before`. */
int directory_alter(struct tier *tier, const char *path, const struct alteration *alteration,
                    struct stored *before, struct error *error);
int directory_sync_folder(struct tier *tier, const char *path, struct error *error);
uint64_t directory_device(struct tier *tier);

int directory_rename(struct tier *tier, const char *from, const struct stage_plan *to,
                     unsigned flags, struct error *error);
int directory_link(struct tier *tier, const char *from, const struct stage_plan *to, unsigned flags,
                   struct error *error);
int directory_unlink(struct tier *tier, const char *path, struct error *error);
void directory_prune(struct tier *tier, const char *path);
/* tierd has changed the entry, so its new ctime is no sign of an edit. */
void directory_note_own(struct directory *directory, int folder, const char *name);

int directory_save_private(struct tier *tier, const char *name, int fd, const struct buffer *text,
                           struct error *error);
int directory_open_private(struct tier *tier, const char *name, struct error *error);
int directory_remove_private(struct tier *tier, const char *name, struct error *error);
int directory_list_private(struct tier *tier, const char *folder, struct buffer *names,
                           struct error *error);
