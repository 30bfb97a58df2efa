/* The records of records.h as rows. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/catalog/catalog.h"

#define PAGE_ROWS "1000"
#define COPY_COLUMNS "path, tier, size, tag, current, keep, since"

struct visit {
    struct catalog *catalog;
    file_visitor *file;
    copy_visitor *copy;
    void *context;
};

static struct checksum checksum_in(sqlite3_stmt *row, int column)
{
    struct checksum checksum = {0};
    const void *bytes = sqlite3_column_blob(row, column);

    if (bytes && sqlite3_column_bytes(row, column) == sizeof(checksum.bytes))
        memcpy(checksum.bytes, bytes, sizeof(checksum.bytes));
    return checksum;
}

static struct sql_value checksum_value(const struct checksum *checksum)
{
    return SQL_BLOB(checksum_known(*checksum) ? checksum->bytes : NULL, sizeof(checksum->bytes));
}

/* Rows of files and of copies both start with path, tier, size and tag. Returns the tier. */
static int read_head(const struct visit *visit, sqlite3_stmt *row, struct version *version,
                     struct error *error)
{
    version->size = (uint64_t)sqlite3_column_int64(row, 2);
    version->tag = (uint64_t)sqlite3_column_int64(row, 3);
    if (path_check(sql_string(row, 0), error) < 0)
        return error_set(error, ERROR_CORRUPT,
                         "the catalog is corrupt (a row has no valid path); run tierd fsck "
                         "--rebuild");
    return catalog_tier_in(visit->catalog, row, 1, error);
}

static int visit_file_row(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct visit *visit = context;
    struct file file = {
        .mtime = sqlite3_column_int64(row, 4),
        .checksum = checksum_in(row, 5),
        .damaged = sqlite3_column_int(row, 6),
    };
    int tier = read_head(visit, row, &file.version, error);

    file.tier = (uint8_t)tier;
    return tier < 0 ? -1 : visit->file(visit->context, sql_string(row, 0), &file, error);
}

static int visit_copy_row(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct visit *visit = context;
    struct copy copy = {
        .present = true,
        .current = sqlite3_column_int(row, 4),
        .keep = sqlite3_column_int(row, 5),
        .since = sqlite3_column_int64(row, 6),
    };
    int tier = read_head(visit, row, &copy.version, error);

    return tier < 0 ? -1
                    : visit->copy(visit->context, sql_string(row, 0), (unsigned)tier, &copy, error);
}

/* No name is this long, so it sorts above every path that starts with `prefix`. */
static void add_upper_bound(struct buffer *out, const char *prefix)
{
    buffer_add_text(out, prefix);
    for (int i = 0; i <= PATH_MAX_NAME; i++)
        buffer_add_char(out, '\xff');
}

static char *as_prefix(const char *folder)
{
    return xasprintf("%s%s", folder, *folder ? "/" : "");
}

int catalog_list(struct catalog *catalog, struct listing listing, file_visitor *visit,
                 void *context, struct error *error)
{
    struct buffer least = {0}, beyond = {0};

    /* No path has a NUL, so `after` with one appended is the least key above it. */
    if (strcmp(listing.after, listing.prefix) >= 0)
        buffer_add(&least, listing.after, strlen(listing.after) + 1);
    else
        buffer_add_text(&least, listing.prefix);
    add_upper_bound(&beyond, listing.prefix);

    int result = catalog_read(
        catalog,
        "SELECT path, tier, size, tag, mtime, checksum, damaged FROM files"
        " WHERE path >= ? AND path < ? ORDER BY path LIMIT ?",
        SQL_WITH(SQL_BLOB(least.data, least.length), SQL_BLOB(beyond.data, beyond.length),
                 SQL_INTEGER(listing.limit)),
        visit_file_row, &(struct visit){catalog, .file = visit, .context = context}, error);
    buffer_free(&least);
    buffer_free(&beyond);
    return result;
}

static int take_path(void *context, const char *path, const struct file *file, struct error *error)
{
    (void)file;
    (void)error;
    buffer_add_text(context, path);
    return 0;
}

int catalog_first_below(struct catalog *catalog, const char *folder, struct buffer *path,
                        struct error *error)
{
    char *prefix = as_prefix(folder);

    buffer_truncate(path, 0);
    int result = catalog_list(catalog, (struct listing){prefix, "", 1}, take_path, path, error);
    free(prefix);
    return result;
}

struct folder_walk {
    size_t prefix_length;
    file_visitor *visit;
    void *context;
    int64_t left;
    struct buffer after;
    bool skipping;
};

static int visit_entry(void *context, const char *path, const struct file *file,
                       struct error *error)
{
    struct folder_walk *walk = context;
    const char *slash = strchr(path + walk->prefix_length, '/');

    walk->left--;
    if (!slash)
        return walk->visit(walk->context, path, file, error);
    buffer_truncate(&walk->after, 0);
    buffer_add(&walk->after, path, (size_t)(slash + 1 - path));
    walk->skipping = walk->visit(walk->context, walk->after.data, NULL, error) == 0;
    return -1; /* ends this query; the next one starts beyond the folder */
}

int catalog_list_entries(struct catalog *catalog, struct listing listing, file_visitor *visit,
                         void *context, struct error *error)
{
    struct folder_walk walk = {strlen(listing.prefix), visit, context, listing.limit,
                               .skipping = true};
    int result = 0;

    buffer_add_text(&walk.after, listing.after);
    while (walk.skipping) {
        struct buffer after = {0};
        bool is_folder =
            walk.after.length > walk.prefix_length && walk.after.data[walk.after.length - 1] == '/';

        (is_folder ? add_upper_bound : buffer_add_text)(&after, walk.after.data);
        walk.skipping = false;
        result = catalog_list(catalog, (struct listing){listing.prefix, after.data, walk.left},
                              visit_entry, &walk, error);
        buffer_free(&after);
    }
    buffer_free(&walk.after);
    return result;
}

struct total {
    uint64_t files, bytes;
    struct buffer last;
};

static int add_to_total(void *context, const char *path, const struct file *file,
                        struct error *error)
{
    struct total *total = context;

    total->files++;
    total->bytes += file->version.size;
    buffer_truncate(&total->last, 0);
    return take_path(&total->last, path, file, error);
}

/* In pages, so that a large folder does not keep others from the reading connection. */
int catalog_total_below(struct catalog *catalog, const char *folder, uint64_t *files,
                        uint64_t *bytes, struct error *error)
{
    char *prefix = as_prefix(folder);
    struct total total = {0};
    int result = 0;

    for (*files = UINT64_MAX; result == 0 && *files != total.files;) {
        char *after = xstrdup(buffer_text(&total.last));

        *files = total.files;
        result = catalog_list(catalog, (struct listing){prefix, after, 10000}, add_to_total, &total,
                              error);
        free(after);
    }
    *bytes = total.bytes;
    buffer_free(&total.last);
    free(prefix);
    return result;
}

int catalog_each_copy(struct catalog *catalog, copy_visitor *visit, void *context,
                      struct error *error)
{
    return catalog_read(catalog, "SELECT " COPY_COLUMNS " FROM copies", NULL, visit_copy_row,
                        &(struct visit){catalog, .copy = visit, .context = context}, error);
}

static int hold_copy(void *context, const char *path, unsigned tier, const struct copy *copy,
                     struct error *error)
{
    (void)path;
    (void)error;
    ((struct holding *)context)->copies[tier] = *copy;
    return 0;
}

/* A journal entry comes as a row of copies that has only its tier. */
static int hold_row(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct visit *visit = context;

    if (sqlite3_column_type(row, 0) != SQLITE_NULL)
        return visit_copy_row(context, row, error);

    int tier = catalog_tier_in(visit->catalog, row, 1, error);

    if (tier < 0)
        return -1;
    ((struct holding *)visit->context)->unsettled |= tier_bit((unsigned)tier);
    return 0;
}

int catalog_load_holding(struct catalog *catalog, const char *path, struct holding *holding,
                         struct error *error)
{
    return catalog_read(catalog,
                        "SELECT " COPY_COLUMNS " FROM copies WHERE path = ?1 UNION ALL"
                        " SELECT NULL, tier, 0, 0, 0, 0, 0 FROM journal WHERE path = ?1",
                        SQL_WITH(SQL_PATH(path)), hold_row,
                        &(struct visit){catalog, .copy = hold_copy, .context = holding}, error);
}

int catalog_put_file(const struct catalog *catalog, struct sql *sql, const char *path,
                     const struct file *file, struct error *error)
{
    return sql_run(sql,
                   "INSERT INTO files (path, tier, size, tag, mtime, checksum, damaged)"
                   " VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (path) DO UPDATE"
                   " SET tier = ?2, size = ?3, tag = ?4, mtime = ?5, checksum = ?6, damaged = ?7",
                   SQL_WITH(SQL_PATH(path), SQL_INTEGER(catalog_tier_id(catalog, file->tier)),
                            SQL_INTEGER(file->version.size), SQL_INTEGER(file->version.tag),
                            SQL_INTEGER(file->mtime), checksum_value(&file->checksum),
                            SQL_INTEGER(file->damaged)),
                   error);
}

struct difference {
    const struct catalog *catalog;
    const char *path;
    const struct holding *before, *after;
};

static int save_tier(struct sql *sql, const struct difference *change, unsigned tier,
                     struct error *error)
{
    const struct copy *copy = &change->after->copies[tier];
    struct sql_value path = SQL_PATH(change->path);
    struct sql_value id = SQL_INTEGER(catalog_tier_id(change->catalog, tier));

    if ((change->before->unsettled & ~change->after->unsettled & tier_bit(tier)) &&
        sql_run(sql, "DELETE FROM journal WHERE path = ? AND tier = ?", SQL_WITH(path, id), error) <
            0)
        return -1;
    if (copy->present)
        return sql_run(sql, "REPLACE INTO copies (" COPY_COLUMNS ") VALUES (?, ?, ?, ?, ?, ?, ?)",
                       SQL_WITH(path, id, SQL_INTEGER(copy->version.size),
                                SQL_INTEGER(copy->version.tag), SQL_INTEGER(copy->current),
                                SQL_INTEGER(copy->keep), SQL_INTEGER(copy->since)),
                       error);
    if (change->before->copies[tier].present)
        return sql_run(sql, "DELETE FROM copies WHERE path = ? AND tier = ?", SQL_WITH(path, id),
                       error);
    return 0;
}

static int save_holding(struct sql *sql, void *context, struct error *error)
{
    const struct difference *change = context;

    for (unsigned tier = 0; tier < MAX_TIERS; tier++) {
        if (save_tier(sql, change, tier, error) < 0)
            return -1;
    }
    if (change->after->exists)
        return catalog_put_file(change->catalog, sql, change->path, &change->after->file, error);
    if (!change->before->exists)
        return 0;

    const struct sql_value *path = SQL_WITH(SQL_PATH(change->path));

    if (sql_run(sql, "DELETE FROM properties WHERE path = ?", path, error) < 0)
        return -1;
    return sql_run(sql, "DELETE FROM files WHERE path = ?", path, error);
}

int catalog_put_holding(const struct catalog *catalog, struct sql *sql, const char *path,
                        const struct holding *before, const struct holding *after,
                        struct error *error)
{
    return save_holding(sql, &(struct difference){catalog, path, before, after}, error);
}

int catalog_save_holding(struct catalog *catalog, enum durability durability, const char *path,
                         const struct holding *before, const struct holding *after,
                         struct error *error)
{
    return catalog_write(catalog, durability, save_holding,
                         &(struct difference){catalog, path, before, after}, error);
}

int catalog_add_intent(struct catalog *catalog, const char *path, const struct intent *intent,
                       struct error *error)
{
    return catalog_run(catalog, DURABLE, "REPLACE INTO journal VALUES (?, ?, ?, ?, ?, ?)",
                       SQL_WITH(SQL_PATH(path), SQL_INTEGER(catalog_tier_id(catalog, intent->tier)),
                                SQL_INTEGER(intent->kind), SQL_INTEGER(intent->size),
                                SQL_INTEGER(intent->mtime),
                                SQL_BLOB(intent->checksum.bytes, sizeof(intent->checksum.bytes))),
                       error);
}

static int take_intent(void *context, sqlite3_stmt *row, struct error *error)
{
    struct intent *intent = context;
    int kind = sqlite3_column_int(row, 0);

    (void)error;
    intent->kind = kind == INTENT_WRITE || kind == INTENT_RENAME ? kind : INTENT_MOVE;
    intent->size = (uint64_t)sqlite3_column_int64(row, 1);
    intent->mtime = sqlite3_column_int64(row, 2);
    intent->checksum = checksum_in(row, 3);
    return 0;
}

int catalog_get_intent(struct catalog *catalog, const char *path, unsigned tier,
                       struct intent *intent, struct error *error)
{
    *intent = (struct intent){.tier = tier};
    return catalog_read(
        catalog, "SELECT kind, size, mtime, checksum FROM journal WHERE path = ? AND tier = ?",
        SQL_WITH(SQL_PATH(path), SQL_INTEGER(catalog_tier_id(catalog, tier))), take_intent, intent,
        error);
}

void paths_add(struct paths *paths, const char *path)
{
    paths->last = paths->text.length;
    buffer_add(&paths->text, path, strlen(path) + 1);
}

static int add_to_page(void *context, sqlite3_stmt *row, struct error *error)
{
    if (path_check(sql_string(row, 0), error) < 0)
        return error_wrap(error, "the catalog is corrupt; run tierd fsck --rebuild");
    paths_add(context, sql_string(row, 0));
    return 0;
}

int catalog_next_paths(struct catalog *catalog, enum path_query query, unsigned tier,
                       struct paths *page, struct error *error)
{
#define NEXT_PAGE "tier = ? AND path > ? ORDER BY path LIMIT " PAGE_ROWS
    static const char *const queries[] = {
        [PATHS_IN_JOURNAL] = "SELECT path FROM journal WHERE " NEXT_PAGE,
        [PATHS_LEFT_OVER] = "SELECT path FROM copies WHERE NOT keep AND " NEXT_PAGE,
        [PATHS_OF_COPIES] = "SELECT path FROM copies WHERE " NEXT_PAGE,
    };
    char *after = xstrdup(page->text.length ? page->text.data + page->last : "");

    buffer_truncate(&page->text, 0);
    int result =
        catalog_read(catalog, queries[query],
                     SQL_WITH(SQL_INTEGER(catalog_tier_id(catalog, tier)), SQL_PATH(after)),
                     add_to_page, page, error);
    free(after);
    return result;
}
