/* Logs with a JSON object on each line, as nginx, Caddy, Traefik and CloudFront write them. */
#include <ctype.h>
#include <jansson.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "common/base/escape.h"
#include "sim/workload/log_formats.h"

#define DEEPEST_FIELD 4
#define LONGEST_NAME 128
/* An ID may be too large for an integer, and a header may hold anything. */
#define LENIENT (JSON_DECODE_INT_AS_REAL | JSON_ALLOW_NUL | JSON_DISABLE_EOF_CHECK)

/*
 * nginx writes a byte that is not ASCII as \xE9, or with escape=json as it is, valid or not.
 * Neither is JSON. As %E9 it means the same in a URL, and the other fields do not matter.
 */
static void mend(struct buffer *mended, const char *at)
{
    buffer_truncate(mended, 0);
    while (*at) {
        size_t length = *at == '\\' && at[1] == '\\' ? 2 : utf8_length(at);

        if (*at == '\\' && at[1] == 'x' && isxdigit((unsigned char)at[2])) {
            buffer_add_char(mended, '%');
            length = 2;
        } else if (length) {
            buffer_add(mended, at, length);
        } else {
            buffer_printf(mended, "%%%02X", (unsigned char)*at++);
        }
        at += length;
    }
}

static void offer(struct log_state *state, const char *name, const json_t *value)
{
    struct field_match match = log_fields_match(&state->fields, state->config, name);
    char digits[64];

    if (!match.merit)
        return;
    /* Caddy gives each header as a list. */
    if (json_is_array(value))
        value = json_array_get(value, 0);
    if (json_is_string(value))
        log_fields_offer(&state->fields, match, json_string_value(value));
    if (json_is_number(value)) {
        double number = json_number_value(value);

        snprintf(digits, sizeof digits, "%.*f", number == floor(number) ? 0 : 6, number);
        log_fields_offer(&state->fields, match, digits);
    }
}

/* A nested key is known by its whole path, as in request.uri. */
static void offer_all(struct log_state *state, json_t *object, const char *above, unsigned depth)
{
    char path[LONGEST_NAME];
    const char *key;
    json_t *value;

    json_object_foreach (object, key, value) {
        if (depth && snprintf(path, sizeof path, "%s.%s", above, key) >= (int)sizeof path)
            continue;
        if (!json_is_object(value))
            offer(state, depth ? path : key, value);
        else if (depth + 1 < DEEPEST_FIELD)
            offer_all(state, value, depth ? path : key, depth + 1);
    }
}

static bool opens_array(const char *line)
{
    return *line == '[' && strchr("{", line[1 + strspn(line + 1, " \t")]);
}

enum row_status log_json(struct log_state *state, char *line, struct log_entry *entry)
{
    if (opens_array(line)) {
        error_set(&state->lack, ERROR_INVALID,
                  "this is one JSON array; give one request a line, as jq -c '.[]' writes them");
        return ROW_MALFORMED;
    }

    /* syslog, Kubernetes and "docker compose logs" put something of their own first. */
    const char *start = strchr(line, '{');
    json_t *object = start ? json_loads(start, LENIENT, NULL) : NULL;

    if (start && !object) {
        mend(&state->text, start);
        object = json_loads(state->text.data, LENIENT, NULL);
    }
    if (!object)
        return ROW_MALFORMED;
    log_fields_clear(&state->fields);
    offer_all(state, object, "", 0);

    enum row_status status =
        log_fields_to_entry(&state->fields, &state->time_style, entry, &state->lack);

    entry->is_encoded_twice = json_object_get(object, "x-edge-location") != NULL;
    if (status == ROW_NO_REQUEST && !state->lack.code && start == line)
        error_set(&state->lack, ERROR_INVALID,
                  "the JSON has no key that is known to name a file; name it with --set "
                  "simulation.trace_path=KEY, and likewise trace_size, trace_time and trace_op");
    json_decref(object);
    return status;
}
