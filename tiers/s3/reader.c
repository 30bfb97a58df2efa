/*
 * Reads one version of an object. A run of consecutive reads is one GET, held open between them.
 * A seek or a broken connection starts another, which must be for the same version. Opening asks
 * for the first bytes along with the metadata, so that a small file takes one request in all.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "tiers/s3/keys.h"

/* What opening fetches. A move needs every byte, but a client may want another range. */
#define OPENING_TO_SERVE (32U << 10)
#define OPENING_TO_MOVE (512U << 10)

struct s3_reader {
    struct reader base;
    struct s3_tier *tier;
    char *path;
    struct s3_key key;
    struct s3_object object;
    struct buffer opening; /* the object's first bytes, if any came with its metadata */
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

static int archived(const struct s3_reader *reader, struct error *error)
{
    if (reader->object.availability == S3_RESTORING)
        return error_set(error, ERROR_BUSY,
                         "%s is being restored from the bucket's archive, which can take hours",
                         reader->path);
    if (reader->object.availability == S3_RESTORED)
        return error_set(error, ERROR_BUSY,
                         "%s is restored from the bucket's archive only for a time; copy the "
                         "object onto itself in a storage class that needs no restore",
                         reader->path);
    return error_set(error, ERROR_REFUSED,
                     "%s is archived in the bucket and cannot be read; restore the object, and "
                     "exempt tierd's prefix from the lifecycle rule",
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

static int read_from_stream(struct s3_reader *reader, void *data, size_t length, uint64_t offset,
                            struct error *error)
{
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
        bool is_archived = strcmp(reader->request.result.code, "InvalidObjectState") == 0;

        end_stream(reader);
        if (is_archived) /* no retry helps, and the bucket as a whole is well */
            return archived(reader, error);
        /* A stream that brought bytes is resumed for free: servers hang up on slow readers. */
        if (error->code == ERROR_BUSY && (was_flowing || reader->position > before))
            failures = 0;
        else if (s3_back_off(reader->tier->client, &failures, error) < 0)
            return -1;
    }
    return 0;
}

static int reader_read(struct reader *base, void *data, size_t length, uint64_t offset,
                       struct error *error)
{
    struct s3_reader *reader = (struct s3_reader *)base;
    size_t held =
        offset < reader->opening.length ? MIN_OF(length, reader->opening.length - offset) : 0;

    if (held)
        memcpy(data, reader->opening.data + offset, held);
    if (held == length)
        return 0;
    return read_from_stream(reader, (char *)data + held, length - held, offset + held, error);
}

/* An object never changes in place, and each stream has been vetted. */
static int reader_confirm(struct reader *base, struct error *error)
{
    struct s3_reader *reader = (struct s3_reader *)base;

    return reader->changed ? changed(reader, error) : 0;
}

static int reader_describe(struct reader *base, struct path_attrs *path_attrs, struct error *error)
{
    struct s3_reader *reader = (struct s3_reader *)base;
    struct buffer encoded = {0};
    int result = reader->object.attributes_in_sidecar
                     ? s3_read_sidecar(reader->tier, &reader->object, &encoded, error)
                     : s3_object_get_attributes(&reader->object, &encoded, error);

    *path_attrs = (struct path_attrs){0};
    if (result == 0)
        result =
            s3_path_attrs_decode(encoded.data, encoded.length, reader->path, path_attrs, error);
    buffer_free(&encoded);
    if (result < 0) {
        path_attrs_free(path_attrs);
        return error_wrap(error, "%s", reader->path);
    }
    path_attrs->file.mtime = base->stored.mtime;
    return 0;
}

static void reader_close(struct reader *base)
{
    struct s3_reader *reader = (struct s3_reader *)base;

    end_stream(reader);
    buffer_free(&reader->opening);
    free(reader->path);
    free(reader);
}

struct reader *s3_open_object(struct s3_tier *tier, const char *path, const struct s3_key *key,
                              const struct s3_object *object)
{
    static const struct reader_ops ops = {
        .read = reader_read,
        .confirm = reader_confirm,
        .describe = reader_describe,
        .close = reader_close,
    };
    struct s3_reader *reader = xmalloc(sizeof *reader);

    *reader = (struct s3_reader){
        {.ops = &ops, .stored = object->stored}, tier, xstrdup(path), *key, .object = *object};
    return &reader->base;
}

static int read_first_byte(struct s3_reader *reader, struct error *error)
{
    struct s3_request request = {.method = "GET", .key = reader->key.text};

    s3_fields_add(&request.headers, "range", "bytes=0-0");
    int result = s3_send(reader->tier->client, &request, error);

    s3_request_free(&request);
    return result < 0 ? error_wrap(error, "%s", reader->path) : 0;
}

/* A copy that tierd verifies or moves may become the only one, so it must stay readable. */
static int require_lasting(struct s3_reader *reader, struct error *error)
{
    enum s3_availability availability = reader->object.availability;

    if (availability == S3_UNKNOWN_CLASS && reader->base.stored.version.size > 0 &&
        !reader->opening.length)
        return read_first_byte(reader, error);
    return availability >= S3_ARCHIVED ? archived(reader, error) : 0;
}

static bool starts_at_zero(const struct s3_response *response)
{
    const char *range = s3_response_header(response, S3_CONTENT_RANGE);

    return response->status == 200 ||
           (response->status == 206 && strncmp(range, "bytes 0-", strlen("bytes 0-")) == 0);
}

/*
 * One try at the metadata and up to `most` bytes. Whatever goes wrong, be it an empty, missing or
 * archived object or an outage, is left for HEAD to tell.
 */
static bool fetch_opening(struct s3_tier *tier, const struct s3_key *key, size_t most,
                          struct s3_object *object, struct buffer *opening)
{
    struct s3_request request = {.method = "GET", .key = key->text};
    struct error ignored;
    size_t got = 0;

    s3_fields_add(&request.headers, "range", "bytes=0-%zu", most - 1);

    struct s3_transfer *transfer = s3_begin(tier->client, &request);
    /* Asking for one byte more runs the response to its end, which keeps the connection. */
    char *bytes = xmalloc(most + 1);
    bool fetched = s3_transfer_read(transfer, bytes, most + 1, &got, &ignored) == 0 &&
                   s3_judge(tier->client, &request, transfer, &ignored) == 0 &&
                   starts_at_zero(&request.response) &&
                   s3_object_parse(&request.response, object, &ignored) == 0 &&
                   got <= object->stored.version.size;

    if (fetched)
        buffer_add(opening, bytes, got);
    free(bytes);
    s3_transfer_end(transfer);
    s3_request_free(&request);
    return fetched;
}

static int look_up(struct s3_tier *tier, const char *path, enum read_purpose purpose,
                   struct s3_key *key, struct s3_object *object, struct buffer *opening,
                   struct error *error)
{
    size_t most = purpose == READ_MOVE ? OPENING_TO_MOVE : OPENING_TO_SERVE;

    /* Whoever only makes sure that a copy is there should not pay for its bytes. */
    if (purpose != READ_VERIFY && !s3_may_be_apart(tier, path) &&
        s3_key_from_path(s3_client_address(tier->client), path, key, error) == 0 &&
        fetch_opening(tier, key, most, object, opening)) {
        int anothers = s3_is_anothers(tier, key->text, object, error);

        if (anothers <= 0)
            return anothers < 0 ? -1 : s3_fetch_checksum(tier, path, object, error);
        buffer_truncate(opening, 0);
    }
    return s3_stat(tier, path, key, object, error);
}

struct reader *s3_open(struct tier *base, const char *path, enum read_purpose purpose,
                       struct error *error)
{
    struct s3_key key;
    struct s3_object object;
    struct buffer opening = {0};

    if (look_up(s3_tier_of(base), path, purpose, &key, &object, &opening, error) < 0) {
        buffer_free(&opening);
        return NULL;
    }
    struct reader *reader = s3_open_object(s3_tier_of(base), path, &key, &object);

    ((struct s3_reader *)reader)->opening = opening;
    /* For a client it is enough that GET works now, and the first read finds that out. */
    if (purpose == READ_SERVE || require_lasting((struct s3_reader *)reader, error) == 0)
        return reader;
    reader_close(reader);
    return NULL;
}
