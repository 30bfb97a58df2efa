/* What an S3 server sends, and what tierd reads back from a bucket. */
#include "tests/fuzz/fuzz.h"
#include "tiers/s3/metadata.h"
#include "tiers/s3/note.h"

static void try_headers(const char *text)
{
    struct s3_response response = {0};
    struct buffer attributes = {0};
    struct s3_object object;
    struct error error;

    for (size_t length; *text; text += length) {
        length = strcspn(text, "\n");
        length += text[length] == '\n';
        s3_response_add_line(&response, text, length);
    }
    if (s3_object_parse(&response, &object, &error) == 0)
        s3_object_get_attributes(&object, &attributes, &error);
    buffer_free(&attributes);
    s3_response_free(&response);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = input_text(data, size);
    struct buffer attributes = {0};
    struct path_attrs path_attrs = {0};
    struct s3_page page = {0};
    struct s3_note note = {0};
    struct checksum checksum;
    struct s3_result result;
    struct marker marker;
    struct error error;

    try_headers(text);
    if (s3_parse_result((const char *)data, size, &result, &error) == 0)
        require(!strpbrk(result.etag, "\r\n") && !strpbrk(result.code, "\r\n<"));
    s3_parse_page((const char *)data, size, &page, &error);
    if (s3_path_attrs_decode(data, size, "a/b/c", &path_attrs, &error) == 0)
        require(path_attrs.parent_count == 0 || path_attrs.parent_count == 2);
    s3_sidecar_decode(data, size, &checksum, &attributes, &error);
    s3_note_parse(text, &note);
    if (marker_parse(text, &marker, &error) == 0)
        require(strlen(marker.store) == 32 && strlen(marker.tier) == 32);
    s3_page_free(&page);
    path_attrs_free(&path_attrs);
    buffer_free(&attributes);
    free(text);
    return 0;
}
