/* Choosing the copy that a client reads, and checking what it gets. */
#include "daemon/copies/download.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/hurry.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "daemon/copies/change.h"
#include "daemon/copies/fill.h"
#include "daemon/copies/verify.h"

struct download {
    struct store *store;
    struct buffer path;
    struct inode indexed;  /* as the index had it when the copy was chosen */
    struct inode file;     /* the same, with the copy's volume and tier */
    struct reader *reader; /* NULL while a fill stands in for an object */
    struct fill *fill;     /* or NULL */
    struct volume_set failed;
    struct volume_set passed_over; /* those were slow while another copy was left to try */
    struct hasher *hasher;
    struct cached_file *cached; /* being made of what is read */
    uint64_t hashed, bytes;
    double began, seconds;
    bool confirmed, suspect;
};

static struct volume *source_of(const struct download *download)
{
    return &download->store->volumes[download->file.volume];
}

static int expected_version(struct volume *volume, const struct inode *file,
                            struct version *version, struct error *error)
{
    struct copy_set set = {.inode = *file};

    *version = file->version;
    if (volume->position == file->volume)
        return 0;
    if (catalog_load_copies(volume->store->catalog, &set, error) < 0)
        return -1;
    const struct copy *copy = copy_set_find(&set, volume->position);

    *version = copy ? copy->version : (struct version){SIZE_UNKNOWN, 0};
    return 0;
}

/* ERROR_CHANGED if the volume does not have what the index promised. */
static struct reader *open_copy(struct volume *volume, const char *path, struct inode *file,
                                struct error *error)
{
    struct buffer place = {0};
    struct version version;

    if (volume_require_online(volume, error) < 0 ||
        expected_version(volume, file, &version, error) < 0)
        return NULL;
    struct reader *reader =
        volume_locate(volume, file, path, &place, error) < 0
            ? NULL
            : volume->storage->ops->open(volume->storage, place.data, READ_SERVE, error);

    buffer_free(&place);
    if (reader && index_use(volume->store->index, file->id) == USE_WRITING &&
        volume->position == file->volume) {
        version = file->version = reader->stored.version;
        file->mtime = reader->stored.mtime;
        file->checksum = (struct checksum){0};
    }
    if (reader && version_equal(reader->stored.version, version))
        return reader;
    if (reader)
        reader->ops->close(reader);
    if (reader || error->code == ERROR_NOT_FOUND)
        error_set(error, ERROR_CHANGED, "%s keeps changing on tier %s; try again", path,
                  volume->name);
    volume_failed(volume, error);
    return NULL;
}

static void count_response(struct download *download)
{
    struct volume *volume = source_of(download);

    volume_responded(volume, download->bytes, download->seconds);
    if (download->bytes)
        recorder_add_timed(
            download->store->timings, "read", download->path.data, download->bytes,
            &(struct timing){volume_config(volume)->name, download->began, download->seconds});
}

static void read_from(struct download *download, const struct inode *file, unsigned volume,
                      struct reader *reader)
{
    if (download->reader)
        download->reader->ops->close(download->reader);
    if (download->bytes && volume != download->file.volume) {
        count_response(download);
        download->bytes = 0;
        download->seconds = 0;
        download->began = clock_steady();
    }
    download->reader = reader;
    download->indexed = download->file = *file;
    download->file.volume = (uint8_t)volume;
    download->file.tier = (uint8_t)download->store->volumes[volume].tier;
}

/* True if the reader need not wait for the copy on `volume`. A disk may take time to spin up. */
static bool has_stand_in(const struct download *download, const struct inode *file, unsigned volume)
{
    struct store *store = download->store;
    struct volume *own = &store->volumes[volume];

    if (!file->other_count || volumes_have(download->passed_over, volume) ||
        !(volume_is_warm(own) || own->storage->vitals.lagging))
        return false;
    for (unsigned i = 0; i <= file->other_count; i++) {
        const struct volume *other = &store->volumes[inode_volume(file, i)];

        if (other != own && other->online && !other->storage->vitals.lagging &&
            !volumes_have(download->failed, other->position))
            return true;
    }
    return false;
}

/* A primary that has changed may be newer than the other copies, so they do not stand in for it. */
static int open_among(struct download *download, struct inode *file, unsigned slowest,
                      struct volume_set among, struct error *error)
{
    struct error later = {0}, *problem = error;

    for (unsigned i = 0; i <= file->other_count && inode_volume(file, i) <= slowest; i++) {
        unsigned volume = inode_volume(file, i);

        if (!volumes_have(among, volume) || volumes_have(download->failed, volume))
            continue;
        HURRY_IF(has_stand_in(download, file, volume));
        struct reader *reader =
            open_copy(&download->store->volumes[volume], download->path.data, file, problem);

        if (reader) {
            read_from(download, file, volume, reader);
            return 0;
        }
        if (problem->code == ERROR_CHANGED && i == 0)
            break;
        if (problem->code == ERROR_UNAVAILABLE)
            download->passed_over = volumes_with(download->passed_over, volume);
        download->suspect |= problem->code == ERROR_IO;
        problem = &later;
    }
    return -1;
}

/* Those that were slow come last, and are then waited for. */
static int open_fastest(struct download *download, struct inode *file, unsigned slowest,
                        struct error *error)
{
    if (inode_require_sound(file, download->path.data, error) < 0)
        return -1;
    error_set(error, ERROR_IO, "no copy of %s can be read; see tierctl explain",
              download->path.data);
    if (open_among(download, file, slowest, volumes_minus(ALL_VOLUMES, download->passed_over),
                   error) == 0)
        return 0;
    if (error->code == ERROR_CHANGED || slowest != NO_VOLUME)
        return -1;
    return open_among(download, file, slowest, download->passed_over, error);
}

static int open_indexed(struct download *download, struct error *error)
{
    struct inode file;

    return store_find(download->store, download->path.data, &file, error) == NO_INODE
               ? -1
               : open_fastest(download, &file, NO_VOLUME, error);
}

/* Without the lock first. A miss means a write or a move in between, or an outside change. */
static int open_current(struct download *download, struct error *error)
{
    struct change change;
    struct inode file;

    if (open_indexed(download, error) == 0)
        return 0;
    if (error->code != ERROR_CHANGED ||
        store_find(download->store, download->path.data, &file, error) == NO_INODE ||
        change_begin(&change, download->store, download->path.data, error) < 0)
        return -1;
    int result =
        change_reconcile(&change, NO_VOLUMES, error) < 0 ? -1 : open_indexed(download, error);

    change_end(&change);
    if (result < 0 && error->code == ERROR_CHANGED)
        error->code = ERROR_BUSY;
    return result;
}

/* Goes over to the fastest copy up to `slowest`, if the file still has the bytes being read. */
static int reopen(struct download *download, unsigned slowest, struct error *error)
{
    struct inode now;
    int tries = 0;

    do {
        if (!index_get_file(download->store->index, download->file.id, &now, NULL) ||
            !inode_same_bytes(&now, &download->indexed))
            return error_set(error, ERROR_BUSY, "%s has changed while it was read; try again",
                             download->path.data);
        index_get(download->store->index, now.id, NULL, &download->path);
        if (open_fastest(download, &now, slowest, error) == 0)
            return 0;
    } while (error->code == ERROR_CHANGED && ++tries < 3);
    return -1;
}

static struct download *allocate(struct store *store, const char *path, double asked)
{
    struct download *download = xmalloc(sizeof(*download));

    *download = (struct download){store, .began = asked};
    buffer_add_text(&download->path, path);
    return download;
}

static void release(struct download *download)
{
    fill_leave(download->fill);
    cached_file_drop(download->cached);
    if (download->hasher)
        hasher_free(download->hasher);
    buffer_free(&download->path);
    free(download);
}

/* An open file outlives its name, so that is held on to. An object is not even asked for, once the
 * fill has it open. */
static bool follow_fill(struct download *download)
{
    struct store *store = download->store;
    struct inode file;

    if (index_find_file(store->index, download->path.data, &file) == NO_INODE || !file.tier)
        return false;
    if (store->hooks.catch_up)
        store->hooks.catch_up(store->hooks.context);
    download->fill = fill_join(store->fills, &file);
    read_from(download, &file, file.volume, NULL);
    return download->fill && store->volumes[file.volume].is_bucket &&
           fill_await_start(download->fill);
}

struct download *download_open(struct store *store, const char *path, double asked,
                               struct error *error)
{
    struct download *download = allocate(store, path, asked);
    bool following = follow_fill(download);
    struct inode filled = download->indexed;

    if (!following && open_current(download, error) < 0) {
        release(download);
        return NULL;
    }
    if (download->fill && !inode_same_bytes(&filled, &download->indexed)) {
        fill_leave(download->fill);
        download->fill = NULL;
    }
    download->seconds = clock_steady() - asked;
    return download;
}

struct download *download_open_cached(struct store *store, const char *path,
                                      const struct inode *file, double asked)
{
    struct volume *volume = &store->volumes[file->volume];
    struct tier *storage = volume->storage;

    if (!storage->ops->open_cached || file->damaged || !volume->online || storage->vitals.lagging ||
        !volume_is_plain(volume, file) || volume_config(volume)->throttle)
        return NULL;
    struct reader *kept = read_cache_open(store->read_cache, storage, path, file, asked);
    struct reader *reader = kept ?: storage->ops->open_cached(storage, path);

    if (!reader)
        return NULL;
    if (!kept && !version_equal(reader->stored.version, file->version)) {
        reader->ops->close(reader);
        return NULL;
    }
    struct download *download = allocate(store, path, asked);

    read_from(download, file, file->volume, reader);
    if (!kept)
        download->cached = read_cache_consider(store->read_cache, file, reader->stamp,
                                               store_config(store)->server.memory_cache, asked);
    download->seconds = clock_steady() - asked;
    return download;
}

const struct inode *download_file(const struct download *download)
{
    return &download->file;
}

static void take_faster_copy(struct download *download)
{
    struct error ignored; /* the copy that is open will do */
    struct inode now;

    if (download->file.tier && download->reader &&
        index_get_file(download->store->index, download->file.id, &now, NULL) &&
        now.tier < download->file.tier && now.volume != download->indexed.volume &&
        download->reader->ops->confirm(download->reader, &ignored) == 0 &&
        reopen(download, now.volume, &ignored) < 0)
        download->failed = volumes_with(download->failed, now.volume);
}

static int read_copy(struct download *download, void *data, size_t length, uint64_t offset,
                     bool last, struct error *error)
{
    struct reader *reader = download->reader;
    HURRY_IF(has_stand_in(download, &download->indexed, download->file.volume));

    if ((length && reader->ops->read(reader, data, length, offset, error) < 0) ||
        (last && reader->ops->confirm(reader, error) < 0))
        return volume_failed(source_of(download), error);
    volume_take_time(source_of(download), !download->bytes, length);
    return 0;
}

/* The bytes of a file that was changed in place are nowhere else. An object's may have moved. */
static bool fall_over(struct download *download, struct error *error)
{
    bool gone = error->code == ERROR_CHANGED || error->code == ERROR_NOT_FOUND;
    struct error ignored; /* the first failure says more */

    download->suspect |= error->code == ERROR_IO;
    if (gone)
        error->code = ERROR_BUSY;
    else if (error->code == ERROR_UNAVAILABLE)
        download->passed_over = volumes_with(download->passed_over, download->file.volume);
    else
        download->failed = volumes_with(download->failed, download->file.volume);
    cached_file_drop(download->cached);
    download->cached = NULL;
    return !(gone && source_of(download)->storage->disk) && !download->store->stopping &&
           reopen(download, NO_VOLUME, &ignored) == 0;
}

static int check_bytes(struct download *download, const void *data, size_t length, uint64_t offset,
                       struct error *error)
{
    const struct inode *file = &download->file;
    struct checksum checksum;

    if (offset != download->hashed || (download->reader && download->reader->verified) ||
        !checksum_known(file->checksum))
        return 0;
    if (length == file->version.size) {
        checksum = checksum_of(data, length);
    } else {
        download->hasher = download->hasher ?: hasher_new();
        hasher_add(download->hasher, data, length);
        download->hashed += length;
        if (download->hashed < file->version.size)
            return 0;
        checksum = hasher_result(download->hasher);
    }
    if (checksum_equal(checksum, file->checksum))
        return 0;
    download->suspect = true;
    return error_set(error, ERROR_CORRUPT, "%s does not match its checksum; see tierctl explain",
                     download->path.data);
}

/* Takes account of a piece whose reading began at `start`. */
static void accept_piece(struct download *download, const void *data, size_t length,
                         uint64_t offset, double start)
{
    download->seconds += clock_steady() - start;
    download->bytes += length;
    if (download->cached)
        download->cached = cached_file_add(download->cached, data, length, offset);
}

/* If the file has been replaced meanwhile, the fill is all that still has this version. */
static bool read_from_fill(struct download *download, void *data, size_t length, uint64_t offset)
{
    struct fill *fill = length ? download->fill : NULL;
    struct error ignored; /* the caller tries again, and reports it */

    if (fill && (fill_read(fill, data, length, offset, false) ||
                 (!download->reader && reopen(download, NO_VOLUME, &ignored) < 0 &&
                  fill_read(fill, data, length, offset, true))))
        return true;
    fill_leave(download->fill);
    download->fill = NULL;
    return false;
}

int download_read(struct download *download, void *data, size_t length, uint64_t offset, bool last,
                  struct error *error)
{
    double start = clock_steady();
    bool filled = read_from_fill(download, data, length, offset);

    if (!filled)
        take_faster_copy(download);
    if (!filled && !download->reader && reopen(download, NO_VOLUME, error) < 0)
        return -1;
    for (unsigned tries = 1;; tries++, filled = false) {
        bool read = filled || read_copy(download, data, length, offset, last, error) == 0;

        if (read && check_bytes(download, data, length, offset, error) == 0)
            break;
        /* Which piece of several was damaged cannot be told, and the others have been sent. */
        if ((read && length < download->file.version.size) || tries > MAX_COPIES ||
            !fall_over(download, error))
            return -1;
    }
    download->confirmed = last && !filled;
    accept_piece(download, data, length, offset, start);
    return 0;
}

int download_read_cached(struct download *download, void *data, size_t length, uint64_t offset,
                         bool last, struct error *error)
{
    struct reader *reader = download->reader;
    double start = clock_steady();

    if (!reader || download->fill || !reader->ops->read_cached ||
        !reader->ops->read_cached(reader, data, length, offset))
        return 0;

    /* A whole file that has its checksum is one version, whatever the disk would say now. */
    bool proven = length == download->file.version.size && !reader->verified &&
                  checksum_known(download->file.checksum) &&
                  checksum_equal(checksum_of(data, length), download->file.checksum);

    if (last && !proven && reader->ops->confirm(reader, error) < 0) {
        if (error->code == ERROR_CHANGED || error->code == ERROR_NOT_FOUND)
            error->code = ERROR_BUSY;
        return volume_failed(source_of(download), error);
    }
    if (!proven && check_bytes(download, data, length, offset, error) < 0)
        return length == download->file.version.size && download->file.other_count ? 0 : -1;
    download->confirmed = last;
    accept_piece(download, data, length, offset, start);
    return 1;
}

int download_lend(struct download *download, uint64_t length)
{
    struct reader *reader = download->reader;
    int descriptor = reader && reader->ops->lend ? reader->ops->lend(reader) : -1;

    download->confirmed = descriptor >= 0;
    download->bytes += descriptor >= 0 ? length : 0;
    return descriptor;
}

bool download_closes_at_once(const struct download *download)
{
    return download->confirmed && download->reader->ops->read_cached && !download->suspect &&
           !download->fill && !download->reader->last_hold;
}

void download_close(struct download *download)
{
    struct error error;

    if (download->reader)
        download->reader->ops->close(download->reader);
    count_response(download);
    if (download->suspect &&
        verify_file(download->store, download->path.data, ALL_VOLUMES, NULL, &error) < 0)
        log_warning("%s", error.message);
    release(download);
}

/* The lease on the bucket comes first, so a removal that misses it has changed the index already.
 */
bool download_presign(struct store *store, const char *path, const struct inode *file,
                      const char *content_type, int64_t expires, struct buffer *url)
{
    struct volume *bucket = &store->volumes[file->volume];
    struct tier *storage = bucket->storage;
    int_fast64_t until = bucket->presigned_until;
    struct inode now;

    if (!storage->ops->presign || !volume_config(bucket)->presign || !bucket->online ||
        file->damaged)
        return false;
    while (until <= expires &&
           !atomic_compare_exchange_weak(&bucket->presigned_until, &until, expires + 1))
        continue;
    return index_find_file(store->index, path, &now) != NO_INODE && inode_same(&now, file) &&
           volume_is_plain(bucket, &now) &&
           storage->ops->presign(storage, path, content_type,
                                 (unsigned)MAX_OF(expires - (int64_t)clock_wall(), 1), url);
}
