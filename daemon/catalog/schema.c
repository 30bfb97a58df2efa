#include "daemon/catalog/schema.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"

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
};

static int migrate_from(struct sql *sql, int64_t version, struct error *error)
{
    char *finish = xasprintf("PRAGMA application_id = %d; PRAGMA user_version = %zu; COMMIT",
                             APPLICATION_ID, COUNT_OF(migrations));
    int result = sql_script(sql, "BEGIN IMMEDIATE", error);

    for (size_t i = (size_t)version; result == 0 && i < COUNT_OF(migrations); i++)
        result = sql_script(sql, migrations[i], error);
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
    return version == (int64_t)COUNT_OF(migrations) ? 0 : migrate_from(sql, version, error);
}
