/*
 * A bucket cannot rename, so each object is copied within it to its new key, one at a
 * time. Until then the catalog has the old key, and the file is served from there.
 */
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "common/base/step.h"
#include "daemon/copies/change.h"
#include "daemon/copies/digest.h"
#include "daemon/copies/life.h"
#include "daemon/copies/tasks.h"

#define PIECE (1 << 20)

struct rekeying {
    struct volume *bucket;
    const char *from, *to;
    struct inode inode;
    struct copy copy;
    struct reader *reader;
    struct path_attrs path_attrs;
    struct stage_plan plan;
    struct stage *stage;
    bool journaled;
    struct stored twin; /* the object at the new key */
};

/* The object is written as the file is now: with its attributes, folders and other names. */
static int describe(struct rekeying *rekeying, struct error *error)
{
    struct store *store = rekeying->bucket->store;
    struct path_attrs *path_attrs = &rekeying->path_attrs, old = {0};
    struct buffer final = {0};

    if (rekeying->reader->ops->describe(rekeying->reader, &old, error) < 0)
        return -1;
    if (!rekeying->inode.overrides)
        attributes_move(&path_attrs->file, &old.file);
    path_attrs_free(&old);
    buffer_add_text(&final, rekeying->to);
    volume_follow_renames(rekeying->bucket, &final);
    bool described = (!rekeying->inode.overrides ||
                      store_attributes(store, &rekeying->inode, &path_attrs->file, error) == 0) &&
                     store_trace_parents(store, rekeying->to, path_attrs, error) == 0;

    change_add_links(store, &rekeying->inode, final.data, &path_attrs->file.xattrs);
    buffer_free(&final);
    return described ? 0 : -1;
}

/* For a server that copies no objects. */
static int relay(struct rekeying *rekeying, struct error *error)
{
    struct tier *storage = rekeying->bucket->storage;
    struct stage_plan *plan = &rekeying->plan;

    if (!checksum_known(plan->checksum) &&
        digest_reader(rekeying->bucket, rekeying->reader, NULL, &plan->checksum, error) < 0)
        return -1;
    struct stage *stage = rekeying->stage = storage->ops->stage(storage, plan, error);
    char *piece = xmalloc(MIN_OF(plan->size, PIECE));
    int result = stage ? 0 : -1;

    for (uint64_t at = 0; result == 0 && at < plan->size; at += PIECE) {
        size_t length = MIN_OF(plan->size - at, PIECE);

        if (rekeying->reader->ops->read(rekeying->reader, piece, length, at, error) < 0 ||
            stage->ops->write(stage, piece, length, error) < 0)
            result = -1;
    }
    free(piece);
    return result < 0 ? -1 : stage->ops->seal(stage, plan->checksum, error);
}

static int stage_twin(struct rekeying *rekeying, struct error *error)
{
    struct tier *storage = rekeying->bucket->storage;
    struct copy_set set = {.inode = rekeying->inode};

    if (catalog_load_copies(rekeying->bucket->store->catalog, &set, error) < 0)
        return -1;
    const struct copy *copy = copy_set_find(&set, rekeying->bucket->position);

    if (!copy)
        return error_set(error, ERROR_BUSY, "%s has just changed", rekeying->from);
    rekeying->copy = *copy;
    if (!copy_is_current(copy)) {
        rekeying->inode.mtime = copy->mtime;
        rekeying->inode.checksum = copy->checksum;
    }
    /* The first fetches no bytes, but refuses an object that is restored only for a time. */
    rekeying->reader = storage->ops->open(storage, rekeying->from, READ_VERIFY, error);
    if (!rekeying->reader && error->code == ERROR_BUSY)
        rekeying->reader = storage->ops->open(storage, rekeying->from, READ_SERVE, error);
    if (!rekeying->reader || describe(rekeying, error) < 0)
        return -1;
    if (!version_equal(rekeying->reader->stored.version, copy->version))
        return error_set(error, ERROR_CHANGED, "%s has changed in the bucket", rekeying->from);
    rekeying->plan = (struct stage_plan){rekeying->to, copy->version.size,
                                         checksum_known(rekeying->inode.checksum)
                                             ? rekeying->inode.checksum
                                             : rekeying->reader->stored.checksum,
                                         .path_attrs = &rekeying->path_attrs};
    rekeying->stage =
        storage->ops->clone(storage, rekeying->from, copy->version, &rekeying->plan, error);
    if (rekeying->stage)
        return 0;
    return error->code == ERROR_REFUSED ? relay(rekeying, error) : -1;
}

static bool is_in_place(const struct rekeying *rekeying)
{
    return strcmp(rekeying->from, rekeying->to) == 0;
}

static int publish(struct rekeying *rekeying, struct error *error)
{
    struct stage *stage = rekeying->stage;
    struct paths place = {0};
    struct copy sealed = {.durable = true, .generation = rekeying->copy.generation};
    int result = is_in_place(rekeying)
                     ? destroy(&(struct destruction){rekeying->bucket, rekeying->to, BY_PUBLISHING,
                                                     WARRANT_SUCCESSOR, &rekeying->copy, &sealed,
                                                     .stage = stage, .stored = &rekeying->twin},
                               error)
                     : stage->ops->publish(stage, false, &rekeying->twin, error);

    paths_add(&place, rekeying->to);
    if (result < 0 && error->code == ERROR_EXISTS &&
        volume_quarantine(rekeying->bucket, &place, FOUND_CONFLICT,
                          "a rename found an object there that tierd did not know", error) == 0)
        result = stage->ops->publish(stage, false, &rekeying->twin, error);
    paths_free(&place);
    step_reached("rekey.published");
    return result;
}

static int require_unchanged(struct rekeying *rekeying, struct change *change, struct error *error)
{
    const struct inode *now = &change->held.inode;
    const struct copy *copy = copy_set_find(&change->held, rekeying->bucket->position);
    struct buffer key = {0};

    if (catalog_key_of(change->store->catalog, rekeying->inode.id, rekeying->bucket->position, &key,
                       error) < 0)
        return -1;

    bool same = copy && now->incarnation == rekeying->inode.incarnation &&
                now->ctime == rekeying->inode.ctime &&
                version_equal(copy->version, rekeying->copy.version) &&
                strcmp(buffer_text(&key), rekeying->from) == 0;

    buffer_free(&key);
    return same ? 0 : error_set(error, ERROR_BUSY, "%s has just changed", change->path);
}

static int switch_keys(struct rekeying *rekeying, struct change *change, struct error *error)
{
    unsigned position = rekeying->bucket->position;
    struct copy_set after = change->held;
    struct copy *copy = copy_set_find(&after, position), old = *copy;

    old.since = clock_wall_nanos();
    if (!is_in_place(rekeying))
        edits_removal(&change->more, &old, rekeying->from, true);
    edits_add(&change->more, EDIT_PUT_KEY, after.inode.id, rekeying->to, NULL)->volume = position;
    edits_add(&change->more, EDIT_DROP_INTENT, NO_INODE, rekeying->to, NULL)->volume = position;
    copy->version = rekeying->twin.version;
    return change_commit(change, &after, DURABLE, error);
}

/* Settles what an earlier try left at the new key. */
static int settle_target(struct rekeying *rekeying, struct error *error)
{
    struct change target;

    if (change_begin_within(&target, rekeying->bucket->store, rekeying->to, error) < 0)
        return -1;

    int result = change_settle(&target, rekeying->bucket->position, error);

    change_end(&target);
    return result;
}

/* An object that replaces itself is written under the lock. Any other only has its key claimed. */
static int begin_publishing(struct rekeying *rekeying, struct change *change, struct error *error)
{
    struct volume *bucket = rekeying->bucket;
    struct intent intent = {INTENT_RENAME, bucket->position, rekeying->plan.size,
                            rekeying->path_attrs.file.mtime, rekeying->plan.checksum};

    if (tasks_flush(bucket, rekeying->to, error) < 0)
        return -1;
    rekeying->journaled = true;
    if (catalog_add_intent(bucket->store->catalog, rekeying->to, &intent, error) < 0)
        return -1;
    step_reached("rekey.journaled");
    if (is_in_place(rekeying))
        return publish(rekeying, error) < 0 ? -1 : switch_keys(rekeying, change, error);
    volume_claim_key(bucket, rekeying->to);
    return 0;
}

/* Takes the locks of the inode, under the name that it has now, and of the new key. */
static int take_step(struct rekeying *rekeying,
                     int (*step)(struct rekeying *, struct change *, struct error *),
                     struct error *error)
{
    struct store *store = rekeying->bucket->store;
    struct path_lock lock = {0};
    struct buffer path = {0};
    struct change change;
    int result = index_get_file(store->index, rekeying->inode.id, NULL, &path)
                     ? store_lock(store, &lock, path.data, rekeying->to, error)
                     : error_set(error, ERROR_BUSY, "%s has just been deleted", rekeying->from);

    if (result == 0 && !rekeying->journaled)
        result = settle_target(rekeying, error);
    if (result == 0 && (result = change_begin_within(&change, store, path.data, error)) == 0) {
        result =
            require_unchanged(rekeying, &change, error) < 0 ? -1 : step(rekeying, &change, error);
        change_end(&change);
    }
    locks_release(&store->locks, &lock);
    buffer_free(&path);
    return result;
}

/* At once, since the folder cannot be renamed again until then. Else the monitor does it. */
static void abandon(struct rekeying *rekeying)
{
    struct store *store = rekeying->bucket->store;
    struct change target;
    struct error ignored;

    store->abandoned++;
    rekeying->bucket->untidy = true;
    if (change_begin(&target, store, rekeying->to, &ignored) == 0)
        change_end(&target);
}

/* The bucket may take long over the copy, so no lock is held meanwhile, and renames go on. */
static int commit_object(struct rekeying *rekeying, struct error *error)
{
    int result = take_step(rekeying, begin_publishing, error);

    if (result == 0 && !is_in_place(rekeying)) {
        result = publish(rekeying, error) < 0 ? -1 : take_step(rekeying, switch_keys, error);
        volume_claim_key(rekeying->bucket, NULL);
    }
    if (result < 0 && rekeying->journaled)
        abandon(rekeying);
    return result;
}

/* The old object goes at once, unless a URL leads to it. Then a note keeps a rebuild from it. */
static void remove_old_object(struct volume *bucket, const char *key)
{
    struct path_lock lock;
    struct edits tasks = {0};
    struct error error; /* the monitor tries again */

    if (store_lock(bucket->store, &lock, key, NULL, &error) < 0)
        return;
    if (bucket->presigned_until <= (int64_t)clock_wall())
        tasks_flush(bucket, key, &error);
    tasks_removals_at(bucket, key, &tasks, &error);
    for (size_t i = 0; i < tasks.count; i++)
        notes_add(bucket->store, &tasks.items[i].task);
    edits_free(&tasks);
    locks_release(&bucket->store->locks, &lock);
}

static int rekey_object(struct volume *bucket, uint32_t id, const char *from, const char *to,
                        struct error *error)
{
    struct rekeying rekeying = {.bucket = bucket, .from = from, .to = to};
    struct buffer path = {0};
    struct error problem;
    int result = 0;

    if (index_get_file(bucket->store->index, id, &rekeying.inode, &path))
        result = stage_twin(&rekeying, error) < 0 ? -1 : commit_object(&rekeying, error);
    if (rekeying.stage)
        rekeying.stage->ops->close(rekeying.stage);
    if (rekeying.reader)
        rekeying.reader->ops->close(rekeying.reader);
    if (result == 0)
        remove_old_object(bucket, from);
    else if ((error->code == ERROR_NOT_FOUND || error->code == ERROR_CHANGED) &&
             store_reconcile(bucket->store, path.data, volume_alone(bucket->position), &problem) ==
                 0)
        error->code = ERROR_BUSY;
    path_attrs_free(&rekeying.path_attrs);
    buffer_free(&path);
    return result < 0 ? volume_failed(bucket, error) : 0;
}

/* The key ends in a slash. */
static int act_on_marker(struct volume *bucket, const char *key, enum folder_action action,
                         struct error *error)
{
    char *path = xstrndup(key, strlen(key) - 1);
    int result = bucket->storage->ops->folder(bucket->storage, path, action, error);

    free(path);
    return result < 0 ? volume_failed(bucket, error) : 0;
}

static int rekey_marker(struct volume *bucket, uint32_t id, const char *from, const char *to,
                        struct error *error)
{
    struct store *store = bucket->store;
    struct buffer path = {0};
    struct edits edits = {0};
    struct path_lock lock;
    struct inode folder;

    if (!index_get(store->index, id, &folder, NULL))
        return 0;
    int result = store_lock_inode(store, &lock, &folder, &path, error);

    edits_add(&edits, EDIT_PUT_KEY, id, to, NULL)->volume = bucket->position;
    if (result == 0 && (act_on_marker(bucket, to, FOLDER_MAKE, error) < 0 ||
                        act_on_marker(bucket, from, FOLDER_REMOVE, error) < 0 ||
                        store_commit(store, &edits, DURABLE, error) < 0))
        result = -1;
    locks_release(&store->locks, &lock);
    edits_free(&edits);
    buffer_free(&path);
    return result;
}

static int rekey(struct volume *bucket, const struct task *task, const char *key,
                 struct error *error)
{
    char *to = xasprintf("%s%s", task->target, key + strlen(task->path));
    int result, tries = 0;
    uint32_t id;

    do {
        result = store_require_running(bucket->store, error) < 0
                     ? -1
                     : catalog_key_owner(bucket->store->catalog, bucket->position, key, &id, error);
        if (result == 0 && id != NO_INODE)
            result = (key[strlen(key) - 1] == '/' ? rekey_marker : rekey_object)(bucket, id, key,
                                                                                 to, error);
    } while (result < 0 && error->code == ERROR_BUSY && ++tries < 3);
    free(to);
    return result;
}

/* One object's failure does not stop the rest. */
static int rekey_all(struct volume *bucket, const struct task *task, struct error *error)
{
    struct paths page = {0};
    int result = 0;

    do {
        if (catalog_next_keys(bucket->store->catalog, bucket->position, task->path, &page, error) <
            0)
            result = -1;
        EACH_PATH (key, &page) {
            if ((result == 0 || bucket->online) && rekey(bucket, task, key, error) < 0)
                result = -1;
        }
    } while (page.text.length && (result == 0 || (bucket->online && !bucket->store->stopping)));
    paths_free(&page);
    return result;
}

/* The folder may have been made again since. */
static int remove_marker(struct volume *bucket, const char *path, struct error *error)
{
    char *key = xasprintf("%s/", path);
    uint32_t id;
    int result = catalog_key_owner(bucket->store->catalog, bucket->position, key, &id, error);

    if (result == 0 && id == NO_INODE)
        result = act_on_marker(bucket, key, FOLDER_REMOVE, error);
    free(key);
    return result;
}

int rekey_follow(struct volume *bucket, const struct task *task, struct error *error)
{
    if ((task->kind == TASK_REMOVE_FOLDER ? remove_marker(bucket, task->path, error)
                                          : rekey_all(bucket, task, error)) < 0)
        return error_wrap(error, "cannot follow the rename of %s", task->path);
    return task_forget(bucket, task, error);
}

int rekey_stranger(struct volume *bucket, const char *from, const char *to, struct error *error)
{
    struct tier *storage = bucket->storage;
    struct rekeying rekeying = {bucket, from, to,
                                .reader = storage->ops->open(storage, from, READ_SERVE, error)};
    struct path_attrs old = {0};
    struct stored stored;

    if (!rekeying.reader)
        return -1;
    const struct stored *source = &rekeying.reader->stored;
    int result = rekeying.reader->ops->describe(rekeying.reader, &old, error);

    attributes_move(&rekeying.path_attrs.file, &old.file);
    rekeying.plan = (struct stage_plan){to, source->version.size, source->checksum,
                                        .path_attrs = &rekeying.path_attrs};
    if (result == 0 && !(rekeying.stage = storage->ops->clone(storage, from, source->version,
                                                              &rekeying.plan, error)))
        result = error->code == ERROR_REFUSED ? relay(&rekeying, error) : -1;
    if (result == 0 &&
        (result = rekeying.stage->ops->publish(rekeying.stage, false, &stored, error)) == 0)
        result = volume_remove_duplicate(bucket, from, source->version, error);
    if (rekeying.stage)
        rekeying.stage->ops->close(rekeying.stage);
    rekeying.reader->ops->close(rekeying.reader);
    path_attrs_free(&rekeying.path_attrs);
    path_attrs_free(&old);
    return result;
}
