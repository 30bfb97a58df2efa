/* The journal of intents, and the volumes' tasks. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/catalog/rows.h"

#define TASK_COLUMNS "id, kind, path, target, size, tag, replaces, footprint, since, noted_on"

struct reading {
    struct catalog *catalog;
    unsigned volume;
    void *out;
};

int catalog_add_intent(struct catalog *catalog, const char *path, const struct intent *intent,
                       struct error *error)
{
    return catalog_run(catalog, DURABLE, "REPLACE INTO journal VALUES (?, ?, ?, ?, ?, ?)",
                       SQL_WITH(SQL_PATH(path), volume_value(catalog, intent->volume),
                                SQL_INTEGER(intent->kind), SQL_INTEGER(intent->size),
                                SQL_INTEGER(intent->mtime),
                                SQL_BLOB(intent->checksum.bytes, sizeof(intent->checksum.bytes))),
                       error);
}

static int take_intent(void *context, sqlite3_stmt *row, struct error *error)
{
    struct intent *intent = context;
    int kind = sqlite3_column_int(row, 0);

    (void)error;
    intent->kind = kind == INTENT_WRITE || kind == INTENT_RENAME ? kind : INTENT_MOVE;
    intent->size = (uint64_t)sqlite3_column_int64(row, 1);
    intent->mtime = sqlite3_column_int64(row, 2);
    intent->checksum = checksum_in(row, 3);
    return 0;
}

int catalog_get_intent(struct catalog *catalog, const char *path, unsigned volume,
                       struct intent *intent, struct error *error)
{
    *intent = (struct intent){.volume = volume};
    return catalog_read(
        catalog, "SELECT kind, size, mtime, checksum FROM journal WHERE path = ? AND volume = ?",
        SQL_WITH(SQL_PATH(path), volume_value(catalog, volume)), take_intent, intent, error);
}

static int add_volume(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct reading *reading = context;
    struct volume_set *volumes = reading->out;
    int volume = volume_in(reading->catalog, row, 0, error);

    if (volume >= 0)
        *volumes = volumes_with(*volumes, (unsigned)volume);
    return volume < 0 ? -1 : 0;
}

int catalog_unsettled(struct catalog *catalog, const char *path, bool below,
                      struct volume_set *volumes, struct error *error)
{
    *volumes = NO_VOLUMES;
    return catalog_read(catalog,
                        below ? "SELECT volume FROM journal WHERE " AT_OR_BELOW("path")
                              : "SELECT volume FROM journal WHERE path = ?",
                        SQL_WITH(SQL_PATH(path)), add_volume,
                        &(struct reading){catalog, .out = volumes}, error);
}

static int check_path(const struct reading *reading, const char *path, struct error *error)
{
    return path_check(path, error) < 0
               ? catalog_corrupt(reading->catalog, "a row has no valid path", error)
               : 0;
}

static int add_checked_path(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct reading *reading = context;

    return check_path(reading, sql_string(row, 0), error) < 0
               ? -1
               : row_add_path(reading->out, row, error);
}

int catalog_next_intents(struct catalog *catalog, unsigned volume, struct paths *page,
                         struct error *error)
{
    char *after = xstrdup(page->text.length ? page->text.data + page->last : "");

    paths_clear(page);

    int result = catalog_read(
        catalog, "SELECT path FROM journal WHERE volume = ? AND path > ? ORDER BY path LIMIT 1000",
        SQL_WITH(volume_value(catalog, volume), SQL_PATH(after)), add_checked_path,
        &(struct reading){catalog, .out = page}, error);

    free(after);
    return result;
}

static int take_task(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct reading *reading = context;
    int noted_on =
        sqlite3_column_int64(row, 9) ? volume_in(reading->catalog, row, 9, error) : NO_VOLUME;
    struct task task = {
        .id = sqlite3_column_int64(row, 0),
        .kind = sqlite3_column_int(row, 1) & 3,
        .volume = reading->volume,
        .path = sql_string(row, 2),
        .target = sql_string(row, 3),
        .version = version_in(row, 4),
        .replaces = sqlite3_column_int(row, 6),
        .footprint = (uint64_t)sqlite3_column_int64(row, 7),
        .since = sqlite3_column_int64(row, 8),
        .noted_on = (unsigned)noted_on,
    };

    if (noted_on < 0 || check_path(reading, task.path, error) < 0 ||
        ((task.kind == TASK_RENAME || task.kind == TASK_LINK) &&
         check_path(reading, task.target, error) < 0))
        return -1;
    edits_task(reading->out, EDIT_DROP_TASK, &task);
    return 0;
}

int catalog_next_tasks(struct catalog *catalog, unsigned volume, const char *path, int64_t after,
                       struct edits *tasks, struct error *error)
{
    struct reading reading = {catalog, volume, tasks};
    struct sql_value id = volume_value(catalog, volume);

    if (!path)
        return catalog_read(catalog,
                            "SELECT " TASK_COLUMNS " FROM tasks WHERE +volume = ? AND id > ?"
                            " ORDER BY id LIMIT 1000",
                            SQL_WITH(id, SQL_INTEGER(after)), take_task, &reading, error);
    return catalog_read(
        catalog,
        "WITH RECURSIVE above (name, rest) AS (SELECT x'', CAST(?1 || '/' AS BLOB) UNION ALL"
        " SELECT substr(?1, 1, length(?1) - length(rest) + instr(rest, x'2f')),"
        " substr(rest, instr(rest, x'2f') + 1) FROM above WHERE length(rest))"
        " SELECT " TASK_COLUMNS " FROM tasks WHERE id IN ("
        " SELECT id FROM above CROSS JOIN tasks ON volume = ?2 AND path = name UNION ALL"
        " SELECT id FROM tasks WHERE volume = ?2 AND " BELOW(
            "path") ")"
                    " AND kind = 0 AND +id > ?3 ORDER BY id LIMIT 1000",
        SQL_WITH(SQL_PATH(path), id, SQL_INTEGER(after)), take_task, &reading, error);
}

int catalog_note_task(struct catalog *catalog, int64_t id, unsigned volume, struct error *error)
{
    /* The volume may have retired while the note was written. */
    return catalog_run(catalog, LAZY,
                       "UPDATE tasks SET noted_on = ?1 WHERE id = ?2"
                       " AND EXISTS (SELECT 1 FROM volumes WHERE id = ?1)",
                       SQL_WITH(volume_value(catalog, volume), SQL_INTEGER(id)), error);
}

static int add_pair(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct reading *reading = context;

    if (check_path(reading, sql_string(row, 1), error) < 0 ||
        add_checked_path(context, row, error) < 0)
        return -1;
    paths_add(reading->out, sql_string(row, 1));
    return 0;
}

int catalog_old_renames(struct catalog *catalog, struct paths *pairs, struct error *error)
{
    return catalog_read(catalog, "SELECT source, target FROM old_renames", NULL, add_pair,
                        &(struct reading){catalog, .out = pairs}, error);
}

int catalog_forget_old_renames(struct catalog *catalog, struct error *error)
{
    return catalog_run(catalog, DURABLE, "DELETE FROM old_renames", NULL, error);
}
