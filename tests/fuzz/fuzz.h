/* What the libFuzzer targets share. Each fuzz_NAME.c starts from the lines of NAME.seeds. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* A property that must hold for every input. */
static inline void require(bool holds)
{
    if (!holds)
        abort();
}

/* The input up to its first NUL. The caller frees it. */
static inline char *input_text(const uint8_t *data, size_t size)
{
    return xstrndup((const char *)data, size);
}
