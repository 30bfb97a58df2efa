/* Going round a volume's young spares, a page at a time. */
#include "daemon/upkeep/late_writes.h"

#include "common/base/clock.h"
#include "daemon/copies/change.h"

static bool has_changed(struct volume *volume, uint32_t id, struct buffer *path)
{
    struct copy_set set;
    struct stored stored;
    struct error ignored; /* it is looked at again on the next round */

    if (!index_get_file(volume->store->index, id, &set.inode, path) ||
        !volume_is_plain(volume, &set.inode) ||
        catalog_load_copies(volume->store->catalog, &set, &ignored) < 0)
        return false;

    const struct copy *copy = copy_set_find(&set, volume->position);

    return copy && volume_look(volume, path->data, &stored, &ignored) > 0 &&
           !version_equal(stored.version, copy->version);
}

void late_writes_seek(struct volume *volume, struct copy_page *page)
{
    struct store *store = volume->store;
    struct buffer path = {0};
    struct error error;

    if (!volume->storage->hides_writers || !volume->online || !volume_figures(volume).spare_bytes ||
        !volume_is_awake(volume))
        return;
    if (page->count < COPY_PAGE_ROWS)
        *page =
            (struct copy_page){.last_since = clock_wall_nanos() -
                                             (int64_t)(volume_config(volume)->removal_grace * 1e9)};
    if (catalog_next_copies(store->catalog, volume->position, COPY_SPARE, page, &error) < 0)
        return;
    for (unsigned i = 0; i < page->count && !store->stopping; i++) {
        if (has_changed(volume, page->ids[i], &path) &&
            store_reconcile(store, path.data, volume_alone(volume->position), &error) < 0)
            store_report(store, FOUND_UNREADABLE, path.data, "%s", error.message);
    }
    buffer_free(&path);
}
