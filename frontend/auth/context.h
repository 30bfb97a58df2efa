/* What a handler can reach from its request, once the router has filled that in. */
#pragma once

#include "daemon/daemon.h"
#include "frontend/auth/settings.h"
#include "frontend/http/request.h"

static inline struct cluster *request_cluster(const struct request *request)
{
    return request->daemon->cluster;
}

static inline unsigned request_tier_count(const struct request *request)
{
    return (unsigned)store_config(request->store)->tier_count;
}

static inline const char *request_tier_name(const struct request *request, unsigned tier)
{
    return store_config(request->store)->tiers[tier].name;
}
