/*
 * The store: one tree of inodes, the volumes that hold their copies, and the catalog that records
 * both. This is what can be seen of it from outside. Nothing here blocks unless it says so.
 * daemon/namespace/ has the calls that read and change the tree.
 *
 * Invariants, which the tests cite by number:
 *
 * 1. An acknowledged write survives kill -9 and power loss.
 * 2. At every instant each file has a complete, durable copy that the catalog can find. Every step
 *    of a move can be repeated after a crash.
 * 3. A reader gets one whole version, or an error.
 * 4. A source is removed only if it is still the file that was copied. A write or a delete during
 *    a move wins.
 * 5. Absence proves nothing. A volume without its marker is offline, and its files are not
 *    forgotten. Recovery removes only what the catalog names, and tierd's own unfinished stages.
 *    Of two differing copies, the loser is quarantined.
 * 6. No path leaves a volume's root, and none reaches .tierd/.
 * 7. Before a file's bytes change, its other copies are durably outdated. Such a copy is not served
 *    and repairs nothing. It takes over only if the later generation is lost, and that is reported.
 * 8. Changes to names outlast a power cut in the order in which they were made, on whichever disk.
 * 9. Bytes are destroyed only if a durable copy of the same or a later generation exists, or a
 *    client has deleted the file. What tierd only infers is set aside.
 */
#pragma once

#include "common/base/pool.h"
#include "daemon/catalog/records.h"

struct store;

/* What comparing the catalog with the volumes can turn up. */
enum finding {
    FOUND_NEW,         /* a file that the catalog did not have */
    FOUND_CHANGED,     /* changed or moved by another program */
    FOUND_INTERRUPTED, /* left by a write, delete or move that did not finish */
    FOUND_DUPLICATE,   /* the same bytes on two volumes */
    FOUND_CONFLICT,    /* different bytes on two volumes */
    FOUND_MISSING,
    FOUND_DAMAGED,
    FOUND_REPAIRED,
    FOUND_UNREADABLE,
    FINDING_KINDS,
};

extern const char *const finding_names[FINDING_KINDS];

/* The last three are the roles of a cluster, which daemon/cluster/cluster.h describes. */
enum store_kind {
    STORE_ALONE,
    STORE_CONTROLLER,
    STORE_REPLICA,
    STORE_NODE,
};

struct store_options {
    enum store_kind kind;
    /* Makes a volume's storage in place of tier_new(), once the state directory is locked. */
    struct tier *(*make_storage)(void *maker, const struct tier_config *config, unsigned volume,
                                 struct error *error);
    void *maker;
    bool needs_every_volume; /* refuse to start with one offline */
    bool dry_run;            /* report, and change nothing */
    bool rebuild;            /* set the catalog aside and make a new one from the volumes */
    bool existing;           /* refuse to start a new store */
    /* Accept this volume without its marker, and mark it. A tier's name, a volume's, or a path. */
    const char *replace;
    /* Gets the findings, in place of the log. Called from any thread. */
    void (*report)(void *context, enum finding finding, const char *path, const char *text);
    void *context;
};

/* Checks all that can be checked of the tiers' settings without touching any storage. */
int store_check_config(const struct config *config, struct error *error);
const struct config *store_config(const struct store *store);

/* From now on counts the time that a hung disk may add to the stop. */
void store_announce_stop(struct store *store);
/* Asks long work to give up. Safe from any thread. */
void store_interrupt(struct store *store);
/* ERROR_BUSY once the store has been interrupted. */
int store_require_running(const struct store *store, struct error *error);

/* Looks a regular file up in memory. ERROR_NOT_FOUND, and NO_INODE, if there is none. */
uint32_t store_find(struct store *store, const char *path, struct inode *file, struct error *error);
/* The fastest volume that is online and has the file; or -1 with ERROR_OFFLINE. */
int store_serving_volume(struct store *store, const struct inode *file, struct error *error);
/* ERROR_CORRUPT, with the remedy, for a damaged file. */
int inode_require_sound(const struct inode *file, const char *path, struct error *error);
/* Tells the agents and the trace that a client wants `weight` (up to 1) of the file. */
void store_count_read(struct store *store, const char *path, const struct inode *file,
                      double weight);
/* The same for a write. `placed` says that a rule chose its tier. */
void store_count_write(struct store *store, const char *path, const struct inode *file,
                       bool placed);

/* The threads for a client's work on that volume. */
struct pool *store_pool(struct store *store, unsigned volume);

/* Figures: overview.c. */

/* Upper bounds of the response-time histogram, in seconds. One more bucket takes the rest. */
#define RESPONSE_BUCKETS 12
extern const double response_bounds[RESPONSE_BUCKETS];

/* Of a volume, or summed over a tier. Bytes are counted as the disk counts them. */
struct figures {
    uint64_t capacity;           /* as configured, or UNLIMITED */
    uint64_t total, available;   /* on the file system, or SIZE_UNKNOWN */
    uint64_t room;               /* what was available, with what tierd had there at that time */
    uint64_t files, used;        /* primary copies */
    uint64_t clean_bytes;        /* the part of `used` that has a copy on a slower tier */
    uint64_t copies, copy_bytes; /* all others, stale ones included */
    uint64_t needed_copies;      /* those of them that `copies` asks for */
    uint64_t spare_bytes;        /* the part of those that gives way */
    uint64_t needed_bytes;       /* and the part that stays. The rest is about to be removed */
    uint64_t special_files;      /* and symlinks: every copy of one. No other figure counts these */
    uint64_t reserved;           /* for writes and moves under way */
    uint64_t damaged;
    uint64_t responses[RESPONSE_BUCKETS + 1], served_bytes;
    double response_seconds;
    double last_response; /* on the steady clock */
};

/* From best to worst. docs/disks.md has what each does to every call. */
enum volume_health {
    HEALTH_GOOD,
    HEALTH_FULL,      /* its file system has no room, whatever its capacity allows */
    HEALTH_READ_ONLY, /* it serves its files, and follows changes when it can be written again */
    HEALTH_SLOW,      /* it hangs. It is offline, unless it is only writes that hang */
    HEALTH_GONE,
    HEALTH_KINDS,
};

extern const char *const health_names[HEALTH_KINDS];

/* A volume, or a tier: that is online while any of its volumes is, and draining if all are. */
struct overview {
    const char *name; /* a volume's is its tier's, and among several ends in :1, :2 and so on */
    const char *path; /* a volume's directory, or NULL */
    unsigned tier;
    unsigned volume_count;
    bool online, draining, scanning, is_remote;
    const char *state;                                  /* "online", "offline" or "draining" */
    char trouble[sizeof(((struct error *)0)->message)]; /* why it, or a part of it, is offline */
    enum volume_health health;                          /* a tier has that of its best volume */
    struct figures figures;
    uint64_t usable; /* the most that its primaries may take up, or UNLIMITED */
    uint64_t tasks;  /* removals and renames that it has yet to follow */
    uint64_t quarantined_files, quarantined_bytes, held_files, held_bytes;
    uint64_t wake_ups;
    int64_t presigned_until; /* when the last URL that leads straight into a bucket expires */
    enum watch_method watched_by;
};

/* The volumes in the config, in its order. */
struct volume_list {
    unsigned count;
    uint8_t positions[MAX_VOLUMES];
};

struct volume_list store_list_volumes(const struct store *store);
/* Every volume's position is below this. Only in a cluster is none of them vacant. */
unsigned store_position_count(const struct store *store);
void store_view_volume(struct store *store, unsigned volume, struct overview *view);
void store_view_tier(struct store *store, unsigned tier, struct overview *view);
const char *store_volume_name(const struct store *store, unsigned volume);
/* What clients know it by: its directory, or s3://BUCKET/PREFIX. The caller frees it. */
char *store_volume_place(const struct store *store, unsigned volume);
unsigned store_volume_tier(const struct store *store, unsigned volume);
/* The volumes of the tier with that name, or the one with that name or path. ERROR_INVALID. */
int store_name_volumes(const struct store *store, const char *name, struct volume_set *volumes,
                       struct error *error);
/* The volumes that cost nothing to read: all but the buckets. */
struct volume_set store_disks(const struct store *store);
/* Those that have lately been slow to answer. New bytes go elsewhere if they can. */
struct volume_set store_laggards(const struct store *store);

struct store_totals {
    uint64_t files;           /* names of regular files */
    uint64_t used, available; /* as df shows them */

    uint64_t cache_bytes, cache_hits;
    uint64_t findings[FINDING_KINDS];
};

struct store_totals store_totals(struct store *store);

/*
 * Between these two, the calling thread's commits do not wait for the mount to show them. The
 * second waits for all of them, and so blocks: hold no path's lock.
 */
void store_defer_notices(void);
void store_await_notices(double patience);
