/* Works out a tier's charges for requests, egress and storage. */
#include "agent/core/tariff.h"

#include "common/base/memory.h"

#define GIGABYTE 1e9
#define BUCKET_CHECKS 3

bool tariff_applies(const struct tier_config *tier)
{
    return tier->price_gb_month > 0 || tier->price_request > 0 || tier->price_write > 0 ||
           tier->price_egress_gb > 0;
}

double tariff_read(const struct tier_config *tier, double bytes)
{
    return tier->price_request + tier->price_egress_gb * bytes / GIGABYTE;
}

double tariff_store(const struct tier_config *tier)
{
    double write = tier->price_write > 0 ? tier->price_write : tier->price_request;

    return write + (tier->type == TIER_S3 ? BUCKET_CHECKS * tier->price_request : 0);
}

double tariff_billed_bytes(const struct tier_config *tier, uint64_t size)
{
    return (double)MAX_OF(size, tier->price_min_size);
}

double tariff_rent(const struct tier_config *tier, double billed_bytes, double seconds)
{
    return tier->price_gb_month * billed_bytes / GIGABYTE * seconds / MONTH_SECONDS;
}
