/* What a tier charges in money, by its config. The inequality and the bills share these. */
#pragma once

#include "common/config/tier.h"

#define MONTH_SECONDS (30 * 86400.0)

bool tariff_applies(const struct tier_config *tier);
/* One request that reads this many bytes. */
double tariff_read(const struct tier_config *tier, double bytes);
/* Storing a file. On a bucket that is the upload, and the three requests that check it. */
double tariff_store(const struct tier_config *tier);
/* The size that a file is billed as. */
double tariff_billed_bytes(const struct tier_config *tier, uint64_t size);
/* Keeping that many billed bytes for so long. */
double tariff_rent(const struct tier_config *tier, double billed_bytes, double seconds);
