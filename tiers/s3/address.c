#include "tiers/s3/address.h"

#include <arpa/inet.h>
#include <curl/curl.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/escape.h"
#include "common/base/memory.h"

#define DNS_LABEL "abcdefghijklmnopqrstuvwxyz0123456789-"
#define WORD DNS_LABEL "ABCDEFGHIJKLMNOPQRSTUVWXYZ._"

#define LONGEST_APART_NAME 240
#define APART_BREAK "!/"
#define APART_END '='

static bool made_of(const char *text, const char *characters)
{
    return *text && strlen(text) <= 255 && !text[strspn(text, characters)];
}

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static bool in_domain(const char *host, const char *domain)
{
    size_t length = strlen(host), tail = strlen(domain);

    return length >= tail && strcasecmp(host + length - tail, domain) == 0 &&
           (length == tail || host[length - tail - 1] == '.');
}

static int check_words(const struct tier_config *config, struct error *error)
{
    if (!config->endpoint || !config->bucket)
        return error_set(error, ERROR_INVALID, "an S3 tier needs an endpoint and a bucket");
    if (!made_of(config->bucket, WORD) || *config->bucket == '.')
        return error_set(error, ERROR_INVALID,
                         "bucket takes a bare name, such as archive; a folder goes in prefix");
    if (!made_of(config->region, WORD))
        return error_set(error, ERROR_INVALID, "region takes a name such as us-east-1");
    if (config->storage_class && !made_of(config->storage_class, WORD))
        return error_set(error, ERROR_INVALID, "storage_class takes a name such as STANDARD_IA");
    return 0;
}

static int set_prefix(struct s3_address *address, const char *prefix, struct error *error)
{
    size_t length = strlen(prefix += strspn(prefix, "/"));

    while (length > 0 && prefix[length - 1] == '/')
        length--;
    char *folder = xstrndup(prefix, length);
    int result = length ? path_check(folder, error) : 0;

    if (result == 0 && (length >= S3_MAX_PREFIX || !utf8_valid(folder)))
        result = error_set(error, ERROR_INVALID, "use at most %d bytes of UTF-8", S3_MAX_PREFIX);
    address->prefix = xasprintf("%s%s", folder, length ? "/" : "");
    free(folder);
    return result < 0 ? error_wrap(error, "prefix") : 0;
}

struct endpoint {
    char *scheme, *host, *port, *path, *user, *query;
};

static int set_origin(struct s3_address *address, const struct endpoint *endpoint,
                      enum s3_addressing addressing, struct error *error)
{
    struct in_addr ip = {0};
    bool is_ipv4 = inet_pton(AF_INET, endpoint->host, &ip) == 1;
    bool is_virtual = addressing == S3_ADDRESSING_VIRTUAL;

    /* A dot in the bucket's name would not match Amazon's wildcard certificate. */
    if (addressing == S3_ADDRESSING_AUTO)
        is_virtual =
            in_domain(endpoint->host, "amazonaws.com") && made_of(address->bucket, DNS_LABEL);
    if (is_virtual &&
        (is_ipv4 || *endpoint->host == '[' || !made_of(address->bucket, DNS_LABEL ".")))
        return error_set(error, ERROR_INVALID,
                         "this bucket and endpoint do not make a host name; set addressing = path");
    address->origin =
        xasprintf("%s://%s%s%s%s%s", endpoint->scheme, is_virtual ? address->bucket : "",
                  is_virtual ? "." : "", endpoint->host, endpoint->port ? ":" : "",
                  endpoint->port ? endpoint->port : "");
    address->host = address->origin + strlen(endpoint->scheme) + strlen("://");
    address->root = is_virtual ? xstrdup("") : xasprintf("/%s", address->bucket);
    address->loopback =
        is_ipv4 ? ntohl(ip.s_addr) >> 24 == IN_LOOPBACKNET
                : in_domain(endpoint->host, "localhost") || strcmp(endpoint->host, "[::1]") == 0;
    return 0;
}

static char *url_part(CURLU *url, CURLUPart which)
{
    char *part = NULL;

    return curl_url_get(url, which, &part, CURLU_NO_DEFAULT_PORT) == CURLUE_OK ? part : NULL;
}

static int set_endpoint(struct s3_address *address, const struct tier_config *config,
                        struct error *error)
{
    CURLU *url = must(curl_url());
    bool parsed =
        curl_url_set(url, CURLUPART_URL, config->endpoint, CURLU_DEFAULT_SCHEME) == CURLUE_OK;
    struct endpoint at = {url_part(url, CURLUPART_SCHEME), url_part(url, CURLUPART_HOST),
                          url_part(url, CURLUPART_PORT),   url_part(url, CURLUPART_PATH),
                          url_part(url, CURLUPART_USER),   url_part(url, CURLUPART_QUERY)};
    char *parts[] = {at.scheme, at.host, at.port, at.path, at.user, at.query};
    int result;

    /* The error does not repeat the endpoint, which might hold a password. */
    if (!parsed || !at.scheme || !at.host || at.user || at.query ||
        (at.path && strcmp(at.path, "/") != 0) ||
        (strcmp(at.scheme, "https") != 0 && strcmp(at.scheme, "http") != 0))
        result =
            error_set(error, ERROR_INVALID,
                      "endpoint takes http or https, a host and perhaps a port, such as "
                      "https://s3.example.org; the bucket and the keys have their own settings");
    else
        result = set_origin(address, &at, config->addressing, error);
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        curl_free(parts[i]);
    curl_url_cleanup(url);
    return result;
}

int s3_address_init(struct s3_address *address, const struct tier_config *config,
                    struct error *error)
{
    *address = (struct s3_address){0};
    if (check_words(config, error) < 0 ||
        set_prefix(address, config->prefix ? config->prefix : "", error) < 0)
        return -1;
    address->bucket = xstrdup(config->bucket);
    return set_endpoint(address, config, error);
}

void s3_address_free(struct s3_address *address)
{
    free(address->origin);
    free(address->root);
    free(address->bucket);
    free(address->prefix);
}

void s3_address_path(const struct s3_address *address, const char *key, struct buffer *out)
{
    buffer_add_text(out, address->root);
    if (key || !*address->root)
        buffer_add_char(out, '/');
    if (key) {
        escape_url(out, address->prefix, true);
        escape_url(out, key, true);
    }
}

static void encode_path(const char *path, struct buffer *key)
{
    if (utf8_valid(path)) {
        buffer_add_text(key, path);
        return;
    }
    buffer_add_text(key, S3_ESCAPED_FOLDER);
    escape_url(key, path, true);
}

/*
 * Only ASCII, in names that fit a file system. Each key ends in a mark that no folder's name has,
 * so that none is the folder of another.
 */
static void encode_apart(const char *path, struct buffer *key)
{
    struct buffer escaped = {0};
    size_t run = 0;

    escape_url(&escaped, path, true);
    buffer_add_text(key, S3_APART_FOLDER);
    for (const char *at = buffer_text(&escaped); *at; at++) {
        run = *at == '/' ? 0 : run + 1;
        if (run > LONGEST_APART_NAME) {
            buffer_add_text(key, APART_BREAK);
            run = 1;
        }
        buffer_add_char(key, *at);
    }
    buffer_add_char(key, APART_END);
    buffer_free(&escaped);
}

static int make_key(const struct s3_address *address, const char *path,
                    void (*encode)(const char *, struct buffer *), struct s3_key *key,
                    struct error *error)
{
    struct buffer text = {0};

    encode(path, &text);
    size_t length = strlen(address->prefix) + text.length;

    if (length <= S3_MAX_KEY)
        memcpy(key->text, buffer_text(&text), text.length + 1);
    buffer_free(&text);
    if (length > S3_MAX_KEY)
        return error_set(error, ERROR_REFUSED,
                         "the path makes a key of %zu bytes, and a bucket allows %d; shorten it",
                         length, S3_MAX_KEY);
    return 0;
}

int s3_key_from_path(const struct s3_address *address, const char *path, struct s3_key *key,
                     struct error *error)
{
    return make_key(address, path, encode_path, key, error);
}

int s3_apart_key(const struct s3_address *address, const char *path, struct s3_key *key,
                 struct error *error)
{
    return make_key(address, path, encode_apart, key, error);
}

bool s3_key_is_apart(const struct s3_key *key)
{
    return starts_with(key->text, S3_APART_FOLDER);
}

bool s3_apart_key_to_path(const char *key, struct buffer *path)
{
    struct buffer again = {0};

    if (!starts_with(key, S3_APART_FOLDER))
        return false;
    buffer_truncate(path, 0);
    for (const char *at = key + strlen(S3_APART_FOLDER); *at && at[1]; at++) {
        if (starts_with(at, APART_BREAK))
            at++;
        else
            buffer_add_char(path, *at);
    }
    if (!path->length || !unescape_url(path->data))
        return false;
    buffer_truncate(path, strlen(path->data));
    encode_apart(path->data, &again);
    bool canonical = strcmp(again.data, key) == 0;

    buffer_free(&again);
    return canonical;
}

int s3_key_to_path(const char *key, struct buffer *path, struct error *error)
{
    bool escaped = starts_with(key, S3_ESCAPED_FOLDER);
    struct buffer again = {0};

    if (!*key || key[strlen(key) - 1] == '/' || (!escaped && starts_with(key, PRIVATE_FOLDER "/")))
        return 0;
    buffer_truncate(path, 0);
    buffer_add_text(path, key + (escaped ? strlen(S3_ESCAPED_FOLDER) : 0));
    if (escaped && !unescape_url(path->data))
        return error_set(error, ERROR_INVALID, "the key has a malformed escape in it");
    buffer_truncate(path, strlen(path->data));
    if (path_check(path->data, error) < 0)
        return -1;
    /* Otherwise two keys could claim one path. */
    encode_path(path->data, &again);
    bool canonical = strcmp(buffer_text(&again), key) == 0;

    buffer_free(&again);
    return canonical ? 1 : error_set(error, ERROR_INVALID, "its path belongs under another key");
}
