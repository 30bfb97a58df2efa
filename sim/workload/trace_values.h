/* The cells of a CSV trace: times, operations and sizes, however a spreadsheet wrote them. */
#pragma once

#include "sim/workload/trace_row.h"

/* What one column has shown of how it writes its values. */
struct column_style {
    char decimal_mark; /* '.' or ',' once a value has settled it, until then 0 */
    char usual_mark;   /* the one that goes with the file's delimiter, or 0 */
    double unit;       /* microseconds or bytes in one; 0 lets the first value decide */
    enum date_order date_order;
    /* Whether 01/02/2025 may be read as 1 February for now, and left to a later row to settle. */
    bool may_defer;
    int64_t if_month_first; /* what to add to the last time in that case; 0 if it was plain */
};

/* The style of a trace's times, by the trace_* settings. `unit` is what the header says, or 0. */
struct column_style trace_time_style(const struct sim_config *config, double unit);
int trace_parse_time(const char *text, struct column_style *style, struct timestamp *time,
                     struct error *error);
int trace_parse_size(const char *text, struct column_style *style, uint64_t *size,
                     struct error *error);
/* ROW_TAKEN, ROW_OTHER_METHOD for one such as HEAD that moves no file, or ROW_MALFORMED. */
enum row_status trace_parse_op(const char *text, enum op *op);
/* True if `words`, which are separated by spaces, hold the `length` bytes of `word` in any case. */
bool trace_word_among(const char *words, const char *word, size_t length);
