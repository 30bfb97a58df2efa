#include "daemon/upkeep/fsck.h"

#include "daemon/copies/verify.h"

static void check_file(struct store *store, const char *path, tier_set tiers)
{
    struct error error;
    struct file file;

    if (index_find(store->index, path, &file) == NAME_NONE || !store->sites[file.tier].online)
        return;
    if (file.damaged && !(tiers & tier_bit(file.tier)))
        store_report(store, FOUND_DAMAGED, path, "known to be damaged; restore it from a backup");
    if (verify_file(store, path, tiers, NULL, &error) < 0)
        store_report(store, FOUND_UNREADABLE, path, "%s", error.message);
}

int fsck_run(struct store *store, enum fsck_depth depth, struct error *error)
{
    tier_set tiers = depth == FSCK_QUICK         ? 0
                     : depth == FSCK_DIRECTORIES ? verify_local_tiers(store)
                                                 : ALL_TIERS;
    struct buffer path = {0};

    if (catalog_check_integrity(store->catalog, error) < 0 || store_recover(store, error) < 0)
        return -1;
    for (uint32_t id = 0, limit = index_limit(store->index); id < limit; id++) {
        if (index_get(store->index, id, NULL, &path))
            check_file(store, path.data, tiers);
    }
    buffer_free(&path);
    for (unsigned tier = 0; tier < store->site_count; tier++) {
        if (site_require_online(&store->sites[tier], error) < 0)
            store_report(store, FOUND_UNREADABLE, ".", "%s; its files were not checked",
                         error->message);
    }
    return 0;
}
