#include "tiers/s3/sigv4.h"

#include <assert.h>
#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/memory.h"

#define ALGORITHM "AWS4-HMAC-SHA256"
#define DIGEST SHA256_DIGEST_LENGTH

void s3_fields_add(struct s3_fields *fields, const char *name, const char *format, ...)
{
    char *value = NULL;
    va_list arguments;
    size_t at = fields->count++;

    assert(at < S3_MAX_FIELDS);
    va_start(arguments, format);
    int length = vasprintf(&value, format, arguments);
    va_end(arguments);
    for (; at > 0 && strcmp(fields->items[at - 1].name, name) > 0; at--)
        fields->items[at] = fields->items[at - 1];
    fields->items[at] = (struct s3_field){name, must(length < 0 ? NULL : value)};
}

void s3_fields_add_all(struct s3_fields *fields, const struct s3_fields *more)
{
    for (size_t i = 0; i < more->count; i++)
        s3_fields_add(fields, more->items[i].name, "%s", more->items[i].value);
}

void s3_fields_format_query(const struct s3_fields *query, struct buffer *out)
{
    for (size_t i = 0; i < query->count; i++) {
        buffer_printf(out, "%s%s=", i ? "&" : "", query->items[i].name);
        escape_url(out, query->items[i].value, false);
    }
}

void s3_fields_free(struct s3_fields *fields)
{
    for (size_t i = 0; i < fields->count; i++)
        free(fields->items[i].value);
    fields->count = 0;
}

struct signing {
    const struct sigv4_request *request;
    char day[9], moment[17];
    struct buffer scope, signed_headers;
    char signature[2 * DIGEST + 1];
};

static struct signing signing_begin(const struct sigv4_request *request)
{
    struct signing signing = {.request = request};
    struct tm time = {0};

    gmtime_r(&request->time, &time);
    strftime(signing.day, sizeof signing.day, "%Y%m%d", &time);
    strftime(signing.moment, sizeof signing.moment, "%Y%m%dT%H%M%SZ", &time);
    buffer_printf(&signing.scope, "%s/%s/s3/aws4_request", signing.day, request->region);
    return signing;
}

static void signing_end(struct signing *signing)
{
    buffer_free(&signing->scope);
    buffer_free(&signing->signed_headers);
}

static void keyed_hash(const void *key, size_t length, const char *text, unsigned char *out)
{
    unsigned char digest[DIGEST];

    memcpy(out,
           must(HMAC(EVP_sha256(), key, (int)length, (const unsigned char *)text, strlen(text),
                     digest, NULL)),
           DIGEST);
}

static void sign_canonical_request(struct signing *signing, const struct buffer *canonical)
{
    unsigned char digest[DIGEST];
    char hash[2 * DIGEST + 1];

    hex_encode(hash, must(SHA256((unsigned char *)canonical->data, canonical->length, digest)),
               DIGEST);
    char *text = xasprintf(ALGORITHM "\n%s\n%s\n%s", signing->moment, signing->scope.data, hash);
    char *secret = xasprintf("AWS4%s", signing->request->credentials->secret);
    const char *chain[] = {signing->request->region, "s3", "aws4_request", text};

    keyed_hash(secret, strlen(secret), signing->day, digest);
    for (size_t i = 0; i < COUNT_OF(chain); i++)
        keyed_hash(digest, DIGEST, chain[i], digest);
    hex_encode(signing->signature, digest, DIGEST);
    OPENSSL_cleanse(secret, strlen(secret));
    free(secret);
    free(text);
}

/* Header values are signed as they stand: none that tierd sends has spare spaces to trim. */
static void sign(struct signing *signing, const struct s3_fields *query,
                 const struct s3_fields *headers, const char *payload_hash)
{
    struct buffer canonical = {0};

    buffer_printf(&canonical, "%s\n%s\n", signing->request->method, signing->request->path);
    s3_fields_format_query(query, &canonical);
    buffer_add_char(&canonical, '\n');
    for (size_t i = 0; i < headers->count; i++) {
        buffer_printf(&canonical, "%s:%s\n", headers->items[i].name, headers->items[i].value);
        buffer_printf(&signing->signed_headers, "%s%s", i ? ";" : "", headers->items[i].name);
    }
    buffer_printf(&canonical, "\n%s\n%s", buffer_text(&signing->signed_headers), payload_hash);
    sign_canonical_request(signing, &canonical);
    buffer_free(&canonical);
}

void sigv4_sign(const struct sigv4_request *request, const struct s3_fields *query,
                const char *payload_hash, struct s3_fields *headers)
{
    struct signing signing = signing_begin(request);

    s3_fields_add(headers, "host", "%s", request->host);
    s3_fields_add(headers, "x-amz-content-sha256", "%s", payload_hash);
    s3_fields_add(headers, "x-amz-date", "%s", signing.moment);
    if (*request->credentials->token)
        s3_fields_add(headers, "x-amz-security-token", "%s", request->credentials->token);
    sign(&signing, query, headers, payload_hash);
    s3_fields_add(headers, "authorization",
                  ALGORITHM " Credential=%s/%s,SignedHeaders=%s,Signature=%s",
                  request->credentials->key_id, signing.scope.data,
                  buffer_text(&signing.signed_headers), signing.signature);
    signing_end(&signing);
}

void sigv4_presign(const struct sigv4_request *request, unsigned lifetime, struct s3_fields *query)
{
    struct signing signing = signing_begin(request);
    struct s3_fields headers = {0};

    s3_fields_add(&headers, "host", "%s", request->host);
    s3_fields_add(query, "X-Amz-Algorithm", ALGORITHM);
    s3_fields_add(query, "X-Amz-Credential", "%s/%s", request->credentials->key_id,
                  signing.scope.data);
    s3_fields_add(query, "X-Amz-Date", "%s", signing.moment);
    s3_fields_add(query, "X-Amz-Expires", "%u", lifetime);
    s3_fields_add(query, "X-Amz-SignedHeaders", "host");
    if (*request->credentials->token)
        s3_fields_add(query, "X-Amz-Security-Token", "%s", request->credentials->token);
    sign(&signing, query, &headers, SIGV4_UNSIGNED);
    s3_fields_add(query, "X-Amz-Signature", "%s", signing.signature);
    s3_fields_free(&headers);
    signing_end(&signing);
}
