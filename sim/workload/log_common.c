/* The common log format of nginx, Apache and others, and all that add fields to it. */
#include <string.h>

#include "sim/workload/log_formats.h"

#define DIGITS "0123456789"

/* Old servers leave quotes in a URL bare, so only one before the status ends the request. */
static char *find_request_end(char *request)
{
    for (char *quote = request; (quote = strchr(quote, '"')); quote++) {
        if (quote[1] == ' ' && strspn(quote + 2, DIGITS) == 3 && quote[5] == ' ')
            return quote;
    }
    return NULL;
}

/* Apache's vhost_combined starts with "host:port", and so has four words before the time. */
static size_t virtual_host_length(const char *line, const char *time)
{
    size_t host = strcspn(line, ": "), words = 0;

    if (line[host] != ':')
        return 0;
    for (const char *at = line; at < time; at++)
        words += *at == ' ';
    return words == 4 && line[host + 1 + strspn(line + host + 1, DIGITS)] == ' ' ? host : 0;
}

enum row_status log_common(struct log_state *state, char *line, struct log_entry *entry)
{
    char *close = strstr(line, "] \"");
    char *open = close ? memrchr(line, '[', (size_t)(close - line)) : NULL;
    char *end = open ? find_request_end(close + 3) : NULL;

    if (!end)
        return ROW_MALFORMED;

    char *rest = end + 6;
    const char *bytes = log_next_word(&rest);
    size_t host = virtual_host_length(line, open);

    *close = *end = '\0';
    entry->sent = strcmp(bytes, "-") == 0 ? 0 : log_parse_bytes(bytes);
    if (entry->sent == SIZE_UNKNOWN || !log_parse_time(state, open + 1, &entry->time))
        return ROW_MALFORMED;
    entry->status = log_parse_status(end + 2);
    entry->file_size = entry->status == 206 ? log_parse_content_range(rest) : SIZE_UNKNOWN;
    log_split_request(close + 3, entry);
    /* This format is chosen for its hosts, so they stay in the names even if there is only one. */
    if (host && *entry->target == '/') {
        buffer_truncate(&state->text, 0);
        buffer_printf(&state->text, "http://%.*s%s", (int)host, line, entry->target);
        entry->target = state->text.data;
    }
    return ROW_TAKEN;
}
