/* Bringing a file from a bucket, or from a disk that cannot change it, to where it can be written.
 */
#include <errno.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/copies/download.h"
#include "daemon/copies/mover.h"
#include "daemon/posix/posix_state.h"

#define PIECE_BYTES (1 << 20)
#define POLL_SECONDS 0.005
/* The controller may move the file at the same time, and a client may rename it. */
#define MOST_ATTEMPTS 8

/* A program that is told EINTR must not find its file cut afterwards, so one of the two wins. */
enum cut_state {
    CUT_OPEN,
    CUT_INSTALLING,
    CUT_CANCELLED,
};

struct recall {
    struct slow_call slow_call;
    struct open_file *file;
    uint64_t keep;
    bool to_write;

    struct inode inode;
    struct buffer path;
    _Atomic enum cut_state cut;
    bool lost_room; /* the disk has filled up or gone since it was chosen */
    int result;
    struct error error;
};

/* False if the other outcome has been decided already. */
static bool decide_cut(struct recall *recall, enum cut_state outcome)
{
    enum cut_state found = CUT_OPEN;

    return atomic_compare_exchange_strong(&recall->cut, &found, outcome) || found == outcome;
}

static int refuse_cancelled(struct error *error)
{
    return error_set(error, ERROR_REFUSED, "the program that was cutting the file has gone");
}

static int fetch_whole(struct recall *recall, struct volume *disk, uint64_t reserved,
                       struct error *error)
{
    struct store *store = disk->store;
    struct order order = {store,
                          recall->inode,
                          recall->path.data,
                          recall->inode.volume,
                          disk->position,
                          .reserved = reserved,
                          .yielding = room_yielding(reserved),
                          .keeping = recall->to_write ? KEEP_ONE : KEEP_WANTED,
                          .is_awaited = true};
    int source = store_serving_volume(store, &recall->inode, error);

    if (source >= 0)
        order.from = (unsigned)source;
    if (store->volumes[order.from].storage->disk ||
        !tier_keeps_spares(volume_config(&store->volumes[order.from])))
        order.drops = volume_alone(order.from);
    if (mover_run(&order) == 0)
        return 0;
    *error = order.error;
    recall->lost_room = mover_lost_room(&order);
    return -1;
}

static int copy_head(struct recall *recall, struct stage *stage, struct checksum *checksum,
                     struct error *error)
{
    struct store *store = recall->file->posix->store;
    struct download *download =
        recall->keep ? download_open(store, recall->path.data, clock_steady(), error) : NULL;
    struct hasher *hasher = hasher_new();
    char *piece = xmalloc_pages(MIN_OF(recall->keep, PIECE_BYTES));
    int result = recall->keep && !download ? -1 : 0;

    if (download && !inode_same_bytes(download_file(download), &recall->inode))
        result = error_set(error, ERROR_CHANGED, "%s keeps changing", recall->path.data);
    for (uint64_t at = 0; result == 0 && at < recall->keep; at += PIECE_BYTES) {
        size_t length = MIN_OF(recall->keep - at, PIECE_BYTES);

        if (recall->cut == CUT_CANCELLED)
            result = refuse_cancelled(error);
        else if (download_read(download, piece, length, at, at + length == recall->keep, error) <
                     0 ||
                 stage->ops->write(stage, piece, length, error) < 0)
            result = -1;
        else
            hasher_add(hasher, piece, length);
    }
    *checksum = hasher_result(hasher);
    hasher_free(hasher);
    free(piece);
    if (download)
        download_close(download);
    return result;
}

/* It is journalled as a move, which takes all of the inode's names and is undone after a crash. */
static int install_head(struct recall *recall, const struct intent *intent, struct stage *stage,
                        struct path_attrs *path_attrs, struct error *error)
{
    struct change change;
    struct stored stored;

    if (!decide_cut(recall, CUT_INSTALLING))
        return refuse_cancelled(error);
    if (vnode_begin_change(recall->file->posix, recall->file->node, &change, error) < 0)
        return -1;

    struct copy_set after = change.held;
    int result = strcmp(change.path, recall->path.data) == 0 &&
                         inode_same(&after.inode, &recall->inode) &&
                         after.inode.ctime == recall->inode.ctime
                     ? change_publish(&change, intent, stage, path_attrs, &stored, error)
                     : error_set(error, ERROR_CHANGED, "%s keeps changing", change.path);

    if (result == 0) {
        change.more.origin = ORIGIN_MOUNT;

        copy_set_rewrite(&after, intent->volume, &stored);
        after.inode.checksum = (struct checksum){0};
        /* The disk may not have held all of them. */
        after.inode.ahead = after.inode.overrides = after.inode.has_xattrs;
        result = change_commit(&change, &after, DURABLE, error);
    }
    if (result < 0)
        change_abandon(&change, intent->volume);
    change_end(&change);
    return result;
}

static int fetch_head(struct recall *recall, struct volume *disk, struct error *error)
{
    struct posix *posix = recall->file->posix;
    struct path_attrs path_attrs = {0};
    struct stage_plan plan = {recall->path.data, recall->keep, .path_attrs = &path_attrs,
                              .leaves_large_xattrs = true};
    struct intent intent = {INTENT_MOVE, disk->position, recall->keep, .mtime = posix_now(posix)};
    struct stage *stage = NULL;

    if (store_attributes(posix->store, &recall->inode, &path_attrs.file, error) == 0 &&
        store_trace_parents(posix->store, plan.path, &path_attrs, error) == 0) {
        path_attrs.file.mtime = intent.mtime;
        stage = disk->storage->ops->stage(disk->storage, &plan, error);
    }

    bool installed = stage && copy_head(recall, stage, &intent.checksum, error) == 0 &&
                     stage->ops->seal(stage, intent.checksum, error) == 0 &&
                     install_head(recall, &intent, stage, &path_attrs, error) == 0;

    if (stage)
        stage->ops->close(stage);
    path_attrs_free(&path_attrs);
    return installed ? 0 : -1;
}

/* Fills in the record and the path. */
static bool is_needed(struct recall *recall)
{
    struct posix *posix = recall->file->posix;
    struct error gone;

    if (vnode_get(posix, recall->file->node, &recall->inode, &recall->path, &gone) < 0)
        return false;
    return !(recall->to_write ? inode_writable_disk(posix->store, &recall->inode, recall->path.data)
                              : inode_disk(posix->store, &recall->inode));
}

static int attempt(struct recall *recall, struct error *error)
{
    struct posix *posix = recall->file->posix;
    const struct inode *inode = &recall->inode;

    recall->lost_room = false;
    if (!is_needed(recall))
        return 0;

    bool is_cut = recall->keep < inode->version.size;

    if (is_cut && vnode_describe(posix, recall->file->node, &recall->inode, error) < 0)
        return -1;

    uint64_t size = MIN_OF(recall->keep, inode->version.size);
    struct disk_request request = {recall->path.data, size,
                                   inode_disk(posix->store, inode) ? MIN_OF(size, inode->footprint)
                                                                   : size,
                                   .avoid = inode_volumes(inode)};
    struct volume *disk = room_on_a_disk(posix, &request, error);

    if (!disk || !is_cut)
        return disk ? fetch_whole(recall, disk, request.reserved, error) : -1;

    int result = fetch_head(recall, disk, error);

    volume_release(disk, request.reserved);
    return result;
}

static void run(struct slow_call *slow_call)
{
    struct recall *recall = OWNER_OF(slow_call, struct recall, slow_call);
    struct error *error = &recall->error;

    for (unsigned attempts = 1;
         (recall->result = attempt(recall, error)) < 0 && attempts < MOST_ATTEMPTS &&
         (mover_was_overtaken(error) || recall->lost_room);
         attempts++) {
        if (!recall->lost_room)
            clock_sleep(POLL_SECONDS * attempts);
    }
    recall->file->recalling = false;
}

static void discard(struct slow_call *slow_call)
{
    struct recall *recall = OWNER_OF(slow_call, struct recall, slow_call);

    file_put(recall->file);
    buffer_free(&recall->path);
    free(recall);
}

/* If the caller gives up, a whole file is fetched all the same, for the next to find on a disk. */
static int await_recall(struct recall *recall, const struct caller *caller, struct error *error)
{
    if (slow_call_await(&recall->slow_call, caller, error) < 0 &&
        (decide_cut(recall, CUT_CANCELLED) || slow_call_await(&recall->slow_call, NULL, error) < 0))
        return -1;
    if (recall->result == 0)
        return 0;
    *error = recall->error;
    if (error->number != EROFS)
        error->number = error->code == ERROR_NO_SPACE ? ENOSPC : EIO;
    return -1;
}

int file_recall(struct open_file *file, uint64_t keep, bool to_write, const struct caller *caller,
                struct error *error)
{
    struct posix *posix = file->posix;
    struct recall wanted = {{.run = run, .discard = discard}, file, keep, .to_write = to_write};
    bool needed = is_needed(&wanted);

    buffer_free(&wanted.path);
    if (!needed)
        return 0;
    for (double began = clock_steady(); atomic_exchange(&file->recalling, true);
         clock_sleep(POLL_SECONDS)) {
        if (caller_require_waiting(caller, began, error) < 0)
            return -1;
    }

    struct recall *recall = xmalloc(sizeof(*recall));

    *recall = wanted;
    file_get(posix, file->node, false);
    slow_call_start(posix, &recall->slow_call);

    int result = await_recall(recall, caller, error);

    slow_call_release(&recall->slow_call);
    return result;
}
