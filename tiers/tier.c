/* Makes the storage of a volume, of whichever kind its tier is. */
#include "tiers/tier.h"

#include <stdlib.h>

#include "common/base/memory.h"

struct tier_config tier_volume_config(const struct tier_config *config, unsigned volume)
{
    struct tier_config own = *config;

    own.name = config->paths.count > 1 ? xasprintf("%s:%u", config->name, volume + 1)
                                       : xstrdup(config->name);
    own.paths = (struct path_list){{config->paths.items[volume]}, config->paths.count > 0};
    return own;
}

struct tier *tier_new(const struct tier_config *config, unsigned volume, struct error *error)
{
    struct tier_config own = tier_volume_config(config, volume);
    struct tier *tier =
        own.type == TIER_S3 ? s3_tier_new(&own, error) : directory_tier_new(&own, error);

    free(own.name);
    if (!tier) {
        error->code = ERROR_INVALID;
        error_wrap(error, "[tier %s]", config->name);
    }
    return tier;
}
