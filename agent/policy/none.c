/* The baseline that every cost is measured against. */
#include "agent/core/core.h"
#include "agent/policy/policies.h"

/* Only a pin or a rule ever displaces a file. Then the one used longest ago goes. */
static double worth(const struct placement *placement, uint32_t file)
{
    return (double)placement->files[file].last;
}

const struct policy policy_none = {
    .name = "none",
    .rule = "Files stay where they are, unless a pin or a rule says otherwise.",
    .never_evicts = true,
    .worth = worth,
};
