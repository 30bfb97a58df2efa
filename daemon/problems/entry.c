#include "daemon/problems/entry.h"

#include <stdlib.h>

#include "common/base/escape.h"
#include "common/base/memory.h"

const char *const problem_codes[PROBLEM_CODES] = {
    [PROBLEM_MOUNT_LOST] = "mount_lost",
    [PROBLEM_FILES_HIDDEN] = "files_hidden",
    [PROBLEM_CATALOG_FAILING] = "catalog_failing",
    [PROBLEM_STATE_DIR_FULL] = "state_dir_full",
    [PROBLEM_BROKER_UNUSABLE] = "broker_unusable",
    [PROBLEM_NODE_SILENT] = "node_silent",
    [PROBLEM_VOLUME_GONE] = "volume_gone",
    [PROBLEM_VOLUME_SLOW] = "volume_slow",
    [PROBLEM_VOLUME_READ_ONLY] = "volume_read_only",
    [PROBLEM_VOLUME_FULL] = "volume_full",
    [PROBLEM_POOL_FULL] = "pool_full",
    [PROBLEM_POOL_NEARLY_FULL] = "pool_nearly_full",
    [PROBLEM_FILES_MISSING] = "files_missing",
    [PROBLEM_FILES_DAMAGED] = "files_damaged",
    [PROBLEM_FILES_SET_ASIDE] = "files_set_aside",
    [PROBLEM_FILES_AT_RISK] = "files_at_risk",
    [PROBLEM_MOVES_FAILED] = "moves_failed",
    [PROBLEM_RULE_UNMET] = "rule_unmet",
    [PROBLEM_PIN_UNMET] = "pin_unmet",
    [PROBLEM_ALERTS_FAILING] = "alerts_failing",
};

void entry_about(json_t *entry, const char *key, const char *name)
{
    struct buffer clean = {0};

    escape_to_utf8(&clean, name);
    if (json_object_set_new(entry, key, json_string(buffer_text(&clean))) < 0)
        abort(); /* out of memory */
    buffer_free(&clean);
}

static __attribute__((format(printf, 3, 0))) void put_words(json_t *entry, const char *key,
                                                            const char *format, va_list arguments)
{
    struct buffer words = {0};

    buffer_vprintf(&words, format, arguments);
    entry_about(entry, key, buffer_text(&words));
    buffer_free(&words);
}

json_t *entry_add(json_t *list, enum problem_code code, const char *format, ...)
{
    json_t *entry = must(json_pack("{ss}", "code", problem_codes[code]));
    va_list arguments;

    va_start(arguments, format);
    put_words(entry, "message", format, arguments);
    va_end(arguments);
    if (json_array_append_new(list, entry) < 0)
        abort();
    return entry;
}

void entry_remedy(json_t *entry, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    put_words(entry, "remedy", format, arguments);
    va_end(arguments);
}

void entry_count(json_t *entry, uint64_t count)
{
    if (json_object_set_new(entry, "count", json_integer((json_int_t)count)) < 0)
        abort();
}

bool entries_match(const json_t *a, const json_t *b)
{
    static const char *const keys[] = {"code", "tier", "volume", "path", "rule", "node"};

    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        const json_t *one = json_object_get(a, keys[i]), *other = json_object_get(b, keys[i]);

        if (one != other && !json_equal(one, other))
            return false;
    }
    return true;
}
