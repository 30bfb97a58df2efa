#include "common/base/checks.h"

#include <stdlib.h>

bool checks_enabled;

__attribute__((constructor)) static void read_environment(void)
{
    checks_enabled = getenv("TIERD_CHECKS") != NULL;
}
