#include "sim/workload/log_reader.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"

#define LONGEST_TIME 48

static bool parse_time(const char *open, const char *close, struct timestamp *time)
{
    char text[LONGEST_TIME];
    size_t length = (size_t)(close - open - 1);
    enum date_order order = DATES_AUTO;
    struct error ignored;

    if (length >= sizeof text)
        return false;
    memcpy(text, open + 1, length);
    text[length] = '\0';
    return timestamp_parse(text, &order, time, &ignored) == 0;
}

/* Old servers leave quotes in a URL bare, so only one before the status ends the request. */
static const char *find_request_end(const char *request)
{
    for (const char *quote = request; (quote = strchr(quote, '"')); quote++) {
        if (quote[1] == ' ' && strspn(quote + 2, "0123456789") == 3 && quote[5] == ' ')
            return quote;
    }
    return NULL;
}

/* Apache's vhost_combined starts with "host:port", and so has four words before the time. */
static void add_virtual_host(struct buffer *path, const char *line, const char *time)
{
    size_t host = strcspn(line, ": "), words = 0;

    if (line[host] != ':')
        return;
    for (const char *at = line; at < time; at++)
        words += *at == ' ';
    if (words == 4 && line[host + 1 + strspn(line + host + 1, "0123456789")] == ' ') {
        buffer_add(path, line, host);
        buffer_add_char(path, '/');
    }
}

static void add_target(struct buffer *path, const char *target, const char *end, bool keep_query)
{
    const char *protocol = memrchr(target, ' ', (size_t)(end - target));

    if (protocol && strncmp(protocol, " HTTP/", 6) == 0)
        end = protocol;

    const char *query = memchr(target, '?', (size_t)(end - target));
    const char *stop = query ? query : end;
    const char *scheme = *target == '/' ? NULL : memmem(target, (size_t)(stop - target), "://", 3);
    size_t start = path->length;

    target = scheme ? scheme + 3 : target;
    while (target < stop && *target == '/')
        target++;
    buffer_add(path, target, (size_t)(stop - target));
    if (memchr(target, '%', (size_t)(stop - target))) {
        bool decoded = unescape_url(path->data + start);

        buffer_truncate(path, start + (decoded ? strlen(path->data + start) : 0));
        if (!decoded)
            buffer_add(path, target, (size_t)(stop - target));
    }
    if (path->length == 0)
        buffer_add_char(path, '/');
    if (keep_query)
        buffer_add(path, stop, (size_t)(end - stop));
}

static bool parse_bytes(const char *text, uint64_t *bytes)
{
    size_t digits = strspn(text, "0123456789");
    const char *end = text + (*text == '-' ? 1 : digits);

    *bytes = digits ? strtoull(text, NULL, 10) : 0;
    return end > text && (!*end || *end == ' ' || *end == '\t') && *bytes <= WORKLOAD_MAX_SIZE;
}

enum row_status trace_log_parse(const char *line, bool keep_query, struct buffer *path,
                                struct trace_row *row)
{
    const char *close = strstr(line, "] \"");
    const char *open = close ? memrchr(line, '[', (size_t)(close - line)) : NULL;
    const char *request = open ? close + 3 : NULL;
    const char *end = request ? find_request_end(request) : NULL;

    if (!end)
        return line[strspn(line, " \t")] && *line != '#' ? ROW_MALFORMED : ROW_BLANK;
    if (!parse_time(open, close, &row->time) || !parse_bytes(end + 6, &row->size))
        return ROW_MALFORMED;

    long status = strtol(end + 2, NULL, 10);

    if (status / 100 != 2)
        return status == 304 ? ROW_NOT_MODIFIED : ROW_UNSUCCESSFUL;
    if (strncmp(request, "GET ", 4) == 0) {
        row->op = OP_READ;
    } else if (strncmp(request, "PUT ", 4) == 0) {
        row->op = OP_WRITE;
        row->size = SIZE_UNKNOWN; /* the log counts the answer's bytes */
    } else if (strncmp(request, "DELETE ", 7) == 0) {
        row->op = OP_DELETE;
        row->size = 0;
    } else {
        return ROW_OTHER_METHOD;
    }
    buffer_truncate(path, 0);
    add_virtual_host(path, line, open);
    add_target(path, strchr(request, ' ') + 1, end, keep_query);
    row->path = path->data;
    return ROW_TAKEN;
}
