/* Decides which logged requests read, write or delete a file, and what that file is called. */
#include "sim/workload/log_entry.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "sim/workload/trace_values.h"

#define DIGITS "0123456789"
#define PARTIAL_CONTENT 206
#define NOT_MODIFIED 304

/* S3 names these without a value, as in "?acl". With one, they may be any site's parameters. */
#define SUBRESOURCES                                                                             \
    "accelerate acl analytics attributes cors delete encryption intelligent-tiering inventory "  \
    "legal-hold lifecycle location logging metrics notification object-lock ownershipControls "  \
    "policy policyStatus publicAccessBlock replication requestPayment restore retention select " \
    "tagging torrent uploads versioning versions website"
#define LISTING_PARAMETERS "list-type max-keys encoding-type"

enum subject {
    SUBJECT_FILE,
    SUBJECT_METADATA,
    SUBJECT_MULTIPART_UPLOAD,
};

struct log_entry log_entry_blank(void)
{
    return (struct log_entry){.status = NO_STATUS,
                              .sent = SIZE_UNKNOWN,
                              .received = SIZE_UNKNOWN,
                              .file_size = SIZE_UNKNOWN};
}

int log_parse_status(const char *text)
{
    char number[16], *end;

    if (!text || !isdigit((unsigned char)*text))
        return NO_STATUS;
    if (strspn(text, DIGITS) == 3 && (!text[3] || text[3] == ' '))
        return (int)strtol(text, NULL, 10);

    /* Data frames and spreadsheets write 200.0, 200,00 or 2.00E+02. */
    if (snprintf(number, sizeof number, "%s", text) >= (int)sizeof number)
        return NO_STATUS;
    if (strchr(number, ','))
        *strchr(number, ',') = '.';

    double status = strtod(number, &end);

    return !*end && status >= 100 && status <= 999 && status == (int)status ? (int)status
                                                                            : NO_STATUS;
}

static uint64_t leading_bytes(const char *text)
{
    return isdigit((unsigned char)*text) ? MIN_OF(strtoull(text, NULL, 10), SIZE_UNKNOWN)
                                         : SIZE_UNKNOWN;
}

uint64_t log_parse_bytes(const char *text)
{
    return text && !text[strspn(text, DIGITS)] ? leading_bytes(text) : SIZE_UNKNOWN;
}

uint64_t log_parse_content_range(const char *text)
{
    for (const char *at = text; at && (at = strstr(at, "bytes"));) {
        at += strlen("bytes");

        /* A log whose fields end at spaces writes another sign for this one. */
        const char *range = at + (strncmp(at, "%20", 3) == 0 ? 3 : *at == ' ' || *at == '+');
        const char *end = range + strspn(range, DIGITS "-");

        if (end > range && *end == '/')
            return leading_bytes(end + 1);
    }
    return SIZE_UNKNOWN;
}

char *log_next_word(char **at)
{
    char *word = *at + strspn(*at, " \t"), *end = word + strcspn(word, " \t");

    *at = end + (*end != '\0');
    *end = '\0';
    return word;
}

void log_split_request(char *request, struct log_entry *entry)
{
    char *protocol = strrchr(request, ' ');

    if (protocol && strncmp(protocol, " HTTP/", 6) == 0)
        *protocol = '\0';
    entry->method = log_next_word(&request);
    entry->target = request;
}

enum row_status log_judge_status(int status)
{
    if (status == NO_STATUS || status / 100 == 2)
        return ROW_TAKEN;
    return status == NOT_MODIFIED ? ROW_NOT_MODIFIED : ROW_UNSUCCESSFUL;
}

static enum subject find_subject(const char *query)
{
    for (const char *at = query; at && *at; at += strcspn(at, "&"), at += *at == '&') {
        size_t length = strcspn(at, "=&");
        bool has_value = at[length] == '=' && at[length + 1] && at[length + 1] != '&';

        if (has_value && strncmp(at, "uploadId=", strlen("uploadId=")) == 0)
            return SUBJECT_MULTIPART_UPLOAD;
        if (trace_word_among(has_value ? LISTING_PARAMETERS : SUBRESOURCES, at, length))
            return SUBJECT_METADATA;
    }
    return SUBJECT_FILE;
}

/* Decodes from `start` on, unless that is no valid encoding, as in "100%.txt". */
static void decode(struct buffer *path, size_t start)
{
    if (!strchr(path->data + start, '%'))
        return;

    char *copy = xstrdup(path->data + start);

    if (unescape_url(copy)) {
        buffer_truncate(path, start);
        buffer_add_text(path, copy);
    }
    free(copy);
}

/* In lower case and without a port, since neither makes it another host. */
static void add_host(struct buffer *path, const char *host)
{
    size_t length = *host == '[' ? strcspn(host, "]") + !!strchr(host, ']') : strcspn(host, ":");

    for (size_t i = 0; i < length; i++)
        buffer_add_char(path, (char)tolower((unsigned char)host[i]));
    buffer_add_char(path, '/');
}

static void name_file(const struct log_entry *entry, struct buffer *path, struct trace_row *row)
{
    const char *target = entry->target;
    const char *stop = entry->is_plain ? strchr(target, '\0') : strchrnul(target, '?');
    const char *scheme = *target == '/' || entry->is_plain
                             ? NULL
                             : memmem(target, (size_t)(stop - target), "://", 3);

    buffer_truncate(path, 0);
    if (entry->host && !scheme)
        add_host(path, entry->host);
    row->host_length = path->length;
    target = scheme ? scheme + 3 : target;
    while (!entry->is_plain && *target == '/')
        target++;
    buffer_add(path, target, (size_t)(stop - target));
    for (int i = 0; !entry->is_plain && i <= entry->is_encoded_twice; i++)
        decode(path, row->host_length);
    if (path->length == row->host_length)
        buffer_add_char(path, '/');
}

static void take_sizes(const struct log_entry *entry, struct trace_row *row)
{
    bool is_range = entry->status == PARTIAL_CONTENT;

    row->size = 0;
    if (row->op == OP_WRITE)
        row->size = entry->file_size != SIZE_UNKNOWN ? entry->file_size : entry->received;
    if (row->op != OP_READ)
        return;
    /* Some logs count the headers too. SIZE_UNKNOWN is above every size. */
    row->size = MIN_OF(entry->sent, entry->file_size);
    row->file_size = entry->file_size;
    row->is_part = entry->file_size == SIZE_UNKNOWN ? is_range : row->size < entry->file_size;
}

enum row_status log_entry_to_row(const struct log_entry *entry, bool keep_query,
                                 struct buffer *path, struct trace_row *row)
{
    enum row_status status = log_judge_status(entry->status);

    if (status != ROW_TAKEN)
        return status;

    const char *mark = entry->is_plain ? NULL : strchr(entry->target, '?');
    const char *query = mark ? mark + 1 : entry->query;
    enum subject subject = keep_query ? SUBJECT_FILE : find_subject(query);

    /* The parts make no file until this request joins them. Its body only lists them. */
    if (subject == SUBJECT_MULTIPART_UPLOAD && strcasecmp(entry->method, "POST") == 0) {
        *row = (struct trace_row){.op = OP_WRITE, .size = SIZE_UNKNOWN};
    } else if (subject != SUBJECT_FILE) {
        return ROW_SUBRESOURCE;
    } else if (trace_parse_op(entry->method, &row->op) == ROW_TAKEN) {
        take_sizes(entry, row);
    } else {
        return ROW_OTHER_METHOD;
    }
    name_file(entry, path, row);
    if (keep_query && query)
        buffer_printf(path, "?%s", query);
    row->time = entry->time;
    row->path = path->data;
    return ROW_TAKEN;
}
