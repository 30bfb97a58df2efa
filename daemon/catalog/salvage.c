/*
 * Salvaging from a saved catalog after a rebuild. The volumes have decided which files exist, and
 * with which bytes: nothing here brings a file back. Things are matched by their paths.
 */
#include "daemon/catalog/rows.h"
#include "daemon/catalog/schema.h"

/* clang-format off */
static const char pairing[] =
    "BEGIN IMMEDIATE;"
    "CREATE TEMP TABLE saved_paths (path BLOB PRIMARY KEY, inode INTEGER) WITHOUT ROWID;"
    "WITH RECURSIVE " WITH_PATHS("p", "saved") " INSERT INTO saved_paths SELECT * FROM p;"
    "CREATE TEMP TABLE pairs (new INTEGER PRIMARY KEY, old INTEGER);"
    "WITH RECURSIVE " WITH_PATHS("p", "main") " INSERT OR IGNORE INTO pairs"
    " SELECT p.inode, s.inode FROM p JOIN saved_paths s USING (path);"
    "CREATE INDEX temp.pairs_by_old ON pairs (old);";

/*
 * What had no current copy on a volume that is still there, and is not back as it was or later,
 * under any name. The catalog does not say which volume has an empty folder.
 */
static const char losses[] =
    "WITH gone AS (SELECT id FROM saved.volumes"
    "  WHERE marker NOT IN (SELECT marker FROM main.volumes))"
    " SELECT rtrim(path, '/'), mode, size, mtime FROM saved_paths JOIN saved.inodes s ON id = inode"
    " WHERE id AND EXISTS (SELECT 1 FROM gone) AND CASE WHEN s.volume THEN"
    "  s.volume IN gone AND NOT EXISTS (SELECT 1 FROM saved.copies c"
    "   WHERE c.inode = s.id AND role < 3 AND c.volume NOT IN gone)"
    "  AND NOT EXISTS (SELECT 1 FROM pairs JOIN main.inodes m ON m.id = new"
    "   WHERE old = s.id AND m.mtime >= s.mtime)"
    "  AND (s.size, s.mtime) NOT IN (SELECT size, mtime FROM main.inodes)"
    " ELSE s.id NOT IN (SELECT old FROM pairs)"
    "  AND NOT EXISTS (SELECT 1 FROM saved.dentries WHERE parent = s.id) END ORDER BY path";

static const char salvaging[] =
    "INSERT OR IGNORE INTO main.state SELECT * FROM saved.state"
    " WHERE key IN (SELECT key FROM saved.state EXCEPT VALUES ('members'), ('synced'),"
    " ('redo'), ('redone'), ('saved at'));"
    "INSERT OR IGNORE INTO main.pins SELECT p.path, v.id, expires FROM saved.pins p"
    " JOIN saved.volumes s ON s.id = p.volume JOIN main.volumes v ON v.tier = s.tier;"
    "INSERT OR IGNORE INTO main.properties SELECT new, space, name, element"
    " FROM pairs JOIN saved.properties ON inode = old;"
    "UPDATE main.inodes SET learned = s.learned, flags = inodes.flags | s.flags & 32,"
    " btime = coalesce(nullif(s.btime, 0), inodes.btime)"
    " FROM pairs JOIN saved.inodes s ON s.id = old WHERE inodes.id = new;"

    /*
     * A checksum lets a scrub find damage. It holds if the very same copy is the primary. An edit
     * since the catalog was saved may have kept its size and mtime, but not its ctime.
     */
    "UPDATE main.inodes SET checksum = s.checksum FROM pairs JOIN saved.inodes s ON s.id = old"
    " JOIN saved.volumes sv ON sv.id = s.volume JOIN main.volumes v USING (marker)"
    " WHERE inodes.id = new AND inodes.checksum IS NULL AND inodes.volume = v.id"
    " AND (inodes.size, inodes.tag) = (s.size, s.tag)"
    " AND NOT EXISTS (SELECT 1 FROM saved.state WHERE key = 'saved at' AND value <= inodes.ctime);"

    /* Only the catalog had the attributes of folders on no disk, and changes to an object's. */
    "DELETE FROM pairs WHERE NOT EXISTS (SELECT 1 FROM main.inodes, saved.inodes s"
    " WHERE inodes.id = new AND s.id = old AND s.flags & 2 AND NOT inodes.flags & 2"
    " AND (s.checksum = inodes.checksum OR NOT inodes.volume));"
    "UPDATE main.inodes SET (mode, uid, gid, mtime, flags) ="
    " (s.mode, s.uid, s.gid, s.mtime, inodes.flags | s.flags & 30)"
    " FROM pairs JOIN saved.inodes s ON s.id = old WHERE inodes.id = new;"
    "REPLACE INTO main.descriptions SELECT new, xattrs, target"
    " FROM pairs JOIN saved.descriptions ON inode = old;"
    "COMMIT";
/* clang-format on */

struct visit {
    loss_visitor *lost;
    void *context;
};

static int visit_loss(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct visit *visit = context;

    (void)error;
    visit->lost(visit->context, sql_string(row, 0),
                &(struct inode){.mode = (uint32_t)sqlite3_column_int64(row, 1),
                                .version.size = (uint64_t)sqlite3_column_int64(row, 2),
                                .mtime = sqlite3_column_int64(row, 3)});
    return 0;
}

static int check_saved(const char *path, struct error *error)
{
    struct sql *saved = sql_open(path, NULL, error);
    int result = saved ? schema_migrate(saved, error) : -1;

    sql_close(saved);
    return result;
}

int catalog_salvage(struct catalog *catalog, const char *saved_path, loss_visitor *lost,
                    void *context, struct error *error)
{
    struct sql *sql = check_saved(saved_path, error) < 0 ? NULL : catalog_connect(catalog, error);
    bool salvaged =
        sql && sql_run(sql, "ATTACH ? AS saved", SQL_WITH(SQL_TEXT(saved_path)), error) == 0 &&
        sql_script(sql, pairing, error) == 0 &&
        sql_query(sql, losses, NULL, visit_loss, &(struct visit){lost, context}, error) == 0 &&
        sql_script(sql, salvaging, error) == 0;

    sql_close(sql);
    return salvaged ? 0 : -1;
}
