/* Builds the JSON values that a run and its reports print. */
#pragma once

#include <jansson.h>

/* Whole numbers come out without a fraction, and any bytes as valid UTF-8. */
json_t *output_number(double value);
json_t *output_string(const char *text);
/* Both take over `value`. */
void output_set(json_t *object, const char *key, json_t *value);
void output_append(json_t *array, json_t *value);
