/* A volume, one disk or bucket of a tier: its storage, its health, its space and its threads. */
#pragma once

#include "common/base/mutex.h"
#include "common/base/thread.h"
#include "daemon/catalog/edits.h"
#include "daemon/volumes/store.h"
#include "daemon/volumes/throttle.h"
#include "tiers/disk.h"

#define UNSYNCED_FOLDERS 4
/* By then the kernel has written a change by itself. Its limit is half a minute, or this on a
 * laptop. */
#define WRITEBACK_SECONDS 600

/* The changes to a disk's names that no sync has covered yet. ordering.c keeps it. */
struct unsynced {
    struct mutex mutex;
    char *folders[UNSYNCED_FOLDERS];      /* of the latest changes, newest first */
    atomic_uint_fast64_t changes;         /* counts them */
    atomic_uint_fast64_t vacated, synced; /* that count at the last to free a name, and last sync */
    atomic_bool is_overdue; /* a sync has been given up on, and none has ended since */
    double synced_at;       /* when the last sync began, on the steady clock */
};

struct volume {
    struct store *store;
    struct tier *storage;
    _Atomic(const char *) name; /* follows the config's order; an earlier one stays valid */
    char *path;                 /* its directory, or NULL for a bucket */
    unsigned position, tier;
    bool is_bucket;
    struct marker marker;
    double latency, bandwidth; /* as measured when it was first used; zero if it was not */

    atomic_bool online, draining;
    atomic_bool slow;                    /* it is offline because it hangs */
    atomic_bool untidy;                  /* it may have intents, tasks or copies to remove */
    atomic_int_fast64_t presigned_until; /* when the last URL into it expires */
    atomic_uint_fast64_t scans_wanted, scans_done;
    atomic_uint_fast64_t file_system, drive; /* a disk's st_dev, and what it lies on: see drive.c */
    atomic_bool has_outdated_notes;
    atomic_bool has_stale_notes; /* of tasks that were done while it could not remove them */
    atomic_bool has_undressed;   /* files or folders whose attributes are behind the catalog's */
    atomic_bool lacks_room_to_follow; /* a rename or a link waits for a block on it */
    atomic_bool has_recovered;        /* it can be written again, and its monitor has not heard */
    atomic_bool has_saved_quarantine; /* a drain has copied that, and cannot remove it */

    atomic_bool is_closing;     /* a reload is about to retire it, so it takes no new files */
    atomic_bool is_retired;     /* it has left the config, and stays offline */
    atomic_bool is_replacement; /* it stands for a lost disk, and its scan has yet to end */
    atomic_bool owes_folders;   /* the empty folders that it had are not on other disks yet */
    atomic_uint attendants;     /* the threads that look after it, and end once it has retired */
    bool has_joined_late;       /* by a reload */
    struct unsynced unsynced;
    struct throttle throttle;

    struct pool *pool; /* for clients' reads and writes */
    pthread_t monitor;
    bool has_monitor;
    bool scanned;     /* since tierd started */
    struct bell bell; /* wakes the monitor */

    /* Its tier's mutex guards these. */
    struct figures figures;
    char trouble[sizeof(((struct error *)0)->message)]; /* why it is offline */
    bool unmarked;                                      /* it answers, and has no marker */

    /* The tasks that change names are in memory too, since readers must allow for them. */
    atomic_uint_fast64_t removals, name_task_count;
    struct mutex listing_tasks; /* guards the list */
    struct edits name_tasks;    /* oldest first */
    const char *claimed_key;    /* a rename is writing the object there, with no lock held */
    int64_t sealed_task;        /* the latest that is done */
    struct mutex running_tasks;
    struct mutex noting_tasks; /* held while one of them is given its note */
};

/* volume.c. Unless it says otherwise, nothing here blocks. */

const struct tier_config *volume_config(const struct volume *volume);
/* Its directory, or NULL for a bucket. */
const char *volume_path(const struct volume *volume);
/* Slashes at the end make no difference. */
bool volume_has_path(const struct volume *volume, const char *path);
/* Starts its threads for clients. */
int volume_start_pool(struct volume *volume, struct error *error);
struct figures volume_figures(struct volume *volume);
/* A replacement changes the marker. Only whose turn it is to change disks may do without these. */
struct marker volume_marker(struct volume *volume);
void volume_set_marker(struct volume *volume, const struct marker *marker);
enum volume_health volume_health(struct volume *volume);
/* ERROR_OFFLINE, with the reason, unless it is online. */
int volume_require_online(struct volume *volume, struct error *error);
/* Brings it online, or fails if it has retired. */
int volume_return(struct volume *volume, struct error *error);
/* Takes it offline for good. */
void volume_retire(struct volume *volume);
/* ERROR_OFFLINE if it has. Ask under the path's lock, if it was chosen without that. */
int volume_require_serving(struct volume *volume, struct error *error);
/* True once its threads are to end: tierd is stopping, or it has retired. */
bool volume_is_ending(const struct volume *volume);
/* Notes why it is still offline. */
void volume_note_trouble(struct volume *volume, const struct error *error);
/* Takes it offline if `error` says that it is. Returns -1. */
int volume_failed(struct volume *volume, const struct error *error);
/* Blocks. Checks that it is there, and reads its free space. */
int volume_refresh(struct volume *volume, struct error *error);
/* True unless using it now could make a disk spin up. */
bool volume_is_awake(struct volume *volume);
/* True if it is online and awake, and not known to be slow: worth asking for what can wait. */
bool volume_is_prompt(struct volume *volume);
/* True if it has been used so lately that a wait of some seconds would mean trouble. */
bool volume_is_warm(struct volume *volume);
/* True if it is online, and neither read-only nor hanging on writes. */
bool volume_is_writable(const struct volume *volume);
/* Like volume_require_online(), but ERROR_UNAVAILABLE if it can only be read. */
int volume_require_writable(struct volume *volume, struct error *error);
/* True if it takes new files: it is writable, and neither draining nor closing. */
bool volume_is_open(const struct volume *volume);
/* Has its monitor do now what had to wait for it. */
void volume_catch_up(struct volume *volume);
/* True for the failure of a volume that is still there, and can do the same later. */
static inline bool is_postponement(const struct error *error)
{
    return error->code == ERROR_UNAVAILABLE || error->code == ERROR_NO_SPACE;
}

/* Blocks, if it is throttled, for as long as a seek and the transfer of `bytes` would take. */
void volume_take_time(struct volume *volume, bool seek, uint64_t bytes);
/* Counts a read, and tells the tier's agent. */
void volume_responded(struct volume *volume, uint64_t bytes, double seconds);
/* True if it has served a read in the last second. */
bool volume_is_in_use(struct volume *volume);

/* Blocks. 1 if it has anything but a folder at its own path `place`, 0 if not, or -1. */
int volume_look(struct volume *volume, const char *place, struct stored *stored,
                struct error *error);

/* drive.c. Blocks. A number that is the same for directories which one failing drive would take. */
uint64_t drive_of(const char *directory, uint64_t file_system);

/* ordering.c */

/* A name has been made, altered or with `vacates` taken away on the disk, and not synced. */
void volume_note_unsynced(struct volume *disk, const char *path, bool vacates);
/* Blocks. Makes all such changes durable. A failure is only logged. */
void volume_sync_names(struct volume *disk);
/* Blocks. Makes those durable that are in the folder or above it. */
int volume_sync_changed_folders(struct volume *disk, const char *folder, struct error *error);

/* space.c */

/* What may be dropped to make room. daemon/copies/reclaim.c does that. */
enum yielding {
    YIELD_NOTHING,
    YIELD_SPARES,
    YIELD_CLEAN, /* also primaries that have a copy on a slower tier */
};

struct space_request {
    const char *path; /* a folder's files are kept together; or NULL for the emptiest volume */
    uint64_t bytes;
    enum yielding yielding;
    struct volume_set avoid;
    const struct inode *replaced; /* its copy on the tier frees its bytes; or NULL */
};

/* Promises the bytes on one of the tier's open volumes. NULL if none has room. */
struct volume *space_reserve(struct store *store, unsigned tier,
                             const struct space_request *request);
/* The same on this volume. */
bool volume_reserve(struct volume *volume, const struct space_request *request);
void volume_release(struct volume *volume, uint64_t bytes);
/* From a commit until its promise is released, the bytes count twice. These two surround that. */
void volume_begin_handover(struct volume *volume);
void volume_end_handover(struct volume *volume);
/* Blocks until one on the volume's tier ends. False if there is none, or it is overdue. */
bool volume_await_handover(struct volume *volume, double deadline);

/* What must be dropped before the promises hold. */
struct shortfall {
    uint64_t here, in_tier; /* by the capacities */
    uint64_t on_disk;       /* by the file system */
};

/* `unwritten` is what the caller is about to write, and `credit` what that frees by replacing it.
 */
struct shortfall volume_shortfall(struct volume *volume, uint64_t unwritten, uint64_t credit);
/* From 0 to 1: how full it would be with `more` bytes, which may be negative. Spares do not count.
 */
double volume_load(struct volume *volume, int64_t more);
/* True if the file system has no room, and spares, which would give way, are a small part of it. */
bool figures_are_full(const struct figures *figures);
/* The most that the primaries may take up, by the capacity and the last known free space. */
uint64_t figures_usable(const struct figures *figures);
/* The sum over the volumes. Only those online add to the file systems' figures. */
struct figures tier_figures(struct store *store, unsigned tier);

/* places.c: where a volume has a file while it has not caught up with the renames. */

/* Overwrites `place`. It reads the catalog, and so may block, only if volume_is_plain() is false.
 */
int volume_locate(struct volume *volume, const struct inode *inode, const char *path,
                  struct buffer *place, struct error *error);
/*
 * Appends where the file that is to be removed lies until the disk's earlier renames are done.
 * Adds a removal for each file that it replaces on the way. False if a link needs it first.
 */
bool volume_locate_removal(struct volume *disk, const struct task *removal, struct buffer *place,
                           struct edits *replaced);
/* True if the inode is sure to be at its own path there. */
bool volume_is_plain(const struct volume *volume, const struct inode *inode);
/* Changes a bucket's key into what it will be when the pending renames are done. */
void volume_follow_renames(struct volume *volume, struct buffer *key);
/* The id of the last task that changes a name at, above or below `path`; or zero. */
int64_t volume_last_name_task(struct volume *volume, const char *path);
/* `key` is borrowed until the next call, and NULL ends the claim. Make one under the key's lock. */
void volume_claim_key(struct volume *bucket, const char *key);
bool volume_has_claimed(struct volume *volume, const char *key);
/* True if `path` lies within the source of a pending rename, or is claimed by one. */
bool volume_is_vacating(struct volume *volume, const char *path);
/* True if the two change names at, above or below each other's, and so must keep their order. */
bool name_tasks_meet(const struct task *a, const struct task *b);
/* Adds a copy of the oldest with an id above `after` to `out`, if there is one. */
void volume_next_name_task(struct volume *volume, int64_t after, struct edits *out);
/* False if a program could not change the file at `path` there, as far as is known. */
bool volume_can_change(struct volume *volume, const char *path);
/* For store_commit(): `sign` is 1 for a new task, and -1 for one that is done. */
void volume_track_task(struct volume *volume, const struct task *task, int sign);
/* Adds a copy of each that has no note yet. */
void volume_unnoted_name_tasks(struct volume *volume, struct edits *out);
/* Records where the task's note is. False if the task is done. */
bool volume_note_name_task(struct volume *volume, const struct task *task);
/* The task is done, and takes no note any more. Gives the volume of the one that it has. */
unsigned volume_seal_name_task(struct volume *volume, int64_t id);
