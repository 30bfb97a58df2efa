/* Finishing the renames that an earlier release began. */
#include "daemon/upkeep/old_renames.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/copies/folders.h"
#include "daemon/namespace/tree.h"

static bool note_name(void *names, const char *name, const struct inode *inode)
{
    (void)inode;
    paths_add(names, name);
    return true;
}

static int join(struct store *store, const char *from, const char *to, struct error *error)
{
    struct inode source, target;
    struct paths names = {0};
    int result = 0;

    if (!tree_look(store, from, &source))
        return 0;
    if (!tree_look(store, to, &target))
        return tree_rename(store, &(struct transfer){from, .to = to}, error);
    if (!S_ISDIR(source.mode) || !S_ISDIR(target.mode))
        return 0;
    index_each_child(store->index, source.id, note_name, &names);
    EACH_PATH (name, &names) {
        char *old = xasprintf("%s/%s", from, name), *new = xasprintf("%s/%s", to, name);

        result = result < 0 || path_check(new, error) < 0 ? -1 : join(store, old, new, error);
        free(old);
        free(new);
    }
    paths_free(&names);
    return result == 0 && index_is_empty(store->index, source.id)
               ? tree_delete(store, from, NULL, error)
               : result;
}

int old_renames_finish(struct store *store, struct error *error)
{
    struct paths pairs = {0};
    struct error problem;
    int result = catalog_old_renames(store->catalog, &pairs, error);

    for (struct cursor next = cursor_over(&pairs.text); next.left;) {
        const char *from = cursor_string(&next), *to = cursor_string(&next);

        store_report(store, FOUND_INTERRUPTED, from, "an unfinished rename to %s", to);
        if (!store->options.dry_run && join(store, from, to, &problem) < 0)
            log_warning("%s is only partly renamed to %s: %s", from, to, problem.message);
    }
    if (result == 0 && pairs.text.length && !store->options.dry_run)
        result = catalog_forget_old_renames(store->catalog, error);
    paths_free(&pairs);
    return result;
}
