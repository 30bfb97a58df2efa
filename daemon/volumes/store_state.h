/* The store as the daemon's own layers see it. No frontend includes this. */
#pragma once

#include "agent/core/rules.h"
#include "common/base/heap.h"
#include "common/base/mutex.h"
#include "common/base/slabs.h"
#include "daemon/catalog/catalog.h"
#include "daemon/catalog/copy_set.h"
#include "daemon/catalog/index.h"
#include "daemon/runtime/locks.h"
#include "daemon/runtime/recorder.h"
#include "daemon/volumes/read_cache.h"
#include "daemon/volumes/volume.h"

/* Where a new file may go. It tries `first`, then the slower tiers, then the faster ones. */
struct landing {
    unsigned first;
    tier_set allowed;
    bool ruled; /* a rule or a pin chose `first` */
};

static inline unsigned landing_nth_tier(const struct landing *landing, unsigned count, unsigned n)
{
    return landing->first + n < count ? landing->first + n : count - 1 - n;
}

/* What the layers below the controller ask of it. Set them all, or none, before serving. */
struct store_hooks {
    void *context;
    /* Without `may_wait`, false if the controller is busy. */
    bool (*landing)(void *context, const char *path, uint64_t size, bool may_wait,
                    struct landing *landing);
    /* A file or folder has been renamed. */
    void (*move_pins)(void *context, const char *from, const char *to);
    /* Blocks until the accesses counted so far have been decided on. */
    void (*catch_up)(void *context);
    /*
     * Blocks. `size` bytes are to be written, and the tier lacks some of the room. Has cold files
     * fall back on their slower copies, if that is worth it. False if it waited for none.
     */
    bool (*drop_primaries)(void *context, unsigned tier, uint64_t size, uint64_t lacking);
    /* Blocks. Gives each of the files' temperatures, from 0 to 1. */
    void (*take_temperatures)(void *context, const uint32_t *ids, size_t count,
                              double *temperatures);
};

/* The mount, which must have the kernel forget what others have changed. It outlives the store. */
struct store_observer {
    void *context;
    /* Blocks. The index has been loaded, and no volume has been changed yet. */
    void (*resume)(void *context);
    /* Blocks. The inode, which is open, is about to lose its last name. */
    void (*keep_open)(void *context, const struct inode *inode);
    /* Told before each commit. It appends to `memo` what it wants to have in note(). */
    void (*foresee)(void *context, const struct edits *edits, struct buffer *memo);
    /* Told after it, with no edits if it failed. Gives a ticket for its notices, or 0. */
    uint64_t (*note)(void *context, const struct edits *edits, const struct buffer *memo);
    /* Blocks until those are sent, unless the sender has been stuck for `patience` seconds. */
    void (*await)(void *context, uint64_t ticket, double patience);
};

struct forecast;

#define AFFINITY_SLOTS 256

/*
 * Which volumes there are. A reload that changes them publishes a new roster and leaves the old one
 * valid, so a reader takes no lock. Each list ends in NULL.
 */
struct roster {
    struct volume *serving[MAX_VOLUMES + 1]; /* those in the config, in its order */
    struct volume *of_tier[MAX_TIERS][MOST_LISTED_PATHS + 1];
    struct volume *ever[MAX_VOLUMES + 1]; /* also those that have retired since the start */
    char *former_names[MAX_VOLUMES];      /* by position: what it took out of use, or NULL */
    struct roster *previous;
};

/* A tier's volumes. The index stores their positions, so none is ever changed or given again. */
struct tier_volumes {
    unsigned first, span; /* its positions. The first is never vacant, though it may be retired */
    atomic_uint count;    /* of its volumes in the config */
    struct mutex mutex;   /* guards their figures, and the rest of this */
    unsigned handovers;   /* see volume_begin_handover() */
    pthread_cond_t handed_over;
    /* Where the latest new file of a folder went, by the hash of the folder's path. */
    struct {
        uint32_t hash;
        unsigned volume;
    } affinity[AFFINITY_SLOTS];
    /* Of the copy of the catalog that is kept on one of them. */
    uint64_t saved_commits;
    double save_at, save_wait;
};

/* Symlinks, folders and attributes that may lack their copies. uncovered.c keeps it. */
struct uncovered {
    struct mutex mutex;
    bool *marked; /* by id */
    size_t capacity;
    struct heap queue;           /* those ids, by when they were marked, on the steady clock */
    atomic_uint_fast64_t count;  /* of those, and of the one that is being seen to */
    atomic_uint_fast64_t failed; /* the part of `count` that has been tried in vain */
};

struct store {
    _Atomic(const struct config *) config; /* one that is replaced stays valid */
    struct store_options options;
    int state_lock;
    mode_t umask;
    char id[33];
    char *replaced_catalog; /* the file that a rebuild has set aside, or NULL */
    atomic_bool has_served;
    struct watchdog *watchdog;
    struct coverer *coverer;     /* NULL unless it serves */
    struct enrolment *enrolment; /* from enrol_volumes() until enrol_finish() */
    bool lost_volume;            /* one was retired or replaced at this start */

    struct bus *bus;
    struct index *index;
    struct catalog *catalog; /* NULL in a replica */
    struct read_cache *read_cache;
    struct fills *fills;
    struct dav_locks *dav_locks;
    struct recorder *recorder; /* NULL unless a trace is being recorded */
    struct recorder *timings;  /* likewise */

    struct locks locks;
    struct mutex making_folders; /* since two paths' locks do not cover the folder above both */
    struct mutex following;      /* held while a watcher follows a folder's rename */
    struct paths followed;       /* under that: the latest such renames, as pairs of paths */
    atomic_int_fast64_t last_task;
    atomic_uint_fast64_t folder_edition; /* rises once a client has changed a folder's attributes */
    /* Counts the commits that added a task without a sync, and has that count at the last sync. */
    atomic_uint_fast64_t lazy_task_commits, synced_task_commits;
    struct uncovered uncovered;
    atomic_uint_fast64_t abandoned; /* zero if every intent in the journal belongs to a change */

    struct volume *volumes; /* by position. Only a roster tells which are not vacant */
    unsigned position_count;
    _Atomic(struct roster *) roster;
    atomic_bool is_changing_disks; /* a reload or a replacement has its turn */
    struct tier_volumes tiers[MAX_TIERS];
    unsigned tier_count;

    struct store_hooks hooks;
    _Atomic(const struct store_observer *) observer; /* or NULL */
    bool is_resumed; /* the redo log has brought the catalog to where the last run left it */
    struct folder_changes *folder_changes; /* ordering.c keeps it */
    bool shares_folder_changes;

    _Atomic double tend_at; /* when a monitor is next to see to the catalog, on the steady clock */
    _Atomic double stop_began; /* on the steady clock; or zero */
    atomic_bool stopping;
    atomic_uint_fast64_t findings[FINDING_KINDS];
    _Atomic(char *) latest_missing; /* a path, until daemon/problems/ takes it */
};

static inline struct roster *store_roster(const struct store *store)
{
    return store->roster;
}

#define EACH_VOLUME_IN(each, list)                                                       \
    for (struct volume *const *each##_entry = (list), *(each); ((each) = *each##_entry); \
         each##_entry++)
/* Those in the config, fastest tier first. */
#define EACH_VOLUME(each, in) EACH_VOLUME_IN (each, store_roster(in)->serving)
#define EACH_VOLUME_OF(each, in, number) EACH_VOLUME_IN (each, store_roster(in)->of_tier[number])
/* The retired ones too. */
#define EACH_VOLUME_EVER(each, in) EACH_VOLUME_IN (each, store_roster(in)->ever)

/* roster.c */

/* Gives the tiers their positions, and makes the config's volumes, all offline. */
int volumes_create(struct store *store, struct error *error);
void volumes_destroy(struct store *store);
/* The next roster, with no volume serving yet. Publish it, or hand it to roster_discard(). */
struct roster *roster_draft(const struct store *store);
/* Adds a volume of an earlier roster. Add them in the config's order. */
void roster_keep(struct roster *roster, struct volume *volume);
/* The same for a new one, which is offline: the tier's volume `number` in `config`. Or NULL. */
struct volume *roster_add(struct roster *roster, struct store *store, const struct config *config,
                          unsigned tier, unsigned number, struct error *error);
/* Names the volumes as `config` does, and shows them to every thread. */
void roster_publish(struct roster *roster, struct store *store, const struct config *config);
/* Frees a draft, and the volumes that were made for it. */
void roster_discard(struct roster *roster, const struct store *store);
/* Destroys a storage that nobody uses. If a call hangs on it, that happens once the call ends. */
void storage_discard(struct tier *storage);
/* Appends to a list that ends in NULL, and has room. */
void volume_list_add(struct volume **list, struct volume *volume);
bool volume_list_has(struct volume *const *list, const struct volume *volume);

/* store.c. daemon/upkeep/lifecycle.h opens and closes a whole store. */

/* Locks the state directory and makes the volumes, all offline. It opens no catalog. */
struct store *store_create(const struct config *config, struct store_options options,
                           struct error *error);
void store_destroy(struct store *store);

/* True if it has so many files that a start leaves what it can until it serves. */
bool store_is_large(const struct store *store);
/* In observe mode and in a dry run, tierd touches no file of its own accord. */
bool store_hands_off(const struct store *store);
/* The disks whose `is_replacement` is set. */
struct volume_set store_replacements(const struct store *store);
/* ERROR_BUSY unless it is the caller's turn to change disks. It then clears `is_changing_disks`. */
int store_begin_changing_disks(struct store *store, struct error *error);
/* Says why no volume at all can take `path`: they are read-only, or out of reach. Returns -1. */
int store_refuse_writing(struct store *store, const char *path, struct error *error);
void store_report(struct store *store, enum finding finding, const char *path, const char *format,
                  ...) PRINTF_LIKE(4);

/* commit.c */

/*
 * Blocks. Writes the catalog, and then the volumes' figures, their tasks and the index. It numbers
 * the new tasks. A dry run and a replica write no catalog.
 */
int store_commit(struct store *store, struct edits *edits, enum durability durability,
                 struct error *error);
/*
 * The same for a delete, which goes ahead even while the catalog's disk is full, since it may be
 * what makes room. Then this gives 1: the commit waits in memory, and a crash would lose it.
 */
int store_commit_delete(struct store *store, struct edits *edits, enum durability durability,
                        struct error *error);
/* True if a delete goes ahead after this failure of the catalog. */
bool store_forces_deletes(const struct store *store, const struct error *failure);
/* Adds the edits that count the set's copies in (1) or out (-1) of the volumes' figures. */
void store_count_copies(struct store *store, const struct copy_set *set, int sign,
                        struct edits *edits);
/* Blocks. Fills the index, the figures and the tasks from the catalog. */
int store_load(struct store *store, struct error *error);
/* The same for the tasks alone. */
int store_load_tasks(struct store *store, struct error *error);
/* store_load() afresh, while nothing else uses the store. */
int store_reload(struct store *store, struct error *error);

/*
 * Before a disk takes a step that is committed afterwards. `edits` are what the next start must
 * commit if the daemon dies in between: see catalog_foresee(). It numbers their tasks.
 */
struct forecast *store_foresee(struct store *store, struct edits *edits, const char *path,
                               bool folder);

/* ordering.c */

void ordering_init(struct store *store);
void ordering_free(struct store *store);
/* At the start: keeps in `slabs` what has not been synced, and goes on from what they have. */
void ordering_share(struct store *store, struct slabs *slabs);

/* These three block. */

/* volume_sync_names() on every disk but one, which may be NULL. It does not wait for a slow one. */
void store_sync_names(struct store *store, const struct volume *except);
/* The same where a name has been taken away: before a file is made on `except`. */
void store_sync_vacated_names(struct store *store, const struct volume *except);
/* Makes every change to a name, and every commit, durable. */
int store_sync(struct store *store, struct error *error);
/* False if the power could undo the commit of some task. */
bool store_tasks_are_durable(const struct store *store);

/* watchdog.c */

int watchdog_start(struct store *store, struct error *error);
/* Waits for the calls that still run on the volumes. If one hangs, it ends the process. */
void watchdog_stop(struct store *store);

/* uncovered.c. daemon/upkeep/coverer.c works these off. */

/* True if the config asks for a second copy of anything. */
bool store_wants_copies(const struct store *store);
/* True if it needs the coverer's attention, as far as the index can tell. */
bool inode_may_be_uncovered(struct store *store, uint32_t id);
/* Marks what the committed edits may have left without its copies. */
void uncovered_note_edits(struct store *store, const struct edits *edits);
void uncovered_mark(struct store *store, uint32_t id, double since);
/* One that was marked before that time, or NO_INODE. It counts until uncovered_done(). */
uint32_t uncovered_take(struct store *store, double before);
void uncovered_done(struct store *store);

/* wanted.c: what the config asks of a file. */

/* What rules_apply() and rule_matches() take. */
struct ages inode_ages(const struct inode *file);
/* The least number of current copies. */
unsigned copies_wanted(const struct config *config, const char *path, const struct inode *file);
/* How many of `volumes` count: online, not draining, and in a cluster each on another node. */
unsigned copies_that_count(struct store *store, struct volume_set volumes);
/* Like copies_that_count(), but a draining volume counts too. */
unsigned copies_within_reach(struct store *store, struct volume_set volumes);
/* The disks that share a drive with one of `volumes`, those included. */
struct volume_set volumes_on_same_drives(const struct store *store, struct volume_set volumes);
/* Like copies_that_count(), but the disks of one drive count once. */
unsigned drives_that_count(struct store *store, struct volume_set volumes);
/* The volumes with a copy that can be served. */
struct volume_set inode_volumes(const struct inode *inode);
/* The slower tiers that have such a copy. */
tier_set inode_other_tiers(const struct store *store, const struct inode *inode);
/* True if a file that is promoted off the tier leaves a spare there. */
bool tier_keeps_spares(const struct tier_config *tier);
tier_set watched_tiers(const struct config *config);
/* The tiers that the file may be on without vanishing from a pool against the rules. */
tier_set watched_bounds(const struct config *config, const char *path, const struct inode *file);
