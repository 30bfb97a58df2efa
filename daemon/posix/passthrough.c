/*
 * When the kernel may use a file on the fastest tier by itself. That ties the file to its disk
 * until the last close, for every program that opens it meanwhile: a reader cannot go on from
 * another copy, and a writer cannot go on to another disk. So it is allowed where neither would
 * help.
 */
#include <fcntl.h>

#include "common/base/memory.h"
#include "daemon/posix/posix_state.h"

/* What a writer needs: within the capacity, and on the disk. */
#define PLENTY_IN_CAPACITY (UINT64_C(512) << 20)
#define PLENTY_ON_DISK (UINT64_C(8) << 30)
/* Disks that are sold as one size differ by less. */
#define SIZE_TOLERANCE 1.1

static uint64_t room_within(const struct figures *figures)
{
    uint64_t staying = figures->used - figures->clean_bytes + figures->copy_bytes -
                       figures->spare_bytes + figures->reserved;

    return figures->capacity - MIN_OF(staying, figures->capacity);
}

static bool has_plenty_on_disk(const struct figures *own)
{
    return own->available != SIZE_UNKNOWN && own->available >= PASSTHROUGH_HEADROOM / 2 &&
           own->available + own->clean_bytes + own->spare_bytes >= PLENTY_ON_DISK;
}

static bool has_plenty(struct volume *disk)
{
    struct figures own = volume_figures(disk), tier = tier_figures(disk->store, disk->tier);

    return has_plenty_on_disk(&own) &&
           MIN_OF(room_within(&own), room_within(&tier)) >= PLENTY_IN_CAPACITY;
}

/* True if another file system could take a file that this one could not, even once it is emptied.
 */
static bool could_be_outgrown(struct volume *disk)
{
    struct figures own = volume_figures(disk);
    double most = has_plenty_on_disk(&own)
                      ? SIZE_TOLERANCE * (double)(own.available + own.used + own.spare_bytes)
                      : 0;

    EACH_VOLUME (other, disk->store) {
        if (!other->storage->disk || other->file_system == disk->file_system ||
            !volume_is_open(other))
            continue;

        struct figures theirs = volume_figures(other);

        if ((double)theirs.available + (double)theirs.spare_bytes > most)
            return true;
    }
    return false;
}

/* A file that is about to be emptied loses the copies that it has. */
static bool has_other_copies(struct open_file *file, bool is_emptied)
{
    struct store *store = file->posix->store;
    struct buffer path = {0};
    struct inode inode;
    struct error gone;
    bool is_ruled = store_wants_copies(store);
    bool has = vnode_get(file->posix, file->node, &inode, is_ruled ? &path : NULL, &gone) == 0 &&
               ((inode.other_count && !is_emptied) ||
                (is_ruled && copies_wanted(store_config(store), path.data, &inode) > 1));

    buffer_free(&path);
    return has;
}

void passthrough_try(struct open_file *file, int flags)
{
    struct volume *disk = file->volume;
    struct kernel *kernel = &file->posix->kernel;

    if (file->read_fd < 0 || disk->tier != 0 || volume_config(disk)->throttle ||
        !volume_is_open(disk) || !disk->storage->disk->sees_writers(disk->storage) ||
        ((flags & O_ACCMODE) != O_RDONLY && !has_plenty(disk)))
        return;
    if (!store_config(disk->store)->server.eager_passthrough &&
        (has_other_copies(file, flags & O_TRUNC) || could_be_outgrown(disk)))
        return;
    file->backing = MAX_OF(kernel->open_backing(kernel->context, file->read_fd), 0);
}
