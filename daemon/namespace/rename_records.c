/* What follows a file or a folder to its new name: its history, its pin and its properties. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "daemon/copies/folders.h"

#define OF_FOLDERS AT_OR_BELOW " AND path NOT IN (SELECT path FROM files)"

struct switchover {
    struct change *source, *target;
    struct holding source_after, target_after;
};

static void follow_pin(struct store *store, const char *from, const char *to)
{
    if (store->follow_pin)
        store->follow_pin(store->pin_keeper, from, to);
}

static int save_switchover(struct sql *sql, void *context, struct error *error)
{
    static const char *const statements[] = {
        "DELETE FROM properties WHERE path = ?2",
        "UPDATE properties SET path = ?2 WHERE path = ?1",
        "UPDATE OR REPLACE pins SET path = ?2 WHERE path = ?1",
        "UPDATE OR REPLACE files SET path = ?2 WHERE path = ?1",
    };
    const struct switchover *switchover = context;
    const struct change *source = switchover->source, *target = switchover->target;
    const struct catalog *catalog = source->store->catalog;

    for (size_t i = 0; i < COUNT_OF(statements); i++) {
        if (sql_run(sql, statements[i], SQL_WITH(SQL_PATH(source->path), SQL_PATH(target->path)),
                    error) < 0)
            return -1;
    }
    if (catalog_put_holding(catalog, sql, source->path, &source->held, &switchover->source_after,
                            error) < 0)
        return -1;
    return catalog_put_holding(catalog, sql, target->path, &target->held, &switchover->target_after,
                               error);
}

int rename_commit(struct change *source, struct change *target, const struct file *file, bool moved,
                  struct error *error)
{
    struct store *store = source->store;
    struct switchover switchover = {source, target, source->held, target->held};

    holding_replace(&switchover.source_after, NULL);
    holding_replace(&switchover.target_after, file);
    switchover.target_after.file.copies = 0;
    if (moved)
        switchover.source_after.copies[file->tier] = (struct copy){0};
    else
        switchover.target_after.unsettled &= (tier_set)~tier_bit(file->tier);

    /* If nothing is to be removed on its word, the next scan can stand in for it. */
    bool lazy = moved && !source->held.file.copies && !target->held.exists;

    if (catalog_write(store->catalog, lazy ? LAZY : DURABLE, save_switchover, &switchover, error) <
        0)
        return -1;
    follow_pin(store, source->path, target->path);
    index_rename(store->index, source->path, target->path, &switchover.target_after.file);
    follow_pin(store, source->path, NULL);
    change_apply(source, &switchover.source_after);
    change_apply(target, &switchover.target_after);
    recorder_add(store->recorder, "delete", source->path, file->version.size);
    recorder_add(store->recorder, "write", target->path, file->version.size);
    return 0;
}

static int copy_notes(struct sql *sql, void *names, struct error *error)
{
    if (sql_run(sql,
                "REPLACE INTO pins SELECT " RENAMED ", tier, expires FROM pins WHERE " OF_FOLDERS,
                names, error) < 0)
        return -1;
    return sql_run(sql,
                   "INSERT OR IGNORE INTO properties SELECT " RENAMED ", space, name, element"
                   " FROM properties WHERE " OF_FOLDERS,
                   names, error);
}

/* Tells the controller of each pin on a folder from `from` down. */
static int follow_pins(struct store *store, const char *from, const char *to, struct error *error)
{
    struct paths pins = {0};
    int result = catalog_read(store->catalog, "SELECT path FROM pins WHERE " OF_FOLDERS,
                              SQL_WITH(SQL_PATH(from)), tree_take_path, &pins, error);

    EACH_PATH (path, &pins) {
        char *renamed = to ? tree_renamed(path, from, to) : NULL;

        follow_pin(store, path, renamed);
        free(renamed);
    }
    buffer_free(&pins.text);
    return result;
}

int rename_copy_notes(struct store *store, const char *from, const char *to, struct error *error)
{
    struct sql_value names[] = {SQL_PATH(from), SQL_PATH(to), {.type = VALUE_END}};

    if (catalog_write(store->catalog, DURABLE, copy_notes, names, error) < 0)
        return -1;
    return follow_pins(store, from, to, error);
}

int rename_drop_pins(struct store *store, const char *from, struct error *error)
{
    if (follow_pins(store, from, NULL, error) < 0)
        return -1;
    return catalog_run(store->catalog, LAZY, "DELETE FROM pins WHERE " OF_FOLDERS,
                       SQL_WITH(SQL_PATH(from)), error);
}
