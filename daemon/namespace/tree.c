/* Looking at the tree, making a folder in it, and deleting a part of it. */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/namespace/dav_locks.h"
#include "daemon/copies/folders.h"

#define PAGE_ENTRIES 250

static int take_folder(void *context, sqlite3_stmt *row, struct error *error)
{
    (void)error;
    *(struct entry *)context =
        (struct entry){ENTRY_FOLDER, {.mtime = sqlite3_column_int64(row, 1)}};
    return 0;
}

/* A folder without a row has the time of the first thing in it. */
int tree_look(struct store *store, const char *path, struct entry *entry, struct error *error)
{
    *entry = (struct entry){.kind = ENTRY_NONE};
    if (!*path)
        *entry = (struct entry){ENTRY_FOLDER, {.mtime = clock_wall_nanos()}};
    else if (index_find(store->index, path, &entry->file) != NAME_NONE)
        entry->kind = ENTRY_FILE;
    else
        return catalog_read(store->catalog,
                            "SELECT path, mtime FROM folders WHERE " BELOW " UNION ALL "
                            "SELECT path, mtime FROM files WHERE " BELOW " ORDER BY 1 LIMIT 1",
                            SQL_WITH(SQL_PATH(path)), take_folder, entry, error);
    return 0;
}

int tree_require_parent(struct store *store, const char *path, struct error *error)
{
    char *parent = path_parent(path);
    struct entry entry;
    int result = tree_look(store, parent, &entry, error);

    if (result == 0 && entry.kind != ENTRY_FOLDER)
        result = error_set(error, ERROR_EXISTS, "there is no folder %s; make it first", parent);
    free(parent);
    return result;
}

int tree_take_path(void *paths, sqlite3_stmt *row, struct error *error)
{
    const char *text = sql_string(row, 0);
    size_t length = strlen(text);
    char *path = xstrndup(text, length - (length && text[length - 1] == '/'));
    int result = *path ? path_check(path, error) : 0;

    if (result == 0)
        paths_add(paths, path);
    free(path);
    return result < 0 ? error_wrap(error, "the catalog is corrupt; run tierd fsck --rebuild") : 0;
}

struct paging {
    struct tree_page *page;
    size_t prefix_length;
    unsigned count;
    bool interrupted;
};

/* At a folder it ends the query, so that the next one can start beyond all that is in it. */
static int take_entry(void *context, sqlite3_stmt *row, struct error *error)
{
    struct paging *paging = context;
    struct buffer *resume = &paging->page->resume;
    const char *path = sql_string(row, 0);
    size_t length = paging->prefix_length + strcspn(path + paging->prefix_length, "/");

    (void)error;
    buffer_truncate(resume, 0);
    buffer_add(resume, path, length);
    paths_add(&paging->page->paths, resume->data);
    buffer_add_char(resume, path[length] ? '/' + 1 : '\0');
    paging->interrupted = ++paging->count == PAGE_ENTRIES || path[length];
    return paging->interrupted ? -1 : 0;
}

int tree_next_page(struct store *store, const char *folder, struct tree_page *page,
                   struct error *error)
{
    struct buffer beyond = {0};
    struct paging paging = {page, strlen(folder) + (*folder != '\0'), .interrupted = true};
    int result = 0;

    buffer_truncate(&page->paths.text, 0);
    if (!page->resume.length) {
        buffer_printf(&page->resume, "%s%s", folder, *folder ? "/" : "");
        buffer_add_char(&page->resume, '\0');
    }
    buffer_add(&beyond, page->resume.data, paging.prefix_length);
    memset(buffer_extend(&beyond, PATH_MAX_NAME + 1), 0xff, PATH_MAX_NAME + 1);
    while (paging.interrupted && paging.count < PAGE_ENTRIES) {
        struct buffer least = {0};

        buffer_add(&least, page->resume.data, page->resume.length);
        paging.interrupted = false;
        result = catalog_read(
            store->catalog,
            "SELECT path FROM folders WHERE path >= ?1 AND path < ?2 UNION ALL "
            "SELECT path FROM files WHERE path >= ?1 AND path < ?2 ORDER BY 1",
            SQL_WITH(SQL_BLOB(least.data, least.length), SQL_BLOB(beyond.data, beyond.length)),
            take_entry, &paging, error);
        buffer_free(&least);
    }
    buffer_free(&beyond);
    return paging.interrupted ? 0 : result;
}

int tree_each_file(struct store *store, const char *folder, tree_step *step, void *context,
                   struct error *error)
{
    struct paths page = {0};
    int result;

    do {
        char *after =
            page.text.length ? xstrdup(page.text.data + page.last) : xasprintf("%s/", folder);

        buffer_truncate(&page.text, 0);
        result =
            catalog_read(store->catalog,
                         "SELECT path FROM files WHERE path > ?2 AND path < " BEYOND_FOLDER
                         " ORDER BY path LIMIT 1000",
                         SQL_WITH(SQL_PATH(folder), SQL_PATH(after)), tree_take_path, &page, error);
        free(after);
        EACH_PATH (path, &page) {
            if (result == 0)
                result = store_require_running(store, error) < 0 ? -1 : step(context, path, error);
        }
    } while (result == 0 && page.text.length);
    buffer_free(&page.text);
    return result;
}

char *tree_renamed(const char *path, const char *from, const char *to)
{
    return xasprintf("%s%s", to, path + strlen(from));
}

static int require_reachable(void *context, const char *path, struct error *error)
{
    struct store *store = context;
    struct file file;

    if (index_find(store->index, path, &file) == NAME_NONE ||
        site_require_online(&store->sites[file.tier], error) == 0)
        return 0;
    return error_wrap(error, "%s", path);
}

static int require_all_reachable(struct store *store, const char *path, struct error *error)
{
    if (require_reachable(store, path, error) < 0)
        return -1;
    return tree_each_file(store, path, require_reachable, store, error);
}

static int require_entry(struct store *store, const char *path, struct entry *entry,
                         struct error *error)
{
    if (tree_look(store, path, entry, error) < 0)
        return -1;
    if (entry->kind == ENTRY_NONE)
        return error_set(error, ERROR_NOT_FOUND, "there is no file or folder %s", path);
    return 0;
}

static int check_new_name(void *context, const char *path, struct error *error)
{
    const struct transfer *transfer = context;
    char *renamed = tree_renamed(path, transfer->from, transfer->to);
    int result = path_check(renamed, error);

    free(renamed);
    return result;
}

int tree_check_transfer(struct store *store, struct transfer *transfer, struct entry *source,
                        struct entry *target, struct error *error)
{
    const char *from = transfer->from, *to = transfer->to;

    if (path_within(from, to) || path_within(to, from))
        return error_set(error, ERROR_INVALID, "/%s and /%s overlap; choose another name", from,
                         to);
    if (require_entry(store, from, source, error) < 0 || tree_look(store, to, target, error) < 0 ||
        tree_require_parent(store, to, error) < 0)
        return -1;
    transfer->created = target->kind == ENTRY_NONE;
    if (!transfer->created && !transfer->overwrite)
        return error_set(error, ERROR_CHANGED, "%s exists, and is not to be overwritten", to);
    if (require_all_reachable(store, from, error) < 0 ||
        require_all_reachable(store, to, error) < 0)
        return -1;
    return tree_each_file(store, from, check_new_name, transfer, error);
}

int store_make_folder(struct store *store, const char *path, struct error *error)
{
    struct path_lock lock;
    struct entry entry;

    if (locks_take(&store->locks, &lock, path, error) < 0)
        return -1;

    int result = tree_look(store, path, &entry, error);

    if (result == 0 && entry.kind != ENTRY_NONE)
        result = error_set(error, ERROR_EXISTS, "/%s exists already", path);
    if (result == 0)
        result = tree_require_parent(store, path, error);
    if (result == 0)
        result = folders_keep(store, path, true, error);
    locks_release(&store->locks, &lock);
    return result;
}

static int delete_file(struct store *store, const char *path,
                       const struct precondition *precondition, struct error *error)
{
    struct change change;

    if (change_begin_within(&change, store, path, error) < 0)
        return -1;
    int result = change_delete(&change, precondition, error);
    change_end(&change);
    return result;
}

static int delete_member(void *store, const char *path, struct error *error)
{
    return delete_file(store, path, NULL, error);
}

int tree_delete(struct store *store, const char *path, const struct precondition *precondition,
                struct error *error)
{
    if (index_find(store->index, path, NULL) != NAME_NONE)
        return delete_file(store, path, precondition, error);
    if (tree_each_file(store, path, delete_member, store, error) < 0 ||
        folders_remove(store, path, error) < 0)
        return -1;
    claims_drop(store->claims, path);
    return 0;
}

int store_delete_tree(struct store *store, const char *path,
                      const struct precondition *precondition, struct error *error)
{
    struct path_lock lock;
    struct entry entry;

    if (!*path)
        return error_set(error, ERROR_INVALID, "the root cannot be deleted; delete what is in it");
    if (locks_take(&store->locks, &lock, path, error) < 0)
        return -1;

    bool deleted = require_entry(store, path, &entry, error) == 0 &&
                   require_all_reachable(store, path, error) == 0 &&
                   folders_keep_parent(store, path, error) == 0 &&
                   tree_delete(store, path, precondition, error) == 0;

    locks_release(&store->locks, &lock);
    return deleted ? 0 : -1;
}
