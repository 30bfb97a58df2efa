#include "tiers/s3/multipart.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/base/thread.h"

#define RELAY_PIECE (1U << 20)
/* Larger parts go one at a time, so that they do not fill the temporary folder. */
#define LARGEST_PARALLEL_PART (64U << 20)

/* A part on its way. All but `thread` belongs to that thread until it is joined. */
struct s3_part {
    struct s3_tier *tier;
    const struct s3_note *note;
    struct spool *body;
    unsigned number;
    pthread_t thread;
    struct s3_request request;
    int result;
    struct error error;
};

uint64_t s3_part_size(uint64_t smallest, uint64_t size, unsigned parts)
{
    uint64_t needed = size == SIZE_UNKNOWN ? smallest << (parts / 1000)
                                           : (size + S3_MAX_PARTS - 1) / S3_MAX_PARTS;

    return MIN_OF(MAX_OF(smallest, needed), S3_MAX_PART);
}

int s3_multipart_begin(struct s3_tier *tier, struct s3_multipart *upload,
                       const struct s3_fields *headers, struct error *error)
{
    struct s3_request request = {
        .method = "POST", .key = upload->note.key.text, .has_result = true};

    upload->note.beginning = true;
    if (s3_note_open(tier, &upload->note, error) < 0)
        return -1;
    s3_fields_add(&request.query, "uploads", "%s", "");
    s3_fields_add_all(&request.headers, headers);
    int result = s3_send(tier->client, &request, error);

    s3_request_free(&request);
    if (result < 0)
        return -1;
    if (!*request.result.upload_id)
        return error_set(error, ERROR_IO, "the server began an upload, but gave it no id");
    memcpy(upload->note.upload_id, request.result.upload_id, sizeof upload->note.upload_id);
    upload->note.beginning = false;
    return s3_note_write(tier, &upload->note, error);
}

/* A lost upload must not pass for a missing file. */
static int part_failed(struct error *error)
{
    if (error->code != ERROR_NOT_FOUND)
        return -1;
    error->code = ERROR_IO;
    return error_wrap(error, "the upload was aborted from outside, perhaps by a lifecycle rule");
}

/* `request` brings a body, or the headers of a copy. It is freed, but for its result. */
static int send_part(struct s3_tier *tier, const struct s3_note *note, unsigned number,
                     struct s3_request *request, struct error *error)
{
    request->method = "PUT";
    request->key = note->key.text;
    request->has_result = !request->body;
    s3_fields_add(&request->query, "partNumber", "%u", number);
    s3_fields_add(&request->query, "uploadId", "%s", note->upload_id);
    int result = s3_check_stopping(tier, error);

    if (result == 0)
        result = s3_send(tier->client, request, error);
    if (request->body)
        s3_parse_etag(s3_response_header(&request->response, S3_ETAG), request->result.etag);
    s3_request_free(request);
    return result < 0 ? part_failed(error) : 0;
}

static void list_part(struct s3_multipart *upload, unsigned number, const char *etag)
{
    buffer_printf(&upload->manifest, "<Part><PartNumber>%u</PartNumber><ETag>\"", number);
    escape_markup(&upload->manifest, etag);
    buffer_add_text(&upload->manifest, "\"</ETag></Part>");
}

struct spool *s3_part_body(struct s3_tier *tier)
{
    return tier->signs_parts ? spool_new() : spool_new_unsigned();
}

static int send_body(struct s3_part *part)
{
    part->request = (struct s3_request){.body = part->body};
    return send_part(part->tier, part->note, part->number, &part->request, &part->error);
}

/*
 * An ETag that is the MD5 proves that the bytes arrived, whatever the server checks. A bucket that
 * encrypts may give another, and its policy may refuse unsigned bodies.
 */
static bool needs_signing(const struct s3_part *part)
{
    if (spool_is_signed(part->body))
        return false;
    return part->result == 0
               ? strcasecmp(part->request.result.etag, spool_digests(part->body).md5_hex) != 0
               : part->error.code == ERROR_REFUSED || part->error.code == ERROR_IO;
}

static void *run_part(void *argument)
{
    struct s3_part *part = argument;

    part->result = send_body(part);
    if (needs_signing(part)) {
        part->tier->signs_parts = true;
        part->result = spool_sign(part->body, &part->error) < 0 ? -1 : send_body(part);
    }
    spool_free(part->body);
    return NULL;
}

static int end_oldest(struct s3_multipart *upload, struct error *error)
{
    struct s3_part *part = upload->under_way[upload->ended++ % S3_PARTS_AT_ONCE];

    pthread_join(part->thread, NULL);

    int result = part->result;

    if (result == 0)
        list_part(upload, part->number, part->request.result.etag);
    else
        *error = part->error;
    free(part);
    return result;
}

int s3_multipart_add(struct s3_tier *tier, struct s3_multipart *upload, struct spool *body,
                     struct error *error)
{
    bool is_large = spool_length(body) > LARGEST_PARALLEL_PART;
    struct s3_part *part = xmalloc(sizeof *part);

    *part = (struct s3_part){tier, &upload->note, body, .number = upload->parts + 1};
    if ((upload->parts - upload->ended == S3_PARTS_AT_ONCE && end_oldest(upload, error) < 0) ||
        thread_start(&part->thread, "s3-part", run_part, part, error) < 0) {
        spool_free(body);
        free(part);
        return -1;
    }
    upload->under_way[upload->parts++ % S3_PARTS_AT_ONCE] = part;
    return is_large ? s3_multipart_flush(upload, error) : 0;
}

int s3_multipart_flush(struct s3_multipart *upload, struct error *error)
{
    while (upload->ended < upload->parts) {
        if (end_oldest(upload, error) < 0)
            return -1;
    }
    return 0;
}

int s3_multipart_complete(struct s3_tier *tier, struct s3_multipart *upload, bool replace,
                          struct error *error)
{
    struct spool *body = spool_new();
    struct s3_request request = {
        .method = "POST", .key = upload->note.key.text, .body = body, .has_result = true};
    struct buffer xml = {0};

    assert(upload->ended == upload->parts);
    buffer_printf(&xml,
                  "<CompleteMultipartUpload xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\">%s"
                  "</CompleteMultipartUpload>",
                  buffer_text(&upload->manifest));
    s3_fields_add(&request.query, "uploadId", "%s", upload->note.upload_id);
    s3_fields_add(&request.headers, "content-type", "application/xml");
    s3_request_set_replace(&request, replace);
    int result = spool_add(body, xml.data, xml.length, error);

    if (result == 0)
        result = s3_send(tier->client, &request, error);
    if (result == 0)
        *upload->note.upload_id = '\0';
    s3_request_free(&request);
    spool_free(body);
    buffer_free(&xml);
    return result < 0 ? part_failed(error) : 0;
}

void s3_multipart_close(struct s3_tier *tier, struct s3_multipart *upload)
{
    struct error ignored; /* the upload is given up */

    while (upload->ended < upload->parts)
        end_oldest(upload, &ignored);
    s3_note_close(tier, &upload->note);
    buffer_free(&upload->manifest);
}

/* No bytes pass through tierd, so a copy takes larger steps than an upload. */
uint64_t s3_copy_step(const struct s3_tier *tier, uint64_t size)
{
    return s3_part_size(4 * tier->part_size, size, 0);
}

static int copy_part(struct s3_tier *tier, struct s3_multipart *upload, const struct s3_key *key,
                     const struct s3_object *object, uint64_t from, uint64_t to,
                     struct error *error)
{
    struct s3_request request = {0};

    s3_name_source(tier, key->text, object->etag, &request.headers);
    s3_fields_add(&request.headers, "x-amz-copy-source-range", "bytes=%" PRIu64 "-%" PRIu64, from,
                  to - 1);
    assert(upload->ended == upload->parts);
    if (send_part(tier, &upload->note, upload->parts + 1, &request, error) < 0)
        return -1;
    upload->ended = ++upload->parts;
    list_part(upload, upload->parts, request.result.etag);
    return 0;
}

/* Downloads the part and uploads it again. */
static int relay_part(struct s3_tier *tier, struct s3_multipart *upload, struct reader *source,
                      uint64_t from, uint64_t to, struct error *error)
{
    struct spool *part = s3_part_body(tier);
    char *piece = xmalloc(RELAY_PIECE);
    int result = 0;

    for (uint64_t at = from; result == 0 && at < to; at += RELAY_PIECE) {
        size_t length = MIN_OF(to - at, RELAY_PIECE);

        result = source->ops->read(source, piece, length, at, error);
        if (result == 0)
            result = spool_add(part, piece, length, error);
    }
    free(piece);
    if (result == 0)
        return s3_multipart_add(tier, upload, part, error);
    spool_free(part);
    return -1;
}

int s3_multipart_copy(struct s3_tier *tier, struct s3_multipart *upload, const struct s3_key *key,
                      const struct s3_object *object, struct error *error)
{
    uint64_t size = object->stored.version.size, step = s3_copy_step(tier, size);
    struct reader *source = NULL; /* once the server has declined to copy */
    int result = 0;

    for (uint64_t at = 0; result == 0 && at < size; at += step) {
        uint64_t end = MIN_OF(at + step, size);

        if (!source)
            result = copy_part(tier, upload, key, object, at, end, error);
        /* Google Cloud Storage has no UploadPartCopy, and servers differ in how they say so. */
        if (result < 0 && error->code == ERROR_IO)
            source = s3_open_object(tier, key->text, key, object);
        if (source)
            result = relay_part(tier, upload, source, at, end, error);
    }
    if (source)
        source->ops->close(source);
    return result < 0 ? -1 : s3_multipart_flush(upload, error);
}
