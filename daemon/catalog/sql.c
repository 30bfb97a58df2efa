#include "daemon/catalog/sql.h"

#include <stdlib.h>

#include "common/base/memory.h"

#define BUSY_MILLISECONDS 10000

struct prepared {
    const char *text;
    sqlite3_stmt *statement;
};

struct sql {
    sqlite3 *db;
    char *path;
    struct prepared *prepared;
    size_t count, capacity;
};

static int fail(const struct sql *sql, int code, struct error *error)
{
    const char *cause = sqlite3_errmsg(sql->db);

    switch (code & 0xff) {
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
        return error_set(error, ERROR_CORRUPT,
                         "the catalog %s is corrupt (%s); your files are not affected: run "
                         "tierd fsck --rebuild",
                         sql->path, cause);
    case SQLITE_FULL:
        return error_set(error, ERROR_NO_SPACE, "the disk that holds %s is full; free some space",
                         sql->path);
    default:
        return error_set(error, ERROR_IO, "cannot use the catalog %s: %s", sql->path, cause);
    }
}

struct sql *sql_open(const char *path, const char *vfs, struct error *error)
{
    struct sql *sql = xcalloc(1, sizeof(*sql));
    int code = sqlite3_open_v2(
        path, &sql->db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, vfs);

    sql->path = xstrdup(path);
    if (code == SQLITE_OK)
        code = sqlite3_busy_timeout(sql->db, BUSY_MILLISECONDS);
    if (code == SQLITE_OK)
        return sql;
    fail(sql, code, error);
    sql_close(sql);
    return NULL;
}

void sql_close(struct sql *sql)
{
    if (!sql)
        return;
    for (size_t i = 0; i < sql->count; i++)
        sqlite3_finalize(sql->prepared[i].statement);
    sqlite3_close(sql->db); /* a failed checkpoint leaves the log, which the next start reads */
    free(sql->prepared);
    free(sql->path);
    free(sql);
}

static int prepare(struct sql *sql, const char *text, sqlite3_stmt **statement)
{
    for (size_t i = 0; i < sql->count; i++) {
        if (sql->prepared[i].text == text) {
            *statement = sql->prepared[i].statement;
            return SQLITE_OK;
        }
    }
    int code = sqlite3_prepare_v3(sql->db, text, -1, SQLITE_PREPARE_PERSISTENT, statement, NULL);
    if (code == SQLITE_OK) {
        sql->prepared =
            xgrow(sql->prepared, &sql->capacity, sql->count + 1, sizeof(*sql->prepared));
        sql->prepared[sql->count++] = (struct prepared){text, *statement};
    }
    return code;
}

static int bind_value(sqlite3_stmt *statement, int position, const struct sql_value *value)
{
    switch (value->type) {
    case VALUE_INTEGER:
        return sqlite3_bind_int64(statement, position, value->integer);
    case VALUE_REAL:
        return sqlite3_bind_double(statement, position, value->real);
    case VALUE_TEXT:
        return sqlite3_bind_text(statement, position, value->data, (int)value->length,
                                 SQLITE_STATIC);
    default:
        return sqlite3_bind_blob64(statement, position, value->data, value->length, SQLITE_STATIC);
    }
}

int sql_query(struct sql *sql, const char *text, const struct sql_value *values,
              sql_row_visitor *visit, void *context, struct error *error)
{
    sqlite3_stmt *statement = NULL;
    int code = prepare(sql, text, &statement), result = 0;

    for (int i = 0; code == SQLITE_OK && values && values[i].type != VALUE_END; i++)
        code = bind_value(statement, i + 1, &values[i]);
    while (result == 0 && (code == SQLITE_OK || code == SQLITE_ROW)) {
        code = sqlite3_step(statement);
        if (code == SQLITE_ROW && visit)
            result = visit(context, statement, error);
    }
    if (result == 0 && code != SQLITE_DONE)
        result = fail(sql, code, error);
    sqlite3_reset(statement); /* it only repeats the step's error */
    return result;
}

int sql_run(struct sql *sql, const char *text, const struct sql_value *values, struct error *error)
{
    return sql_query(sql, text, values, NULL, NULL, error);
}

static int take_integer(void *context, sqlite3_stmt *row, struct error *error)
{
    (void)error;
    *(int64_t *)context = sqlite3_column_int64(row, 0);
    return 0;
}

int sql_integer(struct sql *sql, const char *text, const struct sql_value *values, int64_t *result,
                struct error *error)
{
    return sql_query(sql, text, values, take_integer, result, error);
}

int sql_script(struct sql *sql, const char *text, struct error *error)
{
    int code = sqlite3_exec(sql->db, text, NULL, NULL, NULL);

    return code == SQLITE_OK ? 0 : fail(sql, code, error);
}

void sql_roll_back(struct sql *sql)
{
    if (!sqlite3_get_autocommit(sql->db))
        sqlite3_exec(sql->db, "ROLLBACK", NULL, NULL, NULL); /* the next BEGIN reports a failure */
}

const char *sql_string(sqlite3_stmt *row, int column)
{
    const unsigned char *text = sqlite3_column_text(row, column);

    return text ? (const char *)text : "";
}

int sql_define(struct sql *sql, const char *name,
               void (*function)(sqlite3_context *, int, sqlite3_value **), struct error *error)
{
    int code = sqlite3_create_function(sql->db, name, 1, SQLITE_UTF8 | SQLITE_DETERMINISTIC, NULL,
                                       function, NULL, NULL);

    return code == SQLITE_OK ? 0 : fail(sql, code, error);
}
