/* Keeping the catalog, the volumes' figures and the index in step: at a commit, and at the start.
 */
#include <assert.h>

#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/catalog/redo.h"
#include "daemon/volumes/store_state.h"

#define LOADING_BATCH 4096
#define PATIENCE_UNDER_LOCKS 0.25

static _Thread_local struct deferred_notices {
    bool is_on;
    const struct store_observer *observer;
    uint64_t ticket; /* the latest, which covers those before it */
} deferred;

void store_count_copies(struct store *store, const struct copy_set *set, int sign,
                        struct edits *edits)
{
    const struct inode *inode = &set->inode;

    if (!set->exists || S_ISDIR(inode->mode))
        return;
    EACH_COPY (copy, set) {
        if (copy_is_condemned(copy))
            continue;
        struct edit *edit = edits_add(edits, EDIT_COUNT_COPY, inode->id, NULL, NULL);

        edit->volume = inode->volume;
        edit->copy = *copy;
        edit->sign = sign;
        edit->damaged = inode->damaged;
        edit->clean = inode_other_tiers(store, inode) != 0;
        edit->is_special = !S_ISREG(inode->mode);
    }
}

static void count_copy(struct figures *figures, const struct edit *edit)
{
    uint64_t one = (uint64_t)edit->sign, bytes = one * edit->copy.footprint;

    if (edit->is_special) {
        figures->special_files += one;
    } else if (edit->copy.volume == edit->volume) {
        figures->files += one;
        figures->used += bytes;
        figures->damaged += one * edit->damaged;
        figures->clean_bytes += bytes * edit->clean;
    } else {
        figures->copies += one;
        figures->copy_bytes += bytes;
        figures->spare_bytes +=
            bytes * (edit->copy.role == COPY_SPARE || edit->copy.role == COPY_OUTDATED);
        figures->needed_copies += one * (edit->copy.role == COPY_NEEDED);
        figures->needed_bytes += bytes * (edit->copy.role == COPY_NEEDED);
    }
}

static unsigned volume_counted(const struct edit *edit)
{
    if (edit->kind == EDIT_ADD_TASK || edit->kind == EDIT_DROP_TASK)
        return edit->task.kind == TASK_REMOVE ? edit->task.volume : NO_VOLUME;
    return edit->kind == EDIT_COUNT_COPY ? edit->copy.volume : NO_VOLUME;
}

/* A tier's figures change in one step, so that nobody is promised room that is only being
 * recounted. */
static void count_on_tier(struct store *store, unsigned tier, const struct edits *edits)
{
    mutex_lock(&store->tiers[tier].mutex);
    for (const struct edit *edit = edits->items; edit < edits->items + edits->count; edit++) {
        unsigned position = volume_counted(edit);

        if (position == NO_VOLUME || store->volumes[position].tier != tier)
            continue;
        struct figures *figures = &store->volumes[position].figures;
        uint64_t one = edit->kind == EDIT_ADD_TASK ? 1 : (uint64_t)-1;

        if (edit->kind == EDIT_COUNT_COPY) {
            count_copy(figures, edit);
        } else {
            figures->copies += one;
            figures->copy_bytes += one * edit->task.footprint;
        }
    }
    mutex_unlock(&store->tiers[tier].mutex);
}

static void apply_in_memory(struct store *store, const struct edits *edits)
{
    tier_set counted = 0;

    for (const struct edit *edit = edits->items; edit < edits->items + edits->count; edit++) {
        if (volume_counted(edit) != NO_VOLUME)
            counted |= tier_bit(store->volumes[volume_counted(edit)].tier);
        if (edit->kind == EDIT_ADD_TASK || edit->kind == EDIT_DROP_TASK)
            volume_track_task(&store->volumes[edit->task.volume], &edit->task,
                              edit->kind == EDIT_ADD_TASK ? 1 : -1);
    }
    for (unsigned tier = 0; tier < store->tier_count; tier++) {
        if (counted & tier_bit(tier))
            count_on_tier(store, tier, edits);
    }
    index_apply(store->index, edits);
}

static void set_tier(struct store *store, struct inode *inode)
{
    inode->tier = inode->volume == NO_VOLUME ? 0 : (uint8_t)store->volumes[inode->volume].tier;
}

/* Under path locks the wait is brief, since the notices may be stuck behind a call that needs one.
 */
static void notify(const struct store_observer *observer, const struct edits *edits,
                   struct buffer *memo)
{
    uint64_t ticket = observer ? observer->note(observer->context, edits, memo) : 0;

    buffer_free(memo);
    if (ticket && deferred.is_on)
        deferred = (struct deferred_notices){true, observer, ticket};
    else if (ticket)
        observer->await(observer->context, ticket, PATIENCE_UNDER_LOCKS);
}

void store_defer_notices(void)
{
    assert(!deferred.is_on);
    deferred.is_on = true;
}

void store_await_notices(double patience)
{
    assert(deferred.is_on);
    if (deferred.ticket && patience > 0) {
        pool_stand_aside();
        deferred.observer->await(deferred.observer->context, deferred.ticket, patience);
        pool_resume();
    }
    deferred = (struct deferred_notices){0};
}

static int write_catalog(struct store *store, const struct edits *edits, enum durability durability,
                         bool adds_tasks, struct error *error)
{
    if (durability == DURABLE)
        store_sync_names(store, NULL);

    int waiting = catalog_apply(store->catalog, durability, edits, error);

    if (waiting < 0)
        return -1;
    store->lazy_task_commits += adds_tasks && (waiting || durability != DURABLE);
    return 0;
}

/* Every inode that the edits touch is whole, and has the copies that the catalog has. */
static void check_invariants(struct store *store, const struct edits *edits)
{
    for (const struct edit *edit = edits->items; edit < edits->items + edits->count; edit++) {
        struct copy_set set;
        struct error ignored; /* tests make the catalog fail */

        if (edit->kind != EDIT_PUT_INODE || !index_get(store->index, edit->id, &set.inode, NULL))
            continue;
        assert(set.inode.links > 0 && index_parent(store->index, edit->id) != NO_INODE);
        if (S_ISDIR(set.inode.mode) || !store->catalog || store->options.dry_run)
            continue;
        assert(
            index_use(store->index, edit->id) != USE_WRITING ||
            (!set.inode.other_count && !set.inode.durable && !checksum_known(set.inode.checksum)));
        if (catalog_load_copies(store->catalog, &set, &ignored) == 0)
            copy_set_check(&set);
    }
    EACH_VOLUME (volume, store) {
        struct figures figures = volume_figures(volume);

        assert(figures.damaged <= figures.files && figures.clean_bytes <= figures.used &&
               figures.spare_bytes + figures.needed_bytes <= figures.copy_bytes);
    }
}

/* True if it has added a task that must be durable before it is done. */
static bool complete(struct store *store, struct edits *edits)
{
    bool adds_tasks = false;

    for (struct edit *edit = edits->items; edit < edits->items + edits->count; edit++) {
        if (edit->kind == EDIT_ADD_TASK) {
            edit->task.id = ++store->last_task;
            edit->task.noted_on = NO_VOLUME;
            adds_tasks |= edit->task.kind != TASK_REMOVE_FOLDER;
        } else if (edit->kind == EDIT_PUT_INODE) {
            set_tier(store, &edit->inode);
        }
    }
    return adds_tasks;
}

struct forecast *store_foresee(struct store *store, struct edits *edits, const char *path,
                               bool folder)
{
    struct inode inode;
    bool exists =
        (folder ? index_find_folder : index_find)(store->index, path, &inode) != NO_INODE &&
        S_ISDIR(inode.mode) == folder;

    complete(store, edits);
    return catalog_foresee(store->catalog, edits,
                           (struct forecast_name){index_find_parent(store->index, path, NULL),
                                                  path_name(path), folder,
                                                  exists ? inode.id : NO_INODE});
}

int store_commit(struct store *store, struct edits *edits, enum durability durability,
                 struct error *error)
{
    const struct store_observer *observer = edits->origin == ORIGIN_MOUNT ? NULL : store->observer;
    bool adds_tasks = complete(store, edits);
    struct buffer memo = {0};

    if (observer)
        observer->foresee(observer->context, edits, &memo);
    if (store->catalog && !store->options.dry_run &&
        write_catalog(store, edits, durability, adds_tasks, error) < 0) {
        notify(observer, &(struct edits){0}, &memo);
        return -1;
    }
    apply_in_memory(store, edits);
    if (checks_enabled)
        check_invariants(store, edits);
    uncovered_note_edits(store, edits);
    notify(observer, edits, &memo);
    return 0;
}

bool store_forces_deletes(const struct store *store, const struct error *failure)
{
    return failure->code == ERROR_NO_SPACE && store->options.kind == STORE_ALONE;
}

int store_commit_delete(struct store *store, struct edits *edits, enum durability durability,
                        struct error *error)
{
    if (store_commit(store, edits, durability, error) == 0)
        return 0;
    if (!store_forces_deletes(store, error))
        return -1;
    edits->is_accomplished = true;
    return store_commit(store, edits, LAZY, error) < 0 ? -1 : 1;
}

struct loading {
    struct store *store;
    struct edits edits, reordered;
};

/* The volumes have another order in the config now, which makes another copy the fastest. */
static void add_new_primary(struct edits *edits, const struct copy_set *before,
                            const struct copy_set *after)
{
    struct edit *edit = edits_add(edits, EDIT_PUT_COPY, after->inode.id, NULL, NULL);

    edit->copy = *copy_set_find(after, before->inode.volume);
    edits_add(edits, EDIT_DROP_COPY, after->inode.id, NULL, NULL)->volume = after->inode.volume;
    edits_put_inode(edits, &after->inode);
}

static int apply_loaded(struct loading *loading, size_t least, struct error *error)
{
    if (loading->edits.count < least)
        return 0;
    apply_in_memory(loading->store, &loading->edits);
    edits_clear(&loading->edits);
    return store_require_running(loading->store, error);
}

static int load_inode(void *context, const struct copy_set *stored, struct error *error)
{
    struct loading *loading = context;
    struct copy_set set = *stored;

    copy_set_elect(&set);
    if (set.inode.volume != stored->inode.volume)
        add_new_primary(&loading->reordered, stored, &set);
    set_tier(loading->store, &set.inode);
    edits_put_inode(&loading->edits, &set.inode);
    store_count_copies(loading->store, &set, 1, &loading->edits);
    return apply_loaded(loading, LOADING_BATCH, error);
}

static int load_name(void *context, uint32_t parent, const char *name, bool folder, uint32_t id,
                     struct error *error)
{
    struct store *store = ((struct loading *)context)->store;

    if (index_load_name(store->index, parent, name, folder, id))
        return 0;
    return error_set(error, ERROR_CORRUPT,
                     "the catalog is corrupt (a name leads nowhere); run tierd fsck --rebuild");
}

static int load_tasks(struct loading *loading, unsigned volume, struct error *error)
{
    struct store *store = loading->store;
    struct edits *tasks = &loading->edits;

    for (int64_t after = 0;;) {
        if (catalog_next_tasks(store->catalog, volume, NULL, after, tasks, error) < 0)
            return -1;
        if (!tasks->count)
            return 0;
        for (size_t i = 0; i < tasks->count; i++)
            tasks->items[i].kind = EDIT_ADD_TASK;
        after = tasks->items[tasks->count - 1].task.id;
        store->last_task = MAX_OF((int64_t)store->last_task, after);
        if (apply_loaded(loading, 0, error) < 0)
            return -1;
    }
}

int store_load_tasks(struct store *store, struct error *error)
{
    struct loading loading = {.store = store};
    int result = 0;

    EACH_VOLUME (volume, store)
        result = result < 0 ? -1 : load_tasks(&loading, volume->position, error);
    edits_free(&loading.edits);
    return result;
}

int store_load(struct store *store, struct error *error)
{
    struct loading loading = {.store = store};
    bool loaded = catalog_each_inode(store->catalog, load_inode, &loading, error) == 0 &&
                  apply_loaded(&loading, 0, error) == 0 &&
                  catalog_each_name(store->catalog, load_name, &loading, error) == 0 &&
                  store_load_tasks(store, error) == 0;

    if (loaded && loading.reordered.count && !store->options.dry_run)
        loaded = catalog_apply(store->catalog, DURABLE, &loading.reordered, error) == 0;
    edits_free(&loading.edits);
    edits_free(&loading.reordered);
    if (loaded && !index_end_loading(store->index))
        return error_set(error, ERROR_CORRUPT,
                         "the catalog is corrupt (an inode has no path); run tierd fsck --rebuild");
    return loaded ? 0 : -1;
}

int store_reload(struct store *store, struct error *error)
{
    index_free(store->index);
    store->index = index_new(store->bus);
    EACH_VOLUME (volume, store) {
        const struct figures *old = &volume->figures;

        volume->figures = (struct figures){old->capacity, old->total, .available = old->available};
        volume->removals = volume->name_task_count = 0;
        edits_clear(&volume->name_tasks);
    }
    return store_load(store, error);
}
