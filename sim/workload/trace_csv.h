/* Traces with one request a row, in columns. */
#pragma once

#include "sim/workload/trace_header.h"

struct trace_csv {
    const struct sim_config *config;
    char delimiter;
    struct trace_header header;
    struct column_style time_style, size_style;
    struct csv_record record;
    struct buffer scratch, path;
    uint64_t rows;
};

enum csv_start {
    CSV_UNUSABLE = -1, /* a header, with an error that says what it lacks */
    CSV_NOT_YET,
    CSV_HEADER,
    CSV_FIRST_ROW, /* there is no header, and the columns are time, op, path and size */
};

/* Looks at a line from the top of the file. `csv` starts as zeros, with `config` set. */
enum csv_start trace_csv_start(struct trace_csv *csv, const char *line, struct error *error);
/* Returns a row_status, or -1. A quoted field may take further lines from `reader`. */
int trace_csv_parse(struct trace_csv *csv, char *line, struct text_reader *reader,
                    struct trace_row *row, struct error *error);
void trace_csv_free(struct trace_csv *csv);
