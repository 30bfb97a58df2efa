/* One SQLite connection, with its prepared statements. Used by one thread at a time. */
#pragma once

#include <sqlite3.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "common/base/buffer.h"

/* A parameter. Users' text reaches SQL only this way. */
struct sql_value {
    enum {
        VALUE_END,
        VALUE_INTEGER,
        VALUE_REAL,
        VALUE_TEXT,
        VALUE_BLOB, /* NULL if `data` is */
    } type;
    int64_t integer;
    double real;
    const void *data;
    size_t length;
};

#define SQL_INTEGER(value) ((struct sql_value){VALUE_INTEGER, .integer = (int64_t)(value)})
#define SQL_REAL(value) ((struct sql_value){VALUE_REAL, .real = (value)})
#define SQL_TEXT(text) ((struct sql_value){VALUE_TEXT, .data = (text), .length = strlen(text)})
#define SQL_BLOB(bytes, size) ((struct sql_value){VALUE_BLOB, .data = (bytes), .length = (size)})
/* Paths are blobs: they need not be UTF-8, and they sort by their bytes. */
#define SQL_PATH(path) SQL_BLOB(path, strlen(path))
#define SQL_WITH(...) ((const struct sql_value[]){__VA_ARGS__, {.type = VALUE_END}})

struct sql;

/* `vfs` is SQLite's name for one, or NULL. */
struct sql *sql_open(const char *path, const char *vfs, struct error *error);
/* A connection to nothing. Its sql_run() appends the statement to `out`, for sql_replay(). */
struct sql *sql_open_recorder(struct buffer *out);
void sql_close(struct sql *sql);

/* Returns 0 to go on, or -1 with the error set. */
typedef int sql_row_visitor(void *context, sqlite3_stmt *row, struct error *error);

/* `text` is a string literal, whose address keys the statement cache. `values` may be NULL. */
int sql_query(struct sql *sql, const char *text, const struct sql_value *values,
              sql_row_visitor *visit, void *context, struct error *error);
int sql_run(struct sql *sql, const char *text, const struct sql_value *values, struct error *error);
/* The first column of the first row; *result stays as it is if there is none. */
int sql_integer(struct sql *sql, const char *text, const struct sql_value *values, int64_t *result,
                struct error *error);
/* Several statements, with no parameters and no caching. */
int sql_script(struct sql *sql, const char *text, struct error *error);
int sql_replay(struct sql *sql, struct cursor recorded, struct error *error);
/* Ends a failed transaction, unless SQLite already has. */
void sql_roll_back(struct sql *sql);

/* A text or blob column as a string, never NULL. It lasts until the next row. */
const char *sql_string(sqlite3_stmt *row, int column);

/* Adds a pure SQL function of one argument. */
int sql_define(struct sql *sql, const char *name,
               void (*function)(sqlite3_context *, int, sqlite3_value **), struct error *error);
