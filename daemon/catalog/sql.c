#include "daemon/catalog/sql.h"

#include <assert.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/names.h"

#define BUSY_MILLISECONDS 10000
#define MOST_RECORDED_VALUES 32
#define NULL_LENGTH UINT32_MAX

struct prepared {
    const char *text;
    sqlite3_stmt *statement;
};

struct sql {
    sqlite3 *db;
    char *path;
    struct prepared *prepared;
    size_t count, capacity;
    struct buffer *recorded; /* or NULL */
    struct names *replayed;  /* or NULL: gives each text that was replayed an id */
    char **texts;            /* by that id, for the statement cache */
    size_t text_capacity;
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

struct sql *sql_open_recorder(struct buffer *out)
{
    struct sql *sql = xcalloc(1, sizeof(*sql));

    sql->recorded = out;
    return sql;
}

void sql_close(struct sql *sql)
{
    if (!sql)
        return;
    for (size_t i = 0; i < sql->count; i++)
        sqlite3_finalize(sql->prepared[i].statement);
    sqlite3_close(sql->db); /* a failed checkpoint leaves the log, which the next start reads */
    for (size_t i = 0; i < sql->text_capacity; i++)
        free(sql->texts[i]);
    if (sql->replayed)
        names_free(sql->replayed);
    free(sql->texts);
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

static void record(struct buffer *out, const char *text, const struct sql_value *values)
{
    buffer_add_string(out, text);
    for (const struct sql_value *value = values; value && value->type != VALUE_END; value++) {
        assert(value->type != VALUE_REAL && value - values < MOST_RECORDED_VALUES);
        buffer_add_u32(out, value->type);
        if (value->type == VALUE_INTEGER) {
            buffer_add_u64(out, (uint64_t)value->integer);
            continue;
        }
        buffer_add_u32(out, value->data ? (uint32_t)value->length : NULL_LENGTH);
        if (value->data)
            buffer_add(out, value->data, value->length);
    }
    buffer_add_u32(out, VALUE_END);
}

int sql_run(struct sql *sql, const char *text, const struct sql_value *values, struct error *error)
{
    if (!sql->recorded)
        return sql_query(sql, text, values, NULL, NULL, error);
    record(sql->recorded, text, values);
    return 0;
}

static struct sql_value next_value(struct cursor *recorded)
{
    struct sql_value value = {.type = cursor_u32(recorded)};

    if (value.type == VALUE_INTEGER) {
        value.integer = (int64_t)cursor_u64(recorded);
    } else if (value.type != VALUE_END) {
        uint32_t length = cursor_u32(recorded);

        value.length = length == NULL_LENGTH ? 0 : length;
        value.data = length == NULL_LENGTH ? NULL : cursor_bytes(recorded, length);
    }
    return value;
}

/* The same address for the same text, as a literal would have. */
static const char *intern(struct sql *sql, const char *text)
{
    sql->replayed = sql->replayed ?: names_new();

    uint32_t id = names_add(sql->replayed, text, NULL);

    sql->texts = xgrow(sql->texts, &sql->text_capacity, (size_t)id + 1, sizeof(char *));
    sql->texts[id] = sql->texts[id] ?: xstrdup(text);
    return sql->texts[id];
}

int sql_replay(struct sql *sql, struct cursor recorded, struct error *error)
{
    while (recorded.left) {
        struct sql_value values[MOST_RECORDED_VALUES + 1] = {0};
        const char *text = intern(sql, cursor_string(&recorded));
        size_t count = 0;

        while ((values[count] = next_value(&recorded)).type != VALUE_END &&
               count < MOST_RECORDED_VALUES)
            count++;
        if (recorded.overrun || values[count].type != VALUE_END)
            return error_set(error, ERROR_CORRUPT, "a recorded statement is damaged");
        if (sql_run(sql, text, values, error) < 0)
            return -1;
    }
    return 0;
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
