/*
 * A tier stores bytes under paths. Every call may block, so none belongs on an event loop, except
 * where noted. A tier may be called from many threads at once; a reader or a stage from one at a
 * time. The daemon never has two of publish, remove and quarantine running on one path.
 *
 * Paths are relative and have passed path_check(). A tier that cannot be reached fails with
 * ERROR_OFFLINE, never with ERROR_NOT_FOUND. No call outwaits what vitals.h allows, but for those
 * that a volume's own monitor makes: list, list_quarantine, sweep and tend.
 */
#pragma once

#include <stdatomic.h>
#include <sys/types.h>

#include "common/base/checksum.h"
#include "common/base/path.h"
#include "common/config/tier.h"
#include "tiers/attributes.h"
#include "tiers/vitals.h"

#define SIZE_UNKNOWN UINT64_MAX
#define QUARANTINE_FOLDER PRIVATE_FOLDER "/quarantine"

/* Tells one stored copy from what was at its path before or since. */
struct version {
    uint64_t size;
    uint64_t tag; /* changes when the bytes are rewritten; listing, stat and publish agree on it */
};

static inline bool version_equal(struct version a, struct version b)
{
    return a.size == b.size && a.tag == b.tag;
}

struct stored {
    struct version version;
    int64_t mtime;            /* nanoseconds since 1970 */
    struct checksum checksum; /* if the tier keeps one */
    bool touched; /* on a watched tier: it may have been edited, even if its version is the same */

    /* Only a directory on this host knows the rest. Elsewhere it is all zeros. */
    uint32_t mode, uid, gid, links; /* as in stat(2) */
    uint64_t identity;              /* the same for all of a file's hard links */
    uint64_t holes;                 /* the part of the size that takes no space */
    uint64_t device;
    int64_t ctime, atime;
    int64_t btime; /* zero if the file system keeps none. A reader has none */
};

enum read_purpose {
    READ_SERVE,
    READ_VERIFY, /* from the medium rather than a cache */
    READ_MOVE,   /* fails on an open writer (ERROR_BUSY) */
};

/* One version of a file, open for reading. */
struct reader {
    const struct reader_ops *ops;
    struct stored stored;
    bool sparse;    /* the file has holes */
    bool last_hold; /* confirm() found it unlinked, so closing it frees its blocks */
    bool verified;  /* its bytes have been checked already, and cannot change */
    /* From open_cached(): differs after any change at all to the file. Zero if that is not sure. */
    uint64_t stamp;
};

struct reader_ops {
    /* Reads exactly `length` bytes, which lie within the file. */
    int (*read)(struct reader *, void *data, size_t length, uint64_t offset, struct error *);
    /* ERROR_CHANGED unless all that was read belongs to the version that was opened. */
    int (*confirm)(struct reader *, struct error *);
    int (*describe)(struct reader *, struct path_attrs *, struct error *);
    void (*close)(struct reader *);
    /* True if a program waits to write to the file until this is closed. Never blocks. Or NULL. */
    bool (*holds_up_writer)(struct reader *);
    /* A remote reader only: hashes the next `length` bytes where they are. */
    int (*digest)(struct reader *, size_t length, struct checksum *so_far, struct error *);
    /* Reads from memory alone, or gives false. Only what open_cached() gave has it. */
    bool (*read_cached)(struct reader *, void *data, size_t length, uint64_t offset);
    /* A descriptor of bytes that are in memory and never change; or -1, or NULL here. */
    int (*lend)(struct reader *);
};

/* What is known of a file before its bytes are written. It outlives the stage. */
struct stage_plan {
    const char *path;
    uint64_t size;            /* or SIZE_UNKNOWN */
    struct checksum checksum; /* known for a move to a tier with `wants_checksum_first` */
    const struct path_attrs *path_attrs;
    /* A move: ERROR_REFUSED unless every attribute is kept, and seal verifies what is stored. */
    bool faithful;
    bool leaves_large_xattrs; /* but those that a disk cannot hold are left out */
    bool sparse;              /* leave holes where the bytes are zero */
    bool gentle;              /* write out in short spans, so that no call keeps a core for long */
};

/* A file being written, which no reader can see. */
struct stage {
    const struct stage_ops *ops;
};

struct stage_ops {
    /* Appends. After a failure, what earlier calls wrote can still be read back. */
    int (*write)(struct stage *, const void *data, size_t length, struct error *);
    /* Reads back, to spill to another tier. NULL if the tier cannot. */
    int (*read)(struct stage *, void *data, size_t length, uint64_t offset, struct error *);
    /* Ends the writing and does all the slow work that it can, so that publish is quick. */
    int (*seal)(struct stage *, struct checksum checksum, struct error *);
    /*
     * Gives the file its name, atomically and durably. Without `replace`, ERROR_EXISTS if a file
     * has that name. After any other failure the name may or may not have been given.
     */
    int (*publish)(struct stage *, bool replace, struct stored *, struct error *);
    /* Frees the stage, and removes whatever was not published. */
    void (*close)(struct stage *);
    /* A new descriptor from which others can read what is written; or -1, or NULL here. */
    int (*share)(struct stage *);
    /* A remote stage only: fetches the next `length` bytes from a remote reader by itself. */
    int (*fill)(struct stage *, struct reader *, size_t length, struct checksum *so_far,
                struct error *);
};

/* Which store and which of its tiers this is. Kept in .tierd/marker. */
struct marker {
    char store[33], tier[33]; /* hex */
};

struct tier {
    const struct tier_ops *ops;
    const struct disk_ops *disk; /* NULL unless it is a directory on this host */
    _Atomic(char *) name;        /* a reload may give it another; the earlier one stays valid */
    bool wants_checksum_first;
    bool is_remote; /* its bytes are on another host, and should not pass through this one */
    struct vitals vitals;
    _Atomic double sleep_after; /* as in the latest config */
    _Atomic double last_use;

    /* Kept up by the tier, for anyone to read. */
    atomic_uint_fast64_t quarantined_files, quarantined_bytes;
    atomic_uint_fast64_t held_files, held_bytes; /* sources of moves, in their grace period */
    atomic_uint_fast64_t wake_ups;               /* uses after it was idle for `sleep_after` */
    atomic_bool hides_writers;                   /* a program may have a file open unseen */
    _Atomic enum watch_method watched_by;        /* a watched directory only */
};

/* `now` is on the steady clock. */
static inline void tier_note_use(struct tier *tier, double now)
{
    double last = atomic_exchange(&tier->last_use, now), sleep_after = tier->sleep_after;

    if (sleep_after > 0 && last > 0 && now - last > sleep_after)
        tier->wake_ups++;
}

enum folder_action {
    FOLDER_FIND,   /* ERROR_NOT_FOUND unless the tier has it: in a bucket, as a marker object */
    FOLDER_MAKE,   /* durably, with those above it; one already there is no error */
    FOLDER_REMOVE, /* durably, unless it holds anything but folders; then it stays, with no error */
};

/* Returns 0 to go on, or -1 with the error set. `stored` is NULL for a folder's marker. */
typedef int tier_visitor(void *context, const char *path, const struct stored *stored,
                         struct error *error);

enum probe {
    PROBE_READS,
    PROBE_WRITES, /* it also sets or clears `vitals.read_only` */
    PROBE_KINDS,
};

struct tier_ops {
    /*
     * Reaches the tier and reads its marker; ERROR_NOT_FOUND if it answers and has none. Claims it
     * against other daemons where that is possible (ERROR_BUSY). Called again after an outage.
     */
    int (*attach)(struct tier *, struct marker *, struct error *);
    /* Durably writes the marker of a tier that has none. Call attach afterwards. */
    int (*mark)(struct tier *, const struct marker *, struct error *);
    /*
     * Called every second or so: ERROR_OFFLINE unless the attached tier is still there. Must wake
     * no disk, and cost no money while all is well. Sizes it cannot know are SIZE_UNKNOWN.
     */
    int (*check)(struct tier *, uint64_t *total, uint64_t *available, struct error *);
    /*
     * Called every second or so, from one thread that holds no lock, unless NULL. Wakes no idle
     * disk. Tells `returned` of each file that is back at its path because it was written after
     * its move.
     */
    int (*tend)(struct tier *, tier_visitor *returned, void *context, struct error *);
    /*
     * Returns once the storage has answered, with whatever result. Unless it is `thorough`, it
     * wakes no disk and costs no money. NULL if another host watches the storage.
     */
    void (*probe)(struct tier *, enum probe, bool thorough);
    int (*measure)(struct tier *, double *latency, double *bandwidth, struct error *);

    /*
     * Visits everything outside .tierd/, a folder before what is in it. A bucket has only files
     * and markers. Fails if it may have missed something.
     */
    int (*list)(struct tier *, tier_visitor *, void *context, struct error *);
    /* ERROR_EXISTS if the path leads to something other than a regular file. */
    int (*stat)(struct tier *, const char *path, struct stored *, struct error *);
    struct reader *(*open)(struct tier *, const char *path, enum read_purpose, struct error *);
    /*
     * READ_SERVE that never blocks: NULL, or NULL here, if the disk might be needed. Its confirm()
     * does not block either, nor does close() just after that, unless `last_hold` is set.
     */
    struct reader *(*open_cached)(struct tier *, const char *path);
    /* What such a reader's `stamp` would be. Does not block for a path opened a moment ago. */
    uint64_t (*stamp)(struct tier *, const char *path);
    struct stage *(*stage)(struct tier *, const struct stage_plan *, struct error *);
    /*
     * A stage, already sealed, that holds the bytes of the file `from` without their passing
     * through tierd. ERROR_CHANGED unless that is `version`. ERROR_REFUSED, or NULL here, if they
     * must.
     */
    struct stage *(*clone)(struct tier *, const char *from, struct version version,
                           const struct stage_plan *, struct error *);
    int (*folder)(struct tier *, const char *path, enum folder_action, struct error *);
    /*
     * Durably removes the file if it is still `version`; if it is not, ERROR_CHANGED, and the file
     * stays. A file already gone is no error. `moved` is zero, or for a file that lives on
     * elsewhere the number of hard links that it must have.
     */
    int (*remove)(struct tier *, const char *path, struct version version, unsigned moved,
                  struct error *);
    /* Durably moves the file under .tierd/quarantine/, replacing nothing, and says where. */
    int (*quarantine)(struct tier *, const char *path, struct buffer *where, struct error *);
    /*
     * Counts the quarantine afresh, and unless `paths` is NULL appends the path of all but its
     * folders, each with its NUL. The other calls take such paths too. NULL if it is on another
     * host.
     */
    int (*list_quarantine)(struct tier *, struct buffer *paths, struct error *);
    /*
     * Finds what the stages of earlier runs left behind, adds their number to *count, and with
     * `discard` removes them. Stages that this process has open are left alone.
     */
    int (*sweep)(struct tier *, bool discard, uint64_t *count, struct error *);
    /*
     * Appends a URL from which anyone can read the file for `lifetime` seconds, served as
     * `content_type`. False, or NULL here, if tierd must serve it. Never blocks.
     */
    bool (*presign)(struct tier *, const char *path, const char *content_type, unsigned lifetime,
                    struct buffer *url);
    void (*destroy)(struct tier *);
};

/*
 * The storage of the tier's volume number `volume`, counted from zero. It checks the settings and
 * touches no storage. `config` need not outlive it.
 */
struct tier *tier_new(const struct tier_config *config, unsigned volume, struct error *error);
/* The settings of one volume, as if it were a tier. The caller frees the name, and nothing else. */
struct tier_config tier_volume_config(const struct tier_config *config, unsigned volume);
struct tier *directory_tier_new(const struct tier_config *config, struct error *error);
struct tier *s3_tier_new(const struct tier_config *config, struct error *error);

/*
 * Refuses volumes that share storage under any name, a state directory inside one, and a mount
 * point that overlaps either. `mount` may be NULL.
 */
int tiers_check_apart(const struct tier_config *tiers, size_t count, const char *state_dir,
                      const char *mount, struct error *error);

void marker_format(const struct marker *marker, struct buffer *out);
/* ERROR_CORRUPT if `text` is no marker; ERROR_REFUSED if a later release wrote it. */
int marker_parse(const char *text, struct marker *marker, struct error *error);
