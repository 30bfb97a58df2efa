/* What the catalog's own files share. */
#pragma once

#include "daemon/catalog/catalog.h"
#include "daemon/catalog/sql.h"

/* SQL for a column that holds the path ?1, which is not the root, or one below it. */
#define BELOW(column) \
    "(" column " >= CAST(?1 || '/' AS BLOB) AND " column " < CAST(?1 || '0' AS BLOB))"
#define AT_OR_BELOW(column) "(" column " = ?1 OR " BELOW(column) ")"

/* A common table `paths (path, inode)` of every name in a schema. A folder's ends in a slash. */
#define WITH_PATHS(table, schema)                                                         \
    table " (path, inode) AS (SELECT x'', 0 UNION ALL SELECT CAST(path || name AS BLOB)," \
          " d.inode FROM " table " JOIN " schema ".dentries d ON d.parent = " table ".inode)"

/* The bits of inodes.flags. */
enum {
    FLAG_DAMAGED = 1,
    FLAG_OWNED = 2,
    FLAG_DESCRIBED = 4,
    FLAG_HAS_XATTRS = 8,
    FLAG_OVERRIDES = 16,
    FLAG_MADE = 32,
    FLAG_DURABLE = 64,
    FLAG_AHEAD = 128,
};

typedef int catalog_change(struct sql *sql, void *context, struct error *error);

/* Runs `change` in a transaction, perhaps on another thread and perhaps more than once. */
int catalog_write(struct catalog *catalog, enum durability durability, catalog_change *change,
                  void *context, struct error *error);
/*
 * Keeps a copy of the edits for the next transaction. Without `must`, false if so many are waiting
 * that they should be written now.
 */
bool catalog_defer(struct catalog *catalog, const struct edits *edits, bool must);
int edits_write(struct catalog *catalog, struct sql *sql, const struct edits *edits,
                struct error *error);
/* Appends what edits_write() would run, for sql_replay(). */
void edits_record(struct catalog *catalog, const struct edits *edits, struct buffer *out);
/* Where the catalog has its redo log, which is NULL while it keeps none. */
struct redo **catalog_redo_of(struct catalog *catalog);
/* A transaction of one statement. */
int catalog_run(struct catalog *catalog, enum durability durability, const char *text,
                const struct sql_value *values, struct error *error);
/* Sees every change that has returned. */
int catalog_read(struct catalog *catalog, const char *text, const struct sql_value *values,
                 sql_row_visitor *visit, void *context, struct error *error);
/* Another connection, for the caller to close. */
struct sql *catalog_connect(const struct catalog *catalog, struct error *error);
int catalog_corrupt(const struct catalog *catalog, const char *why, struct error *error);

/* Row visitors for the first column. */
sql_row_visitor row_add_bytes; /* to a struct buffer */
sql_row_visitor row_add_path;  /* to a struct paths */

struct bound_volumes {
    _Atomic int64_t ids[MAX_VOLUMES]; /* zero for a position that has none */
    _Atomic uint8_t tiers[MAX_VOLUMES];
    atomic_bool is_leaving[MAX_VOLUMES];
};

struct bound_volumes *catalog_volumes(struct catalog *catalog);
/* Zero for NO_VOLUME. */
struct sql_value volume_value(struct catalog *catalog, unsigned position);
/* The position of the volume in a row's column, or -1 with ERROR_CORRUPT. */
int volume_in(struct catalog *catalog, sqlite3_stmt *row, int column, struct error *error);

static inline struct checksum checksum_in(sqlite3_stmt *row, int column)
{
    struct checksum checksum = {0};
    const void *bytes = sqlite3_column_blob(row, column);

    if (bytes && sqlite3_column_bytes(row, column) == sizeof(checksum.bytes))
        memcpy(checksum.bytes, bytes, sizeof(checksum.bytes));
    return checksum;
}

/* From the columns size and tag. */
static inline struct version version_in(sqlite3_stmt *row, int column)
{
    return (struct version){(uint64_t)sqlite3_column_int64(row, column),
                            (uint64_t)sqlite3_column_int64(row, column + 1)};
}
