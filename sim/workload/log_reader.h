/* Reads the lines of a server's log, in any of the known formats. */
#pragma once

#include "sim/workload/log_formats.h"

#define LOG_FORMAT_NAMES                                                                   \
    "the common and combined formats (nginx, Apache), JSON lines (nginx, Caddy, Traefik, " \
    "Docker), "                                                                            \
    "W3C (IIS, CloudFront), S3 access logs, Squid's native format and xferlog"

/* Starts as zeros, with the state's config and time style set. */
struct log_reader {
    struct log_state state;
    size_t format; /* of the last line that had one */
    struct buffer copy, path;
    struct buffer unwrapped[2]; /* Docker's stdout and stderr */
};

/* The format may change from line to line, as when a server is given another. */
enum row_status log_reader_parse(struct log_reader *reader, const char *line,
                                 struct trace_row *row);
void log_reader_free(struct log_reader *reader);
