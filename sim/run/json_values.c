/* Numbers and texts as JSON that is always valid. Running out of memory aborts. */
#include "sim/run/json_values.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/escape.h"
#include "common/base/memory.h"

json_t *output_number(double value)
{
    if (!isfinite(value))
        return json_null();
    if (value == floor(value) && fabs(value) < 0x1p63)
        return must(json_integer((json_int_t)value));
    return must(json_real(value));
}

json_t *output_string(const char *text)
{
    struct buffer valid = {0};

    escape_to_utf8(&valid, text);

    json_t *string = must(json_string(buffer_text(&valid)));

    buffer_free(&valid);
    return string;
}

/* With valid keys, both can only fail for want of memory. */
void output_set(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) < 0)
        abort();
}

void output_append(json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) < 0)
        abort();
}
