/* One line of a server's log, whatever its format, and the request for a file that it stands for.
 */
#pragma once

#include "common/base/buffer.h"
#include "sim/workload/trace_row.h"

#define NO_STATUS (-1)

struct log_entry {
    struct timestamp time;
    const char *method;
    int status;         /* HTTP's, or NO_STATUS */
    const char *host;   /* or bucket; may be NULL */
    const char *target; /* a URL or its path, still encoded, unless `is_plain` */
    const char *query;  /* where it is logged apart; may be NULL */
    bool is_plain;      /* the target is a file's name as it stands */
    bool is_encoded_twice;
    /* In bytes. Any may be SIZE_UNKNOWN. */
    uint64_t sent, received, file_size;
};

/* An entry that says nothing yet. */
struct log_entry log_entry_blank(void);
/* The row's path is kept in `path`. */
enum row_status log_entry_to_row(const struct log_entry *entry, bool keep_query,
                                 struct buffer *path, struct trace_row *row);
/* ROW_TAKEN for a success or NO_STATUS. */
enum row_status log_judge_status(int status);

/* Three digits, alone or before a space; otherwise NO_STATUS. */
int log_parse_status(const char *text);
/* Digits alone; otherwise SIZE_UNKNOWN. `text` may be NULL. */
uint64_t log_parse_bytes(const char *text);
/* The whole size in the first "bytes 0-99/1000" of `text`, or SIZE_UNKNOWN. */
uint64_t log_parse_content_range(const char *text);
/* Takes method and target from "GET /a HTTP/1.1", which it changes. */
void log_split_request(char *request, struct log_entry *entry);
/* Ends the next word at its space and steps past it. At the end of the text, gives "". */
char *log_next_word(char **at);
