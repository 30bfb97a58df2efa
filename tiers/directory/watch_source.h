/*
 * What fanotify and inotify have in common. Both watch folder by folder, rather than a whole file
 * system that may be busy with other things, and both name a file by its folder's key and its name.
 */
#pragma once

#include <sys/inotify.h>

#include "common/base/names.h"
#include "tiers/directory/directory.h"
#include "tiers/directory/watch.h"

#define WATCH_KEY_SIZE 300
#define WATCH_BUFFER_SIZE (64 << 10)

struct watch_place {
    char key[WATCH_KEY_SIZE]; /* empty if there is no such place, or it is not watched */
    char name[PATH_MAX_NAME + 1];
};

struct watch_notice {
    uint32_t mask; /* as inotify spells it. IN_MOVE is a whole rename, from `at` to `to` */
    bool own;      /* tierd itself did it */
    pid_t process; /* or 0 if the kernel does not say */
    struct watch_place at, to;
};

/* Failures return -1 with errno set. */
struct watch_source {
    const char *name;
    int (*open)(struct watch *watch);
    int (*add)(struct watch *watch, int folder, char key[WATCH_KEY_SIZE]);
    /* Calls watch_take() for each event in what was read from a queue. */
    void (*parse)(struct watch *watch, int queue, const char *data, size_t length);
};

/* Reads are many and may be lost, so they have a queue of their own. */
enum {
    QUEUE_OF_READS,
    QUEUE_OF_CHANGES,
    QUEUES,
};

struct watch {
    struct directory *directory;
    uint64_t attachments;
    const struct watch_source *source;
    watch_handler *handle;
    void *context;

    int queues[QUEUES]; /* or -1 */
    char *buffer;
    struct names *keys;
    char **paths; /* by the id of the key */
    size_t capacity;
    struct error failure;
    struct watch_reads *reads;
    uint64_t bytes_read;
    int64_t last_edit; /* when WATCH_EDITED was last handed over */

    struct watch_place moved_from; /* inotify tells a rename in two halves */
    uint32_t cookie;
};

extern const struct watch_source fanotify_source, limited_fanotify_source, inotify_source;

void watch_take(struct watch *watch, const struct watch_notice *notice);

/* watch_reads.c */

struct watch_reads *watch_reads_new(void);
void watch_reads_free(struct watch_reads *reads);
/* `mask` has IN_ACCESS, IN_CLOSE_NOWRITE or both. */
void watch_reads_note(struct watch_reads *reads, const char *path, pid_t process, uint32_t mask);
/* Call it after each batch of notices. Hands over the reads that have ended or have waited. */
void watch_reads_report(struct watch *watch);
