/* The formats of servers' logs. A new one is a function here and a row in log_reader.c. */
#pragma once

#include "sim/workload/log_fields.h"

#define W3C_MAX_COLUMNS 256

/* What one file has shown so far. */
struct log_state {
    const struct sim_config *config;
    struct column_style time_style;
    struct error lack; /* why a line of a known format could not be used */
    struct buffer text;
    struct log_fields fields;
    struct w3c_layout {
        struct field_match columns[W3C_MAX_COLUMNS];
        size_t width; /* 0 until a #Fields line */
        bool is_iis, is_cloudfront;
    } w3c;
};

/*
 * Fills in a blank entry, which may point into `line` or `state`. The line may be changed. Returns
 * ROW_MALFORMED if it is not of this format.
 */
typedef enum row_status log_format(struct log_state *state, char *line, struct log_entry *entry);

log_format log_common, log_json, log_w3c, log_s3, log_squid, log_xferlog;

static inline bool log_parse_time(struct log_state *state, const char *text, struct timestamp *time)
{
    struct error ignored;

    return trace_parse_time(text, &state->time_style, time, &ignored) == 0;
}
