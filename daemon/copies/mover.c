/*
 * A move: open the source under a lease, copy it into a stage, sync and verify that; then, under
 * the inode's lock, journal, publish, commit, and only then remove what is dropped (invariant 2).
 *
 * The long part holds no lock, so clients' writes and deletes go ahead, and the move gives up
 * (invariant 4). Other programs' writes show as a broken lease or a changed ctime.
 */
#include "daemon/copies/mover.h"

#include <assert.h>
#include <string.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/step.h"
#include "daemon/copies/change.h"
#include "daemon/copies/fill.h"
#include "daemon/copies/life.h"
#include "daemon/copies/moving.h"
#include "daemon/copies/tasks.h"
#include "daemon/copies/verify.h"

static bool displaces_primary(const struct order *order, const struct inode *file)
{
    return order->to < file->volume || volumes_have(order->drops, file->volume);
}

static int require_unused(struct store *store, const struct inode *file, bool displaces,
                          const char *path, struct error *error)
{
    enum inode_use use = index_use(store->index, file->id);

    if (use == USE_WRITING || (use == USE_TIED && displaces))
        return error_set(error, ERROR_BUSY, "a program has %s open through the mount", path);
    return 0;
}

/* A write through the other name would never reach the moved file. */
static int require_own_links(const struct reader *source, const struct inode *file,
                             const char *path, struct error *error)
{
    if (source->stored.links > file->links)
        return error_set(error, ERROR_REFUSED,
                         "%s has a hard link outside the tree, which could not follow it", path);
    if (source->stored.links && source->stored.links < file->links)
        return error_set(error, ERROR_CHANGED, "%s has lost a hard link; run tierctl rescan", path);
    return 0;
}

static int check_order(struct moving *moving, struct error *error)
{
    const struct order *order = moving->order;
    struct store *store = moving->store;
    struct inode *file = &moving->seen.inode;

    if (!index_get_file(store->index, order->file.id, file, &moving->path) ||
        !inode_same_bytes(file, &order->file) || !inode_is_on(file, order->from))
        return moving_overtaken(moving, error);
    bool displaces = displaces_primary(order, file);

    /* The order may have been planned before the file came into the pool. */
    if (displaces && !(watched_bounds(store_config(store), moving->path.data, file) &
                       tier_bit(moving->to->tier)))
        return error_set(error, ERROR_REFUSED, "no rule lets it leave the watched tiers");
    if (store_require_running(store, error) < 0 || volume_require_online(moving->from, error) < 0 ||
        volume_require_writable(moving->to, error) < 0 ||
        inode_require_sound(file, moving->path.data, error) < 0 ||
        require_unused(store, file, displaces, moving->path.data, error) < 0 ||
        catalog_load_copies(store->catalog, &moving->seen, error) < 0)
        return -1;
    if (!copy_set_find(&moving->seen, order->to) && moving->seen.count >= MAX_COPIES)
        return error_set(error, ERROR_REFUSED, "%s has %d copies, which is the most",
                         moving->path.data, MAX_COPIES);
    return copy_is_current(copy_set_find(&moving->seen, order->from))
               ? 0
               : moving_overtaken(moving, error);
}

/* A rename that a disk has yet to follow would look like a change to the source. */
static int catch_up(struct moving *moving, struct error *error)
{
    struct paths places = {0};
    struct change change;

    if (moving->from->is_bucket || volume_is_plain(moving->from, &moving->order->file))
        return 0;
    if (change_begin_inode(&change, moving->store, &moving->order->file, error) < 0)
        return -1;
    int result = change_places(&change, moving->from->position, &places, error);

    paths_free(&places);
    change_end(&change);
    /* One that cannot follow it now has the file where volume_locate() says. */
    moving->is_behind = result < 0 && is_postponement(error);
    return moving->is_behind ? 0 : result;
}

/* An object has the attributes that the file had when it was written, and the catalog the latest.
 */
static int describe_source(struct moving *moving, struct error *error)
{
    const struct inode *file = &moving->seen.inode;
    struct path_attrs *path_attrs = &moving->path_attrs;
    bool is_behind = moving->from->is_bucket || moving->from->position != file->volume ||
                     moving->is_behind || file->ahead;
    uint64_t edition = moving->store->folder_edition;

    if (moving->source->ops->describe(moving->source, path_attrs, error) < 0)
        return volume_failed(moving->from, error);
    path_attrs->edition = edition;
    xattrs_set(&path_attrs->file.xattrs, (struct xattr){.name = LINKS_XATTR});
    if (is_behind && file->overrides &&
        store_attributes(moving->store, file, &path_attrs->file, error) < 0)
        return -1;
    return is_behind ? store_trace_parents(moving->store, moving->path.data, path_attrs, error) : 0;
}

static int open_source(struct moving *moving, struct error *error)
{
    const struct inode *file = &moving->seen.inode;
    struct tier *storage = moving->from->storage;
    struct fill *fill = moving->order->fill;
    struct buffer place = {0};

    if (catch_up(moving, error) < 0 || check_order(moving, error) < 0)
        return -1;
    if (fill)
        fill_advance(fill, 0, true);
    if (volume_locate(moving->from, file, moving->path.data, &place, error) == 0)
        moving->source = storage->ops->open(storage, place.data, READ_MOVE, error);
    buffer_free(&place);
    if (fill)
        fill_advance(fill, 0, false);
    if (!moving->source)
        return volume_failed(moving->from, error);
    if (!version_equal(moving->source->stored.version,
                       copy_set_find(&moving->seen, moving->from->position)->version))
        return moving_overtaken(moving, error);
    if (displaces_primary(moving->order, file) && !moving->is_behind &&
        require_own_links(moving->source, file, moving->path.data, error) < 0)
        return -1;
    moving->checksum =
        checksum_known(file->checksum) ? file->checksum : moving->source->stored.checksum;
    return describe_source(moving, error);
}

static bool has_copy(const struct change *change, const struct copy *expected)
{
    const struct copy *copy = copy_set_find(&change->held, expected->volume);

    return copy_is_current(copy) && version_equal(copy->version, expected->version);
}

static int require_unchanged(struct moving *moving, struct change *change, struct error *error)
{
    const struct inode *now = &change->held.inode, *then = &moving->seen.inode;

    if (!change->held.exists || !inode_same_bytes(now, then) || now->damaged ||
        now->links != then->links || now->volume != then->volume ||
        strcmp(change->path, moving->path.data) != 0 ||
        ((!moving->from->storage->disk || now->ahead || moving->from->position != now->volume) &&
         now->ctime != then->ctime) ||
        !has_copy(change, copy_set_find(&moving->seen, moving->from->position)) ||
        (!moving->stage && !has_copy(change, &moving->copy)))
        return moving_overtaken(moving, error);
    if (!copy_set_find(&change->held, moving->to->position) && change->held.count >= MAX_COPIES)
        return moving_overtaken(moving, error);
    return require_unused(moving->store, now, displaces_primary(moving->order, now), change->path,
                          error) < 0
               ? -1
               : moving->source->ops->confirm(moving->source, error);
}

/* Something unknown at the destination is reconciled, never replaced. The same bytes will do. */
static int publish(struct moving *moving, struct change *change, struct stored *stored,
                   struct error *error)
{
    unsigned to = moving->to->position;
    struct intent intent = {INTENT_MOVE, to, moving->plan.size, moving->path_attrs.file.mtime,
                            moving->checksum};
    struct error problem;

    if (copy_set_find(&change->held, to) && change_reconcile(change, volume_alone(to), error) < 0)
        return -1;
    for (bool again = false;; again = true) {
        if (again &&
            change->held.inode.volume == to) { /* a stranger there has become the primary */
            moving->seen.inode.volume = (uint8_t)to;
            moving->seen.inode.checksum = moving->checksum;
        }
        if (require_unchanged(moving, change, error) < 0)
            return -1;
        if (change_publish(change, &intent, moving->stage, &moving->path_attrs, stored, error) == 0)
            break;
        if (error->code != ERROR_EXISTS || again)
            return moving_destination_failed(moving, error);
        if (change_reconcile(change, volume_alone(to), &problem) < 0)
            return -1;
    }
    moving->copy = copy_from(to, stored, COPY_NEEDED);
    moving->copy.durable = true;
    return moving->source->ops->confirm(moving->source, error);
}

static struct volume_set kept_volumes(const struct copy_set *set)
{
    struct volume_set kept = NO_VOLUMES;

    EACH_COPY (copy, set) {
        if (copy_is_kept(copy))
            kept = volumes_with(kept, copy->volume);
    }
    return kept;
}

static bool are_enough(const struct moving *moving, const struct copy_set *before,
                       struct volume_set kept, unsigned leaving, unsigned wanted)
{
    struct store *store = moving->store;
    struct volume_set rest = volumes_without(kept, leaving);

    if (moving->order->keeping == KEEP_ONE)
        return true;
    if (moving->order->keeping == KEEP_COUNT) /* its destination may have begun to drain */
        return copies_within_reach(store, rest) >=
               MIN_OF(wanted, copies_within_reach(store, kept_volumes(before)));
    return copies_that_count(store, rest) >= MIN_OF(wanted, copies_that_count(store, kept));
}

static void mark_drops(struct moving *moving, const struct copy_set *before, struct copy_set *after,
                       unsigned wanted)
{
    EACH_COPY (copy, after) {
        if (copy_is_kept(copy) && copy->volume != moving->to->position &&
            volumes_have(moving->order->drops, copy->volume) &&
            are_enough(moving, before, kept_volumes(after), copy->volume, wanted))
            copy_set_assign(after, copy->volume, COPY_LEAVING);
    }
}

/* What was read of the source is recorded, so that nobody need ask a bucket for it. */
static void take_attributes(struct moving *moving, struct change *change,
                            const struct stored *stored, struct inode *inode)
{
    struct attributes *attributes = &moving->path_attrs.file;

    xattrs_set(&attributes->xattrs, (struct xattr){.name = LINKS_XATTR});
    inode->checksum = moving->checksum;
    if (!moving->from->storage->disk) /* a bucket's listing does not have it */
        inode->mtime = attributes->mtime;
    if (!attributes->known && stored->mode) {
        attributes->known = true;
        attributes->uid = stored->uid;
        attributes->gid = stored->gid;
        attributes->mode = stored->mode;
    }
    inode_take_attributes(inode, attributes, NULL, &change->more);
    if (moving->plan.leaves_large_xattrs && inode->has_xattrs)
        inode->ahead = inode->overrides = true;
}

/*
 * Invariant 2: a copy that is counted on is durable. A spare is synced when that is first needed,
 * or now if its bytes may still be in memory, since a power cut would have it set aside.
 */
static int sync_copies(struct moving *moving, struct change *change, struct copy_set *after,
                       struct error *error)
{
    bool is_fresh = may_be_in_memory(moving->source->stored.ctime);

    EACH_COPY (copy, after) {
        bool counts =
            copy->role == COPY_NEEDED || copy->volume == moving->to->position ||
            (copy->role == COPY_SPARE && copy->volume == moving->from->position && is_fresh);

        if (counts && volume_can_change(&moving->store->volumes[copy->volume], change->path) &&
            change_sync_copy(change, copy, error) < 0)
            return -1;
    }
    return 0;
}

static int commit(struct moving *moving, struct change *change, struct error *error)
{
    struct stored stored = {0};

    if (require_unchanged(moving, change, error) < 0 ||
        (moving->stage && publish(moving, change, &stored, error) < 0))
        return -1;
    struct copy_set after = change->held;
    unsigned wanted = copies_wanted(store_config(moving->store), change->path, &after.inode);

    copy_set_find(&after, after.inode.volume)->since = clock_wall_nanos();
    moving->copy.role = COPY_NEEDED;
    copy_set_put(&after, moving->copy);
    take_attributes(moving, change, &stored, &after.inode);
    mark_drops(moving, &change->held, &after, wanted);
    copy_set_balance(moving->store, &after, wanted);
    if (sync_copies(moving, change, &after, error) < 0)
        return -1;
    return change_commit(change, &after, DURABLE, error);
}

/* If another program got at the source after all, the source is the file again. */
static int leave_source(struct moving *moving, struct change *change, struct error *error)
{
    unsigned from = moving->from->position, to = moving->to->position;
    bool goes = copy_set_find(&change->held, from)->role == COPY_LEAVING &&
                change_leaving_due(change, from) <= (int64_t)clock_wall();
    struct error problem;

    if (change->held.inode.volume == from ||
        (moving->source->ops->confirm(moving->source, error) == 0 &&
         (!goes || change_remove_copy(change, from, error) == 0)))
        return 0;
    if (error->code != ERROR_CHANGED && error->code != ERROR_BUSY) {
        log_write(is_postponement(error) ? LEVEL_DEBUG : LEVEL_WARNING,
                  "the old copy of a moved file stays for now: %s", error->message);
        return 0;
    }
    struct copy_set after = change->held;

    copy_set_assign(&after, from, COPY_NEEDED);
    copy_set_assign(&after, to, moving->stage ? COPY_LEAVING : COPY_SPARE);
    if (change_commit(change, &after, DURABLE, &problem) < 0)
        log_warning("%s", problem.message);
    return -1;
}

static int finish(struct moving *moving, struct error *error)
{
    const struct order *order = moving->order;
    struct change change;

    if (change_begin_inode(&change, moving->store, &moving->seen.inode, error) < 0)
        return error->code == ERROR_NOT_FOUND ? moving_overtaken(moving, error) : -1;
    volume_begin_handover(moving->to);

    int result = commit(moving, &change, error);

    if (result == 0) {
        volume_release(moving->to, moving->reserved);
        moving->reserved = 0;
    }
    volume_end_handover(moving->to);

    if (result == 0) {
        step_reached("move.committed");
        result = leave_source(moving, &change, error);
    }
    if (result < 0)
        change_abandon(&change, order->to);
    else
        change_tidy(&change);
    if (result == 0 && change.held.exists && volumes_have(order->drops, change.held.inode.volume))
        result = error_set(error, ERROR_REFUSED, "it would have fewer copies than it should");
    change_end(&change);
    return result;
}

/* Takes in whatever got in the move's way. */
static void follow_up(const struct moving *moving)
{
    const struct order *order = moving->order;
    enum error_code code = order->error.code;
    const char *path = moving->path.length ? moving->path.data : order->path;
    struct error error;

    if (((code == ERROR_CORRUPT || (code == ERROR_IO && !order->destination_failed)) &&
         verify_file(order->store, path, ALL_VOLUMES, NULL, &error) < 0) ||
        ((code == ERROR_CHANGED || code == ERROR_NOT_FOUND) &&
         store_reconcile(order->store, path, volumes_with(volume_alone(order->from), order->to),
                         &error) < 0))
        log_warning("%s", error.message);
}

/* A writer wins over the move in any case, and must not wait for the destination to answer. */
static bool holds_up_writer(void *context)
{
    struct reader *source = ((struct moving *)context)->source;

    return source && source->ops->holds_up_writer && source->ops->holds_up_writer(source);
}

int mover_run(struct order *order)
{
    struct store *store = order->store;
    double start = clock_steady();
    struct moving moving = {order,
                            store,
                            &store->volumes[order->from],
                            &store->volumes[order->to],
                            .reserved = order->reserved,
                            .working_since = start};
    struct error error;

    assert(order->from != order->to);
    hurry_while(holds_up_writer, &moving);
    if (open_source(&moving, &error) < 0 ||
        (!transfer_is_needless(&moving) && transfer_bytes(&moving, &error) < 0) ||
        finish(&moving, &error) < 0)
        order->error = error;
    if (order->fill)
        fill_end(order->fill);
    if (moving.stage)
        moving.stage->ops->close(moving.stage);
    hurry_while(NULL, NULL);
    if (moving.source)
        moving.source->ops->close(moving.source);
    volume_release(moving.to, moving.reserved);
    order->seconds = clock_steady() - start;
    follow_up(&moving);
    path_attrs_free(&moving.path_attrs);
    buffer_free(&moving.path);
    return order->error.code == ERROR_NONE ? 0 : -1;
}

bool mover_was_overtaken(const struct error *error)
{
    return error->code == ERROR_CHANGED || error->code == ERROR_BUSY ||
           error->code == ERROR_NOT_FOUND;
}

bool mover_lost_room(const struct order *order)
{
    return order->error.code == ERROR_NO_SPACE ||
           !volume_is_writable(&order->store->volumes[order->to]);
}

int mover_check(struct store *store, const char *path, struct error *error)
{
    struct inode file;

    if (store_find(store, path, &file, error) == NO_INODE ||
        require_unused(store, &file, true, path, error) < 0)
        return -1;
    struct volume *volume = &store->volumes[file.volume];

    if (volume->is_bucket || !volume_is_plain(volume, &file) || !volume_is_prompt(volume))
        return 0;
    HURRY;
    struct reader *source = volume->storage->ops->open(volume->storage, path, READ_MOVE, error);
    int result = source ? require_own_links(source, &file, path, error) : -1;

    if (source)
        source->ops->close(source);
    return result;
}
