/* The migrations from an empty catalog to today's. */
#include "daemon/catalog/schema.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/step.h"

#define APPLICATION_ID 0x74696572 /* "tier" */

/* Entry N takes a catalog from version N to N + 1. Once released, an entry never changes. */
static const char *const migrations[] = {
    "CREATE TABLE state (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;"

    "CREATE TABLE tiers ("
    " id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, marker TEXT NOT NULL UNIQUE,"
    " draining INTEGER NOT NULL DEFAULT 0,"
    " latency REAL NOT NULL DEFAULT 0, bandwidth REAL NOT NULL DEFAULT 0);"

    "CREATE TABLE files ("
    " path BLOB PRIMARY KEY, tier INTEGER NOT NULL, size INTEGER NOT NULL, tag INTEGER NOT NULL,"
    " mtime INTEGER NOT NULL, checksum BLOB, damaged INTEGER NOT NULL DEFAULT 0, learned BLOB"
    ") WITHOUT ROWID;"

    "CREATE TABLE copies ("
    " path BLOB NOT NULL, tier INTEGER NOT NULL, size INTEGER NOT NULL, tag INTEGER NOT NULL,"
    " current INTEGER NOT NULL, keep INTEGER NOT NULL, since INTEGER NOT NULL,"
    " PRIMARY KEY (path, tier)) WITHOUT ROWID;"
    "CREATE INDEX leftovers ON copies (tier, path) WHERE NOT keep;"

    "CREATE TABLE journal ("
    " path BLOB NOT NULL, tier INTEGER NOT NULL, kind INTEGER NOT NULL, size INTEGER NOT NULL,"
    " mtime INTEGER NOT NULL, checksum BLOB NOT NULL, PRIMARY KEY (path, tier)) WITHOUT ROWID;"

    "CREATE TABLE pins ("
    " path BLOB PRIMARY KEY, tier INTEGER NOT NULL, expires INTEGER NOT NULL) WITHOUT ROWID;",

    "CREATE TABLE folders ("
    " path BLOB PRIMARY KEY, tier INTEGER NOT NULL, made INTEGER NOT NULL, mtime INTEGER NOT NULL"
    ") WITHOUT ROWID;"

    "CREATE TABLE renames ("
    " source BLOB PRIMARY KEY, target BLOB NOT NULL, stalled INTEGER NOT NULL) WITHOUT ROWID;"

    "CREATE TABLE properties ("
    " path BLOB NOT NULL, space TEXT NOT NULL, name TEXT NOT NULL, element TEXT NOT NULL,"
    " PRIMARY KEY (path, space, name)) WITHOUT ROWID;"

    "CREATE TABLE claims ("
    " token TEXT PRIMARY KEY, path BLOB NOT NULL, deep INTEGER NOT NULL, shared INTEGER NOT NULL,"
    " owner TEXT NOT NULL, expires INTEGER NOT NULL) WITHOUT ROWID;",

    /* From paths to inodes. The numbers are those of records.h and rows.h. */
    "ALTER TABLE tiers RENAME TO volumes;"
    "ALTER TABLE volumes RENAME COLUMN name TO tier;"
    "ALTER TABLE volumes ADD path BLOB NOT NULL DEFAULT x'';"
    "ALTER TABLE volumes ADD has_keys INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE journal RENAME COLUMN tier TO volume;"
    "ALTER TABLE pins RENAME COLUMN tier TO volume;"
    "ALTER TABLE claims RENAME TO dav_locks;"
    "ALTER TABLE renames RENAME TO old_renames;"
    "ALTER TABLE copies RENAME TO old_copies;"
    "ALTER TABLE properties RENAME TO old_properties;"

    "CREATE TABLE inodes ("
    " id INTEGER PRIMARY KEY, generation INTEGER NOT NULL, mode INTEGER NOT NULL,"
    " uid INTEGER NOT NULL, gid INTEGER NOT NULL, flags INTEGER NOT NULL, volume INTEGER NOT NULL,"
    " size INTEGER NOT NULL, tag INTEGER NOT NULL, footprint INTEGER NOT NULL,"
    " mtime INTEGER NOT NULL, ctime INTEGER NOT NULL, atime INTEGER NOT NULL, checksum BLOB,"
    " learned BLOB);"
    "CREATE TABLE dentries ("
    " parent INTEGER NOT NULL, name BLOB NOT NULL, inode INTEGER NOT NULL,"
    " PRIMARY KEY (parent, name)) WITHOUT ROWID;"
    "CREATE TABLE descriptions (inode INTEGER PRIMARY KEY, xattrs BLOB NOT NULL, target BLOB);"
    "CREATE TABLE copies ("
    " inode INTEGER NOT NULL, volume INTEGER NOT NULL, role INTEGER NOT NULL,"
    " size INTEGER NOT NULL, tag INTEGER NOT NULL, footprint INTEGER NOT NULL,"
    " since INTEGER NOT NULL, PRIMARY KEY (inode, volume)) WITHOUT ROWID;"
    "CREATE INDEX copies_by_age ON copies (volume, role, since);"
    "CREATE TABLE keys ("
    " inode INTEGER NOT NULL, volume INTEGER NOT NULL, key BLOB NOT NULL,"
    " PRIMARY KEY (inode, volume)) WITHOUT ROWID;"
    "CREATE UNIQUE INDEX keys_by_name ON keys (volume, key);"
    "CREATE TABLE tasks ("
    " id INTEGER PRIMARY KEY, volume INTEGER NOT NULL, kind INTEGER NOT NULL, path BLOB NOT NULL,"
    " target BLOB NOT NULL, size INTEGER NOT NULL, tag INTEGER NOT NULL,"
    " replaces INTEGER NOT NULL, footprint INTEGER NOT NULL, since INTEGER NOT NULL,"
    " noted_on INTEGER NOT NULL);"
    "CREATE INDEX tasks_by_path ON tasks (volume, path);"
    "CREATE TABLE properties ("
    " inode INTEGER NOT NULL, space TEXT NOT NULL, name TEXT NOT NULL, element TEXT NOT NULL,"
    " PRIMARY KEY (inode, space, name)) WITHOUT ROWID;"

    /* Every path gets a number. A folder's path ends in a slash, and the root's is empty. */
    "CREATE TABLE numbers (id INTEGER PRIMARY KEY, path BLOB NOT NULL UNIQUE);"
    "INSERT INTO numbers VALUES (0, x'');"
    "WITH RECURSIVE above (path) AS (SELECT parent_of(path) FROM files UNION"
    " SELECT path FROM folders UNION SELECT parent_of(path) FROM above)"
    " INSERT INTO numbers (path) SELECT path FROM above WHERE length(path) ORDER BY path;"
    "INSERT INTO inodes SELECT id, id, 16877, 0, 0, 32 * coalesce(made, 0), 0, 0, 0, 0,"
    " coalesce(mtime, 0), 0, 0, NULL, NULL FROM numbers LEFT JOIN folders USING (path);"
    "INSERT INTO numbers (path) SELECT path FROM files;"
    "INSERT INTO inodes SELECT id, id, 33188, 0, 0, damaged, tier, size, tag, size,"
    " mtime, mtime, mtime, checksum, learned FROM files JOIN numbers USING (path);"
    "INSERT INTO dentries SELECT above.id, substr(n.path, length(above.path) + 1), n.id"
    " FROM numbers n JOIN numbers above ON above.path = parent_of(n.path) WHERE n.id;"
    "INSERT INTO copies SELECT id, tier, 2 - keep, size, tag, size, since * 1000000000"
    " FROM old_copies JOIN numbers USING (path) WHERE current;"
    "INSERT INTO tasks SELECT NULL, tier, 0, path, x'', size, tag, 0, size,"
    " since * (path IN (SELECT path FROM files)), 0 FROM old_copies WHERE NOT current;"
    "INSERT INTO keys SELECT id, tier, path FROM folders JOIN numbers USING (path);"
    "INSERT OR IGNORE INTO properties SELECT id, space, name, element FROM old_properties p"
    " JOIN numbers n ON n.path IN (p.path, CAST(p.path || '/' AS BLOB));"
    "DROP TABLE numbers; DROP TABLE files; DROP TABLE folders;"
    "DROP TABLE old_copies; DROP TABLE old_properties;",

    /* Generations. No copy is known to be durable, so each is synced before it counts. */
    "ALTER TABLE inodes RENAME COLUMN generation TO incarnation;"
    "ALTER TABLE inodes ADD generation INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE copies ADD generation INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE copies ADD durable INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE copies ADD mtime INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE copies ADD checksum BLOB;",

    /* Birth times. A scan fills in those that are zero. */
    "ALTER TABLE inodes ADD btime INTEGER NOT NULL DEFAULT 0;",
};

/* The SQL function parent_of(): "a/b" and "a/b/" give "a/", and "a" gives "". */
static void parent_of(sqlite3_context *call, int count, sqlite3_value **values)
{
    const char *path = sqlite3_value_blob(values[0]);
    int length = sqlite3_value_bytes(values[0]);

    (void)count;
    for (length -= length > 0; length > 0 && path[length - 1] != '/';)
        length--;
    sqlite3_result_blob(call, length ? path : "", length, SQLITE_TRANSIENT);
}

/* One statement at a time, so that tests can interrupt it at each. */
static int run_migration(struct sql *sql, const char *script, struct error *error)
{
    int result = 0;

    for (size_t length; result == 0 && *script; script += length) {
        length = strcspn(script, ";") + 1;

        char *statement = xstrndup(script, length);

        result = sql_script(sql, statement, error);
        free(statement);
        step_reached("schema.changed");
    }
    return result;
}

static int migrate_from(struct sql *sql, int64_t version, struct error *error)
{
    char *finish = xasprintf("PRAGMA application_id = %d; PRAGMA user_version = %zu; COMMIT",
                             APPLICATION_ID, COUNT_OF(migrations));
    int result = sql_define(sql, "parent_of", parent_of, error) < 0
                     ? -1
                     : sql_script(sql, "BEGIN IMMEDIATE", error);

    for (size_t i = (size_t)version; result == 0 && i < COUNT_OF(migrations); i++)
        result = run_migration(sql, migrations[i], error);
    if (result == 0)
        result = sql_script(sql, finish, error);
    if (result < 0)
        sql_roll_back(sql);
    free(finish);
    return result;
}

int schema_migrate(struct sql *sql, struct error *error)
{
    int64_t version = 0, application = 0, tables = 0;

    if (sql_integer(sql, "PRAGMA user_version", NULL, &version, error) < 0 ||
        sql_integer(sql, "PRAGMA application_id", NULL, &application, error) < 0 ||
        sql_integer(sql, "SELECT count(*) FROM sqlite_master", NULL, &tables, error) < 0)
        return -1;
    if (version < 0 || (tables && application != APPLICATION_ID))
        return error_set(error, ERROR_CORRUPT,
                         "catalog.db in state_dir is not a tierd catalog; check state_dir, or run "
                         "tierd fsck --rebuild");
    if (version > (int64_t)COUNT_OF(migrations))
        return error_set(error, ERROR_REFUSED,
                         "the catalog has schema version %" PRId64 ", and this tierd knows up to "
                         "%zu; upgrade tierd",
                         version, COUNT_OF(migrations));
    if (version && version < (int64_t)COUNT_OF(migrations))
        log_info("converting the catalog from schema %" PRId64
                 " to %zu; if this is interrupted, the next start begins again",
                 version, COUNT_OF(migrations));
    return version == (int64_t)COUNT_OF(migrations) ? 0 : migrate_from(sql, version, error);
}
