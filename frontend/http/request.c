#include "frontend/http/request.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/url.h"
#include "frontend/http/json.h"

static const char *skip_authority(const char *target)
{
    size_t scheme = url_scheme_length(target);

    return scheme ? target + scheme + strcspn(target + scheme, "/?") : target;
}

void request_set_target(struct request *request, const char *target)
{
    bool whole_server = request_is(request, "OPTIONS") && strcmp(target, "*") == 0;
    const char *path = whole_server ? "/" : skip_authority(target);
    size_t length = strcspn(path, "?");
    bool clean = true;

    for (const char *at = target; *at; at++)
        clean &= (unsigned char)*at > ' ' && *at != '#' && *at != 0x7f;
    request->path = xstrndup(path, length);
    request->query = xstrdup(path + length + (path[length] == '?'));
    if (!clean || *path != '/' || !unescape_url(request->path))
        reply_problem(request, 400, "bad_request",
                      "the URL is malformed; percent-encode spaces, # and %%, and use no NUL");
}

int request_query(const struct request *request, const char *key, struct buffer *value,
                  struct error *error)
{
    size_t key_length = strlen(key);

    for (const char *at = request->query; *at; at += strspn(at, "&")) {
        size_t length = strcspn(at, "&");

        if (strncmp(at, key, key_length) != 0 || at[key_length] != '=') {
            at += length;
            continue;
        }
        buffer_truncate(value, 0);
        buffer_add(value, at + key_length + 1, length - key_length - 1);
        for (char *plus = value->data; (plus = strchr(plus, '+'));)
            *plus = ' ';
        if (!unescape_url(value->data))
            return error_set(error, ERROR_INVALID, "%s in the query is not percent-encoded", key);
        value->length = strlen(value->data);
        return 1;
    }
    return 0;
}

int request_query_flag(const struct request *request, const char *key, bool *value,
                       struct error *error)
{
    struct buffer text = {0};
    int result = request_query(request, key, &text, error);

    if (result > 0 && (strcmp(text.data, "yes") == 0 || strcmp(text.data, "no") == 0))
        *value = *text.data == 'y';
    else if (result > 0)
        result = error_set(error, ERROR_INVALID, "%s must be yes or no", key);
    buffer_free(&text);
    return result < 0 ? -1 : 0;
}

int request_query_count(const struct request *request, const char *key, uint64_t *value,
                        struct error *error)
{
    struct buffer text = {0};
    int result = request_query(request, key, &text, error);

    if (result > 0 && strspn(text.data, "0123456789") != text.length)
        result = error_set(error, ERROR_INVALID, "%s must be a whole number", key);
    else if (result > 0 && text.length)
        *value = strtoull(text.data, NULL, 10);
    buffer_free(&text);
    return result < 0 ? -1 : 0;
}

bool request_is(const struct request *request, const char *method)
{
    return strcmp(request->method, method) == 0;
}

void request_defer(struct request *request, struct pool *pool, request_step *step)
{
    request->next.pool = pool;
    request->next.step = step;
}

void request_stream_body(struct request *request, const struct body_sink *sink)
{
    request->next.sink = sink;
}

void request_collect(struct request *request, size_t most, request_step *step)
{
    request->next.collected = step;
    request->next.most = most;
}

void reply_text_header(struct request *request, const char *name, const char *value)
{
    size_t name_length = strlen(name), length = strlen(value);
    char *at = buffer_extend(&request->reply.headers, name_length + length + strlen(": \r\n"));

    at = mempcpy(mempcpy(at, name, name_length), ": ", 2);
    for (size_t i = 0; i < length; i++)
        at[i] = (char)((unsigned char)value[i] < ' ' ? ' ' : value[i]);
    at[length] = '\r';
    at[length + 1] = '\n';
}

void reply_header(struct request *request, const char *name, const char *format, ...)
{
    struct buffer value = {0};
    va_list arguments;

    va_start(arguments, format);
    buffer_vprintf(&value, format, arguments);
    va_end(arguments);
    reply_text_header(request, name, value.data);
    buffer_free(&value);
}

void reply_stream(struct request *request, unsigned status, uint64_t length,
                  const struct body_source *source)
{
    request->reply.status = status;
    request->reply.length = length;
    request->reply.source = source;
}

void reply_empty(struct request *request, unsigned status)
{
    buffer_free(&request->reply.body);
    reply_stream(request, status, 0, NULL);
}

void reply_buffer(struct request *request, unsigned status, const char *type, struct buffer *body)
{
    reply_text_header(request, "Content-Type", type);
    buffer_free(&request->reply.body);
    request->reply.body = *body;
    reply_stream(request, status, body->length, NULL);
    *body = (struct buffer){0};
}

void reply_problem(struct request *request, unsigned status, const char *code, const char *format,
                   ...)
{
    struct buffer message = {0};
    va_list arguments;

    va_start(arguments, format);
    buffer_vprintf(&message, format, arguments);
    va_end(arguments);
    buffer_truncate(&request->reply.headers, 0); /* they described the reply that was meant */
    if (status == 503)
        reply_text_header(request, "Retry-After", "2");
    reply_json(request, status,
               json_pack("{ss so}", "error", code, "message", json_text(message.data)));
    buffer_free(&message);
}

void reply_error(struct request *request, const struct error *error)
{
    static const struct {
        unsigned status;
        const char *code;
    } replies[] = {
        [ERROR_NONE] = {500, "internal"},
        [ERROR_INVALID] = {400, "bad_request"},
        [ERROR_NOT_FOUND] = {404, "not_found"},
        [ERROR_EXISTS] = {409, "conflict"},
        [ERROR_CHANGED] = {412, "precondition_failed"},
        [ERROR_BUSY] = {503, "busy"},
        [ERROR_REFUSED] = {409, "refused"},
        [ERROR_NO_SPACE] = {507, "no_space"},
        [ERROR_OFFLINE] = {503, "tier_offline"},
        [ERROR_CORRUPT] = {500, "damaged"},
        [ERROR_IO] = {500, "io_error"},
        [ERROR_LOCKED] = {423, "locked"},
        [ERROR_UNAVAILABLE] = {503, "busy"},
    };

    if (request->fallback && (error->code == ERROR_NOT_FOUND || error->code == ERROR_OFFLINE)) {
        request_defer(request, request->fallback_pool, request->fallback);
        request->fallback = NULL;
        return;
    }
    if (error->code == ERROR_IO)
        log_error("%s %s: %s", request->method, request->path, error->message);
    reply_problem(request, replies[error->code].status, replies[error->code].code, "%s",
                  error->message);
}

struct releasing {
    struct job job;
    void (*release)(void *state);
    void *state;
};

static void release_on_pool(struct job *job)
{
    struct releasing *releasing = OWNER_OF(job, struct releasing, job);

    releasing->release(releasing->state);
    free(releasing);
}

void request_clear(struct request *request)
{
    if (request->release && request->release_on) {
        struct releasing *releasing = xmalloc(sizeof(*releasing));

        *releasing = (struct releasing){{release_on_pool, NULL}, request->release, request->state};
        pool_submit(request->release_on, &releasing->job);
    } else if (request->release) {
        request->release(request->state);
    }
    free(request->path);
    free(request->query);
    free(request->respelled);
    buffer_free(&request->body);
    buffer_free(&request->reply.headers);
    buffer_free(&request->reply.body);
}
