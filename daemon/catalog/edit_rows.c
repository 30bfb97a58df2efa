/* Each kind of edit as SQL. */
#include <stdio.h>

#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/catalog/rows.h"

struct applying {
    struct catalog *catalog;
    const struct edits *edits;
};

static struct sql_value checksum_value(const struct checksum *checksum)
{
    return SQL_BLOB(checksum_known(*checksum) ? checksum->bytes : NULL, sizeof(checksum->bytes));
}

static int put_inode(struct catalog *catalog, struct sql *sql, const struct inode *inode,
                     struct error *error)
{

    int flags = inode->damaged * FLAG_DAMAGED | inode->owned * FLAG_OWNED |
                inode->described * FLAG_DESCRIBED | inode->has_xattrs * FLAG_HAS_XATTRS |
                inode->overrides * FLAG_OVERRIDES | inode->made * FLAG_MADE |
                inode->durable * FLAG_DURABLE | inode->ahead * FLAG_AHEAD;

    return sql_run(
        sql,
        "INSERT INTO inodes VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14,"
        " NULL, ?15, ?16) ON CONFLICT (id) DO UPDATE SET mode = ?3, uid = ?4, gid = ?5, flags = ?6,"
        " volume = ?7, size = ?8, tag = ?9, footprint = ?10, mtime = ?11, ctime = ?12,"
        " atime = ?13, checksum = ?14, generation = ?15",
        SQL_WITH(SQL_INTEGER(inode->id), SQL_INTEGER(inode->incarnation), SQL_INTEGER(inode->mode),
                 SQL_INTEGER(inode->uid), SQL_INTEGER(inode->gid), SQL_INTEGER(flags),
                 volume_value(catalog, inode->volume), SQL_INTEGER(inode->version.size),
                 SQL_INTEGER(inode->version.tag), SQL_INTEGER(inode->footprint),
                 SQL_INTEGER(inode->mtime), SQL_INTEGER(inode->ctime), SQL_INTEGER(inode->atime),
                 checksum_value(&inode->checksum), SQL_INTEGER(inode->generation),
                 SQL_INTEGER(inode->btime)),
        error);
}

static int drop_inode(struct sql *sql, uint32_t id, struct error *error)
{
    static const char *const statements[] = {
        "DELETE FROM inodes WHERE id = ?",        "DELETE FROM copies WHERE inode = ?",
        "DELETE FROM keys WHERE inode = ?",       "DELETE FROM descriptions WHERE inode = ?",
        "DELETE FROM properties WHERE inode = ?",
    };
    /* A file handle of NFS outlives its file, and must never come to mean another. */
    int result = sql_run(sql,
                         "REPLACE INTO state SELECT 'incarnation', incarnation FROM inodes"
                         " WHERE id = ? AND incarnation >"
                         " coalesce((SELECT value FROM state WHERE key = 'incarnation'), 0)",
                         SQL_WITH(SQL_INTEGER(id)), error);

    for (size_t i = 0; result == 0 && i < COUNT_OF(statements); i++)
        result = sql_run(sql, statements[i], SQL_WITH(SQL_INTEGER(id)), error);
    return result;
}

static int edit_name(struct sql *sql, const struct edit *edit, struct error *error)
{
    char name[PATH_MAX_NAME + 2];

    snprintf(name, sizeof(name), "%s%s", edit->text, edit->folder ? "/" : "");
    return sql_run(sql,
                   edit->kind == EDIT_ADD_NAME
                       ? "INSERT INTO dentries VALUES (?, ?, ?)"
                       : "DELETE FROM dentries WHERE parent = ? AND name = ? AND inode = ?",
                   SQL_WITH(SQL_INTEGER(edit->parent), SQL_PATH(name), SQL_INTEGER(edit->id)),
                   error);
}

static int put_copy(struct catalog *catalog, struct sql *sql, const struct edit *edit,
                    struct error *error)
{
    const struct copy *copy = &edit->copy;

    return sql_run(sql, "REPLACE INTO copies VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                   SQL_WITH(SQL_INTEGER(edit->id), volume_value(catalog, copy->volume),
                            SQL_INTEGER(copy->role), SQL_INTEGER(copy->version.size),
                            SQL_INTEGER(copy->version.tag), SQL_INTEGER(copy->footprint),
                            SQL_INTEGER(copy->since), SQL_INTEGER(copy->generation),
                            SQL_INTEGER(copy->durable), SQL_INTEGER(copy->mtime),
                            checksum_value(&copy->checksum)),
                   error);
}

static int add_task(struct catalog *catalog, struct sql *sql, const struct task *task,
                    struct error *error)
{
    return sql_run(sql, "REPLACE INTO tasks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                   SQL_WITH(SQL_INTEGER(task->id), volume_value(catalog, task->volume),
                            SQL_INTEGER(task->kind), SQL_PATH(task->path), SQL_PATH(task->target),
                            SQL_INTEGER(task->version.size), SQL_INTEGER(task->version.tag),
                            SQL_INTEGER(task->replaces), SQL_INTEGER(task->footprint),
                            SQL_INTEGER(task->since), volume_value(catalog, task->noted_on)),
                   error);
}

static int copy_properties(struct sql *sql, const struct edit *edit, struct error *error)
{
    if (sql_run(sql, "DELETE FROM properties WHERE inode = ?", SQL_WITH(SQL_INTEGER(edit->id)),
                error) < 0)
        return -1;
    return sql_run(
        sql,
        "INSERT INTO properties SELECT ?, space, name, element FROM properties WHERE inode = ?",
        SQL_WITH(SQL_INTEGER(edit->id), SQL_INTEGER(edit->parent)), error);
}

static int apply_one(struct catalog *catalog, struct sql *sql, const struct edit *edit,
                     struct error *error)
{
    struct sql_value id = SQL_INTEGER(edit->id), volume = volume_value(catalog, edit->volume);

    switch (edit->kind) {
    case EDIT_PUT_INODE:
        return put_inode(catalog, sql, &edit->inode, error);
    case EDIT_DROP_INODE:
        return drop_inode(sql, edit->id, error);
    case EDIT_ADD_NAME:
    case EDIT_DROP_NAME:
        return edit_name(sql, edit, error);
    case EDIT_TOUCH:
        return sql_run(sql, "UPDATE inodes SET mtime = ?2, ctime = ?3 WHERE id = ?1",
                       SQL_WITH(id, SQL_INTEGER(edit->mtime), SQL_INTEGER(edit->ctime)), error);
    case EDIT_BIRTH:
        return sql_run(
            sql, "UPDATE inodes SET btime = ? WHERE id = ? AND incarnation = ? AND NOT btime",
            SQL_WITH(SQL_INTEGER(edit->inode.btime), id, SQL_INTEGER(edit->inode.incarnation)),
            error);
    case EDIT_PUT_COPY:
        return put_copy(catalog, sql, edit, error);
    case EDIT_DROP_COPY:
        return sql_run(sql, "DELETE FROM copies WHERE inode = ? AND volume = ?",
                       SQL_WITH(id, volume), error);
    case EDIT_PUT_KEY:
        return sql_run(sql, "REPLACE INTO keys VALUES (?, ?, ?)",
                       SQL_WITH(id, volume, SQL_PATH(edit->text)), error);
    case EDIT_DROP_KEY:
        return sql_run(sql, "DELETE FROM keys WHERE inode = ? AND volume = ?", SQL_WITH(id, volume),
                       error);
    case EDIT_DESCRIBE:
        return sql_run(sql,
                       "INSERT INTO descriptions VALUES (?1, ?2, ?3) ON CONFLICT (inode) DO UPDATE"
                       " SET xattrs = ?2, target = coalesce(?3, target)",
                       SQL_WITH(id, SQL_BLOB(edit->text, edit->length),
                                SQL_BLOB(edit->more, edit->more ? strlen(edit->more) : 0)),
                       error);
    case EDIT_PROPERTIES:
        return copy_properties(sql, edit, error);
    case EDIT_MOVE_PINS:
        return sql_run(sql,
                       "UPDATE OR REPLACE pins SET path = CAST(?2 || substr(path, length(?1) + 1)"
                       " AS BLOB) WHERE " AT_OR_BELOW("path"),
                       SQL_WITH(SQL_PATH(edit->text), SQL_PATH(edit->more)), error);
    case EDIT_ADD_TASK:
        return add_task(catalog, sql, &edit->task, error);
    case EDIT_DROP_TASK:
        return sql_run(sql, "DELETE FROM tasks WHERE id = ?", SQL_WITH(SQL_INTEGER(edit->task.id)),
                       error);
    case EDIT_DROP_INTENT:
        return sql_run(sql, "DELETE FROM journal WHERE path = ? AND volume = ?",
                       SQL_WITH(SQL_PATH(edit->text), volume), error);
    case EDIT_COUNT_COPY:
        break;
    }
    return 0;
}

int edits_write(struct catalog *catalog, struct sql *sql, const struct edits *edits,
                struct error *error)
{
    int result = 0;

    for (size_t i = 0; result == 0 && i < edits->count; i++)
        result = apply_one(catalog, sql, &edits->items[i], error);
    return result;
}

void edits_record(struct catalog *catalog, const struct edits *edits, struct buffer *out)
{
    struct sql *recorder = sql_open_recorder(out);
    struct error impossible;

    edits_write(catalog, recorder, edits, &impossible);
    sql_close(recorder);
}

static int apply_all(struct sql *sql, void *context, struct error *error)
{
    const struct applying *applying = context;

    return edits_write(applying->catalog, sql, applying->edits, error);
}

int catalog_apply(struct catalog *catalog, enum durability durability, const struct edits *edits,
                  struct error *error)
{
    bool must = edits->is_accomplished || durability == DEFERRED;

    /* Each try writes all that is waiting, so after a failure it is left to catalog_flush(). */
    if ((durability == DEFERRED || (must && catalog_is_failing(catalog))) &&
        catalog_defer(catalog, edits, catalog_is_failing(catalog)))
        return 1;
    if (catalog_write(catalog, durability, apply_all, &(struct applying){catalog, edits}, error) ==
        0)
        return 0;
    return must && catalog_defer(catalog, edits, true) ? 1 : -1;
}
