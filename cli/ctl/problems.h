/* What in a reply of /v1/status needs an administrator. */
#pragma once

#include <jansson.h>

/* An array with a sentence for each problem, which the caller releases. */
json_t *problems_find(const json_t *status);
