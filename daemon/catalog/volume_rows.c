/* The table of volumes, and the mapping between its ids and positions in the store. */
#include <inttypes.h>

#include "daemon/catalog/rows.h"

/* The role 3 is COPY_OUTDATED. */
#define HAS_OTHER_COPY "EXISTS (SELECT 1 FROM copies WHERE inode = inodes.id AND role < 3)"

/* In the column `draining`. */
#define LEAVING 2

struct visit {
    volume_row_visitor *visit;
    void *context;
};

static int visit_row(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct visit *visit = context;
    struct volume_row volume = {sqlite3_column_int64(row, 0),
                                sql_string(row, 1),
                                sql_string(row, 2),
                                sql_string(row, 3),
                                sqlite3_column_int(row, 4),
                                sqlite3_column_double(row, 5),
                                sqlite3_column_double(row, 6),
                                sqlite3_column_int(row, 4) == LEAVING};

    return visit->visit(visit->context, &volume, error);
}

int catalog_each_volume(struct catalog *catalog, volume_row_visitor *visit, void *context,
                        struct error *error)
{
    return catalog_read(catalog,
                        "SELECT id, tier, path, marker, draining, latency, bandwidth FROM volumes",
                        NULL, visit_row, &(struct visit){visit, context}, error);
}

static int save(struct sql *sql, void *context, struct error *error)
{
    struct volume_row *row = context;

    return sql_integer(sql,
                       "INSERT INTO volumes (tier, path, marker, latency, bandwidth)"
                       " VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (marker) DO UPDATE"
                       " SET tier = ?1, path = ?2, latency = ?4, bandwidth = ?5 RETURNING id",
                       SQL_WITH(SQL_TEXT(row->tier), SQL_PATH(row->path), SQL_TEXT(row->marker),
                                SQL_REAL(row->latency), SQL_REAL(row->bandwidth)),
                       &row->id, error);
}

int catalog_save_volume(struct catalog *catalog, struct volume_row *row, struct error *error)
{
    return catalog_write(catalog, DURABLE, save, row, error);
}

void catalog_bind_volume(struct catalog *catalog, unsigned position, unsigned tier, int64_t id)
{
    struct bound_volumes *bound = catalog_volumes(catalog);

    /* SQLite may give a retired volume's id to a new one. */
    for (unsigned other = 0; other < MAX_VOLUMES; other++) {
        if (bound->is_leaving[other] && bound->ids[other] == id)
            bound->ids[other] = 0;
    }
    bound->tiers[position] = (uint8_t)tier;
    bound->ids[position] = id;
}

int64_t catalog_volume_id(struct catalog *catalog, unsigned position)
{
    return catalog_volumes(catalog)->ids[position];
}

struct sql_value volume_value(struct catalog *catalog, unsigned position)
{
    return SQL_INTEGER(position == NO_VOLUME ? 0 : catalog_volume_id(catalog, position));
}

int volume_in(struct catalog *catalog, sqlite3_stmt *row, int column, struct error *error)
{
    int64_t id = sqlite3_column_int64(row, column);

    for (int position = 0; id && position < MAX_VOLUMES; position++) {
        if (catalog_volumes(catalog)->ids[position] == id)
            return position;
    }
    return catalog_corrupt(catalog, "a row names no volume", error);
}

int catalog_set_draining(struct catalog *catalog, unsigned position, bool draining,
                         struct error *error)
{
    return catalog_run(catalog, DURABLE, "UPDATE volumes SET draining = ? WHERE id = ?",
                       SQL_WITH(SQL_INTEGER(draining), volume_value(catalog, position)), error);
}

int catalog_find_sole_copy(struct catalog *catalog, int64_t volume_id, struct buffer *name,
                           struct error *error)
{
    buffer_truncate(name, 0);
    return catalog_read(catalog,
                        "SELECT name FROM dentries WHERE inode = (SELECT id FROM inodes"
                        " WHERE volume = ? AND NOT " HAS_OTHER_COPY ") LIMIT 1",
                        SQL_WITH(SQL_INTEGER(volume_id)), row_add_bytes, name, error);
}

int catalog_find_stranded_copy(struct catalog *catalog, int64_t volume_id, const int64_t *others,
                               size_t count, struct buffer *name, struct error *error)
{
    struct buffer list = {0};

    for (size_t i = 0; i < count; i++)
        buffer_printf(&list, "(%" PRId64 ")", others[i]);
    buffer_truncate(name, 0);

    int result = catalog_read(
        catalog,
        "SELECT name FROM dentries WHERE inode = (SELECT id FROM inodes"
        " WHERE (volume = ?1 OR id IN (SELECT inode FROM copies WHERE volume = ?1 AND role < 3))"
        " AND NOT instr(?2, '(' || volume || ')') AND NOT EXISTS (SELECT 1 FROM copies c"
        " WHERE inode = inodes.id AND role < 3 AND instr(?2, '(' || c.volume || ')'))) LIMIT 1",
        SQL_WITH(SQL_INTEGER(volume_id), SQL_TEXT(buffer_text(&list))), row_add_bytes, name, error);

    buffer_free(&list);
    return result;
}

/* Sets or empties the state whose key is `prefix` and the volume's marker. */
static int set_flag(struct sql *sql, const char *prefix, struct sql_value id, bool is_set,
                    struct error *error)
{
    return sql_run(
        sql, "REPLACE INTO state SELECT ? || marker, CAST(? AS BLOB) FROM volumes WHERE id = ?",
        SQL_WITH(SQL_TEXT(prefix), SQL_TEXT(is_set ? "yes" : ""), id), error);
}

struct leaving {
    struct catalog *catalog;
    struct volume_set volumes;
};

static int set_leaving(struct sql *sql, void *context, struct error *error)
{
    const struct leaving *leaving = context;

    for (unsigned position = 0; position < MAX_VOLUMES; position++) {
        struct sql_value id = volume_value(leaving->catalog, position);

        if (volumes_have(leaving->volumes, position) &&
            (sql_run(sql, "UPDATE volumes SET draining = ? WHERE id = ?",
                     SQL_WITH(SQL_INTEGER(LEAVING), id), error) < 0 ||
             set_flag(sql, RETIRED_PREFIX, id, true, error) < 0))
            return -1;
    }
    return 0;
}

int catalog_set_leaving(struct catalog *catalog, struct volume_set volumes, struct error *error)
{
    if (catalog_write(catalog, DURABLE, set_leaving, &(struct leaving){catalog, volumes}, error) <
        0)
        return -1;
    for (unsigned position = 0; position < MAX_VOLUMES; position++) {
        if (volumes_have(volumes, position))
            catalog_volumes(catalog)->is_leaving[position] = true;
    }
    return 0;
}

struct marking {
    struct sql_value id;
    const char *marker;
    bool is_replacement;
};

static int change_marker(struct sql *sql, void *context, struct error *error)
{
    const struct marking *marking = context;

    if (set_flag(sql, RETIRED_PREFIX, marking->id, true, error) < 0 ||
        sql_run(sql, "UPDATE volumes SET marker = ? WHERE id = ?",
                SQL_WITH(SQL_TEXT(marking->marker), marking->id), error) < 0)
        return -1;
    return set_flag(sql, REPLACING_PREFIX, marking->id, marking->is_replacement, error);
}

int catalog_change_marker(struct catalog *catalog, unsigned position, const char *marker,
                          bool is_replacement, struct error *error)
{
    struct marking marking = {volume_value(catalog, position), marker, is_replacement};

    return catalog_write(catalog, DURABLE, change_marker, &marking, error);
}

int catalog_free_marker(struct catalog *catalog, int64_t volume_id, struct error *error)
{
    return catalog_run(catalog, DURABLE,
                       "UPDATE volumes SET marker = lower(hex(randomblob(16))) WHERE id = ?",
                       SQL_WITH(SQL_INTEGER(volume_id)), error);
}

int catalog_has_copies_on(struct catalog *catalog, unsigned position, struct error *error)
{
    struct buffer found = {0};
    int result =
        catalog_read(catalog,
                     "SELECT 'yes' WHERE EXISTS (SELECT 1 FROM copies WHERE volume = ?1)"
                     " OR EXISTS (SELECT 1 FROM inodes WHERE volume = ?1)",
                     SQL_WITH(volume_value(catalog, position)), row_add_bytes, &found, error);

    if (result == 0)
        result = found.length > 0;
    buffer_free(&found);
    return result;
}

static int retire(struct sql *sql, void *context, struct error *error)
{
    static const char *const statements[] = {
        "DELETE FROM copies WHERE volume = ?1",
        ("UPDATE inodes SET (volume, size, tag, footprint, flags) ="
         " (SELECT volume, size, tag, footprint, flags & ~64 | 64 * durable"
         " FROM copies WHERE inode = inodes.id ORDER BY role LIMIT 1) WHERE volume = ?1"),
        "DELETE FROM copies WHERE ?1 AND volume = (SELECT volume FROM inodes WHERE id = inode)",
        "DELETE FROM keys WHERE volume = ?1",
        "DELETE FROM journal WHERE volume = ?1",
        "DELETE FROM tasks WHERE volume = ?1",
        "UPDATE tasks SET noted_on = 0 WHERE noted_on = ?1",
        "DELETE FROM pins WHERE volume = ?1",
        "DELETE FROM volumes WHERE id = ?1",
    };
    const int64_t *ids = context;
    int result = sql_run(sql, "UPDATE pins SET volume = ?2 WHERE volume = ?1 AND ?2",
                         SQL_WITH(SQL_INTEGER(ids[0]), SQL_INTEGER(ids[1])), error);

    for (size_t i = 0; result == 0 && i < sizeof(statements) / sizeof(*statements); i++)
        result = sql_run(sql, statements[i], SQL_WITH(SQL_INTEGER(ids[0])), error);
    return result;
}

int catalog_retire_volume(struct catalog *catalog, int64_t volume_id, int64_t heir_id,
                          struct error *error)
{
    return catalog_write(catalog, DURABLE, retire, (int64_t[]){volume_id, heir_id}, error);
}
