/* Looks up the built-in scenarios and report files by name. */
#include "sim/study/assets.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/memory.h"
#include "common/text/suggest.h"

static const struct asset scenarios[] = {
#include "sim/scenarios.inc"
};

static const struct asset report_files[] = {
#include "sim/report_files.inc"
};

const char *asset_text(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(report_files); i++) {
        if (strcmp(report_files[i].name, name) == 0)
            return report_files[i].text;
    }
    abort();
}

const struct asset *scenario_at(size_t position)
{
    return position < COUNT_OF(scenarios) ? &scenarios[position] : NULL;
}

const struct asset *scenario_find(const char *name, struct error *error)
{
    struct suggestion suggestion = {.typed = name};

    for (size_t i = 0; i < COUNT_OF(scenarios); i++) {
        if (strcasecmp(scenarios[i].name, name) == 0)
            return &scenarios[i];
        suggestion_offer(&suggestion, scenarios[i].name);
    }
    if (suggestion.best)
        error_set(error, ERROR_INVALID, "there is no scenario \"%s\"; did you mean \"%s\"?", name,
                  suggestion.best);
    else
        error_set(error, ERROR_INVALID,
                  "there is no scenario \"%s\"; --list shows them, and -c reads a file", name);
    return NULL;
}
