#include "tiers/s3/response.h"

#include <ctype.h>
#include <expat.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#include "common/base/escape.h"
#include "common/base/memory.h"

#define MAX_DEPTH 16
#define MAX_ENTRIES 10000 /* ten times what S3 sends */

const char *const s3_header_names[S3_HEADER_COUNT] = {
    [S3_CONTENT_LENGTH] = "content-length",
    [S3_CONTENT_RANGE] = "content-range",
    [S3_DATE] = "date",
    [S3_ETAG] = "etag",
    [S3_LAST_MODIFIED] = "last-modified",
    [S3_BUCKET_REGION] = "x-amz-bucket-region",
    [S3_STORAGE_CLASS] = "x-amz-storage-class",
    [S3_ARCHIVE_STATUS] = "x-amz-archive-status",
    [S3_RESTORE] = "x-amz-restore",
    [S3_DELETE_MARKER] = "x-amz-delete-marker",
    [S3_META_ID] = "x-amz-meta-tierd-id",
    [S3_META_MTIME] = "x-amz-meta-mtime",
    [S3_META_CHECKSUM] = "x-amz-meta-tierd-checksum",
    [S3_META_ATTRIBUTES] = "x-amz-meta-tierd-attributes",
};

static bool equal(const char *a, const char *b)
{
    return strcmp(a, b) == 0;
}

const char *s3_parse_number(const char *text, uint64_t *number)
{
    size_t digits = strspn(text, "0123456789");

    if (digits == 0 || digits > 18)
        return NULL;
    *number = strtoull(text, NULL, 10);
    return text + digits;
}

void s3_parse_etag(const char *text, char etag[S3_MAX_ETAG])
{
    size_t length = strcspn(text += *text == '"', "\"");

    for (size_t i = 0; i < length; i++) {
        if (text[i] <= ' ' || text[i] > '~' || length >= S3_MAX_ETAG)
            length = 0;
    }
    memcpy(etag, text, length);
    etag[length] = '\0';
}

void s3_response_add_line(struct s3_response *response, const char *line, size_t length)
{
    while (length > 0 && isspace((unsigned char)line[length - 1]))
        length--;
    char *text = xstrndup(line, length);
    char *space = strchr(text, ' '), *colon = strchr(text, ':');
    uint64_t status = 0;

    if (strncmp(text, "HTTP/", strlen("HTTP/")) == 0) {
        s3_response_free(response);
        if (space && s3_parse_number(space + 1, &status) && status < 1000)
            response->status = (int)status;
    } else if (colon) {
        *colon++ = '\0';
        for (size_t i = 0; i < S3_HEADER_COUNT; i++) {
            if (!response->headers[i] && strcasecmp(text, s3_header_names[i]) == 0)
                response->headers[i] = xstrdup(colon + strspn(colon, " \t"));
        }
    }
    free(text);
}

const char *s3_response_header(const struct s3_response *response, enum s3_header header)
{
    return response->headers[header] ? response->headers[header] : "";
}

void s3_response_free(struct s3_response *response)
{
    for (size_t i = 0; i < S3_HEADER_COUNT; i++)
        free(response->headers[i]);
    buffer_free(&response->body);
    *response = (struct s3_response){0};
}

/* Called at the end of each element, with a path such as "/Error/Code". False rejects the XML. */
typedef bool element_visitor(void *context, const char *path, const char *text);

struct walk {
    XML_Parser parser;
    element_visitor *visit;
    void *context;
    struct buffer path, text;
    unsigned depth;
    bool rejected, mended;
};

static void reject(struct walk *walk)
{
    walk->rejected = true;
    XML_StopParser(walk->parser, XML_FALSE);
}

static void on_start(void *context, const char *name, const char **attributes)
{
    struct walk *walk = context;

    (void)attributes;
    buffer_printf(&walk->path, "/%s", name);
    buffer_truncate(&walk->text, 0);
    if (++walk->depth > MAX_DEPTH)
        reject(walk);
}

static void on_text(void *context, const char *text, int length)
{
    buffer_add(&((struct walk *)context)->text, text, (size_t)length);
}

static void on_end(void *context, const char *name)
{
    struct walk *walk = context;

    if (walk->rejected)
        return;
    if (!walk->visit(walk->context, buffer_text(&walk->path), buffer_text(&walk->text)))
        reject(walk);
    buffer_truncate(&walk->path, walk->path.length - strlen(name) - 1);
    buffer_truncate(&walk->text, 0);
    walk->depth--;
}

/* S3 sends no DTD, and without one there are no entities to expand. */
static void on_doctype(void *context, const char *name, const char *system, const char *public,
                       int has_subset)
{
    (void)name, (void)system, (void)public, (void)has_subset;
    reject(context);
}

static bool xml_allows(unsigned long character)
{
    return character >= ' ' ? character != 0xfffe && character != 0xffff
                            : character == '\t' || character == '\n' || character == '\r';
}

/* The length of the character or reference at `text` if XML 1.0 forbids it, or else 0. */
static size_t forbidden_length(const char *text)
{
    if (text[0] == '&' && text[1] == '#') {
        bool hex = text[2] == 'x';
        char *end = NULL;
        unsigned long character = strtoul(text + 2 + hex, &end, hex ? 16 : 10);

        return *end == ';' && !xml_allows(character) ? (size_t)(end + 1 - text) : 0;
    }
    if (strncmp(text, "\xef\xbf\xbe", 3) == 0 || strncmp(text, "\xef\xbf\xbf", 3) == 0)
        return 3;
    return !xml_allows((unsigned char)*text);
}

/* A key may hold characters that XML may not, and servers echo keys regardless. */
static bool mend(struct buffer *xml)
{
    size_t kept = 0;
    bool mended = false;

    for (size_t at = 0; at < xml->length; kept++) {
        size_t length = forbidden_length(xml->data + at);

        xml->data[kept] = length ? '?' : xml->data[at];
        at += length ? length : 1;
        mended |= length > 0;
    }
    buffer_truncate(xml, kept);
    return mended;
}

static int walk_xml(struct walk *walk, const char *xml, size_t length, struct error *error)
{
    struct buffer copy = {0};

    /* Spaces keep a slow request alive, and may come even before the declaration. */
    for (; length > 0 && isspace((unsigned char)*xml); length--)
        xml++;
    if (length == 0 || length > S3_MAX_BODY)
        return error_set(error, ERROR_IO, "the answer is empty or too long");
    buffer_add(&copy, xml, length);
    walk->mended = mend(&copy);
    walk->parser = must(XML_ParserCreate("UTF-8"));
    XML_SetUserData(walk->parser, walk);
    XML_SetElementHandler(walk->parser, on_start, on_end);
    XML_SetCharacterDataHandler(walk->parser, on_text);
    XML_SetStartDoctypeDeclHandler(walk->parser, on_doctype);
    bool parsed = XML_Parse(walk->parser, copy.data, (int)copy.length, XML_TRUE) == XML_STATUS_OK;

    XML_ParserFree(walk->parser);
    buffer_free(&walk->path);
    buffer_free(&walk->text);
    buffer_free(&copy);
    if (!parsed || walk->rejected)
        return error_set(error, ERROR_IO, "the answer is not the XML that S3 sends");
    return 0;
}

static bool visit_result(void *context, const char *path, const char *text)
{
    struct s3_result *result = context;
    const char *child = strchr(path + 1, '/');

    if (!child) {
        result->is_error = equal(path, "/Error");
        return result->is_error || strstr(path, "Result") != NULL;
    }
    if (equal(child, "/ETag"))
        s3_parse_etag(text, result->etag);
    if (equal(child, "/UploadId"))
        return snprintf(result->upload_id, sizeof result->upload_id, "%s", text) <
               (int)sizeof result->upload_id;
    if (equal(path, "/Error/Code") || equal(path, "/Error/Message"))
        result->cap_exceeded |= strcasestr(text, "cap exceeded") ||
                                strcasestr(text, "cap_exceeded") || strcasestr(text, "CapExceeded");
    /* Only the code is kept: the other fields of an error can echo the session token. */
    for (size_t i = 0; equal(path, "/Error/Code") && i + 1 < sizeof result->code; i++) {
        if (!isalnum((unsigned char)text[i]) && text[i] != '.')
            break;
        result->code[i] = text[i];
    }
    return true;
}

int s3_parse_result(const char *xml, size_t length, struct s3_result *result, struct error *error)
{
    struct walk walk = {.visit = visit_result, .context = result};

    *result = (struct s3_result){0};
    return walk_xml(&walk, xml, length, error);
}

struct value_parse {
    const char *path;
    struct buffer *values;
};

static bool visit_value(void *context, const char *path, const char *text)
{
    const struct value_parse *parse = context;

    if (equal(path, parse->path))
        buffer_add_string(parse->values, text);
    return true;
}

int s3_parse_values(const char *xml, size_t length, const char *path, struct buffer *values,
                    struct error *error)
{
    struct value_parse parse = {path, values};
    struct walk walk = {.visit = visit_value, .context = &parse};

    return walk_xml(&walk, xml, length, error);
}

struct page_parse {
    struct s3_page *page;
    struct s3_entry entry;
    bool has_size, says_if_truncated, url_encoded;
};

static bool visit_entry(struct page_parse *parse, const char *field, const char *text)
{
    struct s3_page *page = parse->page;
    struct tm time = {0};

    if (equal(field, "/Key")) {
        free(parse->entry.key);
        parse->entry.key = xstrdup(text);
    } else if (equal(field, "/Size")) {
        const char *end = s3_parse_number(text, &parse->entry.size);

        parse->has_size = end && !*end;
    } else if (equal(field, "/ETag")) {
        s3_parse_etag(text, parse->entry.etag);
    } else if (equal(field, "/LastModified") && strptime(text, "%Y-%m-%dT%H:%M:%S", &time)) {
        parse->entry.modified = timegm(&time);
    } else if (!*field) {
        if (!parse->entry.key || !parse->has_size || page->count == MAX_ENTRIES)
            return false;
        page->entries = xgrow(page->entries, &page->capacity, page->count + 1, sizeof parse->entry);
        page->entries[page->count++] = parse->entry;
        parse->entry = (struct s3_entry){0};
        parse->has_size = false;
    }
    return true;
}

static bool visit_page(void *context, const char *path, const char *text)
{
    static const char contents[] = "/ListBucketResult/Contents";
    struct page_parse *parse = context;

    if (strncmp(path, contents, strlen(contents)) == 0)
        return visit_entry(parse, path + strlen(contents), text);
    if (equal(path, "/ListBucketResult/IsTruncated")) {
        parse->page->truncated = equal(text, "true");
        parse->says_if_truncated = parse->page->truncated || equal(text, "false");
    } else if (equal(path, "/ListBucketResult/EncodingType")) {
        parse->url_encoded = equal(text, "url");
    } else if (equal(path, "/ListBucketResult/NextContinuationToken") && *text) {
        free(parse->page->token);
        parse->page->token = xstrdup(text);
    }
    return true;
}

/* Amazon writes a space as a plus, and a plus as %2B. */
static void decode_key(struct s3_entry *entry)
{
    char *decoded = xstrdup(entry->key);

    for (char *plus = decoded; (plus = strchr(plus, '+'));)
        *plus = ' ';
    entry->garbled = !unescape_url(decoded);
    if (!entry->garbled)
        memcpy(entry->key, decoded, strlen(decoded) + 1);
    free(decoded);
}

int s3_parse_page(const char *xml, size_t length, struct s3_page *page, struct error *error)
{
    struct page_parse parse = {.page = page};
    struct walk walk = {.visit = visit_page, .context = &parse};

    *page = (struct s3_page){0};
    int result = walk_xml(&walk, xml, length, error);

    free(parse.entry.key);
    if (result < 0)
        return -1;
    if (!parse.says_if_truncated)
        return error_set(error, ERROR_IO, "the listing does not say whether it is complete");
    if (walk.mended && !parse.url_encoded)
        return error_set(error, ERROR_IO,
                         "a key holds a control character, which this server cannot list");
    if (walk.mended) { /* Ceph's token is a key, so it may be what was mended. */
        free(page->token);
        page->token = NULL;
    }
    if (page->truncated && !page->token && page->count == 0)
        return error_set(error, ERROR_IO, "the listing is incomplete, with no way to go on");
    for (size_t i = 0; parse.url_encoded && i < page->count; i++)
        decode_key(&page->entries[i]);
    return 0;
}

void s3_page_free(struct s3_page *page)
{
    for (size_t i = 0; i < page->count; i++)
        free(page->entries[i].key);
    free(page->entries);
    free(page->token);
    *page = (struct s3_page){0};
}
