/*
 * A move: open the source under a lease, copy it into a stage, sync and verify that; then, under
 * the path's lock, journal, publish, commit, and only then remove the source (invariant 2).
 *
 * The long part holds no lock, so clients' writes and deletes go ahead, and the move gives up
 * (invariant 4). Other programs' writes show as a broken lease or a changed ctime.
 */
#include "daemon/copies/mover.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/step.h"
#include "daemon/copies/verify.h"
#include "daemon/watch/watcher.h"

#define LARGEST_PIECE (1 << 20)
#define LARGEST_REMOTE_PIECE (8 << 20)
#define SMALLEST_PIECE (4 << 10)

struct moving {
    struct order *order;
    struct store *store;
    struct site *from, *to;
    struct file file; /* as it was when the move began */
    struct reader *source;
    struct lineage lineage;
    struct stage_plan plan;
    struct stage *stage; /* NULL if a copy already on `to` will do */
    struct version copy; /* that copy */
    struct checksum checksum;
    double working_since;
};

static int overtaken(const struct moving *moving, struct error *error)
{
    return error_set(error, ERROR_CHANGED, "%s was written or deleted during its move",
                     moving->order->path);
}

static int destination_failed(struct moving *moving, struct error *error)
{
    moving->order->destination_failed = error->code == ERROR_NO_SPACE || error->code == ERROR_IO;
    return site_failed(moving->to, error);
}

/* While clients use either tier, a large move rests for as long as it works. */
static int keep_pace(void *context, size_t bytes, struct error *error)
{
    struct moving *moving = context;
    struct store *store = moving->store;
    double rest =
        throttle_claim(moving->order->throttle, store_config(store)->policy.move_bandwidth, bytes);
    struct file now;

    if (moving->order->size >= LARGE_MOVE_BYTES &&
        (site_is_in_use(moving->from) || site_is_in_use(moving->to)))
        rest = MAX_OF(rest, MIN_OF(clock_steady() - moving->working_since, 1.0));
    if (throttle_sleep(store, rest, error) < 0)
        return -1;
    moving->working_since = clock_steady();
    if (index_find(store->index, moving->order->path, &now) == NAME_NONE ||
        !file_same(&now, &moving->file))
        return overtaken(moving, error);
    return 0;
}

static int open_source(struct moving *moving, struct error *error)
{
    const struct order *order = moving->order;
    struct tier *tier = moving->from->tier;

    if (index_find(moving->store->index, order->path, &moving->file) == NAME_NONE ||
        moving->file.tier != order->from || moving->file.version.size != order->size)
        return overtaken(moving, error);
    /* The order may have been planned before the file came into the pool. */
    if (!(watched_bounds(store_config(moving->store), order->path, &moving->file) &
          tier_bit(order->to)))
        return error_set(error, ERROR_REFUSED, "no rule lets it leave the watched tiers");
    if (store_require_running(moving->store, error) < 0 ||
        site_require_online(moving->from, error) < 0 ||
        site_require_online(moving->to, error) < 0 ||
        verify_require_sound(&moving->file, order->path, error) < 0)
        return -1;
    moving->source = tier->ops->open(tier, order->path, READ_MOVE, error);
    if (!moving->source)
        return site_failed(moving->from, error);
    if (!version_equal(moving->source->stored.version, moving->file.version))
        return overtaken(moving, error);
    if (moving->source->ops->describe(moving->source, &moving->lineage, error) < 0)
        return site_failed(moving->from, error);
    moving->checksum = checksum_known(moving->file.checksum) ? moving->file.checksum
                                                             : moving->source->stored.checksum;
    return 0;
}

/* An object that tierd did not write has no attributes, which is like having the defaults. */
static bool attributes_match(const struct moving *moving, const struct attributes *theirs)
{
    const struct attributes *ours = &moving->lineage.file;

    if (!theirs->known)
        return !ours->known || (ours->uid == geteuid() && !ours->xattrs.length &&
                                ours->mode == (DEFFILEMODE & ~moving->store->umask));
    return ours->uid == theirs->uid && ours->gid == theirs->gid && ours->mode == theirs->mode &&
           ours->mtime == theirs->mtime && ours->xattrs.length == theirs->xattrs.length &&
           !memcmp(buffer_text(&ours->xattrs), buffer_text(&theirs->xattrs), ours->xattrs.length);
}

/* A bucket vouches for its objects. A disk is read, since bits rot there unnoticed. */
static bool copy_is_sound(struct moving *moving, struct reader *copy)
{
    struct checksum checksum = copy->stored.checksum;
    struct error ignored;

    if (moving->to->tier->wants_checksum_first)
        return !checksum_known(checksum) || checksum_equal(checksum, moving->checksum);
    return digest_reader(moving->to, copy, &(struct pace){keep_pace, moving}, &checksum,
                         &ignored) == 0 &&
           checksum_equal(checksum, moving->checksum);
}

static bool existing_copy_will_do(struct moving *moving)
{
    struct tier *tier = moving->to->tier;
    struct lineage lineage = {0};
    struct error ignored; /* then the file is copied afresh */

    if (!(moving->file.copies & tier_bit(moving->order->to)))
        return false;

    struct reader *copy = tier->ops->open(tier, moving->order->path, READ_VERIFY, &ignored);

    if (!copy)
        return false;

    bool will_do = copy->ops->describe(copy, &lineage, &ignored) == 0 &&
                   attributes_match(moving, &lineage.file) && copy_is_sound(moving, copy);

    moving->copy = copy->stored.version;
    lineage_free(&lineage);
    copy->ops->close(copy);
    return will_do;
}

static int relay_piece(struct moving *moving, char *piece, size_t length, uint64_t at,
                       struct error *error)
{
    site_take_time(moving->from, at == 0, length);
    if (moving->source->ops->read(moving->source, piece, length, at, error) < 0)
        return site_failed(moving->from, error);
    site_take_time(moving->to, at == 0, length);
    if (moving->stage->ops->write(moving->stage, piece, length, error) < 0)
        return destination_failed(moving, error);
    return 0;
}

/* Under a cap, small enough that other moves get their turn. Holes stay aligned. */
static size_t piece_size(const struct moving *moving)
{
    double rate = store_config(moving->store)->policy.move_bandwidth;
    size_t most = moving->stage->ops->fill ? LARGEST_REMOTE_PIECE : LARGEST_PIECE;

    if (rate > 0)
        most = (size_t)MIN_OF(MAX_OF(rate / 20, SMALLEST_PIECE), most);
    return most - most % SMALLEST_PIECE;
}

static int copy_bytes(struct moving *moving, struct checksum *checksum, struct error *error)
{
    struct stage *stage = moving->stage;
    size_t most = piece_size(moving);
    uint64_t size = moving->order->size;
    struct hasher *hasher = hasher_new();
    char *piece = xmalloc_pages(stage->ops->fill ? 0 : MIN_OF(size, most));
    int result = 0;

    *checksum = hasher_result(hasher);
    for (uint64_t at = 0; result == 0 && at < size; at += most) {
        size_t length = MIN_OF(size - at, most);

        if (keep_pace(moving, length, error) < 0) {
            result = -1;
        } else if (stage->ops->fill) {
            if (stage->ops->fill(stage, moving->source, length, checksum, error) < 0)
                result = destination_failed(moving, error);
        } else if ((result = relay_piece(moving, piece, length, at, error)) == 0) {
            hasher_add(hasher, piece, length);
            *checksum = hasher_result(hasher);
        }
        moving->order->copied = at + length;
    }
    free(piece);
    hasher_free(hasher);
    return result;
}

static int stage_copy(struct moving *moving, struct error *error)
{
    struct tier *tier = moving->to->tier;
    struct reader *source = moving->source;
    struct checksum read;

    if (site_require_space(moving->to, source->sparse ? 0 : moving->order->size, error) < 0)
        return destination_failed(moving, error);
    if (tier->wants_checksum_first && !checksum_known(moving->checksum) &&
        digest_reader(moving->from, source, NULL, &moving->checksum, error) < 0)
        return -1;
    moving->plan =
        (struct stage_plan){moving->order->path, moving->order->size, moving->checksum,
                            &moving->lineage,    .faithful = true,    .sparse = source->sparse};
    moving->stage = tier->ops->stage(tier, &moving->plan, error);
    if (!moving->stage)
        return destination_failed(moving, error);
    if (copy_bytes(moving, &read, error) < 0 || source->ops->confirm(source, error) < 0)
        return -1;
    if (checksum_known(moving->checksum) && !checksum_equal(read, moving->checksum))
        return error_set(error, ERROR_CORRUPT, "%s does not match its checksum on tier %s",
                         moving->order->path, moving->from->tier->name);
    moving->checksum = read;
    step_reached("move.copied");
    if (moving->stage->ops->seal(moving->stage, read, error) < 0)
        return destination_failed(moving, error);
    step_reached("move.sealed");
    return 0;
}

/* Something unknown at the destination is reconciled, never replaced. The same bytes will do. */
static int publish(struct moving *moving, struct change *change, struct error *error)
{
    unsigned to = moving->order->to;
    const struct copy *copy = &change->held.copies[to];
    struct intent intent = {INTENT_MOVE, to, moving->order->size, moving->lineage.file.mtime,
                            moving->checksum};
    struct stored stored;
    struct error problem;

    if (copy->present && change_reconcile(change, tier_bit(to), error) < 0)
        return -1;
    for (bool again = false;; again = true) {
        if (!change->held.exists || !file_same(&change->held.file, &moving->file))
            return overtaken(moving, error);
        if (change_publish(change, &intent, moving->stage, &stored, error) == 0)
            break;
        if (error->code != ERROR_EXISTS || again)
            return destination_failed(moving, error);
        if (change_reconcile(change, tier_bit(to), &problem) < 0)
            return -1;
    }
    moving->copy = stored.version;
    return 0;
}

static bool keeps_copies(const struct moving *moving)
{
    const struct tier_config *config = &store_config(moving->store)->tiers[moving->order->from];

    return config->type == TIER_S3 && config->keep_copies && !config->capacity.given &&
           !moving->from->draining && moving->order->to < moving->order->from;
}

static int commit(struct moving *moving, struct change *change, struct error *error)
{
    unsigned to = moving->order->to;
    const struct copy *copy = &change->held.copies[to];

    if (!change->held.exists || !file_same(&change->held.file, &moving->file) ||
        (!moving->stage && !(copy->current && version_equal(copy->version, moving->copy))))
        return overtaken(moving, error);
    if (moving->source->ops->confirm(moving->source, error) < 0 ||
        (moving->stage && publish(moving, change, error) < 0) ||
        moving->source->ops->confirm(moving->source, error) < 0)
        return -1;

    struct holding after = change->held;

    if (moving->stage)
        after.unsettled &= (tier_set)~tier_bit(to);
    holding_shift(&after, to, moving->copy, keeps_copies(moving));
    after.file.checksum = moving->checksum;
    after.file.mtime = moving->lineage.file.mtime; /* a bucket's listing does not have it */
    return change_commit(change, &after, DURABLE, error);
}

/* If another program got at the source after all, the source is the file again. */
static int remove_source(struct moving *moving, struct change *change, struct error *error)
{
    unsigned from = moving->order->from;
    struct error problem;

    if (change->held.copies[from].keep || change_leftover_due(change, from) > (int64_t)clock_wall())
        return 0;
    if (moving->source->ops->confirm(moving->source, error) == 0 &&
        change_remove_copy(change, from, error) == 0)
        return 0;
    if (error->code != ERROR_CHANGED && error->code != ERROR_BUSY) {
        log_warning("the old copy of a moved file stays for now: %s", error->message);
        return 0;
    }

    struct holding after = change->held;

    holding_shift(&after, from, moving->file.version, false);
    if (change_commit(change, &after, DURABLE, &problem) < 0)
        log_warning("%s", problem.message);
    return -1;
}

static int finish(struct moving *moving, struct error *error)
{
    struct change change;

    if (change_begin(&change, moving->store, moving->order->path, error) < 0)
        return -1;

    int result = commit(moving, &change, error);

    if (result == 0) {
        step_reached("move.committed");
        result = remove_source(moving, &change, error);
    }
    if (result < 0)
        change_abandon(&change, moving->order->to);
    change_end(&change);
    return result;
}

/* Takes in whatever got in the move's way. */
static void follow_up(struct store *store, const struct order *order)
{
    enum error_code code = order->error.code;
    struct error error;

    if ((code == ERROR_CORRUPT && verify_file(store, order->path, ALL_TIERS, NULL, &error) < 0) ||
        ((code == ERROR_CHANGED || code == ERROR_NOT_FOUND) &&
         store_reconcile(store, order->path, tier_bit(order->to), &error) < 0))
        log_warning("%s", error.message);
}

void mover_run(struct job *job)
{
    struct order *order = OWNER_OF(job, struct order, job);
    struct store *store = order->store;
    double start = clock_steady();
    struct moving moving = {order, store, &store->sites[order->from], &store->sites[order->to],
                            .working_since = start};
    struct error error;

    if (open_source(&moving, &error) < 0 ||
        (!existing_copy_will_do(&moving) && stage_copy(&moving, &error) < 0) ||
        finish(&moving, &error) < 0)
        order->error = error;
    if (moving.stage)
        moving.stage->ops->close(moving.stage);
    if (moving.source)
        moving.source->ops->close(moving.source);
    lineage_free(&moving.lineage);
    site_release(moving.to, order->size);
    order->seconds = clock_steady() - start;
    follow_up(store, order);
    bus_post(store->bus, (struct message){MESSAGE_MOVE_RESULT, .order = order});
}
