/*
 * A tier stores bytes under paths. Every call may block, so none belongs on an event loop, except
 * where noted. A tier may be called from many threads at once; a reader or a stage from one at a
 * time. The daemon never has two of publish, remove and quarantine running on one path.
 *
 * Paths are relative and have passed path_check(). A tier that cannot be reached fails with
 * ERROR_OFFLINE, never with ERROR_NOT_FOUND.
 */
#pragma once

#include <stdatomic.h>
#include <sys/types.h>

#include "common/base/checksum.h"
#include "common/config/tier.h"
#include "tiers/attributes.h"

#define SIZE_UNKNOWN UINT64_MAX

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
};

enum read_purpose {
    READ_SERVE,
    READ_VERIFY, /* from the medium rather than a cache */
    READ_MOVE,   /* fails on a hard link (ERROR_REFUSED) or an open writer (ERROR_BUSY) */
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
    int (*describe)(struct reader *, struct lineage *, struct error *);
    void (*close)(struct reader *);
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
    const struct lineage *lineage;
    /* A move: ERROR_REFUSED unless every attribute is kept, and seal verifies what is stored. */
    bool faithful;
    bool sparse; /* leave holes where the bytes are zero */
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
    char *name;
    bool wants_checksum_first;
    bool is_remote;       /* its bytes are on another host, and should not pass through this one */
    atomic_bool stopping; /* set at shutdown: give up retries and long transfers */
};

enum folder_action {
    FOLDER_FIND,   /* ERROR_NOT_FOUND unless the tier has it: in a bucket, as a marker object */
    FOLDER_MAKE,   /* durably, with those above it; one already there is no error */
    FOLDER_REMOVE, /* durably, unless it holds anything but folders; then it stays, with no error */
};

/* Returns 0 to go on, or -1 with the error set. `stored` is NULL for a folder. */
typedef int tier_visitor(void *context, const char *path, const struct stored *stored,
                         struct error *error);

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
    int (*measure)(struct tier *, double *latency, double *bandwidth, struct error *);

    /*
     * Visits every regular file outside .tierd/, and every folder that no file or folder in it
     * gives away, in any order. It may visit other folders too. Fails if it may have missed one.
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
     * stays. A file already gone is no error. `moved` says that the file lives on elsewhere.
     */
    int (*remove)(struct tier *, const char *path, struct version version, bool moved,
                  struct error *);
    /* Durably moves the file under .tierd/quarantine/, replacing nothing, and says where. */
    int (*quarantine)(struct tier *, const char *path, struct buffer *where, struct error *);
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

/* Checks the settings and touches no storage. `config` need not outlive the tier. */
struct tier *tier_new(const struct tier_config *config, struct error *error);
struct tier *directory_tier_new(const struct tier_config *config, struct error *error);
struct tier *s3_tier_new(const struct tier_config *config, struct error *error);

/* Refuses tiers that share storage under any name, and a state directory inside a tier. */
int tiers_check_apart(const struct tier_config *tiers, size_t count, const char *state_dir,
                      struct error *error);

void marker_format(const struct marker *marker, struct buffer *out);
/* ERROR_CORRUPT if `text` is no marker; ERROR_REFUSED if a later release wrote it. */
int marker_parse(const char *text, struct marker *marker, struct error *error);
