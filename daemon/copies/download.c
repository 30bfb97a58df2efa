#include "daemon/copies/download.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/change.h"
#include "daemon/copies/verify.h"

struct download {
    struct store *store;
    char *path;
    struct file file;
    struct reader *reader;
    struct hasher *hasher;
    struct likeness *likeness; /* being made of what is read */
    uint64_t hashed, bytes;
    double began, seconds;
    bool confirmed, suspect;
};

/* ERROR_CHANGED if the tier does not have what the index promised. */
static struct reader *open_indexed(struct store *store, const char *path, struct file *file,
                                   struct error *error)
{
    if (store_find(store, path, file, error) == NAME_NONE)
        return NULL;

    struct site *site = &store->sites[file->tier];

    if (site_require_online(site, error) < 0 || verify_require_sound(file, path, error) < 0)
        return NULL;

    struct reader *reader = site->tier->ops->open(site->tier, path, READ_SERVE, error);

    if (reader && version_equal(reader->stored.version, file->version))
        return reader;
    if (reader)
        reader->ops->close(reader);
    if (reader || error->code == ERROR_NOT_FOUND)
        error_set(error, ERROR_CHANGED, "%s keeps changing on tier %s; try again", path,
                  site->tier->name);
    site_failed(site, error);
    return NULL;
}

/* Without the lock first. A miss means a write or a move in between, or an outside change. */
static struct reader *open_current(struct store *store, const char *path, struct file *file,
                                   struct error *error)
{
    struct reader *reader = open_indexed(store, path, file, error);
    struct change change;

    if (reader || error->code != ERROR_CHANGED)
        return reader;
    /* If it was renamed or deleted, there is no need to wait for the rest of its folder. */
    if (store_find(store, path, file, error) == NAME_NONE ||
        change_begin(&change, store, path, error) < 0)
        return NULL;
    if (change_reconcile(&change, 0, error) == 0)
        reader = open_indexed(store, path, file, error);
    change_end(&change);
    if (!reader && error->code == ERROR_CHANGED)
        error->code = ERROR_BUSY;
    return reader;
}

static struct download *begin(struct store *store, const char *path, const struct file *file,
                              struct reader *reader, double began)
{
    struct download *download = xmalloc(sizeof(*download));

    *download = (struct download){store,  xstrdup(path),  *file,
                                  reader, .began = began, .seconds = clock_steady() - began};
    return download;
}

struct download *download_open(struct store *store, const char *path, double asked,
                               struct error *error)
{
    struct file file;
    struct reader *reader = open_current(store, path, &file, error);

    return reader ? begin(store, path, &file, reader, asked) : NULL;
}

struct download *download_open_cached(struct store *store, const char *path,
                                      const struct file *file, double asked)
{
    struct tier *tier = store->sites[file->tier].tier;

    if (!tier->ops->open_cached || file->damaged || store_config(store)->tiers[file->tier].throttle)
        return NULL;

    struct reader *reader = shelf_open(store->shelf, tier, path, file, asked);

    if (reader)
        return begin(store, path, file, reader, asked);
    reader = tier->ops->open_cached(tier, path);
    if (!reader)
        return NULL;
    if (!version_equal(reader->stored.version, file->version)) {
        reader->ops->close(reader);
        return NULL;
    }

    struct download *download = begin(store, path, file, reader, asked);

    download->likeness = shelf_consider(store->shelf, path, file, reader->stamp,
                                        store_config(store)->server.memory_cache, asked);
    return download;
}

const struct file *download_file(const struct download *download)
{
    return &download->file;
}

/* An object, unlike an open file, can be removed under its reader. The same bytes may live on. */
static bool follow_move(struct download *download)
{
    struct error ignored;
    struct file now;
    struct reader *reader = open_current(download->store, download->path, &now, &ignored);

    if (!reader)
        return false;

    bool same = checksum_known(download->file.checksum)
                    ? checksum_equal(now.checksum, download->file.checksum)
                    : now.version.size == download->file.version.size &&
                          now.mtime == download->file.mtime && now.tier != download->file.tier;
    struct reader *spent = same ? download->reader : reader;

    spent->ops->close(spent);
    if (same) {
        download->reader = reader;
        download->file = now;
    }
    return same;
}

static int read_piece(struct download *download, void *data, size_t length, uint64_t offset,
                      struct error *error)
{
    if (!length || download->reader->ops->read(download->reader, data, length, offset, error) == 0)
        return 0;
    if ((error->code == ERROR_NOT_FOUND || error->code == ERROR_CHANGED) && follow_move(download))
        return download->reader->ops->read(download->reader, data, length, offset, error);
    return -1;
}

static int check_bytes(struct download *download, const void *data, size_t length, uint64_t offset,
                       struct error *error)
{
    const struct file *file = &download->file;
    struct checksum checksum;

    if (offset != download->hashed || download->reader->verified || !checksum_known(file->checksum))
        return 0;
    download->hashed += length;
    if (length == file->version.size) {
        checksum = checksum_of(data, length);
    } else {
        if (!download->hasher)
            download->hasher = hasher_new();
        hasher_add(download->hasher, data, length);
        if (download->hashed < file->version.size)
            return 0;
        checksum = hasher_result(download->hasher);
    }
    if (checksum_equal(checksum, file->checksum))
        return 0;
    download->suspect = true;
    return error_set(error, ERROR_CORRUPT, "%s does not match its checksum; see tierctl explain",
                     download->path);
}

static int read_failed(struct download *download, struct error *error)
{
    if (error->code == ERROR_CHANGED || error->code == ERROR_NOT_FOUND)
        error->code = ERROR_BUSY;
    return site_failed(&download->store->sites[download->file.tier], error);
}

/* Takes account of a piece whose reading began at `start`. */
static int accept_piece(struct download *download, const void *data, size_t length, uint64_t offset,
                        bool last, double start, struct error *error)
{
    if (last && download->reader->ops->confirm(download->reader, error) < 0)
        return read_failed(download, error);
    download->confirmed = last;
    download->seconds += clock_steady() - start;
    download->bytes += length;
    if (check_bytes(download, data, length, offset, error) < 0)
        return -1;
    if (download->likeness)
        download->likeness = likeness_add(download->likeness, data, length, offset);
    return 0;
}

int download_read(struct download *download, void *data, size_t length, uint64_t offset, bool last,
                  struct error *error)
{
    double start = clock_steady();

    if (read_piece(download, data, length, offset, error) < 0)
        return read_failed(download, error);
    site_take_time(&download->store->sites[download->file.tier], !download->bytes, length);
    return accept_piece(download, data, length, offset, last, start, error);
}

int download_read_cached(struct download *download, void *data, size_t length, uint64_t offset,
                         bool last, struct error *error)
{
    struct reader *reader = download->reader;
    double start = clock_steady();

    if (!reader->ops->read_cached || !reader->ops->read_cached(reader, data, length, offset))
        return 0;
    return accept_piece(download, data, length, offset, last, start, error) < 0 ? -1 : 1;
}

int download_lend(struct download *download, uint64_t length)
{
    int descriptor =
        download->reader->ops->lend ? download->reader->ops->lend(download->reader) : -1;

    download->confirmed = descriptor >= 0;
    download->bytes += descriptor >= 0 ? length : 0;
    return descriptor;
}

bool download_closes_at_once(const struct download *download)
{
    return download->reader->ops->read_cached && download->confirmed && !download->suspect &&
           !download->reader->last_hold;
}

void download_close(struct download *download)
{
    struct error error;

    download->reader->ops->close(download->reader);
    likeness_drop(download->likeness);
    site_responded(&download->store->sites[download->file.tier], download->bytes,
                   download->seconds);
    if (download->bytes)
        recorder_add_timed(download->store->timings, "read", download->path, download->bytes,
                           &(struct timing){download->store->sites[download->file.tier].tier->name,
                                            download->began, download->seconds});
    if (download->suspect &&
        verify_file(download->store, download->path, ALL_TIERS, NULL, &error) < 0)
        log_warning("%s", error.message);
    if (download->hasher)
        hasher_free(download->hasher);
    free(download->path);
    free(download);
}
