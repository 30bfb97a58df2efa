/* A copy is a download into an upload, file by file, so it is as safe as a client's write. */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/copies/download.h"
#include "daemon/copies/folders.h"

#define PIECE (1 << 20)

struct copying {
    struct store *store;
    const struct transfer *transfer;
    struct lander lander;
};

static int pour(struct store *store, struct download *download, struct upload *upload,
                struct error *error)
{
    uint64_t size = download_file(download)->version.size;
    char *piece = xmalloc_pages(MIN_OF(size, PIECE));
    int result = 0;

    for (uint64_t at = 0; result == 0 && at < size; at += PIECE) {
        size_t length = MIN_OF(size - at, PIECE);

        if (store_require_running(store, error) < 0 ||
            download_read(download, piece, length, at, at + length == size, error) < 0 ||
            upload_write(upload, piece, length, error) < 0)
            result = -1;
    }
    free(piece);
    return result;
}

static bool may_replace(void *context, const struct file *file)
{
    return !file || ((const struct copying *)context)->transfer->overwrite;
}

static int copy_file(void *context, const char *path, struct error *error)
{
    struct copying *copying = context;
    struct store *store = copying->store;
    struct download *download = download_open(store, path, clock_steady(), error);
    struct file file;
    bool created;

    if (!download)
        return -1;

    char *to = tree_renamed(path, copying->transfer->from, copying->transfer->to);
    uint64_t size = download_file(download)->version.size;
    struct upload *upload = upload_new(
        store, to, size, copying->lander.choose(copying->lander.context, to, size), error);
    bool copied = upload && pour(store, download, upload, error) == 0 &&
                  upload_finish(upload, &(struct precondition){may_replace, copying}, &file,
                                &created, error) == 0;

    if (upload)
        upload_close(upload);
    download_close(download);
    free(to);
    return copied ? 0 : -1;
}

static int copy_properties(struct sql *sql, void *context, struct error *error)
{
    const struct transfer *transfer = context;

    if (sql_run(sql, "DELETE FROM properties WHERE path = ?", SQL_WITH(SQL_PATH(transfer->to)),
                error) < 0)
        return -1;
    return sql_run(
        sql,
        "REPLACE INTO properties SELECT " RENAMED ", space, name, element FROM properties"
        " WHERE " AT_OR_BELOW " AND (path = ?1 OR NOT ?3)",
        SQL_WITH(SQL_PATH(transfer->from), SQL_PATH(transfer->to), SQL_INTEGER(transfer->shallow)),
        error);
}

/* One file replaces another atomically. Anything else in the way goes first. */
static int prepare(struct store *store, struct transfer *transfer, struct entry *source,
                   struct error *error)
{
    struct entry target;

    if (tree_check_transfer(store, transfer, source, &target, error) < 0)
        return -1;

    bool folder = source->kind == ENTRY_FOLDER;

    if (!transfer->created && (folder || target.kind == ENTRY_FOLDER) &&
        tree_delete(store, transfer->to, NULL, error) < 0)
        return -1;
    if (!folder)
        return 0;
    if (folders_keep(store, transfer->to, true, error) < 0)
        return -1;
    return transfer->shallow ? 0 : folders_copy(store, transfer->from, transfer->to, error);
}

int store_copy(struct store *store, struct transfer *transfer, struct lander lander,
               struct error *error)
{
    struct copying copying = {store, transfer, lander};
    struct path_lock lock;
    struct entry source;

    if (locks_take(&store->locks, &lock, transfer->to, error) < 0)
        return -1;
    int result = prepare(store, transfer, &source, error);
    locks_release(&store->locks, &lock);

    if (result == 0 && source.kind == ENTRY_FILE)
        result = copy_file(&copying, transfer->from, error);
    else if (result == 0 && !transfer->shallow)
        result = tree_each_file(store, transfer->from, copy_file, &copying, error);
    return result < 0 ? -1
                      : catalog_write(store->catalog, DURABLE, copy_properties, transfer, error);
}
