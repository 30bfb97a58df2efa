/* Quantities as people write them. Letter case and a space before the unit make no difference. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "common/base/error.h"

/* "0.25", "0,25" or "1e6". "1,000" is refused, because it reads two ways. */
int units_parse_number(const char *text, double *number, struct error *error);
/* "200GB" is 200 * 10^9, "200GiB" is 200 * 2^30, a bare number is bytes. */
int units_parse_size(const char *text, uint64_t *bytes, struct error *error);
/* The same, and "200G" is 200GB. Not for what programs write: to du and ls, G is 2^30. */
int units_parse_short_size(const char *text, uint64_t *bytes, struct error *error);
/* True for "6m", which is six minutes. */
bool units_could_mean_months(const char *text);
/* "0.1ms", "5s", "10min", "2h", "30d", "2w", "6mo" (of 30 days), "1y"; a bare number is seconds. */
int units_parse_duration(const char *text, double *seconds, struct error *error);
/* A size followed by "/s". */
int units_parse_rate(const char *text, double *bytes_per_second, struct error *error);

/* Returned by value, so that `units_size(n).text` can be an argument to printf. */
struct units_text {
    char text[32];
};

struct units_text units_size(double bytes);                    /* "1.50 GB" */
struct units_text units_duration(double seconds);              /* "8.00 ms" */
struct units_text units_count(double count, const char *noun); /* "1 file", "2 files" */
