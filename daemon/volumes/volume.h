/* A tier as the daemon holds it: its storage, its health, its space and its threads. */
#pragma once

#include "common/base/thread.h"
#include "daemon/runtime/pool.h"
#include "daemon/catalog/records.h"
#include "daemon/volumes/throttle.h"

/* Upper bounds of the response-time histogram, in seconds. One more bucket takes the rest. */
#define RESPONSE_BUCKETS 12
extern const double response_bounds[RESPONSE_BUCKETS];

struct site_figures {
    uint64_t capacity;         /* as configured, or UNLIMITED */
    uint64_t total, available; /* on the file system, or SIZE_UNKNOWN */
    uint64_t files, used;      /* primary copies */
    uint64_t copies, copy_bytes;
    uint64_t reserved; /* for writes and moves under way */
    uint64_t damaged;

    uint64_t responses[RESPONSE_BUCKETS + 1], served_bytes;
    double response_seconds;
    double last_response; /* on the steady clock */

    char trouble[sizeof(((struct error *)0)->message)]; /* why it is offline */
    bool unmarked;                                      /* it answers, and has no marker */
};

struct site {
    struct store *store;
    struct tier *tier;
    unsigned position;
    struct marker marker;
    double latency, bandwidth; /* as measured when the tier was first used; zero if it was not */

    atomic_bool online, draining;
    atomic_bool untidy;                  /* it may have journal entries or copies to remove */
    atomic_int_fast64_t presigned_until; /* when the last URL into it expires */
    atomic_uint_fast64_t scans_wanted, scans_done;

    struct throttle throttle;
    struct pool *pool; /* for clients' reads and writes */
    pthread_t keeper;
    bool has_keeper;
    bool scanned;     /* since tierd started */
    struct bell bell; /* wakes the keeper */

    pthread_mutex_t mutex;
    struct site_figures figures;
};

/* Unless it says otherwise, nothing here blocks. */

struct site_figures site_figures(struct site *site);
/* "online", "offline" or "draining". */
const char *site_state(struct site *site);
/* ERROR_OFFLINE, with the reason, unless the tier is online. */
int site_require_online(struct site *site, struct error *error);
/* Notes why the tier is still offline. */
void site_note_trouble(struct site *site, const struct error *error);
/* Takes the tier offline if `error` says that it is. Returns -1. */
int site_failed(struct site *site, const struct error *error);

/* Blocks. Checks that the tier is there, and reads its free space. */
int site_refresh(struct site *site, struct error *error);
/* The most that its files may take up, by the capacity and the last known free space. */
uint64_t site_usable(const struct site_figures *figures);
/* Promises `bytes` if the capacity allows. `credit` is what the write will free by replacing it. */
bool site_reserve(struct site *site, uint64_t bytes, uint64_t credit);
void site_release(struct site *site, uint64_t bytes);
/* Blocks. ERROR_NO_SPACE unless the file system has room for `bytes` right now. */
int site_require_space(struct site *site, uint64_t bytes, struct error *error);

void site_add_file(struct site *site, const struct file *file);
void site_add_copy(struct site *site, const struct copy *copy);
/* Counts its part of `before` out and of `after` in, as one step. */
void site_recount(struct site *site, const struct holding *before, const struct holding *after);
/* Blocks, if the tier is throttled, for as long as a seek and the transfer of `bytes` would take.
 */
void site_take_time(struct site *site, bool seek, uint64_t bytes);
/* Counts a read, and tells the tier's agent. */
void site_responded(struct site *site, uint64_t bytes, double seconds);
/* True if it has served a read in the last second. */
bool site_is_in_use(struct site *site);

/* Blocks. Returns 1 if the tier has a regular file at the path, 0 if it has none, or -1. */
int site_look(struct site *site, const char *path, struct stored *stored, struct error *error);
