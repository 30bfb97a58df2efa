/* Reading inodes, their names and their copies. What is read is checked, since a disk can rot. */
#include <stdio.h>

#include "common/base/path.h"
#include "daemon/catalog/copy_set.h"
#include "daemon/catalog/rows.h"

#define COPY_COLUMNS                                                         \
    "copies.volume, role, copies.size, copies.tag, copies.footprint, since," \
    " durable, copies.generation, copies.mtime, copies.checksum"
#define FIRST_COPY_COLUMN 16
#define HIGHEST_ID (1 << 30)

struct loading {
    struct catalog *catalog;
    struct copy_set *set;
    copy_set_visitor *visit;
    name_visitor *visit_name;
    void *context;
};

static int add_copy(const struct loading *loading, sqlite3_stmt *row, int at, struct error *error)
{
    int volume = volume_in(loading->catalog, row, at, error);
    int role = sqlite3_column_int(row, at + 1);

    if (volume < 0)
        return -1;
    if (role < COPY_NEEDED || role > COPY_OUTDATED || loading->set->count == MAX_COPIES ||
        copy_set_find(loading->set, (unsigned)volume))
        return catalog_corrupt(loading->catalog, "a copy makes no sense", error);
    copy_set_put(loading->set,
                 (struct copy){version_in(row, at + 2), (uint64_t)sqlite3_column_int64(row, at + 4),
                               sqlite3_column_int64(row, at + 5), (uint8_t)volume, (uint8_t)role,
                               sqlite3_column_int(row, at + 6),
                               .mtime = sqlite3_column_int64(row, at + 8),
                               .checksum = checksum_in(row, at + 9)});
    copy_set_find(loading->set, (unsigned)volume)->generation =
        (uint32_t)sqlite3_column_int64(row, at + 7);
    return 0;
}

static int begin_inode(const struct loading *loading, sqlite3_stmt *row, struct error *error)
{
    int64_t id = sqlite3_column_int64(row, 0);
    int flags = sqlite3_column_int(row, 5);
    uint32_t mode = (uint32_t)sqlite3_column_int64(row, 2);
    int volume = S_ISDIR(mode) ? NO_VOLUME : volume_in(loading->catalog, row, 6, error);

    if (volume < 0)
        return -1;
    if (id < 0 || id > HIGHEST_ID || !(mode & S_IFMT) || (id == ROOT_INODE && !S_ISDIR(mode)))
        return catalog_corrupt(loading->catalog, "an inode makes no sense", error);
    copy_set_init(loading->set, &(struct inode){
                                    .id = (uint32_t)id,
                                    .incarnation = id ? (uint32_t)sqlite3_column_int64(row, 1) : 0,
                                    .mode = mode,
                                    .uid = (uint32_t)sqlite3_column_int64(row, 3),
                                    .gid = (uint32_t)sqlite3_column_int64(row, 4),
                                    .volume = (uint8_t)volume,
                                    .version = version_in(row, 7),
                                    .footprint = (uint64_t)sqlite3_column_int64(row, 9),
                                    .mtime = sqlite3_column_int64(row, 10),
                                    .ctime = sqlite3_column_int64(row, 11),
                                    .atime = sqlite3_column_int64(row, 12),
                                    .btime = sqlite3_column_int64(row, 15),
                                    .checksum = checksum_in(row, 13),
                                    .generation = (uint32_t)sqlite3_column_int64(row, 14),
                                    .damaged = flags & FLAG_DAMAGED,
                                    .durable = flags & FLAG_DURABLE,
                                    .owned = flags & FLAG_OWNED,
                                    .described = flags & FLAG_DESCRIBED,
                                    .has_xattrs = flags & FLAG_HAS_XATTRS,
                                    .overrides = flags & FLAG_OVERRIDES,
                                    .ahead = flags & FLAG_AHEAD,
                                    .made = flags & FLAG_MADE,
                                });
    return 0;
}

static int end_inode(const struct loading *loading, struct error *error)
{
    return loading->set->exists ? loading->visit(loading->context, loading->set, error) : 0;
}

/* An inode has one row for each copy besides its primary, or else one with none. */
static int take_inode_row(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct loading *loading = context;

    if ((!loading->set->exists || loading->set->inode.id != sqlite3_column_int64(row, 0)) &&
        (end_inode(loading, error) < 0 || begin_inode(loading, row, error) < 0))
        return -1;
    if (sqlite3_column_type(row, FIRST_COPY_COLUMN) == SQLITE_NULL)
        return 0;
    return add_copy(loading, row, FIRST_COPY_COLUMN, error);
}

int catalog_each_inode(struct catalog *catalog, copy_set_visitor *visit, void *context,
                       struct error *error)
{
    struct loading loading = {catalog, &(struct copy_set){0}, visit, .context = context};

    if (catalog_read(catalog,
                     "SELECT id, incarnation, mode, uid, gid, flags, i.volume, i.size, i.tag,"
                     " i.footprint, i.mtime, ctime, atime, i.checksum, i.generation,"
                     " btime, " COPY_COLUMNS
                     " FROM inodes i LEFT JOIN copies ON inode = id ORDER BY id",
                     NULL, take_inode_row, &loading, error) < 0)
        return -1;
    return end_inode(&loading, error);
}

static int take_incarnation(void *incarnation, sqlite3_stmt *row, struct error *unused_error)
{
    (void)unused_error;
    *(uint32_t *)incarnation = (uint32_t)sqlite3_column_int64(row, 0);
    return 0;
}

int catalog_spent_incarnation(struct catalog *catalog, uint32_t *incarnation, struct error *error)
{
    *incarnation = 0;
    return catalog_read(catalog, "SELECT value FROM state WHERE key = 'incarnation'", NULL,
                        take_incarnation, incarnation, error);
}

static int take_name_row(void *context, sqlite3_stmt *row, struct error *error)
{
    const struct loading *loading = context;
    const char *stored = sql_string(row, 1);
    size_t length = strcspn(stored, "/");
    uint32_t parent = (uint32_t)sqlite3_column_int64(row, 0);
    char name[PATH_MAX_NAME + 1];

    snprintf(name, sizeof(name), "%.*s", (int)length, stored);
    if (!length || length > PATH_MAX_NAME || (stored[length] && stored[length + 1]) ||
        strlen(stored) != (size_t)sqlite3_column_bytes(row, 1) || path_is_dots(name) ||
        (parent == ROOT_INODE && strcmp(name, PRIVATE_FOLDER) == 0))
        return catalog_corrupt(loading->catalog, "a row has no valid name", error);
    return loading->visit_name(loading->context, parent, name, stored[length],
                               (uint32_t)sqlite3_column_int64(row, 2), error);
}

int catalog_each_name(struct catalog *catalog, name_visitor *visit, void *context,
                      struct error *error)
{
    return catalog_read(catalog, "SELECT parent, name, inode FROM dentries", NULL, take_name_row,
                        &(struct loading){catalog, .visit_name = visit, .context = context}, error);
}

int catalog_next_names(struct catalog *catalog, uint32_t folder, const char *least,
                       size_t least_length, unsigned limit, struct paths *page, struct error *error)
{
    paths_clear(page);
    return catalog_read(
        catalog, "SELECT name FROM dentries WHERE parent = ? AND name >= ? ORDER BY name LIMIT ?",
        SQL_WITH(SQL_INTEGER(folder), SQL_BLOB(least, least_length), SQL_INTEGER(limit)),
        row_add_path, page, error);
}

static int take_copy_row(void *loading, sqlite3_stmt *row, struct error *error)
{
    struct copy_set *set = ((struct loading *)loading)->set;
    struct error ignored;

    /* Without the inode's lock, its primary may have changed since the index was read. */
    if (volume_in(((struct loading *)loading)->catalog, row, 0, &ignored) == set->inode.volume ||
        set->count == MAX_COPIES)
        return 0;
    return add_copy(loading, row, 0, error);
}

int catalog_load_copies(struct catalog *catalog, struct copy_set *set, struct error *error)
{
    struct inode inode = set->inode;

    copy_set_init(set, &inode);
    if (!inode.has_copy_rows)
        return 0;
    return catalog_read(catalog, "SELECT " COPY_COLUMNS " FROM copies WHERE inode = ?",
                        SQL_WITH(SQL_INTEGER(inode.id)), take_copy_row,
                        &(struct loading){catalog, .set = set}, error);
}

static int take_description(void *context, sqlite3_stmt *row, struct error *error)
{
    struct buffer **buffers = context;

    if (buffers[1])
        buffer_add_text(buffers[1], sql_string(row, 1));
    return buffers[0] ? row_add_bytes(buffers[0], row, error) : 0;
}

int catalog_load_description(struct catalog *catalog, uint32_t id, struct buffer *xattrs,
                             struct buffer *target, struct error *error)
{
    return catalog_read(catalog, "SELECT xattrs, target FROM descriptions WHERE inode = ?",
                        SQL_WITH(SQL_INTEGER(id)), take_description,
                        (struct buffer *[]){xattrs, target}, error);
}

static int add_to_page(void *context, sqlite3_stmt *row, struct error *error)
{
    struct copy_page *page = context;

    (void)error;
    page->ids[page->count++] = (uint32_t)sqlite3_column_int64(row, 0);
    page->last_since = sqlite3_column_int64(row, 1);
    return 0;
}

int catalog_next_copies(struct catalog *catalog, unsigned volume, enum copy_role role,
                        struct copy_page *page, struct error *error)
{
    int64_t last_id = page->count ? (int64_t)page->ids[page->count - 1] : -1;

    page->count = 0;
    return catalog_read(catalog,
                        "SELECT inode, since FROM copies WHERE volume = ? AND role = ?"
                        " AND (since, inode) > (?, ?) ORDER BY since, inode LIMIT ?",
                        SQL_WITH(volume_value(catalog, volume), SQL_INTEGER(role),
                                 SQL_INTEGER(page->last_since), SQL_INTEGER(last_id),
                                 SQL_INTEGER(COPY_PAGE_ROWS)),
                        add_to_page, page, error);
}

int catalog_has_outdated(struct catalog *catalog, unsigned volume, struct version version,
                         struct error *error)
{
    struct copy_page page = {0};

    if (catalog_read(catalog,
                     "SELECT inode, since FROM copies WHERE volume = ? AND role = ?"
                     " AND size = ? AND tag = ? LIMIT 1",
                     SQL_WITH(volume_value(catalog, volume), SQL_INTEGER(COPY_OUTDATED),
                              SQL_INTEGER(version.size), SQL_INTEGER(version.tag)),
                     add_to_page, &page, error) < 0)
        return -1;
    return page.count > 0;
}
