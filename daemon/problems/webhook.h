/* One POST of JSON. A URL may hold a secret in any part, so no error repeats any of it. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "common/base/error.h"

/* Connects to nothing. */
int webhook_check(const char *url, struct error *error);
/* Blocks for up to ten seconds. Only 2xx is success. ERROR_BUSY within a second of `stopping`. */
int webhook_post(const char *url, const char *json, atomic_bool *stopping, struct error *error);
