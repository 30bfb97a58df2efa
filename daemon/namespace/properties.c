#include "daemon/namespace/properties.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "daemon/copies/folders.h"

void properties_add(struct properties *properties, struct property property)
{
    properties->items =
        xgrow(properties->items, &properties->capacity, properties->count + 1, sizeof(property));
    properties->items[properties->count++] = property;
}

struct property *properties_find(const struct properties *properties, const char *space,
                                 const char *name)
{
    for (size_t i = 0; i < properties->count; i++) {
        struct property *property = &properties->items[i];

        if (strcmp(property->name, name) == 0 && strcmp(property->space, space) == 0)
            return property;
    }
    return NULL;
}

void properties_free(struct properties *properties)
{
    free(properties->items);
    buffer_free(&properties->text);
}

static int take_row(void *text, sqlite3_stmt *row, struct error *error)
{
    (void)error;
    for (int column = 0; column < 3; column++)
        buffer_add(text, sql_string(row, column), strlen(sql_string(row, column)) + 1);
    return 0;
}

int properties_load(struct store *store, const char *path, struct properties *properties,
                    struct error *error)
{
    struct buffer *text = &properties->text;

    properties->count = 0;
    buffer_truncate(text, 0);
    if (catalog_read(store->catalog, "SELECT space, name, element FROM properties WHERE path = ?",
                     SQL_WITH(SQL_PATH(path)), take_row, text, error) < 0)
        return -1;
    for (size_t at = 0; at < text->length;) {
        const char *fields[3];

        for (size_t i = 0; i < COUNT_OF(fields); at += strlen(fields[i++]) + 1)
            fields[i] = text->data + at;
        properties_add(properties, (struct property){fields[0], fields[1], fields[2]});
    }
    return 0;
}

static int check_limits(struct store *store, const char *path, const struct properties *changes,
                        struct error *error)
{
    struct properties after = {0};
    size_t count = 0, bytes = 0;
    int result = properties_load(store, path, &after, error);

    for (size_t i = 0; i < changes->count; i++) {
        const struct property *change = &changes->items[i];
        struct property *old = properties_find(&after, change->space, change->name);

        if (old)
            *old = *change;
        else
            properties_add(&after, *change);
    }
    for (size_t i = 0; i < after.count; i++) {
        count += after.items[i].element != NULL;
        bytes += after.items[i].element ? strlen(after.items[i].element) : 0;
    }
    properties_free(&after);
    if (result == 0 && (count > MOST_PROPERTIES || bytes > MOST_PROPERTY_BYTES))
        return error_set(error, ERROR_NO_SPACE,
                         "a file or folder may have %d properties, of %d KiB in all",
                         MOST_PROPERTIES, MOST_PROPERTY_BYTES >> 10);
    return result;
}

struct patch {
    const char *path;
    const struct properties *changes;
};

static int save_patch(struct sql *sql, void *context, struct error *error)
{
    const struct patch *patch = context;
    int result = 0;

    for (size_t i = 0; result == 0 && i < patch->changes->count; i++) {
        const struct property *change = &patch->changes->items[i];
        struct sql_value path = SQL_PATH(patch->path), space = SQL_TEXT(change->space),
                         name = SQL_TEXT(change->name);

        if (change->element)
            result = sql_run(sql, "REPLACE INTO properties VALUES (?, ?, ?, ?)",
                             SQL_WITH(path, space, name, SQL_TEXT(change->element)), error);
        else
            result =
                sql_run(sql, "DELETE FROM properties WHERE path = ? AND space = ? AND name = ?",
                        SQL_WITH(path, space, name), error);
    }
    return result;
}

static int change_held(struct store *store, const char *path, const struct properties *changes,
                       struct error *error)
{
    struct entry entry;

    if (tree_look(store, path, &entry, error) < 0 || check_limits(store, path, changes, error) < 0)
        return -1;
    if (entry.kind == ENTRY_NONE)
        return error_set(error, ERROR_NOT_FOUND, "there is no file or folder %s", path);
    /* A folder with properties must not go with its last file. */
    if (entry.kind == ENTRY_FOLDER && folders_keep(store, path, true, error) < 0)
        return -1;
    return catalog_write(store->catalog, DURABLE, save_patch, &(struct patch){path, changes},
                         error);
}

int store_change_properties(struct store *store, const char *path, const struct properties *changes,
                            struct error *error)
{
    struct path_lock lock;

    if (locks_take(&store->locks, &lock, path, error) < 0)
        return -1;
    int result = change_held(store, path, changes, error);
    locks_release(&store->locks, &lock);
    return result;
}
