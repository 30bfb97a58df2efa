/* JSON in and out. File names are bytes and JSON is Unicode; these functions bridge that. */
#pragma once

#include <jansson.h>

#include "frontend/http/request.h"

/* A string in which bytes that are not UTF-8 have become U+FFFD. NULL gives null. */
json_t *json_text(const char *text);
/* null for an infinite number. */
json_t *json_measure(double number);
/* null for UINT64_MAX, which stands for "unlimited" or "unknown". */
json_t *json_count(uint64_t count);
/* Takes over `value`. */
void json_put(json_t *object, const char *key, json_t *value);
void json_push(json_t *array, json_t *value);
/* {"path": ...}, and "encoded_path" with the exact bytes if they are not UTF-8. */
json_t *json_for_path(const char *path);
/* Adds the members of `more` to `object`, which it returns. Takes over `more`. */
json_t *json_merge(json_t *object, json_t *more);

/* Takes over `value`. */
void reply_json(struct request *request, unsigned status, json_t *value);

/* The collected body as an object, with none but the keys listed. An empty body is {}. */
json_t *request_json(const struct request *request, const char *const *keys, struct error *error);
/* Reads "path" or "encoded_path", without slashes at either end. It may be "". */
int json_get_path(const json_t *object, struct buffer *path, struct error *error);
