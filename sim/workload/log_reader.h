/* nginx and Apache access logs: the common format, and all that add fields to it. */
#pragma once

#include "common/base/buffer.h"
#include "sim/workload/trace_row.h"

/* The row's path is kept in `path`. */
enum row_status trace_log_parse(const char *line, bool keep_query, struct buffer *path,
                                struct trace_row *row);
