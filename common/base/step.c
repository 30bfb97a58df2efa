#include "common/base/step.h"

__attribute__((weak, noinline)) void step_reached(const char *name)
{
    (void)name;
}
