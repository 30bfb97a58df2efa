#include "sim/workload/trace_csv.h"

#include <ctype.h>
#include <string.h>

#include "common/base/url.h"
#include "sim/workload/log_entry.h"

#define DELIMITERS ",;\t|"
#define FAILURES "failed failure error denied"
/* Beside a status, a PUT's bytes are the upload's or the reply's. No such reply is longer. */
#define LONGEST_REPLY 4096

static bool is_plain_row(const struct csv_record *record)
{
    enum op op;

    return record->count >= 4 && strspn(record->fields[0], "0123456789") &&
           trace_parse_op(record->fields[1], &op) == ROW_TAKEN;
}

static void take_styles(struct trace_csv *csv)
{
    const double *named = csv->header.unit;

    csv->time_style = trace_time_style(csv->config, named[ROLE_TIME]);
    csv->size_style = (struct column_style){0};
    /* Spreadsheets write semicolons where the comma is the decimal mark. */
    if (csv->delimiter == ';' || csv->delimiter == ',')
        csv->time_style.usual_mark = csv->size_style.usual_mark = csv->delimiter == ';' ? ',' : '.';
    csv->size_style.unit = named[ROLE_SIZE] > 0 ? named[ROLE_SIZE] : 1;
}

enum csv_start trace_csv_start(struct trace_csv *csv, const char *line, struct error *error)
{
    enum csv_start start = CSV_NOT_YET;
    struct error ignored;

    for (const char *delimiter = DELIMITERS; *delimiter && start <= CSV_NOT_YET; delimiter++) {
        csv->delimiter = *delimiter;
        buffer_truncate(&csv->scratch, 0);
        buffer_add(&csv->scratch, line, strlen(line) + 1);
        if (csv_record_split(&csv->record, csv->scratch.data, *delimiter, NULL, &ignored) < 0)
            continue;

        int found = trace_header_read(&csv->header, &csv->record, csv->config, error);

        if (found) {
            start = found < 0 ? CSV_UNUSABLE : CSV_HEADER;
        } else if (is_plain_row(&csv->record)) {
            csv->header = (struct trace_header){{0, 1, 2, 3, NO_COLUMN, NO_COLUMN}, .width = 4};
            start = CSV_FIRST_ROW;
        }
    }
    take_styles(csv);
    return start;
}

static const char *cell(const struct trace_csv *csv, enum role role)
{
    int column = csv->header.column[role];

    return column >= 0 && (size_t)column < csv->record.count ? csv->record.fields[column] : "";
}

/* Names such as "type" and "event" say too little, so such a column is known by its first value. */
static void find_op_column(struct trace_csv *csv)
{
    int *column = csv->header.column;
    enum op op;

    for (int i = 0; (size_t)i < csv->record.count && column[ROLE_OP] == NO_COLUMN; i++) {
        if (i != column[ROLE_PATH] && trace_parse_op(csv->record.fields[i], &op) != ROW_MALFORMED)
            column[ROLE_OP] = i;
    }
}

static int parse_time(struct trace_csv *csv, struct timestamp *time, struct error *error)
{
    const char *text = cell(csv, ROLE_TIME);

    if (csv->header.column[ROLE_TIME] == NO_COLUMN) {
        *time = (struct timestamp){.micros = (int64_t)csv->rows * MICROS_PER_SECOND};
        return 0;
    }
    if (!*text)
        return error_set(error, ERROR_INVALID, "the row has no time");
    if (csv->header.column[ROLE_DATE] != NO_COLUMN && text[strspn(text, "0123456789")] == ':') {
        buffer_truncate(&csv->scratch, 0);
        buffer_printf(&csv->scratch, "%s %s", cell(csv, ROLE_DATE), text);
        text = csv->scratch.data;
    }
    return trace_parse_time(text, &csv->time_style, time, error);
}

/* A table that was exported from a server's log is read as that log would be. */
static int take_as_logged(struct trace_csv *csv, const char *method, int status,
                          struct trace_row *row)
{
    struct log_entry entry = log_entry_blank();

    entry.time = row->time;
    entry.method = method;
    entry.status = status;
    entry.target = row->path;
    entry.is_plain = !csv->header.has_urls && *row->path != '/' && !url_scheme_length(row->path);
    entry.sent = row->size;
    if (status == NO_STATUS || row->size > LONGEST_REPLY)
        entry.received = row->size;
    return (int)log_entry_to_row(&entry, csv->config->trace_queries, &csv->path, row);
}

static int parse_cells(struct trace_csv *csv, struct trace_row *row, struct error *error)
{
    const char *size = cell(csv, ROLE_SIZE), *outcome = cell(csv, ROLE_STATUS);
    int code = log_parse_status(outcome);
    enum row_status status = log_judge_status(code);

    if (csv->record.count > csv->header.width)
        return error_set(error, ERROR_INVALID,
                         "the row has %zu fields and the header %zu; put quotes around a value "
                         "that holds \"%c\"",
                         csv->record.count, csv->header.width, csv->delimiter);
    if (csv->rows == 0 && !csv->config->trace_op)
        find_op_column(csv);
    if (*outcome && trace_word_among(FAILURES, outcome, strlen(outcome)))
        status = ROW_UNSUCCESSFUL;
    if (status != ROW_TAKEN)
        return (int)status;

    const char *method = csv->header.column[ROLE_OP] == NO_COLUMN ? "GET" : cell(csv, ROLE_OP);

    status = trace_parse_op(method, &row->op);
    /* In a server's log any word may be a method, and a POST may end an upload. */
    if (code != NO_STATUS && status != ROW_TAKEN) {
        row->op = OP_READ;
        status = ROW_TAKEN;
    }
    if (code != NO_STATUS && (!*size || strcmp(size, "-") == 0))
        size = "0";
    if (status == ROW_MALFORMED && !*cell(csv, ROLE_OP))
        return error_set(error, ERROR_INVALID, "the row has no op; remove it if it is no request");
    if (status == ROW_MALFORMED)
        return error_set(error, ERROR_INVALID, "the op \"%.40s\" is not read, write or delete",
                         cell(csv, ROLE_OP));
    if (status != ROW_TAKEN)
        return (int)status;
    row->path = cell(csv, ROLE_PATH);
    row->size = 0;
    if (!*row->path || (!*size && row->op != OP_DELETE))
        return error_set(error, ERROR_INVALID, "the row has no %s", *row->path ? "size" : "path");
    if (parse_time(csv, &row->time, error) < 0 ||
        (row->op != OP_DELETE && trace_parse_size(size, &csv->size_style, &row->size, error) < 0))
        return -1;
    csv->rows++;
    return code != NO_STATUS || csv->header.has_urls ? take_as_logged(csv, method, code, row)
                                                     : ROW_TAKEN;
}

/* Files joined with cat have a header in the middle. */
static bool repeats_header(const struct trace_csv *csv)
{
    struct trace_header header;
    struct error ignored;

    if (trace_header_read(&header, &csv->record, csv->config, &ignored) <= 0)
        return false;
    for (enum role role = 0; role < ROLES; role++) {
        if (header.column[role] != NO_COLUMN && header.column[role] != csv->header.column[role])
            return false;
    }
    return true;
}

int trace_csv_parse(struct trace_csv *csv, char *line, struct text_reader *reader,
                    struct trace_row *row, struct error *error)
{
    bool comment = *line == '#';

    if (csv_record_split(&csv->record, line, csv->delimiter, comment ? NULL : reader, error) < 0)
        return comment ? ROW_BLANK : -1;
    if (csv->record.count == 0)
        return ROW_BLANK;

    int status = parse_cells(csv, row, error);

    if (status >= 0)
        return status;
    /* A whole row that starts with #N/A or #REF! is a spreadsheet's error, not a comment. */
    if (comment && csv->record.count == csv->header.width)
        comment = !isupper((unsigned char)csv->record.fields[0][1]);
    if (comment || repeats_header(csv))
        return ROW_BLANK;
    /* The last row of a trace that is still being written. */
    if (csv->rows && !*text_reader_ending(reader) && csv->record.count < csv->header.width)
        return ROW_CUT_OFF;
    return -1;
}

void trace_csv_free(struct trace_csv *csv)
{
    csv_record_free(&csv->record);
    buffer_free(&csv->scratch);
    buffer_free(&csv->path);
}
