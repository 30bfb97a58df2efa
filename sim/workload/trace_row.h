/* What each trace format makes of a line. */
#pragma once

#include "sim/workload/timestamp.h"
#include "sim/workload/workload.h"

struct trace_row {
    struct timestamp time;
    enum op op;
    const char *path;   /* lasts until the next line is read */
    size_t host_length; /* of the "host/" at its start, which a log of one host does without */
    uint64_t size;      /* or SIZE_UNKNOWN */
    bool is_part;       /* a read of less than the file */
    uint64_t file_size; /* for such a read; or SIZE_UNKNOWN */
};

/* Why a line gave no row. All but the first two are counted aloud. */
enum row_status {
    ROW_TAKEN,
    ROW_BLANK, /* or a comment, or a header */
    ROW_MALFORMED,
    ROW_OTHER_METHOD,
    ROW_NOT_MODIFIED,
    ROW_UNSUCCESSFUL,
    ROW_SUBRESOURCE,
    ROW_NO_REQUEST,
    ROW_CUT_OFF,
    ROW_STATUSES,
};
