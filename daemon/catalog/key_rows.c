/* The keys of objects. A key is the file's path, except while a rename is being followed. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "daemon/catalog/rows.h"

int catalog_key_of(struct catalog *catalog, uint32_t id, unsigned volume, struct buffer *key,
                   struct error *error)
{
    buffer_truncate(key, 0);
    return catalog_read(catalog, "SELECT key FROM keys WHERE inode = ? AND volume = ?",
                        SQL_WITH(SQL_INTEGER(id), volume_value(catalog, volume)), row_add_bytes,
                        key, error);
}

static int take_id(void *id, sqlite3_stmt *row, struct error *error)
{
    (void)error;
    *(uint32_t *)id = (uint32_t)sqlite3_column_int64(row, 0);
    return 0;
}

int catalog_key_owner(struct catalog *catalog, unsigned volume, const char *key, uint32_t *id,
                      struct error *error)
{
    *id = NO_INODE;
    return catalog_read(catalog, "SELECT inode FROM keys WHERE volume = ? AND key = ?",
                        SQL_WITH(volume_value(catalog, volume), SQL_PATH(key)), take_id, id, error);
}

int catalog_next_keys(struct catalog *catalog, unsigned volume, const char *path,
                      struct paths *page, struct error *error)
{
    char *after = xstrdup(page->text.length ? page->text.data + page->last : "");

    paths_clear(page);

    int result = catalog_read(
        catalog,
        "SELECT key FROM keys WHERE volume = ?2 AND key = ?1 AND key > ?3 UNION ALL"
        " SELECT key FROM keys WHERE volume = ?2 AND key >= max(?3, CAST(?1 || '/' AS BLOB))"
        " AND key < CAST(?1 || '0' AS BLOB) AND key != ?3 ORDER BY 1 LIMIT 256",
        SQL_WITH(SQL_PATH(path), volume_value(catalog, volume), SQL_PATH(after)), row_add_path,
        page, error);

    free(after);
    return result;
}

static int record_keys(struct sql *sql, void *volume, struct error *error)
{
    int64_t has_keys = 1;

    if (sql_integer(sql, "SELECT has_keys FROM volumes WHERE id = ?", volume, &has_keys, error) < 0)
        return -1;
    if (has_keys)
        return 0;
    if (sql_run(
            sql,
            "WITH RECURSIVE " WITH_PATHS(
                "paths",
                "main") " REPLACE INTO keys"
                        " SELECT id, ?1, path FROM paths JOIN inodes ON id = inode WHERE volume = "
                        "?1"
                        " OR EXISTS (SELECT 1 FROM copies c WHERE c.inode = id AND c.volume = ?1)",
            volume, error) < 0)
        return -1;
    return sql_run(sql, "UPDATE volumes SET has_keys = 1 WHERE id = ?", volume, error);
}

int catalog_record_keys(struct catalog *catalog, unsigned volume, struct error *error)
{
    struct sql_value values[] = {volume_value(catalog, volume), {.type = VALUE_END}};

    return catalog_write(catalog, DURABLE, record_keys, values, error);
}
