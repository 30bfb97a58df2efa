/* Attaching one volume whose place in the store is settled: one that returns, or a node's own. */
#include <string.h>

#include "common/base/log.h"
#include "daemon/upkeep/enrol.h"

int enrol_check_store(const struct volume *volume, const struct marker *marker, struct error *error)
{
    if (strcmp(marker->store, volume->store->id) == 0)
        return 0;
    return error_set(error, ERROR_INVALID,
                     "tier %s belongs to another store than the catalog in %s; check its place and "
                     "state_dir. To bring its files into this store, remove its .tierd/marker",
                     volume->name, store_config(volume->store)->server.state_dir);
}

static int keep_first_marker(struct volume *volume, const struct marker *marker,
                             struct error *error)
{
    struct store *store = volume->store;
    struct buffer text = {0};

    if (*store->id)
        return 0;
    marker_format(marker, &text);

    int result = catalog_set_state(store->catalog, "marker", text.data, text.length, error);

    buffer_free(&text);
    if (result == 0) {
        volume->marker = *marker;
        memcpy(store->id, marker->store, sizeof(store->id));
    }
    return result;
}

int enrol_node(struct store *store, struct error *error)
{
    struct volume *volume = &store->volumes[0];
    struct buffer id = {0}, marker = {0};

    store->catalog = catalog_open(store_config(store)->server.state_dir, error);
    if (!store->catalog)
        return error->code == ERROR_CORRUPT
                   ? error_set(error, ERROR_CORRUPT,
                               "this node's table is corrupt; remove " CATALOG_NAME
                               "* from its state_dir, and it is made again from the tier")
                   : -1;
    catalog_bind_volume(store->catalog, 0, 0, 1);

    int result = catalog_get_state(store->catalog, "store", &id, error);

    if (id.length)
        result =
            error_set(error, ERROR_INVALID, "state_dir is a controller's; give this node its own");
    if (result == 0)
        result = catalog_get_state(store->catalog, "marker", &marker, error);
    if (result == 0 && marker.length)
        result = marker_parse(marker.data, &volume->marker, error);
    memcpy(store->id, volume->marker.store, sizeof(store->id));
    buffer_free(&id);
    buffer_free(&marker);
    if (result == 0 && volume->is_bucket)
        result = catalog_record_keys(store->catalog, 0, error);
    if (result < 0 || enrol_again(volume, error) == 0)
        return result;
    log_warning("tier %s is offline%s: %s", volume->name,
                *store->id ? "" : " until the controller first marks it", error->message);
    volume_note_trouble(volume, error);
    return error->code == ERROR_BUSY ? -1 : 0;
}

int enrol_again(struct volume *volume, struct error *error)
{
    struct marker marker;

    if (volume->storage->ops->attach(volume->storage, &marker, error) < 0 ||
        keep_first_marker(volume, &marker, error) < 0 ||
        enrol_check_store(volume, &marker, error) < 0)
        return -1;
    if (strcmp(marker.tier, volume_marker(volume).tier) != 0)
        return error_set(error, ERROR_INVALID, "another tier is now in the place of tier %s",
                         volume->name);
    return volume_refresh(volume, error) < 0 ? -1 : volume_return(volume, error);
}
