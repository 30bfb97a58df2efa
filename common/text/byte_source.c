#include "common/text/byte_source.h"

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#define ZLIB_CONST
#include <zlib.h>
#include <zstd.h>

#include "common/base/memory.h"

#define BLOCK_BYTES ((size_t)128 * 1024)
#define MAGIC_BYTES 10
#define GZIP_WINDOW (MAX_WBITS + 16) /* the 16 asks zlib for the gzip wrapper */

enum packing {
    PACKING_UNKNOWN,
    PACKING_PLAIN,
    PACKING_GZIP,
    PACKING_ZSTD,
};

struct byte_source {
    int fd; /* -1 for memory */
    bool owns_fd, drained;
    uint64_t fetched, total;
    unsigned char *block;
    const unsigned char *at; /* input not yet used */
    size_t left;

    enum packing packing;
    bool inside_frame; /* the input may not end here */
    z_stream gzip;
    ZSTD_DStream *zstd;
};

struct byte_source *byte_source_open(const char *path, struct error *error)
{
    bool named = strcmp(path, "-") != 0;
    int fd = named ? open(path, O_RDONLY | O_CLOEXEC) : STDIN_FILENO;
    struct stat status = {0};

    if (fd >= 0 && fstat(fd, &status) == 0 && S_ISDIR(status.st_mode)) {
        if (named)
            close(fd);
        fd = -1;
        errno = EISDIR;
    }
    if (fd < 0) {
        error_errno(error, "cannot read %s", path);
        return NULL;
    }

    struct byte_source *source = xcalloc(1, sizeof *source);

    source->fd = fd;
    source->owns_fd = named;
    source->total = S_ISREG(status.st_mode) ? (uint64_t)status.st_size : 0;
    source->at = source->block = xmalloc(BLOCK_BYTES);
    return source;
}

struct byte_source *byte_source_from_memory(const void *data, size_t length)
{
    struct byte_source *source = xcalloc(1, sizeof *source);

    source->fd = -1;
    source->drained = true;
    source->at = data;
    source->fetched = source->total = source->left = length;
    return source;
}

void byte_source_close(struct byte_source *source)
{
    if (!source)
        return;
    if (source->packing == PACKING_GZIP)
        inflateEnd(&source->gzip);
    ZSTD_freeDStream(source->zstd);
    if (source->owns_fd)
        close(source->fd);
    free(source->block);
    free(source);
}

/* Reads until `wanted` bytes are at hand, or the input ends. */
static int fetch(struct byte_source *source, size_t wanted, struct error *error)
{
    while (source->left < wanted && !source->drained) {
        source->at = memmove(source->block, source->at, source->left);

        ssize_t got = read(source->fd, source->block + source->left, BLOCK_BYTES - source->left);

        if (got < 0 && errno == EINTR)
            continue;
        if (got < 0)
            return error_errno(error, "cannot read");
        source->drained = got == 0;
        source->left += (size_t)got;
        source->fetched += (uint64_t)got;
    }
    return 0;
}

static void consume(struct byte_source *source, size_t length)
{
    source->at += length;
    source->left -= length;
}

static bool holds_at(const struct byte_source *source, size_t offset, const char *magic)
{
    size_t length = strlen(magic);

    return source->left >= offset + length && memcmp(source->at + offset, magic, length) == 0;
}

static int detect_packing(struct byte_source *source, struct error *error)
{
    if (fetch(source, MAGIC_BYTES, error) < 0)
        return -1;
    if (holds_at(source, 0, "\375\067zXZ"))
        return error_set(error, ERROR_INVALID, "this is an xz file; pipe it through xzcat");
    if (holds_at(source, 0, "BZh") && holds_at(source, 4, "1AY&SY"))
        return error_set(error, ERROR_INVALID, "this is a bzip2 file; pipe it through bzcat");
    if (holds_at(source, 0, "PK\003\004"))
        return error_set(error, ERROR_INVALID,
                         "this is a zip archive or a spreadsheet; unpack it, or save it as text");

    /* pzstd starts with a skippable frame. */
    if (holds_at(source, 0, "\x28\xb5\x2f\xfd") || holds_at(source, 1, "\x2a\x4d\x18")) {
        source->zstd = must(ZSTD_createDStream());
        source->packing = PACKING_ZSTD;
    } else if (holds_at(source, 0, "\x1f\x8b")) {
        if (inflateInit2(&source->gzip, GZIP_WINDOW) != Z_OK)
            return error_set(error, ERROR_IO, "cannot start zlib");
        source->packing = PACKING_GZIP;
    } else {
        source->packing = PACKING_PLAIN;
    }
    return 0;
}

static ssize_t unpack_plain(struct byte_source *source, void *out, size_t room)
{
    size_t length = MIN_OF(room, source->left);

    memcpy(out, source->at, length);
    consume(source, length);
    return (ssize_t)length;
}

static ssize_t unpack_gzip(struct byte_source *source, void *out, size_t room, struct error *error)
{
    z_stream *stream = &source->gzip;

    /* Tapes and some archivers pad the last member with zeros. */
    if (!source->inside_frame && *source->at == 0) {
        consume(source, 1);
        return 0;
    }
    stream->next_in = source->at;
    stream->avail_in = (uInt)MIN_OF(source->left, BLOCK_BYTES);
    stream->next_out = out;
    stream->avail_out = (uInt)MIN_OF(room, BLOCK_BYTES);

    int status = inflate(stream, Z_NO_FLUSH);
    ssize_t length = stream->next_out - (Bytef *)out;

    consume(source, (size_t)(stream->next_in - source->at));
    source->inside_frame = status != Z_STREAM_END;
    if (status == Z_STREAM_END)
        status = inflateReset(stream);
    if (status != Z_OK && status != Z_BUF_ERROR)
        return error_set(error, ERROR_INVALID, "the gzip data is damaged (%s); copy the file again",
                         stream->msg ? stream->msg : zError(status));
    return length;
}

static ssize_t unpack_zstd(struct byte_source *source, void *out, size_t room, struct error *error)
{
    ZSTD_inBuffer input = {.src = source->at, .size = source->left};
    ZSTD_outBuffer output = {.dst = out, .size = room};
    size_t status = ZSTD_decompressStream(source->zstd, &output, &input);

    if (ZSTD_isError(status))
        return error_set(error, ERROR_INVALID, "cannot unpack the zstd data (%s); try zstd --test",
                         ZSTD_getErrorName(status));
    consume(source, input.pos);
    source->inside_frame = status != 0;
    return (ssize_t)output.pos;
}

ssize_t byte_source_read(struct byte_source *source, void *out, size_t room, struct error *error)
{
    if (source->packing == PACKING_UNKNOWN && detect_packing(source, error) < 0)
        return -1;
    for (;;) {
        if (fetch(source, 1, error) < 0)
            return -1;

        bool starved = source->left == 0;

        if (starved && !source->inside_frame)
            return 0;
        if (source->packing == PACKING_PLAIN)
            return unpack_plain(source, out, room);

        ssize_t length = source->packing == PACKING_GZIP ? unpack_gzip(source, out, room, error)
                                                         : unpack_zstd(source, out, room, error);

        if (length != 0)
            return length;
        if (starved && source->inside_frame)
            return error_set(error, ERROR_INVALID,
                             "the compressed data ends early; copy the file again");
    }
}

double byte_source_progress(const struct byte_source *source)
{
    if (source->total == 0)
        return -1;
    return MIN_OF(1, (double)(source->fetched - source->left) / (double)source->total);
}
