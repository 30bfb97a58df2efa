/*
 * Reads one version of an object. A run of consecutive reads is one GET, held open between them.
 * A seek or a broken connection starts another, which must be for the same version.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "tiers/s3/bucket.h"

struct s3_reader {
    struct reader base;
    struct s3_tier *tier;
    char *path;
    struct s3_key key;
    struct s3_object object;
    struct s3_request request;
    struct s3_transfer *stream; /* NULL between streams */
    uint64_t position;          /* of the stream's next byte */
    bool vetted, changed;
};

static void end_stream(struct s3_reader *reader)
{
    s3_transfer_end(reader->stream);
    s3_request_free(&reader->request);
    reader->stream = NULL;
}

static void begin_stream(struct s3_reader *reader, uint64_t offset)
{
    reader->request = (struct s3_request){.method = "GET", .key = reader->key.text};
    if (offset > 0)
        s3_fields_add(&reader->request.headers, "range", "bytes=%" PRIu64 "-", offset);
    if (*reader->object.etag)
        s3_fields_add(&reader->request.headers, "if-match", "\"%s\"", reader->object.etag);
    reader->stream = s3_begin(reader->tier->client, &reader->request);
    reader->position = offset;
    reader->vetted = false;
}

static int changed(struct s3_reader *reader, struct error *error)
{
    reader->changed = true;
    return error_set(error, ERROR_CHANGED, "%s changed in the bucket while it was being read",
                     reader->path);
}

/* Invariant 3, even from a server that ignores If-Match or Range. */
static int vet(struct s3_reader *reader, struct error *error)
{
    const struct s3_response *response = &reader->request.response;
    const char *range = s3_response_header(response, S3_CONTENT_RANGE);
    struct s3_object sent;
    uint64_t start = 0;

    if (s3_judge(reader->tier->client, &reader->request, reader->stream, error) < 0) {
        if (error->code == ERROR_CHANGED || error->code == ERROR_NOT_FOUND ||
            response->status == 416)
            return changed(reader, error);
        return -1;
    }
    if (s3_object_parse(response, &sent, error) < 0)
        return -1;
    if (!version_equal(sent.stored.version, reader->object.stored.version))
        return changed(reader, error);
    if (response->status == 206 && !s3_parse_number(range + strcspn(range, "0123456789"), &start))
        return error_set(error, ERROR_IO, "the server does not say which range it sends");
    if (start != reader->position)
        return error_set(error, ERROR_IO, "the server sends another range than was asked for");
    reader->vetted = true;
    return 0;
}

/* Counts in *got the good bytes that came, which are all of them unless it fails. */
static int receive(struct s3_reader *reader, char *data, size_t length, size_t *got,
                   struct error *error)
{
    int result = s3_transfer_read(reader->stream, data, length, got, error);

    if (!reader->vetted && (result == 0 || *got > 0) && vet(reader, error) < 0) {
        *got = 0;
        return -1;
    }
    reader->position += *got;
    if (result == 0 && *got < length)
        return error_set(error, ERROR_BUSY, "the object ended early");
    return result;
}

static int reader_read(struct reader *base, void *data, size_t length, uint64_t offset,
                       struct error *error)
{
    struct s3_reader *reader = (struct s3_reader *)base;
    unsigned failures = 0;

    if (reader->position != offset)
        end_stream(reader);
    for (size_t done = 0, got = 0; done < length; done += got) {
        if (s3_check_stopping(reader->tier, error) < 0)
            return -1;
        if (!reader->stream)
            begin_stream(reader, offset + done);
        uint64_t before = reader->position;
        bool was_flowing = reader->vetted;

        if (receive(reader, (char *)data + done, length - done, &got, error) == 0)
            return 0;
        end_stream(reader);
        /* A stream that brought bytes is resumed for free: servers hang up on slow readers. */
        if (error->code == ERROR_BUSY && (was_flowing || reader->position > before))
            failures = 0;
        else if (s3_back_off(reader->tier->client, &failures, error) < 0)
            return -1;
    }
    return 0;
}

/* An object never changes in place, and each stream has been vetted. */
static int reader_confirm(struct reader *base, struct error *error)
{
    struct s3_reader *reader = (struct s3_reader *)base;

    return reader->changed ? changed(reader, error) : 0;
}

static int reader_describe(struct reader *base, struct lineage *lineage, struct error *error)
{
    struct s3_reader *reader = (struct s3_reader *)base;
    struct buffer encoded = {0};
    int result = reader->object.attributes_in_sidecar
                     ? s3_read_sidecar(reader->tier, &reader->object, &encoded, error)
                     : s3_object_get_attributes(&reader->object, &encoded, error);

    *lineage = (struct lineage){0};
    if (result == 0)
        result = s3_lineage_decode(encoded.data, encoded.length, reader->path, lineage, error);
    buffer_free(&encoded);
    if (result < 0) {
        lineage_free(lineage);
        return error_wrap(error, "%s", reader->path);
    }
    lineage->file.mtime = base->stored.mtime;
    return 0;
}

static void reader_close(struct reader *base)
{
    struct s3_reader *reader = (struct s3_reader *)base;

    end_stream(reader);
    free(reader->path);
    free(reader);
}

struct reader *s3_open(struct tier *base, const char *path, enum read_purpose purpose,
                       struct error *error)
{
    static const struct reader_ops ops = {
        .read = reader_read,
        .confirm = reader_confirm,
        .describe = reader_describe,
        .close = reader_close,
    };
    struct s3_reader *reader = xcalloc(1, sizeof *reader);

    (void)purpose; /* a bucket has no cache, hard links or open writers */
    reader->tier = s3_tier_of(base);
    if (s3_stat(reader->tier, path, &reader->key, &reader->object, error) < 0) {
        free(reader);
        return NULL;
    }
    reader->base = (struct reader){.ops = &ops, .stored = reader->object.stored};
    reader->path = xstrdup(path);
    return &reader->base;
}
