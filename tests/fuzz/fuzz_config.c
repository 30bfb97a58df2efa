/* Config files, and with them text decoding, units, hours and globs. */
#include "agent/core/rules.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct config *config = config_new();
    struct error error = {0};

    if (config_read_text(config, "input", (const char *)data, size, &error) == 0 &&
        config_check(config, &error) == 0)
        require(rules_apply(config, "aaaa/aaaaaaaa/aaaaaaaaaaaaaaaaaaaa.b", 1000,
                            (struct ages){1000, 1000})
                    .landing < (int)config->tier_count);
    else
        require(error.code == ERROR_INVALID && *error.message);
    config_free(config);
    return 0;
}
