/*
 * What the files of this layer share. common/base/mutex.h has the order of their locks.
 */
#pragma once

#include "common/base/mutex.h"
#include "daemon/copies/change.h"
#include "daemon/namespace/guard.h"
#include "daemon/posix/posix.h"

/* What the next daemon must know of an open file. The file's mutex guards it. */
struct open_state {
    uint64_t written_to; /* while writing: the end of the furthest write, at the kernel's offsets */
    uint32_t volume;     /* the catalog's id for that of its descriptors, or zero */
    int32_t backing;
    bool is_open, writing, mappable;
};

/* An inode that the kernel refers to. It lies in a slab, and the table's mutex guards it. */
struct vnode {
    vnode_id id;
    _Alignas(8) struct vnode *next; /* these two mean nothing to the next daemon */
    _Alignas(8) struct open_file *file;
    _Alignas(8) uint64_t references; /* never fewer than the kernel has; after a crash maybe more */
    int64_t cached;        /* the ctime at which the kernel may have cached its bytes, or zero */
    uint64_t cached_bytes; /* how many of them it has asked for since */

    /* As the kernel was last told. Once the inode has lost its last name, this is all there is. */
    uint64_t size;
    int64_t mtime, ctime, atime;
    uint32_t mode, uid, gid;

    _Alignas(8) struct open_state open;
    bool is_inherited;  /* this daemon has not told the kernel of it */
    bool will_be_asked; /* the kernel drops these attributes by itself: see vnode_expect_asking() */
};

_Static_assert(sizeof(struct vnode) == 128, "see SLABS_FORMAT");

#define MOST_STREAMS 4

/* One place in a file that is being read. A bucket serves a run of reads with one request. */
struct stream {
    struct download *download;
    uint64_t position; /* where it will be after the read under way */
    double used;       /* on the steady clock */
    bool busy;
};

/* All the opens of one inode. The kernel needs them to agree on passthrough, and on one backing. */
struct open_file {
    struct posix *posix;
    vnode_id node;
    struct vnode *vnode;

    /* The table's mutex guards these. Each handle is a reference, and so is being written. */
    unsigned references;
    bool has_spare_reference; /* one that its holder was in no place to put, for being the last */
    struct open_file *previous, *next;

    /* Held to open, close, write and move it, and for the fields below. */
    struct mutex mutex;
    struct handle *handles;
    unsigned writers;
    int backing;          /* or zero */
    bool modified;        /* since it became USE_WRITING */
    atomic_bool mappable; /* a mapping may change it without the kernel's noticing */
    bool placed;          /* a rule chose its tier */
    bool is_unwatched;    /* a writer passes through, and this daemon could not begin writing yet */
    struct inode
        unwritten;     /* as it was when it became USE_WRITING, if it may turn out to be still */
    bool may_overdraw; /* it may have grown by bytes that its volume has not promised */
    double last_write; /* on the steady clock */
    uint64_t reserved, allowance; /* promised on its volume, and what is left of that */

    atomic_bool recalling;
    atomic_bool is_deposited;    /* the keeper has its descriptor too */
    atomic_bool misread;         /* the kernel has been given bytes that failed their checksum */
    atomic_uint_fast64_t synced; /* `folder_renames` when its record was made durable, or zero */

    /*
     * These are changed with both locks, and so may be read with either. Unless it is being
     * written, the descriptor only keeps the bytes for the time when the file has no name.
     */
    struct rwlock descriptors;
    struct volume *volume; /* of the descriptors */
    int read_fd, write_fd; /* or -1 */
    bool writing;          /* USE_WRITING */

    /* Guards the rest. */
    struct mutex reading;
    pthread_cond_t stream_free;
    struct stream streams[MOST_STREAMS];
    uint64_t run;     /* how far it has been read from its start without a gap */
    uint64_t prepaid; /* bytes that have been counted before they were read */
};

/* It lies in a slab. */
struct handle {
    uint64_t request; /* that opened it */
    vnode_id node;
    double opened; /* on the steady clock */
    bool writes;
    atomic_bool seen_used; /* tierd has served a read or a write through it */

    /* These mean nothing to the next daemon. */
    _Alignas(8) struct open_file *file;
    _Alignas(8) struct handle *next, **link;
};

_Static_assert(sizeof(struct handle) == 56, "see SLABS_FORMAT");

/*
 * A time that a file's copies are being given. It lies in a slab, since a copy that has it before
 * the catalog does would look to the next daemon as if another program had written it.
 */
struct new_time {
    vnode_id node;
    int64_t mtime;
};

_Static_assert(sizeof(struct new_time) == 16, "see SLABS_FORMAT");

struct posix {
    struct store *store;
    struct bursts *bursts;
    struct kernel kernel;
    struct store_observer observer;
    struct slab *vnodes, *handles, *new_times;
    struct pool *workers;
    struct notices *notices;
    struct listings *listings;
    int clock_file;
    atomic_uint_fast64_t folder_renames; /* counts them, from one */
    atomic_uint eviction_hand;
    atomic_bool clearing_ahead;

    pthread_t tender;
    bool has_tender;
    struct bell bell;
    atomic_bool stopping;

    struct mutex table;
    struct vnode **buckets; /* by the inode's id */
    size_t bucket_count, node_count;
    struct open_file *files;
    struct overdraft *overdrafts; /* that could not be repaid at once */
    struct unclaimed *unclaimed;  /* the latest comes first */
};

static inline int file_descriptor(const struct open_file *file)
{
    return file->write_fd >= 0 ? file->write_fd : file->read_fd;
}

/* posix.c */

/* Hold no lock. Visits each open file, and then puts its spare reference. */
void files_visit(struct posix *posix, void (*visit)(struct open_file *file));

/* vnodes.c */

/* Fills the table from the slab. */
void vnodes_init(struct posix *posix);
void vnodes_free(struct posix *posix);
vnode_id vnode_of(const struct inode *inode);
/* Only its id and incarnation are filled in. */
struct inode vnode_key(vnode_id node);
/* ESTALE if it has lost its last name. `path` may be NULL. */
int vnode_get(struct posix *posix, vnode_id node, struct inode *inode, struct buffer *path,
              struct error *error);
/*
 * For a call that changes the mode, and whose reply cannot say so. The kernel then asks for it, but
 * ignores the answer if a notice comes meanwhile, and judges by the old mode. So none is sent.
 */
void vnode_expect_asking(struct posix *posix, vnode_id node, bool expects);
/* Sets ESTALE, on which the kernel looks the name up again, and returns -1. */
int vnode_stale(struct error *error);
/* Counts a reference. False if it is gone. */
bool vnode_enter(struct posix *posix, vnode_id node, struct entry *entry);
/* Hold the table's mutex for these. The second gives any incarnation, and then the next of them. */
struct vnode *vnode_find(struct posix *posix, vnode_id node);
struct vnode *vnode_next_of(struct posix *posix, uint32_t id, struct vnode *after);
/* True if the kernel has been told of an inode with that id, and has not forgotten it. */
bool vnode_is_known(struct posix *posix, uint32_t id);
void vnode_release(struct posix *posix, struct vnode *node, uint64_t references);
/* True if the kernel was told something else. */
bool vnode_differs(const struct vnode *node, const struct inode *inode);
/* Brings the record of a file that is being written in line with its disk. */
void inode_take_writes(struct inode *inode, const struct stored *stored);

/* notices.c */

/* It fills in the observer's three calls for commits. Notices wait until notices_start(). */
void notices_init(struct posix *posix, struct slabs *slabs);
/* Posts those that the last daemon may not have sent. */
void notices_resume(struct posix *posix);
int notices_start(struct posix *posix, struct error *error);
/* What has not been sent by then is left to the next daemon. The second waits for the sender. */
void notices_stop(struct posix *posix);
void notices_join(struct posix *posix);
void notices_free(struct posix *posix);
/*
 * Under the name's lock: ESTALE while the kernel may take it for another inode. A rename or a rmdir
 * that succeeded would have the kernel move that one, or bury it alive. It looks again and retries.
 */
int notices_require_sent(struct posix *posix, struct name name, struct error *error);

/* Has the kernel drop what it has cached of the file, without waiting for that. */
void notices_post_rewritten(struct posix *posix, vnode_id node);

/* events.c */

/* Hold the table's mutex. Appends the event that the committed edit `at` stands for, if any. */
void events_add(struct posix *posix, const struct edits *edits, size_t at, struct buffer *out);
void events_send(struct posix *posix, const struct buffer *events);

/* resume.c */

/* The observer's resume(). Until resume_finish(), once the store runs, no file is closed. */
void resume_files(void *posix);
void resume_finish(struct posix *posix);
/* Closes every file, and leaves the slabs and the index as if they were open. */
void suspend_files(struct posix *posix);

/* listing.c */

struct listings *listings_new(void);
void listings_free(struct listings *listings);

/* names.c */

/* Overwrites `path`. */
int name_path(struct posix *posix, struct name name, struct buffer *path, struct error *error);
/* change_begin() for the name, wherever its folder is by then. It respects WebDAV's locks. */
int name_begin_change(struct posix *posix, struct name name, struct change *change,
                      struct error *error);
/* Under the name's lock: fails if anything has it. */
int name_require_free(struct store *store, const char *path, struct error *error);
/* ERROR_LOCKED if a WebDAV client has locked it. */
int path_require_unlocked(struct store *store, const char *path, enum reach reach,
                          struct error *error);

/* change_begin_inode() for a node. */
int vnode_begin_change(struct posix *posix, vnode_id node, struct change *change,
                       struct error *error);

/* attributes.c */

/* Reads its owner and extended attributes from its volume, unless the catalog has them. */
int vnode_describe(struct posix *posix, vnode_id node, struct inode *inode, struct error *error);

/* Has the last word on a change, under the inode's lock. */
typedef int alteration_judge(void *context, const struct inode *inode,
                             struct alteration *alteration, struct error *error);
int vnode_alter(struct posix *posix, vnode_id node, struct alteration alteration,
                alteration_judge *judge, void *context, struct error *error);

/* slow_call.c */

/* Work that may wait for a bucket. Embed it in the work's own struct. */
struct slow_call {
    void (*run)(struct slow_call *slow_call);
    void (*discard)(struct slow_call *slow_call);

    struct job job;
    struct mutex mutex;
    pthread_cond_t ended;
    bool done, abandoned;
};

/* Runs it on another thread. Release it in the end, whether or not it is done by then. */
void slow_call_start(struct posix *posix, struct slow_call *slow_call);
/* After EINTR it goes on, and may be awaited again. `caller` may be NULL. */
int slow_call_await(struct slow_call *slow_call, const struct caller *caller, struct error *error);
/* Discards it, now or when it is done. Hold no lock. */
void slow_call_release(struct slow_call *slow_call);
#define INTERRUPT_POLL_SECONDS 0.05
/* EINTR if the caller, who has waited since `began`, gives up. `caller` may be NULL. */
int caller_require_waiting(const struct caller *caller, double began, struct error *error);

/* open_file.c */

/* Counts a reference. Without `create`, NULL unless it is open; with it, if the node is gone. */
struct open_file *file_get(struct posix *posix, vnode_id node, bool create);
void file_put(struct open_file *file);
/* Puts its spare reference, if it has one. Hold another, and no lock. */
void file_put_spare(struct open_file *file);
/* Takes its mutex, unless that is held by a write to a disk that hangs. */
int file_lock(struct open_file *file, struct error *error);
/* Hold no lock. An open file is about to lose its last name, so its readers need it on a disk. */
int file_outlive_name(struct posix *posix, vnode_id node, const struct caller *caller,
                      struct error *error);

/* The observer's keep_open(). */
void file_deposit(void *posix, const struct inode *inode);

/* Hold its mutex for these. */

/* Opens a file that has just been made. It takes a reference over, and `fd`, which reads. */
void file_open_new(struct open_file *file, struct volume *volume, int fd, int flags,
                   const struct caller *caller, struct opening *opening);
/* It takes a reference over. */
void handle_attach(struct handle *handle, struct open_file *file);
/* Holds its copy on a disk open, if it has a name and such a copy. */
void file_hold_copy(struct open_file *file);
/* Closes what is open, and takes the descriptors over. */
void file_set_descriptors(struct open_file *file, struct volume *volume, int read_fd, int write_fd);
/* Tells the index, and the next daemon, how it is used now. */
void file_declare_use(struct open_file *file);
/* Begins writing if it is unwatched, and its disk allows that now. */
void file_catch_up(struct open_file *file);
/* Lets go of what its handles no longer need. */
void file_wind_down(struct open_file *file);
/* If the file has been moved, lets go of its old copy. */
void file_follow_move(struct open_file *file);

/* unclaimed.c. Hold no lock. */

/* A read from a bucket whose caller has gone. Embed it in the read's own struct. */
struct unclaimed {
    struct unclaimed *next;
    struct slow_call *fetch;
    struct inode inode;
    uint64_t offset, length;
    double since; /* on the steady clock */
};

/* Keeps it for a while, and then releases its fetch. Fill in all but `next` and `since`. */
void unclaimed_keep(struct posix *posix, struct unclaimed *read);
/* Takes out one that has the byte at `offset` of this very content; or gives NULL. */
struct unclaimed *unclaimed_take(struct posix *posix, const struct inode *inode, uint64_t offset);
/* Releases those that nobody has come for. Once stopping, it releases all. */
void unclaimed_tend(struct posix *posix);

/* reading.c */

/* Closes the streams that have not been used since `before`, on the steady clock. */
void streams_close(struct open_file *file, double before);
/* Tells the agents of a handle whose reads the kernel has served by itself. */
void reads_count_unseen(const struct handle *handle, bool passed_through);

/* versions.c */

/* The fastest disk that has the file, unless that is slow to answer and another is not; or NULL. */
struct volume *copy_to_hold(struct store *store, const struct inode *inode);
/* Under the inode's lock: opens its copy on the fastest disk that allows that, and gives the disk.
 */
int copy_open(struct change *change, int flags, struct volume **disk, struct error *error);

/* Hold the file's mutex for the rest. */

/*
 * Invariant 7: begins a new generation in one copy on a disk, and opens it. Fails with EREMOTE if
 * it must be recalled first, and with EAGAIN while a move has it open.
 */
int file_begin_writing(struct open_file *file, struct error *error);
/* Marks it as being written through its descriptors. Hold the inode's lock too. */
void file_set_writing(struct open_file *file);
/* Commits what the disk has now. */
int file_record(struct open_file *file, struct error *error);
/* Commits it, and lets it be moved again. */
int file_end_writing(struct open_file *file, struct error *error);

/* writing.c. Hold no lock. */

/* Takes the mutex and begins writing, recalling the first `keep` bytes if it must. */
int file_lock_for_writing(struct open_file *file, uint64_t keep, const struct caller *caller,
                          struct error *error);
/* Before it is cut, keeps what another program has written on the disk. */
int vnode_keep_unseen_edit(struct posix *posix, vnode_id node, struct error *error);
/* Cuts or extends it. */
int file_truncate(struct open_file *file, uint64_t size, const struct caller *caller,
                  struct error *error);

/* recall.c. Hold no lock. */

/*
 * Gives it a copy on a disk, and with `to_write` on one where it can be changed. If `keep` is less
 * than its size, it is cut to that instead.
 */
int file_recall(struct open_file *file, uint64_t keep, bool to_write, const struct caller *caller,
                struct error *error);

/* room.c. Hold no path's lock. */

struct disk_request {
    const char *path;
    uint64_t size; /* the file's, for the rules; or SIZE_UNKNOWN */
    uint64_t bytes;
    struct volume_set avoid;

    bool placed;       /* set if a rule chose the tier */
    uint64_t reserved; /* set to `bytes`, or to zero where they overdraw a capacity */
};

/* What a move into that room may count on. An overdraft heeds only the file system's own limit. */
static inline enum yielding room_yielding(uint64_t reserved)
{
    return reserved ? YIELD_CLEAN : YIELD_NOTHING;
}

struct landing room_landing(struct store *store, const char *path, uint64_t size);
/* Makes good a promise of `bytes` on the volume, by dropping copies. */
bool room_make(struct volume *volume, uint64_t bytes);
/* Finds room on some disk without moving any file; or NULL. */
struct volume *room_at_hand(struct store *store, struct disk_request *request);
/* The same, moving other files down if it must. */
struct volume *room_on_a_disk(struct posix *posix, struct disk_request *request,
                              struct error *error);
bool room_in_a_bucket(struct store *store, uint64_t bytes);
/* Says why there is none. Returns -1. */
int room_refuse(struct store *store, const struct disk_request *request, struct error *error);

/* eviction.c. Hold no path's lock. */

/* Moves the coldest files down, until `bytes` are free. False if it has freed nothing. */
bool evict(struct posix *posix, struct volume *disk, uint64_t bytes);
/* Makes room in the background, ahead of a writer that passes through. */
void evict_ahead(struct posix *posix, struct volume *volume);
/* If a file that has been closed has left its volume over a capacity, sends it further down. */
void overdraft_repay(struct posix *posix, vnode_id node, struct volume *volume);
/* Takes up those that the kernel had not let go of. Once stopping, it forgets them. */
void overdrafts_tend(struct posix *posix);

/* growth.c. Hold the mutex of a file that is being written, and no path's lock. */

/* Sees that it may grow by `bytes`. Returns 0, or 1 if the caller must begin again, or -1. */
int growth_allow(struct open_file *file, uint64_t bytes, struct error *error);
/* The same after its file system has refused them, with the error. */
int growth_after_refusal(struct open_file *file, uint64_t bytes, struct error *error);
/* The same for a file without a name, which need not be being written. It goes to another disk. */
int growth_move_nameless(struct open_file *file, uint64_t bytes, struct error *error);
/* Gives back the promise of all but `keep` bytes. */
void growth_release(struct open_file *file, uint64_t keep);

/* passthrough.c. Hold the file's mutex. */

/* What is kept free ahead of a writer that passes through. */
#define PASSTHROUGH_HEADROOM (UINT64_C(2) << 30)

/* Gives the file a backing, if it may have one. `flags` are those of its first open. */
void passthrough_try(struct open_file *file, int flags);

/* syncing.c */

/* If it is open, its next fsync() must make its record durable again. */
void vnode_mark_unsynced(struct posix *posix, vnode_id node);
