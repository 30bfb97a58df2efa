/*
 * The reads that tierd serves, and what the agents learn of them. A file that is being written, or
 * has no name, is read through its descriptor. Any other is read through streams, each a download
 * that follows the file's moves and fills.
 */
#include <assert.h>
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/clock.h"

#include "common/base/memory.h"
#include "daemon/copies/download.h"
#include "daemon/posix/posix_state.h"

/* Reading on through a gap this small is quicker than asking a bucket again. */
#define LARGEST_GAP (1 << 20)
/* A program that reads this much from the start is taken to want the whole file. */
#define PRESUMING_BYTES (4 << 20)
/* Of a file up to this size, the first read says as much. */
#define SMALL_FILE_BYTES (4 << 20)
/* No program reads faster, in bytes a second. */
#define FASTEST_READER 1e10
#define MOST_ATTEMPTS 3

void streams_close(struct open_file *file, double before)
{
    struct download *idle[MOST_STREAMS];
    size_t count = 0;

    mutex_lock(&file->reading);
    for (struct stream *stream = file->streams; stream < file->streams + MOST_STREAMS; stream++) {
        if (stream->download && !stream->busy && stream->used < before) {
            idle[count++] = stream->download;
            *stream = (struct stream){0};
        }
    }
    mutex_unlock(&file->reading);
    while (count)
        download_close(idle[--count]);
}

/* The one that is nearest before `offset`, else the one that has been idle longest; or NULL. */
static struct stream *choose_stream(struct open_file *file, uint64_t offset)
{
    struct stream *near = NULL, *idle = NULL;

    for (struct stream *stream = file->streams; stream < file->streams + MOST_STREAMS; stream++) {
        bool leads_there = stream->position <= offset &&
                           offset - stream->position <= (stream->busy ? 0 : LARGEST_GAP);

        if ((stream->download || stream->busy) && leads_there &&
            (!near || stream->position > near->position))
            near = stream;
        if (!stream->busy && (!idle || stream->used < idle->used))
            idle = stream;
    }
    return near ? near : idle;
}

struct piece {
    struct slow_call slow_call;
    struct unclaimed unclaimed;
    struct open_file *file;
    struct stream *stream;
    struct inode inode;
    char *path;
    void *data;
    size_t length;
    uint64_t offset, gap;
    double asked;
    int result;
    struct error error;
};

static int take_stream(struct piece *piece, const struct caller *caller, struct error *error)
{
    struct open_file *file = piece->file;
    struct stream *stream;
    int result = 0;

    mutex_lock(&file->reading);
    while ((!(stream = choose_stream(file, piece->offset)) || stream->busy) &&
           (result = caller_require_waiting(caller, piece->asked, error)) == 0)
        condition_wait_until(&file->stream_free, &file->reading,
                             clock_steady() + INTERRUPT_POLL_SECONDS);
    if (result == 0) {
        piece->stream = stream;
        piece->gap = stream->download && piece->offset - stream->position <= LARGEST_GAP
                         ? piece->offset - stream->position
                         : 0;
        stream->position = piece->offset + piece->length;
        stream->busy = true;
    }
    mutex_unlock(&file->reading);
    return result;
}

static void give_stream_back(struct piece *piece, struct download *download)
{
    struct open_file *file = piece->file;

    mutex_lock(&file->reading);
    *piece->stream = download
                         ? (struct stream){download, piece->stream->position, clock_steady(), false}
                         : (struct stream){0};
    pthread_cond_broadcast(&file->stream_free);
    mutex_unlock(&file->reading);
}

static int skip_gap(struct piece *piece, struct download *download)
{
    if (!piece->gap ||
        !piece->file->posix->store->volumes[download_file(download)->volume].is_bucket)
        return 0;

    void *unwanted = xmalloc(piece->gap);
    int result = download_read(download, unwanted, piece->gap, piece->offset - piece->gap, false,
                               &piece->error);

    free(unwanted);
    return result;
}

/* The kernel asks again after a failure, and must not get past it to the end of damaged bytes. */
static void note_misread(struct open_file *file)
{
    file->misread = true;
    mutex_lock(&file->posix->table);
    vnode_find(file->posix, file->node)->cached = 0;
    mutex_unlock(&file->posix->table);
}

static void fetch(struct slow_call *slow_call)
{
    struct piece *piece = OWNER_OF(slow_call, struct piece, slow_call);
    struct download *download = piece->stream->download;
    bool last = piece->offset + piece->length == piece->inode.version.size;

    if (download && !inode_same_bytes(download_file(download), &piece->inode)) {
        download_close(download);
        download = NULL;
        piece->gap = 0;
    }
    if (!download)
        download =
            download_open(piece->file->posix->store, piece->path, piece->asked, &piece->error);
    if (download && !inode_same_bytes(download_file(download), &piece->inode))
        piece->result = error_set(&piece->error, ERROR_CHANGED, "%s keeps changing", piece->path);
    else if (!download || skip_gap(piece, download) < 0)
        piece->result = -1;
    else
        piece->result =
            download_read(download, piece->data, piece->length, piece->offset, last, &piece->error);

    if (piece->result < 0 && piece->error.code == ERROR_CORRUPT)
        note_misread(piece->file);

    bool is_spent = download && (last || piece->result < 0);

    if (is_spent)
        download_close(download);
    give_stream_back(piece, is_spent ? NULL : download);
}

static void discard(struct slow_call *slow_call)
{
    struct piece *piece = OWNER_OF(slow_call, struct piece, slow_call);

    file_put(piece->file);
    free(piece->path);
    free(piece);
}

/*
 * Waits for a fetch, and copies what it has of `wanted`, from the start of that. Gives the number
 * of bytes, or -1. The fetch is kept for another read if this one leaves the end of it.
 */
static ssize_t claim(struct piece *fetched, const struct piece *wanted, const struct caller *caller,
                     struct error *error)
{
    struct posix *posix = wanted->file->posix;
    size_t skipped = wanted->offset - fetched->offset;
    size_t length = MIN_OF(wanted->length, fetched->length - skipped);

    assert(wanted->offset >= fetched->offset && skipped < fetched->length);
    if (slow_call_await(&fetched->slow_call, caller, error) < 0) {
        unclaimed_keep(posix, &fetched->unclaimed);
        return -1;
    }
    if (fetched->result < 0) {
        *error = fetched->error;
        slow_call_release(&fetched->slow_call);
        return -1;
    }
    memcpy(wanted->data, (char *)fetched->data + skipped, length);
    if (skipped + length < fetched->length)
        unclaimed_keep(posix, &fetched->unclaimed);
    else
        slow_call_release(&fetched->slow_call);
    return (ssize_t)length;
}

/* The caller may give up before the bucket answers, so the call has its own copy of it all. */
static int fetch_interruptibly(struct piece *wanted, const struct caller *caller,
                               struct error *error)
{
    struct posix *posix = wanted->file->posix;
    struct piece *piece = xmalloc(sizeof(*piece) + wanted->length);

    *piece = *wanted;
    piece->slow_call = (struct slow_call){.run = fetch, .discard = discard};
    piece->unclaimed =
        (struct unclaimed){.fetch = &piece->slow_call, piece->inode, piece->offset, piece->length};
    piece->file = file_get(posix, wanted->file->node, false);
    piece->path = xstrdup(wanted->path);
    piece->data = piece + 1;
    slow_call_start(posix, &piece->slow_call);
    return claim(piece, wanted, caller, error) < 0 ? -1 : 0;
}

/* Takes from the start of the piece what was fetched for a caller that has gone. */
static int take_unclaimed(struct piece *piece, const struct caller *caller, struct error *error)
{
    struct posix *posix = piece->file->posix;

    for (struct unclaimed *left;
         piece->length && (left = unclaimed_take(posix, &piece->inode, piece->offset));) {
        ssize_t got = claim(OWNER_OF(left, struct piece, unclaimed), piece, caller, error);

        /* The bucket may have recovered since that failed. Damaged bytes have not. */
        if (got < 0)
            return error->number == EINTR || error->code == ERROR_CORRUPT ? -1 : 0;
        piece->data = (char *)piece->data + got;
        piece->offset += (uint64_t)got;
        piece->length -= (size_t)got;
    }
    return 0;
}

static int read_stream(struct piece *piece, const struct caller *caller, struct error *error)
{
    if (take_stream(piece, caller, error) < 0)
        return -1;
    if (!inode_disk(piece->file->posix->store, &piece->inode))
        return fetch_interruptibly(piece, caller, error);
    fetch(&piece->slow_call);
    if (piece->result < 0)
        *error = piece->error;
    return piece->result;
}

static void note_cached(struct open_file *file, uint64_t bytes)
{
    mutex_lock(&file->posix->table);
    vnode_find(file->posix, file->node)->cached_bytes += bytes;
    mutex_unlock(&file->posix->table);
}

/*
 * A read of the whole file is counted as it begins, as over HTTP, so that a promotion can take its
 * bytes from that read. Other reads are counted by their bytes.
 */
static void count_read(const struct piece *piece)
{
    struct open_file *file = piece->file;
    uint64_t size = piece->inode.version.size,
             presuming = size <= SMALL_FILE_BYTES ? 1 : PRESUMING_BYTES;

    mutex_lock(&file->reading);

    uint64_t before = piece->offset ? file->run : 0;

    file->run = piece->offset == before ? before + piece->length : before;

    bool presumes = before < presuming && file->run >= presuming;

    file->prepaid = presumes ? size - before : file->prepaid;

    uint64_t paid = MIN_OF(file->prepaid, piece->length);

    file->prepaid -= paid;
    mutex_unlock(&file->reading);
    note_cached(file, piece->length);
    bursts_add(file->posix->bursts, &piece->inode, presumes ? size : piece->length - paid);
    if (!presumes)
        return;
    bursts_end(file->posix->bursts, &piece->inode);
    streams_close(file, INFINITY); /* only a new download looks for a fill */
}

void reads_count_unseen(const struct handle *handle, bool passed_through)
{
    struct posix *posix = handle->file->posix;
    struct buffer path = {0};
    struct inode inode;
    struct error gone;

    mutex_lock(&posix->table);

    double bytes = passed_through ? (clock_steady() - handle->opened) * FASTEST_READER
                                  : (double)vnode_find(posix, handle->file->node)->cached_bytes;

    mutex_unlock(&posix->table);
    if (bytes > 0 && vnode_get(posix, handle->file->node, &inode, &path, &gone) == 0)
        store_count_read(posix->store, path.data, &inode,
                         MIN_OF(bytes / (double)MAX_OF(inode.version.size, 1U), 1.0));
    buffer_free(&path);
}

/* False if the file is to be read through a stream. */
static bool read_descriptor(struct piece *piece, bool has_name, ssize_t *got, struct error *error)
{
    struct open_file *file = piece->file;

    rwlock_read(&file->descriptors);

    bool serves = file_descriptor(file) >= 0 && (file->writing || !has_name);

    struct tier *disk = serves ? file->volume->storage : NULL;

    if (serves && (*got = disk->disk->read(disk, file_descriptor(file), piece->data, piece->length,
                                           piece->offset, error)) < 0)
        volume_failed(file->volume, error);
    rwlock_unlock(&file->descriptors);
    return serves;
}

/* The record is read again once it is known that no writer is ahead of it. */
static ssize_t read_once(struct piece *piece, bool counts, struct buffer *path,
                         const struct caller *caller, struct error *error)
{
    struct open_file *file = piece->file;
    ssize_t got;

    if (read_descriptor(piece, true, &got, error))
        return got;
    if (vnode_get(file->posix, file->node, &piece->inode, path, error) < 0)
        return read_descriptor(piece, false, &got, error) ? got : -1;
    if (file->misread)
        return error_set(error, ERROR_CORRUPT,
                         "%s did not match its checksum; open it again, or see tierctl explain",
                         path->data);
    if (piece->offset >= piece->inode.version.size)
        return 0;
    piece->path = path->data;
    piece->length = MIN_OF(piece->length, piece->inode.version.size - piece->offset);

    size_t length = piece->length;

    /* Those bytes were counted when they were first asked for. */
    if (take_unclaimed(piece, caller, error) < 0)
        return -1;
    if (!piece->length)
        return (ssize_t)length;
    if (counts)
        count_read(piece);
    return read_stream(piece, caller, error) < 0 ? -1 : (ssize_t)length;
}

/* A write, a rename or a delete may come between finding the file and reading it. */
static bool was_overtaken(const struct error *error)
{
    return error->number != EINTR && (error->code == ERROR_CHANGED ||
                                      error->code == ERROR_NOT_FOUND || error->code == ERROR_BUSY);
}

ssize_t posix_read(struct handle *handle, void *data, size_t length, uint64_t offset,
                   const struct caller *caller, struct error *error)
{
    struct buffer path = {0};
    double asked = clock_steady();
    ssize_t got = -1;

    handle->seen_used = true;
    for (unsigned attempts = 0;
         got < 0 && attempts < MOST_ATTEMPTS && (!attempts || was_overtaken(error)); attempts++)
        got = read_once(&(struct piece){.file = handle->file,
                                        .data = data,
                                        .length = length,
                                        .offset = offset,
                                        .asked = asked},
                        !attempts, &path, caller, error);
    buffer_free(&path);
    if (got < 0 && error->number != EINTR && error->number != ESTALE)
        error->number = EIO;
    return got;
}

/* Only a disk that answers knows of holes. Elsewhere the file is all data. */
off_t posix_seek(struct handle *handle, off_t offset, int whence, struct error *error)
{
    struct open_file *file = handle->file;
    struct inode inode;

    rwlock_read(&file->descriptors);

    bool on_disk =
        file_descriptor(file) >= 0 &&
        (file->writing || (file->volume->online && !file->volume->storage->vitals.lagging));
    off_t found = on_disk ? lseek(file_descriptor(file), offset, whence) : -1;

    if (on_disk && found < 0)
        error_errno(error, "cannot seek in a file on tier %s", file->volume->name);
    rwlock_unlock(&file->descriptors);
    if (on_disk || vnode_get(file->posix, file->node, &inode, NULL, error) < 0)
        return found;
    if ((uint64_t)offset >= inode.version.size)
        return error_posix(error, ERROR_INVALID, ENXIO, "that is past the end of the file");
    return whence == SEEK_DATA ? offset : (off_t)inode.version.size;
}
