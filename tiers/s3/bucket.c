#include "tiers/s3/bucket.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/escape.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/thread.h"

/* A look that takes longer than this is not waited for, so that failures do not queue up. */
#define SHARING_SECONDS 1.0

int s3_get(struct s3_tier *tier, const char *key, struct buffer *out, struct error *error)
{
    struct s3_request request = {.method = "GET", .key = key};
    int result = s3_send(tier->client, &request, error);

    if (result == 0)
        buffer_add(out, buffer_text(&request.response.body), request.response.body.length);
    s3_request_free(&request);
    return result;
}

int s3_put(struct s3_tier *tier, const char *key, const struct buffer *data, bool replace,
           struct error *error)
{
    struct spool *body = spool_new();
    struct s3_request request = {.method = "PUT", .key = key, .body = body};
    int result = spool_add(body, buffer_text(data), data->length, error);

    s3_request_set_replace(&request, replace);
    if (result == 0)
        result = s3_send(tier->client, &request, error);
    s3_request_free(&request);
    spool_free(body);
    return result;
}

int s3_head(struct s3_tier *tier, const char *key, struct s3_object *object, struct error *error)
{
    struct s3_request request = {.method = "HEAD", .key = key};
    int result = s3_send(tier->client, &request, error);

    if (result == 0)
        result = s3_object_parse(&request.response, object, error);
    s3_request_free(&request);
    return result;
}

int s3_delete(struct s3_tier *tier, const char *key, const char *etag, struct error *error)
{
    struct s3_request request = {.method = "DELETE", .key = key};
    char quoted[S3_MAX_ETAG + 2];

    snprintf(quoted, sizeof quoted, "\"%s\"", etag);
    request.condition = *etag ? "if-match" : NULL;
    request.condition_value = quoted;
    int result = s3_send(tier->client, &request, error);

    s3_request_free(&request);
    return result < 0 && error->code != ERROR_NOT_FOUND ? -1 : 0;
}

int s3_read_marker(struct s3_tier *tier, struct marker *marker, struct error *error)
{
    struct buffer text = {0};
    int result = s3_get(tier, S3_MARKER_KEY, &text, error);

    if (result == 0)
        result = marker_parse(buffer_text(&text), marker, error);
    else if (error->code == ERROR_NOT_FOUND)
        error_set(error, ERROR_NOT_FOUND, "the bucket has no %s" S3_MARKER_KEY,
                  s3_client_address(tier->client)->prefix);
    else if (error->code != ERROR_OFFLINE && error->code != ERROR_UNAVAILABLE)
        s3_client_set_offline(tier->client, error);
    buffer_free(&text);
    return result;
}

int s3_confirm_marker(struct s3_tier *tier, struct error *error)
{
    double began = clock_steady();
    struct marker found;

    mutex_lock(&tier->lock);
    struct marker expected = tier->marker;
    bool attached = tier->attached;

    mutex_unlock(&tier->lock);
    if (s3_read_marker(tier, &found, error) < 0) {
        if (error->code == ERROR_OFFLINE || error->code == ERROR_UNAVAILABLE)
            return -1;
        return attached ? s3_client_set_offline(tier->client, error) : 0;
    }
    if (attached &&
        (strcmp(found.store, expected.store) != 0 || strcmp(found.tier, expected.tier) != 0)) {
        error_set(error, ERROR_OFFLINE, "its marker is now that of another tier");
        return s3_client_set_offline(tier->client, error);
    }
    mutex_lock(&tier->lock);
    tier->marker_seen = MAX_OF(tier->marker_seen, began);
    mutex_unlock(&tier->lock);
    return 0;
}

/* A look that is under way will mostly do, and saves a request for each small file. */
static int confirm_marker_since(struct s3_tier *tier, double since, struct error *error)
{
    double deadline = clock_steady() + SHARING_SECONDS;

    mutex_lock(&tier->lock);
    while (tier->looking && tier->marker_seen <= since &&
           condition_wait_until(&tier->looked, &tier->lock, deadline))
        continue;

    bool seen = tier->marker_seen > since;

    tier->looking += !seen;
    mutex_unlock(&tier->lock);
    if (seen)
        return 0;

    int result = s3_confirm_marker(tier, error);

    mutex_lock(&tier->lock);
    tier->looking--;
    pthread_cond_broadcast(&tier->looked);
    mutex_unlock(&tier->lock);
    return result;
}

int s3_look_since(struct s3_tier *tier, const char *key, double since, struct s3_object *object,
                  struct error *error)
{
    struct error outage;

    if (s3_head(tier, key, object, error) == 0)
        return 0;

    bool may_share = error->code == ERROR_NOT_FOUND && isfinite(since);

    /* HEAD gives no reasons. The marker tells whether the fault is the object's or the tier's. */
    if (error->code != ERROR_OFFLINE && (may_share ? confirm_marker_since(tier, since, &outage)
                                                   : s3_confirm_marker(tier, &outage)) < 0)
        *error = outage;
    return -1;
}

int s3_look(struct s3_tier *tier, const char *key, struct s3_object *object, struct error *error)
{
    return s3_look_since(tier, key, INFINITY, object, error);
}

void s3_name_source(struct s3_tier *tier, const char *key, const char *etag,
                    struct s3_fields *headers)
{
    const struct s3_address *address = s3_client_address(tier->client);
    struct buffer source = {0};

    escape_url(&source, address->prefix, true);
    escape_url(&source, key, true);
    s3_fields_add(headers, "x-amz-copy-source", "/%s/%s", address->bucket, source.data);
    if (*etag)
        s3_fields_add(headers, "x-amz-copy-source-if-match", "\"%s\"", etag);
    buffer_free(&source);
}

struct s3_key s3_sidecar_key(const struct s3_id *id)
{
    struct s3_key key;

    snprintf(key.text, sizeof key.text, S3_SIDECAR_FOLDER "%s", id->text);
    return key;
}

int s3_read_sidecar(struct s3_tier *tier, struct s3_object *object, struct buffer *attributes,
                    struct error *error)
{
    struct s3_key key = s3_sidecar_key(&object->id);
    struct buffer data = {0};
    int result = s3_get(tier, key.text, &data, error);

    if (result == 0)
        result =
            s3_sidecar_decode(data.data, data.length, &object->stored.checksum, attributes, error);
    else if (error->code == ERROR_NOT_FOUND)
        error_set(error, ERROR_CORRUPT, "%s is missing from the bucket; upload the file again",
                  key.text);
    buffer_free(&data);
    return result;
}

int s3_fetch_checksum(struct s3_tier *tier, const char *path, struct s3_object *object,
                      struct error *error)
{
    struct buffer attributes = {0};
    int result =
        object->checksum_in_sidecar ? s3_read_sidecar(tier, object, &attributes, error) : 0;

    buffer_free(&attributes);
    if (result == 0 || error->code != ERROR_CORRUPT)
        return result;
    log_warning("tier %s: %s has lost its checksum: %s", tier->base.name, path, error->message);
    return 0;
}

/* Where a listing has got to: a parameter of the next request. */
struct position {
    const char *parameter; /* NULL at the start */
    struct buffer value;
};

static int fetch_page(struct s3_tier *tier, const char *folder, const struct position *position,
                      struct s3_page *page, struct error *error)
{
    struct s3_request request = {.method = "GET", .has_result = true};

    s3_fields_add(&request.query, "list-type", "2");
    s3_fields_add(&request.query, "encoding-type", "url");
    s3_fields_add(&request.query, "prefix", "%s%s", s3_client_address(tier->client)->prefix,
                  folder);
    if (position->parameter)
        s3_fields_add(&request.query, position->parameter, "%s", position->value.data);
    int result = s3_send(tier->client, &request, error);

    if (result == 0)
        result =
            s3_parse_page(request.response.body.data, request.response.body.length, page, error);
    s3_request_free(&request);
    return result;
}

/* A key comes before all others that start with it. */
int s3_is_listed(struct s3_tier *tier, const char *key, struct error *error)
{
    char *whole = xasprintf("%s%s", s3_client_address(tier->client)->prefix, key);
    struct s3_page page = {0};
    int listed = fetch_page(tier, key, &(struct position){0}, &page, error);

    for (size_t i = 0; listed == 0 && i < page.count; i++)
        listed = strcmp(page.entries[i].key, whole) == 0;
    s3_page_free(&page);
    free(whole);
    return listed;
}

static int advance(struct position *position, const struct s3_page *page, struct error *error)
{
    const char *value = page->token ? page->token : page->entries[page->count - 1].key;

    if (strcmp(value, buffer_text(&position->value)) == 0)
        return error_set(error, ERROR_IO,
                         "the server repeats one page of the listing; it may lack ListObjectsV2");
    position->parameter = page->token ? "continuation-token" : "start-after";
    buffer_truncate(&position->value, 0);
    buffer_add_text(&position->value, value);
    return 0;
}

int s3_list(struct s3_tier *tier, const char *folder, s3_key_visitor *visit, void *context,
            struct error *error)
{
    const char *prefix = s3_client_address(tier->client)->prefix;
    struct position position = {0};
    int result = 0;

    for (bool more = true; more && result == 0;) {
        struct s3_page page = {0};

        result = s3_check_stopping(tier, error);
        if (result == 0)
            result = fetch_page(tier, folder, &position, &page, error);
        for (size_t i = 0; result == 0 && i < page.count; i++) {
            const struct s3_entry *entry = &page.entries[i];

            if (strncmp(entry->key, prefix, strlen(prefix)) == 0)
                result = visit(context, entry->key + strlen(prefix), entry, error);
            else if (!entry->garbled)
                result = error_set(error, ERROR_IO, "the server lists keys outside the prefix");
        }
        more = page.truncated;
        if (result == 0 && more)
            result = advance(&position, &page, error);
        s3_page_free(&page);
    }
    buffer_free(&position.value);
    return result;
}
