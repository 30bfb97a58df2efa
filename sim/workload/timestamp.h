/* Dates and times of day, as logs and spreadsheets write them. */
#pragma once

#include "common/config/sim.h"

/* Times lie within this many seconds of 1970, so that differences fit in 64 bits. */
#define TIMESTAMP_MAX_SECONDS 4e12

struct timestamp {
    int64_t micros; /* since 1970, UTC if there is a zone */
    int utc_offset; /* seconds */
    bool has_zone;
};

/*
 * Reads ISO 8601, the access log's 10/Oct/2000:13:55:36 -0700, dates with the month's name,
 * 31.12.2025, 12/31/2025 and a time of day alone. A date such as 12/31/2025 settles `*order` for
 * those that follow; while that is open, 01/02/2025 is an error.
 */
int timestamp_parse(const char *text, enum date_order *order, struct timestamp *timestamp,
                    struct error *error);
