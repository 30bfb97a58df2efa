/*
 * `copies` covers the whole tree. The controller sees to regular files; this is the list of all
 * else that a rebuild without one disk might not find: symlinks, special files, empty folders, and
 * attributes that some disk has missed.
 */
#include <sys/stat.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/volumes/store_state.h"

bool store_wants_copies(const struct store *store)
{
    const struct config *config = store_config(store);
    bool wants = config->policy.copies > 1;

    for (size_t i = 0; i < config->rule_count; i++)
        wants |= config->rules[i].copies > 1;
    return wants && store->options.kind == STORE_ALONE && !store_hands_off(store);
}

static unsigned count_disks(const struct store *store, const struct inode *inode)
{
    unsigned count = 0;

    for (unsigned i = 0; i <= inode->other_count; i++)
        count += !store->volumes[inode_volume(inode, i)].is_bucket;
    return count;
}

/* A second directory would bring back a folder that a user has removed from a watched tier. */
bool inode_may_be_uncovered(struct store *store, uint32_t id)
{
    const struct config *config = store_config(store);
    struct buffer path = {0};
    struct inode inode;

    if (!index_get(store->index, id, &inode, NULL))
        return false;
    if (inode.overrides && (S_ISDIR(inode.mode) || count_disks(store, &inode) > 1))
        return true;
    if (S_ISREG(inode.mode) || id == ROOT_INODE ||
        (S_ISDIR(inode.mode) && (!index_is_empty(store->index, id) || watched_tiers(config))))
        return false;

    unsigned have =
        S_ISDIR(inode.mode) ? 1 : MAX_OF(copies_that_count(store, inode_volumes(&inode)), 1U);
    bool lacks =
        index_get(store->index, id, NULL, &path) && copies_wanted(config, path.data, &inode) > have;

    buffer_free(&path);
    return lacks;
}

void uncovered_mark(struct store *store, uint32_t id, double since)
{
    struct uncovered *uncovered = &store->uncovered;

    mutex_lock(&uncovered->mutex);
    uncovered->marked =
        xgrow(uncovered->marked, &uncovered->capacity, (size_t)id + 1, sizeof(bool));
    if (!uncovered->marked[id]) {
        uncovered->marked[id] = true;
        uncovered->count++;
        heap_push(&uncovered->queue, since, id);
    }
    mutex_unlock(&uncovered->mutex);
}

void uncovered_note_edits(struct store *store, const struct edits *edits)
{
    if (!store->coverer || !store_wants_copies(store))
        return;
    for (const struct edit *edit = edits->items; edit < edits->items + edits->count; edit++) {
        bool is_candidate =
            edit->kind == EDIT_DROP_NAME ||
            (edit->kind == EDIT_PUT_INODE && (!S_ISREG(edit->inode.mode) || edit->inode.overrides));
        uint32_t id = edit->kind == EDIT_DROP_NAME ? edit->parent : edit->id;

        if (is_candidate && inode_may_be_uncovered(store, id))
            uncovered_mark(store, id, clock_steady());
    }
}

uint32_t uncovered_take(struct store *store, double before)
{
    struct uncovered *uncovered = &store->uncovered;
    uint32_t id = NO_INODE;

    mutex_lock(&uncovered->mutex);
    if (uncovered->queue.count && heap_least(&uncovered->queue) <= before) {
        id = heap_pop(&uncovered->queue).item;
        uncovered->marked[id] = false;
    }
    mutex_unlock(&uncovered->mutex);
    return id;
}

void uncovered_done(struct store *store)
{
    store->uncovered.count--;
}
