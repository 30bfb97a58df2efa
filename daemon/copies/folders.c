/* Folders that have a row, and the directories or markers that the rows stand for. */
#include "daemon/copies/folders.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/path.h"

#define NO_ROW (-1)

static bool is_bucket(struct store *store, unsigned tier)
{
    return store_config(store)->tiers[tier].type == TIER_S3;
}

static int act(struct site *site, const char *path, enum folder_action action, struct error *error)
{
    if (site_require_online(site, error) < 0)
        return -1;
    return site->tier->ops->folder(site->tier, path, action, error) < 0 ? site_failed(site, error)
                                                                        : 0;
}

/* Returns 1 if the tier has the folder, 0 if not, or -1. */
static int has_folder(struct site *site, const char *path, struct error *error)
{
    if (act(site, path, FOLDER_FIND, error) == 0)
        return 1;
    return error->code == ERROR_NOT_FOUND ? 0 : -1;
}

static int take_integer(void *context, sqlite3_stmt *row, struct error *error)
{
    (void)error;
    *(int64_t *)context = sqlite3_column_int64(row, 0);
    return 0;
}

static int ask(struct store *store, const char *query, const char *path, int64_t *answer,
               struct error *error)
{
    *answer = NO_ROW;
    return catalog_read(store->catalog, query, SQL_WITH(SQL_PATH(path)), take_integer, answer,
                        error);
}

static int ask_made(struct store *store, const char *path, int64_t *made, struct error *error)
{
    return ask(store, "SELECT made FROM folders WHERE path = " AS_FOLDER, path, made, error);
}

static int put_row(struct site *site, const char *path, bool made, struct error *error)
{
    struct catalog *catalog = site->store->catalog;

    return catalog_run(catalog, made ? DURABLE : LAZY,
                       "INSERT INTO folders VALUES (" AS_FOLDER ", ?2, ?3, ?4)"
                       " ON CONFLICT (path) DO UPDATE SET tier = ?2, made = max(made, ?3)",
                       SQL_WITH(SQL_PATH(path),
                                SQL_INTEGER(catalog_tier_id(catalog, site->position)),
                                SQL_INTEGER(made), SQL_INTEGER(clock_wall_nanos())),
                       error);
}

int folders_check_above(struct store *store, const char *path, struct error *error)
{
    char *folder = xstrdup(path);
    int result = 0;

    for (char *slash; result == 0 && (slash = strrchr(folder, '/'));) {
        *slash = '\0';
        if (index_find(store->index, folder, NULL) != NAME_NONE)
            result = error_set(error, ERROR_EXISTS, "%s is a file, so it cannot be a folder too",
                               folder);
    }
    free(folder);
    return result;
}

int folders_give_way(struct store *store, const char *path, struct error *error)
{
    struct buffer below = {0};
    int64_t made;
    int result = catalog_first_below(store->catalog, path, &below, error);

    if (below.length)
        result = error_set(error, ERROR_EXISTS, "%s is a folder: it holds %s", path, below.data);
    buffer_free(&below);
    if (result < 0 || folders_check_above(store, path, error) < 0 ||
        ask(store, "SELECT made FROM folders WHERE " BELOW " ORDER BY made DESC LIMIT 1", path,
            &made, error) < 0)
        return -1;
    if (made > 0)
        return error_set(error, ERROR_EXISTS, "%s is a folder; delete it under /dav/ first", path);
    return made == NO_ROW ? 0 : folders_remove(store, path, error);
}

/* Sets *home to an online tier that already has the folder, or files in it, if there is one. */
static int find_holder(struct store *store, const char *folder, struct site **home,
                       struct error *error)
{
    struct buffer below = {0};
    struct file file;

    for (unsigned tier = 0; tier < store->site_count; tier++) {
        struct site *site = &store->sites[tier];
        int found = site->online && !is_bucket(store, tier) ? has_folder(site, folder, error) : 0;

        if (found) {
            *home = site;
            return found < 0 ? -1 : 0;
        }
    }

    int result = catalog_first_below(store->catalog, folder, &below, error);

    if (index_find(store->index, buffer_text(&below), &file) != NAME_NONE &&
        store->sites[file.tier].online)
        *home = &store->sites[file.tier];
    buffer_free(&below);
    return result;
}

/* Beside its nearest ancestor, so that no ancestor is made again with another owner or mode. */
static int place(struct store *store, const char *path, bool made, struct error *error)
{
    char *folder = xstrdup(path);
    struct site *home = NULL;
    int result = 0;

    for (char *end = folder + strlen(folder); end && !home && result == 0;
         end = strrchr(folder, '/')) {
        *end = '\0';
        result = find_holder(store, folder, &home, error);
    }
    free(folder);
    for (unsigned tier = 0; !home && tier < store->site_count; tier++) {
        if (store->sites[tier].online && !store->sites[tier].draining)
            home = &store->sites[tier];
    }
    if (result != 0)
        return -1;
    if (!home)
        return error_set(error, ERROR_OFFLINE, "no tier is online to take the folder %s", path);
    if (act(home, path, FOLDER_MAKE, error) < 0)
        return -1;
    return put_row(home, path, made, error);
}

int folders_keep(struct store *store, const char *path, bool made, struct error *error)
{
    int64_t was_made;

    if (!*path)
        return 0;
    if (ask_made(store, path, &was_made, error) < 0)
        return -1;
    return was_made >= made ? 0 : place(store, path, made, error);
}

int folders_keep_parent(struct store *store, const char *path, struct error *error)
{
    char *parent = path_parent(path);
    int result = folders_keep(store, parent, false, error);

    free(parent);
    return result;
}

static int copy_folder(struct store *store, const char *path, const char *from, const char *to,
                       struct error *error)
{
    char *renamed = tree_renamed(path, from, to);
    int64_t made;
    bool copied = path_check(renamed, error) == 0 && ask_made(store, path, &made, error) == 0 &&
                  folders_keep(store, renamed, made > 0, error) == 0;

    free(renamed);
    return copied ? 0 : -1;
}

int folders_copy(struct store *store, const char *from, const char *to, struct error *error)
{
    struct paths rows = {0};
    int result = catalog_read(store->catalog, "SELECT path FROM folders WHERE " BELOW " ORDER BY 1",
                              SQL_WITH(SQL_PATH(from)), tree_take_path, &rows, error);

    EACH_PATH (path, &rows) {
        if (result == 0)
            result = copy_folder(store, path, from, to, error);
    }
    buffer_free(&rows.text);
    return result;
}

/* A directory goes with all below it. Markers go one by one, and only where there are rows. */
static int remove_from(struct site *site, const char *folder, struct error *error)
{
    struct store *store = site->store;
    struct paths rows = {0};

    if (!is_bucket(store, site->position))
        return act(site, folder, FOLDER_REMOVE, error);

    int result = catalog_read(store->catalog, "SELECT path FROM folders WHERE " BELOW,
                              SQL_WITH(SQL_PATH(folder)), tree_take_path, &rows, error);

    EACH_PATH (path, &rows) {
        if (result == 0)
            result = act(site, path, FOLDER_REMOVE, error);
    }
    buffer_free(&rows.text);
    return result;
}

static int delete_rows(struct sql *sql, void *path, struct error *error)
{
    const struct sql_value *values = SQL_WITH(SQL_PATH(path));

    if (sql_run(sql, "DELETE FROM folders WHERE " BELOW, values, error) < 0 ||
        sql_run(sql, "DELETE FROM renames WHERE stalled AND ?1 IN (source, target)", values,
                error) < 0)
        return -1;
    return sql_run(sql, "DELETE FROM properties WHERE " AT_OR_BELOW, values, error);
}

int folders_remove(struct store *store, const char *path, struct error *error)
{
    for (unsigned tier = 0; tier < store->site_count; tier++) {
        if (store->sites[tier].online && remove_from(&store->sites[tier], path, error) < 0)
            return -1;
    }
    return catalog_write(store->catalog, DURABLE, delete_rows, (void *)path, error);
}

static int delete_row(struct sql *sql, void *path, struct error *error)
{
    const struct sql_value *values = SQL_WITH(SQL_PATH(path));

    if (sql_run(sql, "DELETE FROM folders WHERE path = " AS_FOLDER, values, error) < 0)
        return -1;
    return sql_run(sql,
                   "DELETE FROM properties WHERE path = ?1"
                   " AND NOT EXISTS (SELECT 1 FROM files WHERE " AT_OR_BELOW ")",
                   values, error);
}

/* The row's own tier has lost the folder. Another directory may still have it. */
static int follow_loss(struct store *store, const char *path, struct error *error)
{
    for (unsigned tier = 0; tier < store->site_count; tier++) {
        struct site *site = &store->sites[tier];
        int found = site->online && !is_bucket(store, tier) ? has_folder(site, path, error) : 0;

        if (found)
            return found < 0 ? -1 : put_row(site, path, false, error);
    }
    return catalog_write(store->catalog, LAZY, delete_row, (void *)path, error);
}

static int reconcile_held(struct site *site, const char *path, struct error *error)
{
    struct store *store = site->store;
    struct error in_the_way;
    int64_t tier_id;
    int found = has_folder(site, path, error);

    if (found < 0 ||
        ask(store, "SELECT tier FROM folders WHERE path = " AS_FOLDER, path, &tier_id, error) < 0)
        return -1;
    if (!found)
        return tier_id == catalog_tier_id(store->catalog, site->position)
                   ? follow_loss(store, path, error)
                   : 0;
    if (tier_id != NO_ROW || index_find(store->index, path, NULL) != NAME_NONE ||
        folders_check_above(store, path, &in_the_way) < 0)
        return 0;
    return put_row(site, path, false, error);
}

int folders_reconcile(struct site *site, const char *path, struct error *error)
{
    struct path_lock lock;

    if (store_require_running(site->store, error) < 0 ||
        locks_take(&site->store->locks, &lock, path, error) < 0)
        return -1;
    int result = reconcile_held(site, path, error);
    locks_release(&site->store->locks, &lock);
    return result;
}

int folders_review(struct site *site, const char *folder, struct names *listed, struct error *error)
{
    struct catalog *catalog = site->store->catalog;
    struct paths rows = {0};
    int result = catalog_read(
        catalog,
        *folder ? "SELECT path FROM folders WHERE tier = ?2 AND " BELOW
                : "SELECT path FROM folders WHERE tier = ?2",
        SQL_WITH(SQL_PATH(folder), SQL_INTEGER(catalog_tier_id(catalog, site->position))),
        tree_take_path, &rows, error);

    EACH_PATH (path, &rows) {
        uint32_t id = listed ? names_find(listed, path) : NAME_NONE;

        if (id != NAME_NONE)
            names_remove(listed, id);
        else if (result == 0)
            result = folders_reconcile(site, path, error);
    }
    for (uint32_t id = 0; result == 0 && listed && id < names_limit(listed); id++) {
        if (names_text(listed, id))
            result = folders_reconcile(site, names_text(listed, id), error);
    }
    buffer_free(&rows.text);
    return result;
}

int folders_recover(struct store *store, struct error *error)
{
    struct paths rows = {0};
    struct error problem;
    int result = catalog_read(store->catalog,
                              "SELECT path FROM folders WHERE tier NOT IN (SELECT id FROM tiers)",
                              NULL, tree_take_path, &rows, error);

    EACH_PATH (path, &rows) {
        if (place(store, path, false, &problem) < 0)
            log_warning("the folder %s is on no tier for now: %s", path, problem.message);
    }
    buffer_free(&rows.text);
    return result;
}
