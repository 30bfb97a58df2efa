#include "cli/ctl/api.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/escape.h"
#include "common/base/memory.h"

#define SHORTEST_PAUSE 0.005
#define LONGEST_PAUSE 0.25

static json_t *call_for_json(struct client *client, const struct call *call, struct error *error)
{
    struct answer answer;

    if (client_call(client, call, &answer, error) < 0)
        return NULL;

    json_t *object = json_loads(answer.body, 0, NULL);

    if (json_is_object(object))
        return object;
    json_decref(object);
    error_set(error, ERROR_IO, "the reply is not a JSON object; is that tierd's URL?");
    return NULL;
}

json_t *api_get(struct client *client, const char *route, const char *path, struct error *error)
{
    return call_for_json(client, &(struct call){"GET", route, .path = path}, error);
}

json_t *api_post(struct client *client, const char *route, json_t *body, struct error *error)
{
    char *text = must(json_dumps(must(body), JSON_COMPACT));
    json_t *reply = call_for_json(client, &(struct call){"POST", route, .json = text}, error);

    free(text);
    json_decref(body);
    return reply;
}

const char *field_text(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key)) ?: "";
}

double field_number(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

bool field_flag(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);

    return json_is_true(value);
}

bool field_is(const json_t *object, const char *key, const char *text)
{
    return strcmp(field_text(object, key), text) == 0;
}

const json_t *find_by_field(const json_t *list, const char *key, const char *text)
{
    const json_t *item;
    size_t i;

    json_array_foreach (list, i, item) {
        if (field_is(item, key, text))
            return item;
    }
    return NULL;
}

char *field_path(const json_t *object)
{
    char *path = xstrdup(field_text(object, "encoded_path"));

    if (*path && unescape_url(path))
        return path;
    free(path);
    return xstrdup(field_text(object, "path"));
}

json_t *api_text(const char *text)
{
    struct buffer clean = {0};

    escape_to_utf8(&clean, text);
    json_t *string = must(json_string(buffer_text(&clean)));
    buffer_free(&clean);
    return string;
}

json_t *api_path(const char *path)
{
    json_t *object = api_with(must(json_object()), "path", api_text(path));
    struct buffer encoded = {0};

    if (!utf8_valid(path)) {
        escape_url(&encoded, path, true);
        api_with(object, "encoded_path", api_text(encoded.data));
        buffer_free(&encoded);
    }
    return object;
}

json_t *api_with(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) < 0)
        abort(); /* out of memory */
    return object;
}

void api_append(json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) < 0)
        abort();
}

static json_t *get_page(struct client *client, const char *folder, enum depth depth,
                        const char *after, struct error *error)
{
    struct buffer route = {0};

    buffer_add_text(&route, "/v1/files?prefix=");
    escape_url(&route, folder, true);
    buffer_printf(&route, "%s%s&after=", *folder ? "/" : "",
                  depth == ONE_LEVEL ? "&delimiter=/" : "");
    escape_url(&route, after, true);
    json_t *page = api_get(client, route.data, NULL, error);
    buffer_free(&route);
    return page;
}

int64_t api_list(struct client *client, const char *folder, enum depth depth, entry_visitor *visit,
                 void *context, struct error *error)
{
    static const char *const kinds[] = {"folders", "files"};
    json_t *page = NULL;
    int64_t count = 0;
    int result = 0;

    do {
        json_t *next = get_page(client, folder, depth, field_text(page, "next"), error);

        if (!next)
            result = -1;
        else if (page && field_is(next, "next", field_text(page, "next")))
            result = error_set(error, ERROR_IO, "the listing repeats itself; is that tierd's URL?");
        json_decref(page);
        page = next;
        for (size_t kind = 0; kind < COUNT_OF(kinds); kind++) {
            const json_t *entries = json_object_get(page, kinds[kind]);

            for (size_t i = 0; result == 0 && i < json_array_size(entries); i++, count++)
                result = visit(context, json_array_get(entries, i), kind == 0, error);
        }
    } while (result == 0 && *field_text(page, "next"));
    json_decref(page);
    return result < 0 ? -1 : count;
}

int api_visit(struct client *client, const char *path, enum depth depth, entry_visitor *visit,
              void *context, struct error *error)
{
    json_t *file = *path ? api_get(client, "/v1/stat/", path, error) : NULL;

    if (file) {
        int result = visit(context, file, false, error);

        json_decref(file);
        return result < 0 ? -1 : 0;
    }
    if (*path && error->code != ERROR_NOT_FOUND)
        return -1;

    int64_t count = api_list(client, path, depth, visit, context, error);

    if (count == 0 && *path)
        return error_set(error, ERROR_NOT_FOUND, "there is no file or folder %s", path);
    return count < 0 ? -1 : 0;
}

static int stop_at_once(void *context, json_t *entry, bool is_folder, struct error *error)
{
    (void)context, (void)entry, (void)is_folder, (void)error;
    return 1;
}

json_t *api_stat_file(struct client *client, const char *path, struct error *error)
{
    json_t *file = *path ? api_get(client, "/v1/stat/", path, error) : NULL;
    struct error ignored;

    if (!*path || (!file && error->code == ERROR_NOT_FOUND &&
                   api_list(client, path, ONE_LEVEL, stop_at_once, NULL, &ignored) > 0))
        error_set(error, ERROR_EXISTS, "%s/ is a folder; -r takes all that is in it", path);
    return file;
}

void api_wait(double *pause)
{
    *pause = MIN_OF(*pause * 1.5 + SHORTEST_PAUSE, LONGEST_PAUSE);
    clock_sleep(*pause);
}
