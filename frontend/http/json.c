#include "frontend/http/json.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "common/text/suggest.h"

json_t *json_text(const char *text)
{
    struct buffer clean = {0};

    if (!text)
        return json_null();
    escape_to_utf8(&clean, text);
    json_t *string = must(json_string(buffer_text(&clean)));
    buffer_free(&clean);
    return string;
}

json_t *json_measure(double number)
{
    return isfinite(number) ? must(json_real(number)) : json_null();
}

json_t *json_count(uint64_t count)
{
    return count > INT64_MAX ? json_null() : must(json_integer((json_int_t)count));
}

void json_put(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) < 0)
        abort(); /* out of memory, or a bad format to json_pack() */
}

void json_push(json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) < 0)
        abort();
}

json_t *json_for_path(const char *path)
{
    json_t *object = must(json_object());
    struct buffer encoded = {0};

    json_put(object, "path", json_text(path));
    if (!utf8_valid(path)) {
        escape_url(&encoded, path, true);
        json_put(object, "encoded_path", json_text(encoded.data));
        buffer_free(&encoded);
    }
    return object;
}

json_t *json_merge(json_t *object, json_t *more)
{
    if (json_object_update_new(object, must(more)) < 0)
        abort();
    return object;
}

static int append_json(const char *text, size_t length, void *buffer)
{
    buffer_add(buffer, text, length);
    return 0;
}

void reply_json(struct request *request, unsigned status, json_t *value)
{
    struct buffer body = {0};

    if (json_dump_callback(must(value), append_json, &body, JSON_COMPACT | JSON_REAL_PRECISION(15)))
        abort();
    json_decref(value);
    buffer_add_char(&body, '\n');
    reply_text_header(request, "Cache-Control", "no-store");
    reply_buffer(request, status, "application/json", &body);
}

static int check_key(const char *key, const char *const *known, struct error *error)
{
    struct suggestion suggestion = {.typed = key};

    for (; *known; known++) {
        if (strcmp(*known, key) == 0)
            return 0;
        suggestion_offer(&suggestion, *known);
    }
    if (suggestion.best)
        return error_set(error, ERROR_INVALID, "unknown key \"%s\"; did you mean \"%s\"?", key,
                         suggestion.best);
    return error_set(error, ERROR_INVALID, "unknown key \"%s\"; remove it", key);
}

json_t *request_json(const struct request *request, const char *const *keys, struct error *error)
{
    const char *text = request->body.length ? request->body.data : "{}", *key;
    size_t length = request->body.length ? request->body.length : strlen(text);
    size_t mark = strncmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
    json_error_t problem;
    json_t *object = json_loadb(text + mark, length - mark, JSON_REJECT_DUPLICATES, &problem);
    json_t *value;
    int result = 0;

    if (!json_is_object(object))
        result = error_set(error, ERROR_INVALID, "the body must be a JSON object%s%s",
                           object ? "" : ": ", object ? "" : problem.text);
    json_object_foreach (object, key, value) {
        if (result == 0)
            result = check_key(key, keys, error);
    }
    if (result == 0)
        return object;
    json_decref(object);
    return NULL;
}

int json_get_path(const json_t *object, struct buffer *path, struct error *error)
{
    const char *encoded = json_string_value(json_object_get(object, "encoded_path"));
    const char *text = encoded ? encoded : json_string_value(json_object_get(object, "path"));

    if (!text)
        return error_set(error, ERROR_INVALID, "the body needs \"path\", a string");
    buffer_add_text(path, text + (*text == '/'));
    if (encoded && !unescape_url(path->data))
        return error_set(error, ERROR_INVALID, "encoded_path is not percent-encoded");
    path->length = strlen(path->data);
    if (path->length && path->data[path->length - 1] == '/')
        buffer_truncate(path, path->length - 1);
    return path->length ? path_check(path->data, error) : 0;
}
