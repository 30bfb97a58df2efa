/* The long part of a move, which holds no lock: copying the bytes, or finding that they are there.
 */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/step.h"
#include "daemon/copies/change.h"
#include "daemon/copies/digest.h"
#include "daemon/copies/fill.h"
#include "daemon/copies/moving.h"
#include "daemon/copies/tasks.h"

#define LARGEST_PIECE (1 << 20)
#define LARGEST_REMOTE_PIECE (8 << 20)
#define GENTLE_PIECE (128 << 10)
#define SMALLEST_PIECE (4 << 10)
/* A reader that follows a fill should not wait long for its first bytes. */
#define FIRST_FILL_PIECE (128 << 10)
/* A copy that is larger and younger than this may be sampled in place of being read. */
#define LARGEST_READ_WHOLE (4 << 20)
#define LONGEST_TRUSTED (86400 * NANOS_PER_SECOND)

int moving_overtaken(const struct moving *moving, struct error *error)
{
    return error_set(error, ERROR_CHANGED, "%s was written or deleted during its move",
                     moving->order->path);
}

int moving_destination_failed(struct moving *moving, struct error *error)
{
    moving->order->destination_failed = error->code == ERROR_NO_SPACE || error->code == ERROR_IO;
    return volume_failed(moving->to, error);
}

/* While clients use either volume, a large move rests for as long as it works. */
static int keep_pace(void *context, size_t bytes, struct error *error)
{
    struct moving *moving = context;
    struct store *store = moving->store;
    struct throttle *throttle = moving->order->throttle;
    double rest =
        throttle ? throttle_claim(throttle, store_config(store)->policy.move_bandwidth, bytes) : 0;
    struct inode now;

    if (throttle && moving->seen.inode.version.size >= LARGE_MOVE_BYTES &&
        (volume_is_in_use(moving->from) || volume_is_in_use(moving->to)))
        rest = MAX_OF(rest, MIN_OF(clock_steady() - moving->working_since, 1.0));
    if (throttle_sleep(store, rest, error) < 0)
        return -1;
    moving->working_since = clock_steady();
    if (moving->order->fill && fill_has_readers(moving->order->fill)) /* who want this version */
        return 0;
    if (!index_get_file(store->index, moving->seen.inode.id, &now, NULL) ||
        !inode_same_bytes(&now, &moving->seen.inode) ||
        index_use(store->index, now.id) == USE_WRITING)
        return moving_overtaken(moving, error);
    return 0;
}

/* An object that tierd did not write has no attributes, which is like having the defaults. */
static bool attributes_match(const struct moving *moving, const struct attributes *theirs)
{
    const struct attributes *ours = &moving->path_attrs.file;

    if (!theirs->known)
        return !ours->known || (ours->uid == geteuid() && !ours->xattrs.length &&
                                ours->mode == (DEFFILEMODE & ~moving->store->umask));
    return ours->uid == theirs->uid && ours->gid == theirs->gid && ours->mode == theirs->mode &&
           ours->mtime == theirs->mtime && xattrs_match(&ours->xattrs, &theirs->xattrs);
}

static bool ends_match(struct moving *moving, struct reader *copy)
{
    uint64_t ends[] = {0, (copy->stored.version.size / SMALLEST_PIECE - 1) * SMALLEST_PIECE};
    char *pieces = xmalloc_pages((size_t)2 * SMALLEST_PIECE), *ours = pieces + SMALLEST_PIECE;
    struct error ignored; /* the whole copy is then read */
    bool match = true;

    for (size_t i = 0; match && i < COUNT_OF(ends); i++)
        match = copy->ops->read(copy, pieces, SMALLEST_PIECE, ends[i], &ignored) == 0 &&
                moving->source->ops->read(moving->source, ours, SMALLEST_PIECE, ends[i],
                                          &ignored) == 0 &&
                memcmp(pieces, ours, SMALLEST_PIECE) == 0;
    free(pieces);
    return match;
}

/* A bucket vouches for its objects. A disk is read, since bits rot there unnoticed. */
static bool is_sound(struct moving *moving, struct reader *copy)
{
    struct checksum checksum = copy->stored.checksum;
    int64_t since = moving->copy.since;
    struct error ignored; /* the file is then copied afresh */

    if (moving->to->is_bucket)
        return !checksum_known(checksum) || checksum_equal(checksum, moving->checksum);
    if (moving->order->trusts_copy && moving->to->storage->disk &&
        copy->stored.version.size > LARGEST_READ_WHOLE && copy->stored.ctime <= since &&
        clock_wall_nanos() - since < LONGEST_TRUSTED && ends_match(moving, copy))
        return true;
    moving->copy.since = clock_wall_nanos();
    return digest_reader(moving->to, copy, &(struct pace){keep_pace, moving}, &checksum,
                         &ignored) == 0 &&
           checksum_equal(checksum, moving->checksum);
}

bool transfer_is_needless(struct moving *moving)
{
    const struct copy *known = copy_set_find(&moving->seen, moving->to->position);
    struct tier *storage = moving->to->storage;
    struct path_attrs path_attrs = {0};
    struct buffer place = {0};
    struct error ignored; /* the file is then copied afresh */

    if (!copy_is_current(known) || moving->source->stored.touched)
        return false;
    struct reader *copy =
        volume_locate(moving->to, &moving->seen.inode, moving->path.data, &place, &ignored) < 0
            ? NULL
            : storage->ops->open(storage, place.data, READ_VERIFY, &ignored);

    buffer_free(&place);
    if (!copy)
        return false;
    bool will_do = version_equal(copy->stored.version, known->version) &&
                   copy->ops->describe(copy, &path_attrs, &ignored) == 0 &&
                   (!copy->stored.links || copy->stored.links == moving->seen.inode.links);

    xattrs_set(&path_attrs.file.xattrs, (struct xattr){.name = LINKS_XATTR});
    moving->copy = *known;
    will_do = will_do && attributes_match(moving, &path_attrs.file) && is_sound(moving, copy);
    path_attrs_free(&path_attrs);
    copy->ops->close(copy);
    return will_do;
}

/* Readers of a fill get only bytes that are known to be of the version that they asked for. */
static int relay_piece(struct moving *moving, char *piece, size_t length, uint64_t at,
                       struct error *error)
{
    struct reader *source = moving->source;
    struct fill *fill = moving->order->fill;

    if (fill)
        fill_advance(fill, at, true);
    volume_take_time(moving->from, at == 0, length);
    if (source->ops->read(source, piece, length, at, error) < 0 ||
        (fill && source->ops->confirm(source, error) < 0))
        return volume_failed(moving->from, error);
    if (fill)
        fill_advance(fill, at, false);
    if (moving->stage->ops->write(moving->stage, piece, length, error) < 0)
        return moving_destination_failed(moving, error);
    if (fill)
        fill_advance(fill, at + length, false);
    volume_take_time(moving->to, at == 0, length);
    return 0;
}

/* Under a cap, small enough that other moves get their turn. Holes stay aligned. */
static size_t largest_piece(const struct moving *moving)
{
    double rate = moving->order->throttle ? store_config(moving->store)->policy.move_bandwidth : 0;
    size_t most = moving->stage->ops->fill ? LARGEST_REMOTE_PIECE
                  : moving->order->gentle  ? GENTLE_PIECE
                                           : LARGEST_PIECE;

    if (rate > 0)
        most = (size_t)MIN_OF(MAX_OF(rate / 20, SMALLEST_PIECE), most);
    return most - most % SMALLEST_PIECE;
}

static int copy_pieces(struct moving *moving, struct checksum *checksum, struct error *error)
{
    struct stage *stage = moving->stage;
    size_t most = largest_piece(moving),
           step = moving->order->fill ? MIN_OF(most, FIRST_FILL_PIECE) : most;
    uint64_t size = moving->plan.size;
    struct hasher *hasher = hasher_new();
    char *piece = xmalloc_pages(stage->ops->fill ? 0 : MIN_OF(size, most));
    int result = 0;

    *checksum = hasher_result(hasher);
    for (uint64_t at = 0; result == 0 && at < size; at += step, step = MIN_OF(2 * step, most)) {
        size_t length = MIN_OF(size - at, step);

        if (keep_pace(moving, length, error) < 0) {
            result = -1;
        } else if (stage->ops->fill) {
            if (stage->ops->fill(stage, moving->source, length, checksum, error) < 0)
                result = moving_destination_failed(moving, error);
        } else if ((result = relay_piece(moving, piece, length, at, error)) == 0) {
            hasher_add(hasher, piece, length);
            *checksum = hasher_result(hasher);
        }
        moving->order->copied = result == 0 ? at + length : at;
    }
    free(piece);
    hasher_free(hasher);
    return result;
}

static int open_stage(struct moving *moving, struct error *error)
{
    const struct copy *old = copy_set_find(&moving->seen, moving->to->position);
    const struct inode *file = &moving->seen.inode;
    struct tier *storage = moving->to->storage;
    struct reader *source = moving->source;
    struct order *order = moving->order;

    if (volume_make_room(moving->to, order->yielding,
                         source->sparse ? MIN_OF(file->footprint, file->version.size)
                                        : file->version.size,
                         old ? old->footprint : 0, error) < 0)
        return moving_destination_failed(moving, error);
    if (storage->wants_checksum_first && !checksum_known(moving->checksum) &&
        digest_reader(moving->from, source, NULL, &moving->checksum, error) < 0)
        return -1;
    if (moving->to->is_bucket)
        change_add_links(moving->store, file, moving->path.data, &moving->path_attrs.file.xattrs);
    moving->plan =
        (struct stage_plan){moving->path.data,       file->version.size,
                            moving->checksum,        &moving->path_attrs,
                            .faithful = true,        .sparse = source->sparse,
                            .gentle = order->gentle, .leaves_large_xattrs = order->is_awaited};
    moving->stage = storage->ops->stage(storage, &moving->plan, error);
    if (!moving->stage)
        return moving_destination_failed(moving, error);
    if (order->fill)
        fill_share(order->fill, moving->stage->ops->share && !source->sparse
                                    ? moving->stage->ops->share(moving->stage)
                                    : -1);
    return 0;
}

int transfer_bytes(struct moving *moving, struct error *error)
{
    struct checksum read;

    if (open_stage(moving, error) < 0 || copy_pieces(moving, &read, error) < 0 ||
        moving->source->ops->confirm(moving->source, error) < 0)
        return -1;
    if (checksum_known(moving->checksum) && !checksum_equal(read, moving->checksum))
        return error_set(error, ERROR_CORRUPT, "%s does not match its checksum on tier %s",
                         moving->path.data, moving->from->name);
    moving->checksum = read;
    step_reached("move.copied");
    if (moving->stage->ops->seal(moving->stage, read, error) < 0)
        return moving_destination_failed(moving, error);
    if (moving->order->fill)
        fill_seal(moving->order->fill);
    step_reached("move.sealed");
    return 0;
}
