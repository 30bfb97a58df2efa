#include "tiers/s3/multipart.h"

#include <inttypes.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/memory.h"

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

int s3_multipart_add(struct s3_tier *tier, struct s3_multipart *upload, struct s3_request *request,
                     struct error *error)
{
    request->method = "PUT";
    request->key = upload->note.key.text;
    request->has_result = !request->body;
    s3_fields_add(&request->query, "partNumber", "%u", upload->parts + 1);
    s3_fields_add(&request->query, "uploadId", "%s", upload->note.upload_id);
    int result = s3_check_stopping(tier, error);

    if (result == 0)
        result = s3_send(tier->client, request, error);
    if (request->body)
        s3_parse_etag(s3_response_header(&request->response, S3_ETAG), request->result.etag);
    s3_request_free(request);
    if (result < 0)
        return part_failed(error);
    buffer_printf(&upload->manifest, "<Part><PartNumber>%u</PartNumber><ETag>\"", ++upload->parts);
    escape_markup(&upload->manifest, request->result.etag);
    buffer_add_text(&upload->manifest, "\"</ETag></Part>");
    return 0;
}

int s3_multipart_complete(struct s3_tier *tier, struct s3_multipart *upload, bool replace,
                          struct error *error)
{
    struct spool *body = spool_new();
    struct s3_request request = {
        .method = "POST", .key = upload->note.key.text, .body = body, .has_result = true};
    struct buffer xml = {0};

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
    s3_note_close(tier, &upload->note);
    buffer_free(&upload->manifest);
}

/* No bytes pass through tierd, so a copy takes larger steps than an upload. */
uint64_t s3_copy_step(const struct s3_tier *tier, uint64_t size)
{
    return s3_part_size(4 * tier->part_size, size, 0);
}

int s3_multipart_copy(struct s3_tier *tier, struct s3_multipart *upload, const char *key,
                      const struct s3_object *object, struct error *error)
{
    uint64_t size = object->stored.version.size, step = s3_copy_step(tier, size);

    for (uint64_t at = 0; at < size; at += step) {
        struct s3_request request = {0};

        s3_name_source(tier, key, object->etag, &request.headers);
        s3_fields_add(&request.headers, "x-amz-copy-source-range", "bytes=%" PRIu64 "-%" PRIu64, at,
                      MIN_OF(at + step, size) - 1);
        if (s3_multipart_add(tier, upload, &request, error) < 0)
            return -1;
    }
    return 0;
}
