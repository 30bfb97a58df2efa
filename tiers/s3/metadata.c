#include "tiers/s3/metadata.h"

#include <curl/curl.h>
#include <inttypes.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/base/path.h"

#define FORMAT 1
#define ID_RANDOM_BYTES 12
#define IN_SIDECAR "sidecar"
#define MAX_SECONDS (INT64_MAX / NANOS_PER_SECOND - 1)

static void bind_to_key(struct s3_id *id, const char *key)
{
    snprintf(id->text + 2 * ID_RANDOM_BYTES, sizeof id->text - 2 * ID_RANDOM_BYTES, "%08" PRIx32,
             (uint32_t)XXH3_64bits(key, strlen(key)));
}

int s3_id_new(struct s3_id *id, const char *key, struct error *error)
{
    unsigned char bytes[ID_RANDOM_BYTES];

    if (RAND_bytes(bytes, sizeof bytes) != 1)
        return error_set(error, ERROR_IO, "libcrypto has no random numbers");
    hex_encode(id->text, bytes, sizeof bytes);
    bind_to_key(id, key);
    return 0;
}

bool s3_id_made_for(const struct s3_id *id, const char *key)
{
    struct s3_id bound = *id;

    bind_to_key(&bound, key);
    return strcmp(bound.text, id->text) == 0;
}

bool s3_id_parse(const char *text, struct s3_id *id)
{
    unsigned char bytes[16];

    if (!hex_decode(bytes, text, sizeof bytes))
        return false;
    hex_encode(id->text, bytes, sizeof bytes);
    return true;
}

struct stored s3_stored(uint64_t size, const char *etag, int64_t modified)
{
    modified = MIN_OF(MAX_OF(modified, 0), MAX_SECONDS);
    return (struct stored){
        .version = {size, *etag ? XXH3_64bits(etag, strlen(etag)) : (uint64_t)modified},
        .mtime = modified * NANOS_PER_SECOND,
    };
}

/* Seconds with a decimal fraction, which is also how rclone and s3fs write it. */
static void parse_mtime(const char *text, int64_t *mtime)
{
    bool negative = *text == '-';
    uint64_t seconds = 0;
    const char *at = s3_parse_number(text + negative, &seconds);

    if (!at || seconds > MAX_SECONDS)
        return;
    int64_t nanos = (int64_t)seconds * NANOS_PER_SECOND, unit = NANOS_PER_SECOND;

    for (at += *at == '.'; *at >= '0' && *at <= '9'; at++) {
        unit /= 10;
        nanos += (*at - '0') * unit;
    }
    if (!*at)
        *mtime = negative ? -nanos : nanos;
}

static enum s3_availability parse_availability(const struct s3_response *response)
{
    static const char *const readable[] = {
        "",           "STANDARD",           "STANDARD_IA",
        "ONEZONE_IA", "REDUCED_REDUNDANCY", "INTELLIGENT_TIERING",
        "GLACIER_IR", "EXPRESS_ONEZONE",    "NEARLINE",
        "COLDLINE"};
    const char *class = s3_response_header(response, S3_STORAGE_CLASS);
    const char *restore = s3_response_header(response, S3_RESTORE);

    if (strcasestr(restore, "expiry-date"))
        return S3_RESTORED;
    if (strcasestr(restore, "true"))
        return S3_RESTORING;
    if (*s3_response_header(response, S3_ARCHIVE_STATUS) || strcasecmp(class, "GLACIER") == 0 ||
        strcasecmp(class, "DEEP_ARCHIVE") == 0)
        return S3_ARCHIVED;
    for (size_t i = 0; i < COUNT_OF(readable); i++) {
        if (strcasecmp(class, readable[i]) == 0)
            return S3_READABLE;
    }
    return S3_UNKNOWN_CLASS;
}

int s3_object_parse(const struct s3_response *response, struct s3_object *object,
                    struct error *error)
{
    const char *total = strchr(s3_response_header(response, S3_CONTENT_RANGE), '/');
    const char *checksum = s3_response_header(response, S3_META_CHECKSUM);
    const char *attributes = s3_response_header(response, S3_META_ATTRIBUTES);
    uint64_t size = 0;

    *object = (struct s3_object){0};
    if (!s3_parse_number(total ? total + 1 : s3_response_header(response, S3_CONTENT_LENGTH),
                         &size))
        return error_set(error, ERROR_IO, "the server does not say how large the object is");
    s3_parse_etag(s3_response_header(response, S3_ETAG), object->etag);
    object->stored = s3_stored(size, object->etag,
                               curl_getdate(s3_response_header(response, S3_LAST_MODIFIED), NULL));
    object->availability = parse_availability(response);
    parse_mtime(s3_response_header(response, S3_META_MTIME), &object->stored.mtime);
    if (!s3_id_parse(s3_response_header(response, S3_META_ID), &object->id))
        return 0;
    if (!checksum_parse(checksum, &object->stored.checksum))
        object->stored.checksum = (struct checksum){0};
    object->checksum_in_sidecar = strcmp(checksum, IN_SIDECAR) == 0;
    object->attributes_in_sidecar = strcmp(attributes, IN_SIDECAR) == 0;
    if (!object->attributes_in_sidecar)
        snprintf(object->attributes, sizeof object->attributes, "%s", attributes);
    return 0;
}

void s3_object_format(const struct s3_object *object, struct s3_fields *headers)
{
    int64_t mtime = object->stored.mtime;
    uint64_t nanos = mtime < 0 ? -(uint64_t)mtime : (uint64_t)mtime;

    s3_fields_add(headers, s3_header_names[S3_META_MTIME], "%s%" PRIu64 ".%09" PRIu64,
                  mtime < 0 ? "-" : "", nanos / NANOS_PER_SECOND, nanos % NANOS_PER_SECOND);
    if (*object->id.text)
        s3_fields_add(headers, s3_header_names[S3_META_ID], "%s", object->id.text);
    if (object->checksum_in_sidecar)
        s3_fields_add(headers, s3_header_names[S3_META_CHECKSUM], IN_SIDECAR);
    else if (checksum_known(object->stored.checksum))
        s3_fields_add(headers, s3_header_names[S3_META_CHECKSUM], "%s",
                      checksum_text(object->stored.checksum).text);
    if (object->attributes_in_sidecar || *object->attributes)
        s3_fields_add(headers, s3_header_names[S3_META_ATTRIBUTES], "%s",
                      object->attributes_in_sidecar ? IN_SIDECAR : object->attributes);
}

bool s3_object_has_sidecar(const struct s3_object *object)
{
    return object->checksum_in_sidecar || object->attributes_in_sidecar;
}

static int damaged(struct error *error)
{
    return error_set(error, ERROR_CORRUPT,
                     "the attributes stored with the object are damaged; upload the file again");
}

void s3_object_set_attributes(struct s3_object *object, const struct buffer *encoded)
{
    object->attributes_in_sidecar = encoded->length > S3_MAX_INLINE_ATTRIBUTES;
    if (!object->attributes_in_sidecar)
        EVP_EncodeBlock((unsigned char *)object->attributes,
                        (const unsigned char *)buffer_text(encoded), (int)encoded->length);
}

int s3_object_get_attributes(const struct s3_object *object, struct buffer *encoded,
                             struct error *error)
{
    unsigned char bytes[sizeof object->attributes];
    const char *text = object->attributes;
    int length = EVP_DecodeBlock(bytes, (const unsigned char *)text, (int)strlen(text));

    for (const char *pad = text; (pad = strchr(pad, '=')); pad++)
        length--;
    if (length < 0)
        return damaged(error);
    buffer_add(encoded, bytes, (size_t)length);
    return 0;
}

/* A record is the format's number, the fields, and a hash of both. */
static void record_end(struct buffer *out, size_t start)
{
    buffer_add_u64(out, XXH3_64bits(out->data + start, out->length - start));
}

static int record_open(const void *data, size_t length, struct cursor *fields, struct error *error)
{
    if (length < sizeof(uint32_t) + sizeof(uint64_t))
        return damaged(error);
    length -= sizeof(uint64_t);
    struct cursor hash = {.at = (const unsigned char *)data + length, .left = sizeof(uint64_t)};

    if (cursor_u64(&hash) != XXH3_64bits(data, length))
        return damaged(error);
    *fields = (struct cursor){.at = data, .left = length};
    if (cursor_u32(fields) != FORMAT)
        return error_set(error, ERROR_REFUSED, "a later release wrote the object; upgrade tierd");
    return 0;
}

static uint64_t folder_hash(const char *path)
{
    return XXH3_64bits(path, (size_t)(path_name(path) - path));
}

static void encode_attributes(const struct attributes *attributes, struct buffer *out)
{
    buffer_add_u32(out, attributes->known);
    buffer_add_u32(out, attributes->uid);
    buffer_add_u32(out, attributes->gid);
    buffer_add_u32(out, attributes->mode);
    buffer_add_u32(out, (uint32_t)attributes->xattrs.length);
    buffer_add(out, buffer_text(&attributes->xattrs), attributes->xattrs.length);
}

void s3_path_attrs_encode(const struct path_attrs *path_attrs, const char *path, struct buffer *out)
{
    size_t start = out->length;

    if (!path_attrs->file.known && !path_attrs->file.xattrs.length && !path_attrs->parent_count)
        return;
    buffer_add_u32(out, FORMAT);
    encode_attributes(&path_attrs->file, out);
    buffer_add_u64(out, folder_hash(path));
    buffer_add_u32(out, (uint32_t)path_attrs->parent_count);
    for (size_t i = 0; i < path_attrs->parent_count; i++) {
        encode_attributes(&path_attrs->parents[i], out);
        buffer_add_u64(out, (uint64_t)path_attrs->parents[i].mtime);
    }
    record_end(out, start);
}

static bool xattrs_well_formed(const void *data, size_t length)
{
    struct cursor cursor = {.at = data, .left = length};

    while (cursor.left > 0 && !cursor.overrun) {
        cursor_bytes(&cursor, strnlen((const char *)cursor.at, cursor.left) + 1);
        cursor_bytes(&cursor, cursor_u32(&cursor));
    }
    return !cursor.overrun;
}

static void decode_attributes(struct cursor *fields, struct attributes *attributes)
{
    attributes->known = cursor_u32(fields) != 0;
    attributes->uid = cursor_u32(fields);
    attributes->gid = cursor_u32(fields);
    attributes->mode = cursor_u32(fields);
    size_t length = cursor_u32(fields);
    const void *xattrs = cursor_bytes(fields, length);

    if (!xattrs || !xattrs_well_formed(xattrs, length))
        fields->overrun = true;
    else if (length > 0)
        buffer_add(&attributes->xattrs, xattrs, length);
}

int s3_path_attrs_decode(const void *data, size_t length, const char *path,
                         struct path_attrs *path_attrs, struct error *error)
{
    struct cursor fields;
    size_t depth = 0;

    *path_attrs = (struct path_attrs){0};
    if (length == 0)
        return 0;
    if (record_open(data, length, &fields, error) < 0)
        return -1;
    for (const char *at = path; *at; at++)
        depth += *at == '/';
    decode_attributes(&fields, &path_attrs->file);
    bool same_folder = cursor_u64(&fields) == folder_hash(path);

    if (cursor_u32(&fields) == depth && same_folder && depth > 0) {
        path_attrs->parents = xcalloc(depth, sizeof *path_attrs->parents);
        path_attrs->parent_count = depth;
    }
    for (size_t i = 0; i < path_attrs->parent_count; i++) {
        decode_attributes(&fields, &path_attrs->parents[i]);
        path_attrs->parents[i].mtime = (int64_t)cursor_u64(&fields);
    }
    return fields.overrun ? damaged(error) : 0;
}

void s3_sidecar_encode(struct checksum checksum, const struct buffer *attributes,
                       struct buffer *out)
{
    size_t start = out->length;

    buffer_add_u32(out, FORMAT);
    buffer_add(out, checksum.bytes, sizeof checksum.bytes);
    buffer_add(out, buffer_text(attributes), attributes->length);
    record_end(out, start);
}

int s3_sidecar_decode(const void *data, size_t length, struct checksum *checksum,
                      struct buffer *attributes, struct error *error)
{
    struct cursor fields;

    if (record_open(data, length, &fields, error) < 0)
        return -1;
    const void *bytes = cursor_bytes(&fields, sizeof checksum->bytes);

    if (!bytes)
        return damaged(error);
    memcpy(checksum->bytes, bytes, sizeof checksum->bytes);
    buffer_add(attributes, fields.at, fields.left);
    return 0;
}
