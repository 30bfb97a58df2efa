/* Writes requests as CSV: plain traces, and recordings with each request's tier and response. */
#pragma once

#include <stdio.h>

#include "sim/workload/workload.h"

#define RECORDING_HEADER "time,op,path,size,tier,seconds\n"

struct logged_request {
    double time;
    enum op op;
    const char *path;
    uint64_t size;
    const char *tier; /* "" if it is not known */
    double seconds;   /* negative for a request that failed */
};

const char *request_log_op(enum op op);
/* One row under RECORDING_HEADER. The caller checks `out` for errors. */
void request_log_add(FILE *out, const struct logged_request *request);
/* All the workload's requests, under a header, as a trace that starts at time 0. */
void request_log_trace(FILE *out, const struct workload *workload);
