/*
 * Salvaging from a saved catalog after a rebuild. The volumes have decided which files exist, and
 * with which bytes: nothing here brings a file back. Things are matched by their paths.
 */
#include "daemon/catalog/rows.h"
#include "daemon/catalog/schema.h"

#define SAME_BYTES "s.checksum = inodes.checksum"

static const char script[] =
    "BEGIN IMMEDIATE;"
    "CREATE TEMP TABLE saved_paths (path BLOB PRIMARY KEY, inode INTEGER) WITHOUT ROWID;"
    "WITH RECURSIVE " WITH_PATHS(
        "p",
        "saved") " INSERT INTO saved_paths SELECT * FROM p;"
                 "CREATE TEMP TABLE pairs (new INTEGER PRIMARY KEY, old INTEGER);"
                 "WITH RECURSIVE " WITH_PATHS(
                     "p",
                     "main") " INSERT OR IGNORE INTO pairs"
                             " SELECT p.inode, s.inode FROM p JOIN saved_paths s USING (path);"

                             "INSERT OR IGNORE INTO main.state SELECT * FROM saved.state"
                             " WHERE key IN (SELECT key FROM saved.state EXCEPT VALUES "
                             "('members'), ('synced'));"
                             "INSERT OR IGNORE INTO main.pins SELECT p.path, v.id, expires FROM "
                             "saved.pins p"
                             " JOIN saved.volumes s ON s.id = p.volume JOIN main.volumes v ON "
                             "v.tier = s.tier;"
                             "INSERT OR IGNORE INTO main.properties SELECT new, space, name, "
                             "element"
                             " FROM pairs JOIN saved.properties ON inode = old;"
                             "UPDATE main.inodes SET learned = s.learned, flags = inodes.flags | "
                             "s.flags & 32"
                             " FROM pairs JOIN saved.inodes s ON s.id = old WHERE inodes.id = new;"

                             /* A checksum lets a scrub find damage. It holds if the very same copy
                                is the primary. */
                             "UPDATE main.inodes SET checksum = s.checksum FROM pairs JOIN "
                             "saved.inodes s ON s.id = old"
                             " JOIN saved.volumes sv ON sv.id = s.volume JOIN main.volumes v USING "
                             "(marker)"
                             " WHERE inodes.id = new AND inodes.checksum IS NULL AND inodes.volume "
                             "= v.id"
                             " AND (inodes.size, inodes.tag) = (s.size, s.tag);"

                             /* Only the catalog had the attributes of folders on no disk, and
                                changes to an object's. */
                             "DELETE FROM pairs WHERE NOT EXISTS (SELECT 1 FROM main.inodes, "
                             "saved.inodes s"
                             " WHERE inodes.id = new AND s.id = old AND s.flags & 2 AND NOT "
                             "inodes.flags & 2"
                             " AND (" SAME_BYTES " OR NOT inodes.volume));"
                             "UPDATE main.inodes SET (mode, uid, gid, mtime, flags) ="
                             " (s.mode, s.uid, s.gid, s.mtime, inodes.flags | s.flags & 30)"
                             " FROM pairs JOIN saved.inodes s ON s.id = old WHERE inodes.id = new;"
                             "REPLACE INTO main.descriptions SELECT new, xattrs, target"
                             " FROM pairs JOIN saved.descriptions ON inode = old;"
                             "COMMIT";

static int check_saved(const char *path, struct error *error)
{
    struct sql *saved = sql_open(path, error);
    int result = saved ? schema_migrate(saved, error) : -1;

    sql_close(saved);
    return result;
}

int catalog_salvage(struct catalog *catalog, const char *saved_path, struct error *error)
{
    struct sql *sql =
        check_saved(saved_path, error) < 0 ? NULL : sql_open(catalog_path(catalog), error);
    bool salvaged = sql &&
                    sql_run(sql, "ATTACH ? AS saved", SQL_WITH(SQL_TEXT(saved_path)), error) == 0 &&
                    sql_script(sql, script, error) == 0;

    sql_close(sql);
    return salvaged ? 0 : -1;
}
