#include "common/base/checks.h"

#include <stdlib.h>

static bool enabled;

__attribute__((constructor)) static void read_environment(void)
{
    enabled = getenv("TIERD_CHECKS") != NULL;
}

bool checks_enabled(void)
{
    return enabled;
}
