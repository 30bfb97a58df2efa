/* Squid's native log: time, milliseconds taken, client, result/status, bytes, method and URL. */
#include <string.h>

#include "sim/workload/log_formats.h"

enum row_status log_squid(struct log_state *state, char *line, struct log_entry *entry)
{
    const char *time = log_next_word(&line), *elapsed = log_next_word(&line);

    log_next_word(&line);

    const char *status = strchr(log_next_word(&line), '/');

    entry->status = status ? log_parse_status(status + 1) : NO_STATUS;
    entry->sent = log_parse_bytes(log_next_word(&line));
    entry->method = log_next_word(&line);
    entry->target = log_next_word(&line);
    if (log_parse_bytes(elapsed) == SIZE_UNKNOWN || entry->status == NO_STATUS ||
        entry->sent == SIZE_UNKNOWN || !*entry->target)
        return ROW_MALFORMED;
    /* With log_mime_hdrs, the reply's headers follow. */
    if (entry->status == 206)
        entry->file_size = log_parse_content_range(line);
    return log_parse_time(state, time, &entry->time) ? ROW_TAKEN : ROW_MALFORMED;
}
