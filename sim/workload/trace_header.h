/* Finds which column of a CSV trace is which. */
#pragma once

#include "sim/workload/csv_record.h"
#include "sim/workload/trace_values.h"

enum role {
    ROLE_TIME,
    ROLE_OP,
    ROLE_PATH,
    ROLE_SIZE,
    ROLE_DATE, /* where the day stands apart from the time */
    ROLE_STATUS,
    ROLES,
};

#define NO_COLUMN (-1)

struct trace_header {
    int column[ROLES];
    double unit[ROLES]; /* microseconds or bytes, where the name has one, as in "size (kB)" */
    size_t width;
    bool has_urls;  /* the path's column is called so */
    size_t unknown; /* columns without a role */
};

/*
 * Returns 1 if the record is a header, 0 if it is nothing like one, or -1 if it is one that cannot
 * be used.
 */
int trace_header_read(struct trace_header *header, const struct csv_record *record,
                      const struct sim_config *config, struct error *error);
