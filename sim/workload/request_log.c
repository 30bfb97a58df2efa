/* Formats requests as rows of CSV. */
#include "sim/workload/request_log.h"

#include <inttypes.h>

#include "common/base/escape.h"

const char *request_log_op(enum op op)
{
    return op == OP_READ ? "read" : op == OP_WRITE ? "write" : "delete";
}

static void print_request(FILE *out, const struct logged_request *request)
{
    struct buffer path = {0};

    escape_csv(&path, request->path);
    fprintf(out, "%.6f,%s,%s,%" PRIu64, request->time, request_log_op(request->op),
            buffer_text(&path), request->size);
    buffer_free(&path);
}

void request_log_add(FILE *out, const struct logged_request *request)
{
    struct buffer tier = {0};

    print_request(out, request);
    if (*request->tier)
        escape_csv(&tier, request->tier);
    fprintf(out, ",%s,", buffer_text(&tier));
    if (request->seconds >= 0)
        fprintf(out, "%.9g", request->seconds);
    fputc('\n', out);
    buffer_free(&tier);
}

void request_log_trace(FILE *out, const struct workload *workload)
{
    fputs("time,op,path,size\n", out);
    for (size_t i = 0; i < workload->count; i++) {
        const struct request *request = &workload->requests[i];
        double time = (double)(request->time - workload->requests[0].time) / MICROS_PER_SECOND;

        if (request->op > OP_DELETE)
            continue;
        print_request(out, &(struct logged_request){time, request->op,
                                                    names_text(workload->names, request->file),
                                                    .size = request->size});
        fputc('\n', out);
    }
}
