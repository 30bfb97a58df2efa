/* A delete: commit that the file is gone, and only then remove its copies, as leftovers. */
#include "common/base/step.h"
#include "daemon/copies/change.h"
#include "daemon/namespace/dav_locks.h"
#include "daemon/copies/folders.h"
#include "daemon/namespace/upload.h"

int change_delete(struct change *change, const struct precondition *precondition,
                  struct error *error)
{
    struct store *store = change->store;
    struct file file;

    if (!change->held.exists) /* an earlier delete may not have finished */
        change_tidy(change);
    if (change_require_reach(change, error) < 0 ||
        (!change->held.exists && change_require_tidy(change, error) < 0) ||
        store_find(store, change->path, &file, error) == NAME_NONE ||
        site_require_online(&store->sites[file.tier], error) < 0 ||
        site_refresh(&store->sites[file.tier], error) < 0 ||
        change_check(change, precondition, error) < 0)
        return -1;
    /* The client means the file as it is now, even if another program has written to it. */
    if (change_reconcile(change, 0, error) < 0)
        return -1;

    struct holding after = change->held;

    holding_replace(&after, NULL);
    step_reached("delete.begun");
    if (change_commit(change, &after, DURABLE, error) < 0)
        return -1;
    step_reached("delete.committed");
    claims_drop(store->claims, change->path);
    recorder_add(store->recorder, "delete", change->path, file.version.size);
    change_tidy(change);
    return change_require_tidy(change, error);
}

int store_delete(struct store *store, const char *path, const struct precondition *precondition,
                 struct error *error)
{
    struct change change;

    if (change_begin(&change, store, path, error) < 0)
        return -1;
    int result = change_delete(&change, precondition, error);
    change_end(&change);
    return result;
}
