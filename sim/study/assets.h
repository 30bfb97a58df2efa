/* Files that the build puts into the program: the scenarios, and the report's style and script. */
#pragma once

#include <stddef.h>

#include "common/base/error.h"

struct asset {
    const char *name, *text;
};

/* Aborts unless the build has put in a file of this name, such as "report.js". */
const char *asset_text(const char *name);

/* Scenarios are named without their ".conf". NULL past the last. */
const struct asset *scenario_at(size_t position);
const struct asset *scenario_find(const char *name, struct error *error);
