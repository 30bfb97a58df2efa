/*
 * Amazon S3's server access log: owner, bucket, [time], client, requester, request ID, operation,
 * key, "request", status, error code, bytes sent, and the object's size.
 */
#include <string.h>

#include "common/base/memory.h"
#include "sim/workload/log_formats.h"

static const struct {
    const char *method, *operations;
} meanings[] = {
    {"GET", "REST.GET.OBJECT WEBSITE.GET.OBJECT REST.COPY.OBJECT_GET"},
    {"PUT", "REST.PUT.OBJECT REST.POST.OBJECT REST.COPY.OBJECT REST.POST.UPLOAD"},
    {"DELETE", "REST.DELETE.OBJECT BATCH.DELETE.OBJECT S3.EXPIRE.OBJECT S3.CREATE.DELETEMARKER"},
    {"HEAD", "REST.HEAD.OBJECT WEBSITE.HEAD.OBJECT REST.HEAD.BUCKET REST.OPTIONS.PREFLIGHT"},
};

static const char *method_of(const char *operation)
{
    for (size_t i = 0; i < COUNT_OF(meanings); i++) {
        if (trace_word_among(meanings[i].operations, operation, strlen(operation)))
            return meanings[i].method;
    }
    return NULL;
}

/* Returns what follows the request, which is "-" for what S3 does by itself. Or NULL. */
static char *skip_request(char *at)
{
    if (*at != '"')
        return *at == '-' ? at + 1 : NULL;
    while ((at = strstr(at + 1, "\" "))) {
        if (at[2] == '-' || log_parse_status(at + 2) != NO_STATUS)
            return at + 1;
    }
    return NULL;
}

enum row_status log_s3(struct log_state *state, char *line, struct log_entry *entry)
{
    log_next_word(&line);
    entry->host = log_next_word(&line);

    const char *time = line + 1;
    char *rest = *line == '[' ? strchr(line, ']') : NULL;

    if (!rest)
        return ROW_MALFORMED;
    *rest++ = '\0';
    for (int i = 0; i < 3; i++)
        log_next_word(&rest);

    const char *operation = log_next_word(&rest);

    entry->target = log_next_word(&rest);
    entry->is_encoded_twice = true;
    if (!strchr(operation, '.') || !(rest = skip_request(rest)))
        return ROW_MALFORMED;
    entry->status = log_parse_status(log_next_word(&rest));
    log_next_word(&rest);
    entry->sent = log_parse_bytes(log_next_word(&rest));
    entry->file_size = log_parse_bytes(log_next_word(&rest));
    if (!*rest || !log_parse_time(state, time, &entry->time))
        return ROW_MALFORMED;
    entry->method = method_of(operation);
    if (!entry->method)
        return log_judge_status(entry->status) ?: ROW_SUBRESOURCE;
    /* A dash means that nothing was sent. A copy reads its source whole, and sends nothing. */
    if (entry->sent == SIZE_UNKNOWN && !strstr(operation, ".COPY."))
        entry->sent = 0;
    return ROW_TAKEN;
}
