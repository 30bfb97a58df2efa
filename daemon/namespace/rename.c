/*
 * A rename holds the locks of both names, and goes file by file (rename_file.c). Its row in
 * `renames` lets the next start finish what a crash interrupted.
 *
 * A folder's rename that fails halfway keeps its row, as stalled. The client is likely to ask
 * again, and the folder that is then in the way holds half of its files: it must be joined, not
 * overwritten. The same goes for a rename back.
 */
#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "common/base/step.h"
#include "daemon/namespace/dav_locks.h"
#include "daemon/copies/folders.h"

#define EITHER_WAY "((source = ?1 AND target = ?2) OR (source = ?2 AND target = ?1))"

struct renaming {
    struct store *store;
    struct transfer transfer;
};

static int on_row(const struct renaming *renaming, const char *statement,
                  enum durability durability, struct error *error)
{
    return catalog_run(renaming->store->catalog, durability, statement,
                       SQL_WITH(SQL_PATH(renaming->transfer.from), SQL_PATH(renaming->transfer.to)),
                       error);
}

static int rename_member(void *context, const char *path, struct error *error)
{
    const struct renaming *renaming = context;

    if (rename_file(renaming->store, &renaming->transfer, path, error) == 0)
        return 0;
    /* Another program has deleted it, and the catalog has just found out. */
    return error->code == ERROR_NOT_FOUND &&
                   index_find(renaming->store->index, path, NULL) == NAME_NONE
               ? 0
               : -1;
}

static int rename_folder(struct renaming *renaming, struct error *error)
{
    struct store *store = renaming->store;
    const char *from = renaming->transfer.from, *to = renaming->transfer.to;

    renaming->transfer.overwrite = false;
    if (rename_copy_notes(store, from, to, error) < 0 ||
        tree_each_file(store, from, rename_member, renaming, error) < 0)
        return -1;
    step_reached("rename.emptied");
    if (folders_copy(store, from, to, error) < 0 || rename_drop_pins(store, from, error) < 0)
        return -1;
    step_reached("rename.rebuilt");
    return folders_remove(store, from, error);
}

/* The row is written. This does the work, and disposes of the row. */
static int carry_out(struct renaming *renaming, enum entry_kind kind, struct error *error)
{
    const struct transfer *transfer = &renaming->transfer;
    struct error problem;
    int result = kind == ENTRY_FOLDER ? rename_folder(renaming, error)
                 : kind == ENTRY_FILE
                     ? rename_file(renaming->store, transfer, transfer->from, error)
                     : 0;
    bool stalled = result < 0 && kind == ENTRY_FOLDER;

    if (result == 0)
        claims_drop(renaming->store->claims, transfer->from);
    step_reached("rename.ended");
    if (!(stalled && renaming->store->stopping) &&
        on_row(renaming,
               stalled ? "UPDATE renames SET stalled = 1 WHERE " EITHER_WAY
                       : "DELETE FROM renames WHERE " EITHER_WAY,
               LAZY, &problem) < 0)
        log_warning("%s", problem.message);
    if (stalled)
        error_wrap(error, "%s is only partly renamed to %s; repeat the rename to finish it",
                   transfer->from, transfer->to);
    return result;
}

static int is_unfinished(struct store *store, const struct transfer *transfer, bool *unfinished,
                         struct error *error)
{
    struct paths rows = {0};
    int result = catalog_read(store->catalog, "SELECT source FROM renames WHERE " EITHER_WAY,
                              SQL_WITH(SQL_PATH(transfer->from), SQL_PATH(transfer->to)),
                              tree_take_path, &rows, error);

    *unfinished = rows.text.length > 0;
    buffer_free(&rows.text);
    return result;
}

static int rename_held(struct store *store, struct transfer *transfer, struct error *error)
{
    struct renaming renaming = {store, *transfer};
    struct entry source, target;
    bool unfinished;

    if (is_unfinished(store, transfer, &unfinished, error) < 0)
        return -1;
    renaming.transfer.overwrite |= unfinished;
    if (tree_check_transfer(store, &renaming.transfer, &source, &target, error) < 0)
        return -1;
    transfer->created = renaming.transfer.created;
    renaming.transfer.overwrite = transfer->overwrite;

    bool folders = source.kind == ENTRY_FOLDER || target.kind == ENTRY_FOLDER;

    if (folders_keep_parent(store, transfer->from, error) < 0 ||
        (folders && !transfer->created && !unfinished &&
         tree_delete(store, transfer->to, NULL, error) < 0))
        return -1;
    /* It need not be synced: every step that would call for it is, and comes later. */
    if (on_row(&renaming, "REPLACE INTO renames VALUES (?1, ?2, 0)", LAZY, error) < 0)
        return -1;
    step_reached("rename.begun");
    return carry_out(&renaming, source.kind, error);
}

int store_rename(struct store *store, struct transfer *transfer, struct error *error)
{
    struct path_lock locks[2];

    if (locks_take_both(&store->locks, locks, transfer->from, transfer->to, error) < 0)
        return -1;
    int result = rename_held(store, transfer, error);
    locks_release(&store->locks, &locks[0]);
    locks_release(&store->locks, &locks[1]);
    return result;
}

static int take_rename(void *context, sqlite3_stmt *row, struct error *error)
{
    if (tree_take_path(context, row, error) < 0)
        return -1;
    paths_add(context, sql_string(row, 1));
    return 0;
}

/* It overwrites nothing, so a row that has outlived its rename can do no harm. */
static void resume(struct store *store, const char *from, const char *to)
{
    struct renaming renaming = {store, {.from = from, .to = to}};
    struct entry source;
    struct error error;

    store_report(store, FOUND_INTERRUPTED, from, "an unfinished rename to %s", to);
    if (!store->options.dry_run && (tree_look(store, from, &source, &error) < 0 ||
                                    carry_out(&renaming, source.kind, &error) < 0))
        log_warning("%s", error.message);
}

int rename_recover(struct store *store, struct error *error)
{
    struct paths rows = {0};
    const char *from = NULL;
    int result =
        catalog_read(store->catalog, "SELECT source, target FROM renames WHERE NOT stalled", NULL,
                     take_rename, &rows, error);

    EACH_PATH (path, &rows) {
        if (from && path_check(path, error) == 0)
            resume(store, from, path);
        from = from ? NULL : path;
    }
    buffer_free(&rows.text);
    return result;
}
