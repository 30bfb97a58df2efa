/* Promising room to a file that is being written, and taking it to another disk if it must go. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "daemon/copies/mover.h"
#include "daemon/posix/posix_state.h"

#define LEAST_PROMISE (64 << 10)
#define LARGEST_PROMISE (32 << 20)
#define PIECE_BYTES (256 << 10)

void growth_release(struct open_file *file, uint64_t keep)
{
    if (file->reserved > keep)
        volume_release(file->volume, file->reserved - keep);
    file->reserved = MIN_OF(file->reserved, keep);
    file->allowance = MIN_OF(file->allowance, keep);
}

static bool promise(struct open_file *file, uint64_t bytes)
{
    if (!volume_reserve(file->volume,
                        &(struct space_request){.bytes = bytes, .yielding = YIELD_CLEAN}))
        return false;
    if (!room_make(file->volume, bytes)) {
        volume_release(file->volume, bytes);
        return false;
    }
    file->reserved += bytes;
    file->allowance += bytes;
    return true;
}

/* The mover takes it as it takes any file, so it must stop being written. Returns 1, or -1. */
static int spill(struct open_file *file, struct volume *to, uint64_t reserved, char *path,
                 struct error *error)
{
    struct volume *from = file->volume;
    struct order order = {from->store,
                          .path = path,
                          .from = from->position,
                          .to = to->position,
                          .drops = volume_alone(from->position),
                          .reserved = reserved,
                          .yielding = room_yielding(reserved),
                          .keeping = KEEP_ONE,
                          .is_awaited = true};

    file->modified = false; /* or the agents would take it for hot, and promote it at once */
    if (file_end_writing(file, error) < 0 ||
        vnode_get(file->posix, file->node, &order.file, NULL, error) < 0) {
        volume_release(to, reserved);
        return -1;
    }
    if (mover_run(&order) == 0 || mover_was_overtaken(&order.error) || mover_lost_room(&order)) {
        file_begin_writing(file, error); /* before it can be moved back; the caller tries again */
        return 1;
    }
    *error = order.error;
    error->number = error->code == ERROR_REFUSED ? ENOSPC : EIO;
    return error_wrap(error, "%s has outgrown tier %s", path, from->name);
}

/* Its own disk cannot promise the bytes, or with `refused` has not taken them. */
static int look_further(struct open_file *file, const struct inode *inode, char *path,
                        uint64_t bytes, bool refused, struct error *error)
{
    struct posix *posix = file->posix;
    struct store *store = posix->store;
    struct disk_request request = {path, inode->version.size + bytes, inode->footprint + bytes,
                                   .avoid = volume_alone(file->volume->position)};
    bool is_movable = !file->backing && !store_hands_off(store);
    struct volume *other = is_movable ? room_at_hand(store, &request) : NULL;

    if (other)
        return spill(file, other, request.reserved, path, error);
    if (evict(posix, file->volume, MAX_OF(bytes, (uint64_t)LEAST_PROMISE)))
        return 1;
    if (!refused && (file->backing || room_in_a_bucket(store, request.size))) {
        file->allowance += MAX_OF(bytes, (uint64_t)LARGEST_PROMISE);
        file->may_overdraw = true;
        return 0;
    }
    other = is_movable ? room_on_a_disk(posix, &request, error) : NULL;
    return other ? spill(file, other, request.reserved, path, error)
                 : room_refuse(store, &request, error);
}

/* What is all zeros stays a hole. */
static int copy_bytes(struct open_file *file, const struct stored *stored, struct tier *to, int fd,
                      struct error *error)
{
    struct tier *from = file->volume->storage;
    uint64_t size = stored->version.size;
    char *piece = xmalloc_pages(PIECE_BYTES);
    int result = to->disk->change_range(
        to, fd, &(struct range_change){RANGE_TRUNCATE, .offset = size}, error);

    for (uint64_t at = 0; result == 0 && at < size; at += PIECE_BYTES) {
        ssize_t got =
            store_require_running(file->posix->store, error) < 0
                ? -1
                : from->disk->read(from, file_descriptor(file), piece, PIECE_BYTES, at, error);

        if (got < 0)
            result = -1;
        else if (got &&
                 (!stored->holes || piece[0] || memcmp(piece, piece + 1, (size_t)got - 1) != 0))
            result = to->disk->change_range(
                to, fd,
                &(struct range_change){RANGE_WRITE, piece, .offset = at, .length = (size_t)got},
                error);
    }
    free(piece);
    return result;
}

/* Returns 1, or -1. */
static int copy_nameless(struct open_file *file, const struct stored *stored, struct volume *to,
                         struct error *error)
{
    struct tier *disk = to->storage;
    int fd = disk->disk->make_nameless(disk, error);

    if (fd >= 0 && copy_bytes(file, stored, disk, fd, error) == 0) {
        int read_fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);

        if (read_fd >= 0) {
            growth_release(file, 0);
            file_set_descriptors(file, to, read_fd, fd);
            file_declare_use(file);
            return 1;
        }
        error_errno(error, "cannot keep a deleted file open on tier %s", to->name);
    }
    disk->disk->close(disk, fd);
    return -1;
}

int growth_move_nameless(struct open_file *file, uint64_t bytes, struct error *error)
{
    struct volume *from = file->volume;
    struct disk_request request = {"a deleted file", .avoid = volume_alone(from->position)};
    struct stored stored;

    if (!file->backing &&
        from->storage->disk->look_at(from->storage, file_descriptor(file), &stored, error) == 0) {
        request.size = request.bytes = stored.version.size - stored.holes + bytes;

        struct volume *to = room_on_a_disk(file->posix, &request, error);

        if (to) {
            int result = copy_nameless(file, &stored, to, error);

            volume_release(to, request.reserved);
            return result;
        }
    }
    return evict(file->posix, from, MAX_OF(bytes, (uint64_t)LEAST_PROMISE)) ? 1 : -1;
}

/* A file without a name takes no part in the figures, so only its file system can refuse it. */
static int find_room(struct open_file *file, uint64_t bytes, bool refused, struct error *error)
{
    struct buffer path = {0};
    struct inode inode;
    struct error gone;

    if (vnode_get(file->posix, file->node, &inode, NULL, &gone) < 0)
        return refused ? growth_move_nameless(file, bytes, error) : 0;
    growth_release(file, file->reserved - MIN_OF(file->reserved, file->allowance));
    file->allowance = 0;
    if (file_record(file, error) < 0)
        return -1;
    if (!refused && promise(file, bytes))
        return 0;

    int result = vnode_get(file->posix, file->node, &inode, &path, &gone) < 0
                     ? 1
                     : look_further(file, &inode, path.data, bytes, refused, error);

    buffer_free(&path);
    return result;
}

/* Promises grow with the file, so that a small one holds little room and a large one seldom asks.
 */
int growth_allow(struct open_file *file, uint64_t bytes, struct error *error)
{
    uint64_t step =
        MIN_OF(MAX_OF(file->reserved, (uint64_t)LEAST_PROMISE), (uint64_t)LARGEST_PROMISE);
    int result = bytes <= file->allowance || promise(file, MAX_OF(bytes, step))
                     ? 0
                     : find_room(file, bytes, false, error);

    if (result == 0)
        file->allowance -= MIN_OF(bytes, file->allowance);
    return result;
}

int growth_after_refusal(struct open_file *file, uint64_t bytes, struct error *error)
{
    struct volume *disk = file->volume;
    struct error problem;

    if (volume_refresh(disk, &problem) == 0 && volume_shortfall(disk, bytes, 0).on_disk &&
        volume_make_room(disk, YIELD_CLEAN, bytes, 0, &problem) == 0)
        return 1;
    return find_room(file, bytes, true, error);
}
