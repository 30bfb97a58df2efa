/*
 * A write: stage the bytes on the first volume with room, seal them, and only then take the path's
 * lock to journal, publish and commit. The last writer to commit wins.
 */
#include "daemon/namespace/upload.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/step.h"
#include "common/text/units.h"
#include "daemon/copies/tasks.h"
#include "daemon/namespace/steps.h"
#include "daemon/namespace/upload_state.h"
#include "tiers/remote/remote.h"

/* Some file systems keep no finer time, and a version is told by its size and its time. */
#define ALIKE_NANOS 1000

/* Later than any before, so that two writes of one size never look alike. */
static int64_t fresh_mtime(void)
{
    static atomic_int_fast64_t latest;
    int_fast64_t last = latest, now = clock_wall_nanos();
    int64_t next;

    do
        next = now > last || now < last - NANOS_PER_SECOND ? now : last + 1;
    while (!atomic_compare_exchange_weak(&latest, &last, next));
    return next;
}

static int64_t choose_mtime(const struct upload *upload)
{
    int64_t asked = upload->terms.mtime;
    struct inode old;

    if (!upload->terms.has_mtime)
        return fresh_mtime();
    bool alike = index_find_file(upload->store->index, upload->path, &old) != NO_INODE &&
                 (upload->plan.size == SIZE_UNKNOWN || upload->plan.size == old.version.size) &&
                 old.mtime >= asked && old.mtime / ALIKE_NANOS == asked / ALIKE_NANOS &&
                 old.mtime < INT64_MAX;

    return alike ? old.mtime + 1 : asked;
}

static struct upload *allocate(struct store *store, const char *path, struct upload_terms terms)
{
    struct upload *upload = xcalloc(1, sizeof(*upload));

    upload->store = store;
    upload->path = xstrdup(path);
    upload->terms = terms;
    upload->landing.allowed = ALL_TIERS;
    upload->began = clock_steady();
    upload->plan = (struct stage_plan){upload->path, terms.size, .path_attrs = &upload->path_attrs};
    upload->hasher = hasher_new();
    return upload;
}

static int check_name(const struct upload *upload, struct error *error)
{
    struct store *store = upload->store;
    struct inode old;

    if (!tree_look(store, upload->path, &old) || S_ISDIR(old.mode))
        return tree_check_above(store, upload->path, error) < 0 ||
                       (upload->terms.needs_parent &&
                        tree_require_parent(store, upload->path, error) < 0)
                   ? -1
                   : 0;
    if (!S_ISREG(old.mode))
        return error_set(error, ERROR_EXISTS, "%s is not a regular file; delete it first",
                         upload->path);
    return store_serving_volume(store, &old, error) < 0 ? -1 : 0;
}

struct upload *upload_new(struct store *store, const char *path, struct upload_terms terms,
                          struct error *error)
{
    struct upload *upload = allocate(store, path, terms);

    if (check_name(upload, error) == 0 && landing_choose(upload, false, error) == 0)
        return upload;
    upload_close(upload);
    return NULL;
}

void upload_copy_properties(struct upload *upload, const struct inode *original)
{
    upload->original = *original;
}

int upload_make_plan(struct store *store, const char *path, uint64_t size, struct upload_plan *plan,
                     struct error *error)
{
    struct upload *upload = upload_new(store, path, (struct upload_terms){.size = size}, error);
    struct error ignored; /* the frontend finds that out, and spills */

    if (!upload)
        return -1;
    int result = landing_choose(upload, true, error) < 0
                     ? -1
                     : tree_inherit(store, path, &plan->path_attrs, error);

    if (result == 0) {
        landing_make_room(upload, &upload->place, upload->place.bytes, &ignored);
        plan->volume = upload->place.volume->position;
        plan->allowed = upload->landing.allowed;
    }
    upload_close(upload);
    return result;
}

struct upload *upload_planned(struct store *store, const char *path, struct upload_terms terms,
                              struct upload_plan *plan)
{
    struct upload *upload = allocate(store, path, terms);

    upload->planned = true;
    upload->path_attrs = plan->path_attrs;
    plan->path_attrs = (struct path_attrs){0};
    upload->place.volume = &store->volumes[plan->volume];
    upload->landing = (struct landing){upload->place.volume->tier, .allowed = plan->allowed};
    upload->tried = volume_alone(plan->volume);
    return upload;
}

struct upload *upload_take_over(struct store *store, const char *path, const struct intent *intent,
                                uint64_t handle, struct error *error)
{
    struct upload *upload =
        allocate(store, path, (struct upload_terms){intent->size, true, .mtime = intent->mtime});
    struct volume *volume = upload->place.volume = &store->volumes[intent->volume];
    struct inode old;
    struct space_request request = landing_request(upload, intent->size, &old);
    int result = volume_require_online(volume, error);

    if (result == 0 && (volume->draining || !volume_reserve(volume, &request)))
        result = error_set(error, ERROR_NO_SPACE, "tier %s has no room for %s", volume->name,
                           units_size((double)intent->size).text);
    upload->place.bytes = result == 0 ? intent->size : 0;
    if (result < 0 || landing_make_room(upload, &upload->place, 0, error) < 0) {
        upload_close(upload);
        return NULL;
    }
    upload->written = intent->size;
    upload->given = intent->checksum;
    upload->path_attrs.file.mtime = intent->mtime;
    upload->place.stage = remote_stage_take_over(volume->storage, handle, &upload->plan);
    return upload;
}

struct pool *upload_pool(const struct upload *upload, bool finishing)
{
    unsigned volume = upload->place.volume ? upload->place.volume->position : 0;
    struct inode old;

    if ((finishing || !upload->place.stage) &&
        index_find_file(upload->store->index, upload->path, &old) != NO_INODE)
        volume = MAX_OF(volume, (unsigned)old.volume);
    return store_pool(upload->store, volume);
}

static int start(struct upload *upload, struct error *error)
{
    if (upload->place.stage)
        return 0;
    if (!upload->planned &&
        (landing_choose(upload, true, error) < 0 ||
         tree_inherit(upload->store, upload->path, &upload->path_attrs, error) < 0))
        return -1;
    upload->path_attrs.file.mtime = choose_mtime(upload);
    return landing_begin(upload, error);
}

static int append(struct upload *upload, const void *data, size_t length, struct error *error)
{
    struct reservation *place = &upload->place;

    if (landing_reserve_up_to(upload, upload->written + length, error) < 0)
        return -1;
    volume_take_time(place->volume, !upload->written, length);
    return place->stage->ops->write(place->stage, data, length, error) < 0
               ? volume_failed(place->volume, error)
               : 0;
}

int upload_write(struct upload *upload, const void *data, size_t length, struct error *error)
{
    if (start(upload, error) < 0)
        return -1;
    while (length && append(upload, data, length, error) < 0) {
        if (landing_spill(upload, upload->written + length, error) < 0)
            return -1;
    }
    hasher_add(upload->hasher, data, length);
    upload->written += length;
    return 0;
}

static struct intent intent_of(const struct upload *upload)
{
    return (struct intent){INTENT_WRITE, upload->place.volume->position, upload->written,
                           upload->path_attrs.file.mtime,
                           checksum_known(upload->given) ? upload->given
                                                         : hasher_result(upload->hasher)};
}

/* A failed sync is not spilled: what the stage reads back afterwards cannot be trusted. */
static int seal(struct upload *upload, struct error *error)
{
    struct reservation *place = &upload->place;

    if (start(upload, error) < 0)
        return -1;
    if (!place->volume->storage
             ->wants_checksum_first) /* else it has gone out with the first part */
        upload->path_attrs.file.mtime = choose_mtime(upload);
    step_reached("write.staged");
    if (place->stage->ops->seal(place->stage, intent_of(upload).checksum, error) < 0)
        return volume_failed(place->volume, error);
    step_reached("write.sealed");
    return 0;
}

int upload_hand_over(struct upload *upload, upload_committer *commit, void *context,
                     struct error *error)
{
    if (start(upload, error) < 0)
        return -1;
    for (;;) {
        struct intent intent = intent_of(upload);

        if (commit(context, upload->place.stage, &intent, error) == 0)
            return 0;
        if (error->code != ERROR_NO_SPACE || landing_spill(upload, upload->written, error) < 0)
            return -1;
    }
}

static int publish(struct upload *upload, struct change *change, const struct intent *intent,
                   struct stored *stored, struct error *error)
{
    struct stage *stage = upload->place.stage;
    struct error problem;

    if (change_publish(change, intent, stage, &upload->path_attrs, stored, error) == 0)
        return 0;
    if (error->code != ERROR_EXISTS ||
        change_quarantine_stranger(change, intent->volume, &problem) <= 0)
        return -1;
    return change_publish(change, intent, stage, &upload->path_attrs, stored, error);
}

/* Other names, and programs that have the file open, keep the old bytes, as after a rename. */
static int commit(struct upload *upload, struct change *change, const struct intent *intent,
                  struct stored stored, struct error *error)
{
    struct copy_set after = change->held;
    struct attributes *attributes = &upload->path_attrs.file;
    struct inode old = after.inode, original;
    bool existed = after.exists, in_place = existed && old.links == 1 &&
                                            index_use(upload->store->index, old.id) == USE_NONE;
    bool is_copy = upload->original.mode &&
                   index_get(upload->store->index, upload->original.id, &original, NULL) &&
                   original.incarnation == upload->original.incarnation;

    stored.mtime = intent->mtime;
    stored.checksum = intent->checksum;
    (in_place ? copy_set_rewrite : copy_set_supplant)(&after, intent->volume, &stored);
    copy_set_find(&after, intent->volume)->durable = true;
    /* The primary has been replaced, and after a crash the intent would have that recorded. */
    change->more.is_accomplished = in_place && old.volume == intent->volume &&
                                   upload->store->options.kind == STORE_ALONE &&
                                   !upload->store->volumes[old.volume].is_bucket;
    if (stored.mode) /* the disk may not have allowed all that was asked */
        attributes->known = false;
    if (checksum_known(upload->given))
        after.inode.described = false;
    else
        inode_take_attributes(&after.inode, attributes, NULL, &change->more);
    if (is_copy ? original.id != after.inode.id : existed && !in_place)
        edits_add(&change->more, EDIT_PROPERTIES, after.inode.id, NULL, NULL)->parent =
            is_copy ? original.id : old.id;
    change->path_attrs = &upload->path_attrs;
    if (change_commit(change, &after, DURABLE, error) < 0)
        return -1;
    if (change->open_on && change->open_on->position != intent->volume)
        change_unlink_open_copy(change);
    return 0;
}

/* Publishing replaces the copy on its volume unseen. Elsewhere a task leaves what has changed. */
static int keep_edits(struct change *change, const struct volume *volume, struct error *error)
{
    if (!change->held.exists || !volume->storage->disk ||
        !copy_set_find(&change->held, volume->position))
        return 0;
    if (change->held.inode.volume == volume->position)
        return change_keep_unseen_edit(change, false, error);
    return change_reconcile(change, volume_alone(volume->position), error);
}

static int install(struct upload *upload, struct change *change, const struct guard *guard,
                   struct error *error)
{
    struct volume *volume = upload->place.volume;

    const struct inode *old = change->held.exists ? &change->held.inode : NULL;
    struct intent intent = intent_of(upload);
    struct stored stored;

    if (guard_check(upload->store, guard, old, upload->path, old ? REACH_ITSELF : REACH_BINDING,
                    error) < 0 ||
        change_require_reach(change, error) < 0 || check_name(upload, error) < 0 ||
        (!old && tree_give_way(upload->store, upload->path, error) < 0))
        return -1;
    if (volume->is_bucket && old && old->links > 1 &&
        copy_set_find(&change->held, volume->position))
        return error_set(error, ERROR_BUSY,
                         "tier %s still needs the name %s for another file; try again",
                         volume->name, upload->path);
    if (keep_edits(change, volume, error) < 0)
        return -1;
    if (publish(upload, change, &intent, &stored, error) == 0 &&
        commit(upload, change, &intent, stored, error) == 0)
        return 0;
    change_abandon(change, intent.volume);
    return -1;
}

int upload_finish(struct upload *upload, const struct guard *guard, struct inode *file,
                  bool *created, struct error *error)
{
    struct store *store = upload->store;
    struct change change;

    if (seal(upload, error) < 0 || change_begin(&change, store, upload->path, error) < 0)
        return -1;
    *created = !change.held.exists;
    struct volume *volume = upload->place.volume;

    volume_begin_handover(volume);

    int result = install(upload, &change, guard, error);

    landing_leave(&upload->place);
    volume_end_handover(volume);
    if (result == 0) {
        step_reached("write.committed");
        *file = change.held.inode;
        store_count_write(store, upload->path, file, upload->landing.ruled);
        recorder_add_timed(store->timings, "write", upload->path, file->version.size,
                           &(struct timing){store_config(store)->tiers[file->tier].name,
                                            upload->began, clock_steady() - upload->began});
        change_tidy(&change);
        result = change_require_tidy(&change, error);
    }
    change_end(&change);
    return result;
}

void upload_close(struct upload *upload)
{
    landing_leave(&upload->place);
    path_attrs_free(&upload->path_attrs);
    hasher_free(upload->hasher);
    free(upload->path);
    free(upload);
}
