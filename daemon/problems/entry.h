/* An entry in the list of problems, which is a JSON array: that is how all its readers want it. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "common/base/error.h"

enum problem_code {
    PROBLEM_MOUNT_LOST,
    PROBLEM_FILES_HIDDEN,
    PROBLEM_CATALOG_FAILING,
    PROBLEM_STATE_DIR_FULL,
    PROBLEM_BROKER_UNUSABLE,
    PROBLEM_NODE_SILENT,
    PROBLEM_VOLUME_GONE,
    PROBLEM_VOLUME_SLOW,
    PROBLEM_VOLUME_READ_ONLY,
    PROBLEM_VOLUME_FULL,
    PROBLEM_POOL_FULL,
    PROBLEM_POOL_NEARLY_FULL,
    PROBLEM_FILES_MISSING,
    PROBLEM_FILES_DAMAGED,
    PROBLEM_FILES_SET_ASIDE,
    PROBLEM_FILES_AT_RISK,
    PROBLEM_MOVES_FAILED,
    PROBLEM_RULE_UNMET,
    PROBLEM_PIN_UNMET,
    PROBLEM_ALERTS_FAILING,
    PROBLEM_CODES,
};

extern const char *const problem_codes[PROBLEM_CODES];

/* Appends an entry with that message, and lends it to the caller, who gives it its remedy. */
json_t *entry_add(json_t *list, enum problem_code code, const char *format, ...) PRINTF_LIKE(3);
void entry_remedy(json_t *entry, const char *format, ...) PRINTF_LIKE(2);
/* Says what it is about. `key` is "tier", "volume", "path", "rule" or "node". */
void entry_about(json_t *entry, const char *key, const char *name);
/* Says how many things it is about. */
void entry_count(json_t *entry, uint64_t count);

/* True if both have one code and are about the same thing, whatever their words and counts. */
bool entries_match(const json_t *a, const json_t *b);
