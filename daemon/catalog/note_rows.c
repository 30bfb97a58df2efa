/* Pins, properties, WebDAV locks, and what the agents have learned of each file. */
#include <stdio.h>

#include "common/base/clock.h"
#include "daemon/catalog/rows.h"

/* Clients' commits wait for a transaction, so none is large. */
#define LEARNED_PER_TRANSACTION 1000

struct visit {
    struct catalog *catalog;
    union {
        pin_visitor *pin;
        learned_visitor *learned;
        void (*lock)(void *context, const struct dav_lock *lock);
    };
    void *context;
};

/* A pin names its tier by one of its volumes, so it follows that when tiers are regrouped. */
static int visit_pin(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct visit *visit = context;
    int volume = volume_in(visit->catalog, row, 1, error);

    if (volume < 0)
        return -1;
    return visit->pin(visit->context, sql_string(row, 0),
                      catalog_volumes(visit->catalog)->tiers[volume], sqlite3_column_int64(row, 2),
                      error);
}

int catalog_each_pin(struct catalog *catalog, pin_visitor *visit, void *context,
                     struct error *error)
{
    return catalog_read(catalog,
                        "SELECT path, volume, expires FROM pins WHERE expires = 0 OR expires > ?",
                        SQL_WITH(SQL_INTEGER(clock_wall())), visit_pin,
                        &(struct visit){catalog, .pin = visit, .context = context}, error);
}

static int put_pin(struct sql *sql, void *row, struct error *error)
{
    if (sql_run(sql, "DELETE FROM pins WHERE expires BETWEEN 1 AND ?",
                SQL_WITH(SQL_INTEGER(clock_wall())), error) < 0)
        return -1;
    return sql_run(sql, "REPLACE INTO pins VALUES (?, ?, ?)", row, error);
}

int catalog_put_pin(struct catalog *catalog, const char *path, unsigned tier, int64_t expires,
                    struct error *error)
{
    const struct bound_volumes *bound = catalog_volumes(catalog);
    unsigned volume = 0;

    while (!bound->ids[volume] || bound->is_leaving[volume] || bound->tiers[volume] != tier)
        volume++;

    struct sql_value row[] = {
        SQL_PATH(path), volume_value(catalog, volume), SQL_INTEGER(expires), {.type = VALUE_END}};

    return catalog_write(catalog, DURABLE, put_pin, row, error);
}

int catalog_drop_pin(struct catalog *catalog, const char *path, struct error *error)
{
    return catalog_run(catalog, DURABLE, "DELETE FROM pins WHERE path = ?",
                       SQL_WITH(SQL_PATH(path)), error);
}

static int add_fields(void *fields, sqlite3_stmt *row, struct error *error)
{
    (void)error;
    for (int column = 0; column < 3; column++)
        paths_add(fields, sql_string(row, column));
    return 0;
}

int catalog_load_properties(struct catalog *catalog, uint32_t id, struct paths *fields,
                            struct error *error)
{
    return catalog_read(catalog, "SELECT space, name, element FROM properties WHERE inode = ?",
                        SQL_WITH(SQL_INTEGER(id)), add_fields, fields, error);
}

struct patch {
    uint32_t id;
    const struct property *changes;
    size_t count;
};

static int save_patch(struct sql *sql, void *context, struct error *error)
{
    const struct patch *patch = context;
    int result = 0;

    for (size_t i = 0; result == 0 && i < patch->count; i++) {
        const struct property *change = &patch->changes[i];
        struct sql_value id = SQL_INTEGER(patch->id), space = SQL_TEXT(change->space),
                         name = SQL_TEXT(change->name);

        if (change->element)
            result = sql_run(sql, "REPLACE INTO properties VALUES (?, ?, ?, ?)",
                             SQL_WITH(id, space, name, SQL_TEXT(change->element)), error);
        else
            result =
                sql_run(sql, "DELETE FROM properties WHERE inode = ? AND space = ? AND name = ?",
                        SQL_WITH(id, space, name), error);
    }
    return result;
}

int catalog_change_properties(struct catalog *catalog, uint32_t id, const struct property *changes,
                              size_t count, struct error *error)
{
    return catalog_write(catalog, DURABLE, save_patch, &(struct patch){id, changes, count}, error);
}

static int visit_lock(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct visit *visit = context;
    struct dav_lock lock = {.path = sql_string(row, 1),
                            .deep = sqlite3_column_int(row, 2),
                            .shared = sqlite3_column_int(row, 3),
                            .owner = sql_string(row, 4),
                            .expires = sqlite3_column_int64(row, 5)};

    (void)error;
    snprintf(lock.token, sizeof(lock.token), "%s", sql_string(row, 0));
    visit->lock(visit->context, &lock);
    return 0;
}

int catalog_each_dav_lock(struct catalog *catalog,
                          void (*visit)(void *context, const struct dav_lock *lock), void *context,
                          struct error *error)
{
    return catalog_read(catalog, "SELECT token, path, deep, shared, owner, expires FROM dav_locks",
                        NULL, visit_lock,
                        &(struct visit){catalog, .lock = visit, .context = context}, error);
}

static int add_lock(struct sql *sql, void *context, struct error *error)
{
    const struct dav_lock *lock = context;

    if (sql_run(sql, "DELETE FROM dav_locks WHERE expires <= ?",
                SQL_WITH(SQL_INTEGER(clock_wall())), error) < 0)
        return -1;
    return sql_run(sql, "INSERT INTO dav_locks VALUES (?, ?, ?, ?, ?, ?)",
                   SQL_WITH(SQL_TEXT(lock->token), SQL_PATH(lock->path), SQL_INTEGER(lock->deep),
                            SQL_INTEGER(lock->shared), SQL_TEXT(lock->owner),
                            SQL_INTEGER(lock->expires)),
                   error);
}

int catalog_add_dav_lock(struct catalog *catalog, const struct dav_lock *lock, struct error *error)
{
    return catalog_write(catalog, DURABLE, add_lock, (void *)lock, error);
}

int catalog_expire_dav_lock(struct catalog *catalog, const char *token, int64_t expires,
                            struct error *error)
{
    return catalog_run(catalog, LAZY, "UPDATE dav_locks SET expires = ? WHERE token = ?",
                       SQL_WITH(SQL_INTEGER(expires), SQL_TEXT(token)), error);
}

int catalog_drop_dav_locks(struct catalog *catalog, const char *path, struct error *error)
{
    return catalog_run(catalog, LAZY, "DELETE FROM dav_locks WHERE " AT_OR_BELOW("path"),
                       SQL_WITH(SQL_PATH(path)), error);
}

static int visit_learned(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct visit *visit = context;
    const void *data = sqlite3_column_blob(row, 1);

    return data ? visit->learned(visit->context, (uint32_t)sqlite3_column_int64(row, 0), data,
                                 (size_t)sqlite3_column_bytes(row, 1), error)
                : 0;
}

int catalog_each_learned(struct catalog *catalog, learned_visitor *visit, void *context,
                         struct error *error)
{
    return catalog_read(catalog, "SELECT id, learned FROM inodes WHERE learned NOT NULL", NULL,
                        visit_learned,
                        &(struct visit){catalog, .learned = visit, .context = context}, error);
}

/* `context` is two cursors: where to start, and where it ended. */
static int save_learned(struct sql *sql, void *context, struct error *error)
{
    struct cursor *next = (struct cursor *)context + 1;

    *next = next[-1];
    for (int rows = 0; next->left && rows < LEARNED_PER_TRANSACTION; rows++) {
        uint32_t id = cursor_u32(next), incarnation = cursor_u32(next);
        int64_t atime = (int64_t)cursor_u64(next);
        uint32_t length = cursor_u32(next);

        if (sql_run(sql,
                    "UPDATE inodes SET learned = ?, atime = ? WHERE id = ? AND incarnation = ?",
                    SQL_WITH(SQL_BLOB(cursor_bytes(next, length), length), SQL_INTEGER(atime),
                             SQL_INTEGER(id), SQL_INTEGER(incarnation)),
                    error) < 0)
            return -1;
    }
    return 0;
}

int catalog_save_learned(struct catalog *catalog, struct cursor *records, struct error *error)
{
    struct cursor span[] = {*records, *records};
    int result = catalog_write(catalog, LAZY, save_learned, span, error);

    *records = span[1];
    return result;
}
