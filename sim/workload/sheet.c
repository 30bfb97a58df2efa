/* Reads a CSV with named columns row by row, and parses its cells. */
#include "sim/workload/sheet.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/text/units.h"
#include "sim/workload/csv_record.h"
#include "sim/workload/trace_values.h"

#define DELIMITERS ",;\t|"
#define MAX_TITLE_LINES 20
#define MAX_SECONDS 1e10
#define ABSENT SIZE_MAX

struct sheet {
    const struct sheet_column *columns;
    size_t places[SHEET_MAX_COLUMNS], width; /* a width of 0: no header yet */
    struct column_style styles[SHEET_MAX_COLUMNS];
    char delimiter;
    struct csv_record record;
    struct buffer scratch;
    char *header;
    size_t best_found, missing; /* of the line most like a header */
};

static size_t find_column(const struct csv_record *record, const char *names)
{
    for (const char *name = names; *name; name += strspn(name, " ")) {
        size_t length = strcspn(name, " ");
        char wanted[64];

        snprintf(wanted, sizeof wanted, "%.*s", (int)length, name);
        for (size_t i = 0; i < record->count; i++) {
            for (char *at = record->fields[i]; (at = strpbrk(at, " -"));)
                *at = '_';
            if (trace_word_among(wanted, record->fields[i], strlen(record->fields[i])))
                return i;
        }
        name += length;
    }
    return ABSENT;
}

static bool try_header(struct sheet *sheet, const char *line, char delimiter)
{
    size_t found = 0, missing = ABSENT;
    struct error ignored;

    buffer_truncate(&sheet->scratch, 0);
    buffer_add(&sheet->scratch, line, strlen(line) + 1);
    if (csv_record_split(&sheet->record, sheet->scratch.data, delimiter, NULL, &ignored) < 0)
        return false;
    for (size_t i = 0; sheet->columns[i].names; i++) {
        sheet->places[i] = find_column(&sheet->record, sheet->columns[i].names);
        sheet->styles[i] = (struct column_style){.usual_mark = delimiter == ';' ? ',' : '.'};
        found += sheet->places[i] != ABSENT;
        if (sheet->places[i] == ABSENT && sheet->columns[i].required && missing == ABSENT)
            missing = i;
    }
    if (found > sheet->best_found) {
        sheet->best_found = found;
        sheet->missing = missing;
    }
    if (missing != ABSENT)
        return false;
    sheet->delimiter = delimiter;
    sheet->width = sheet->record.count;
    sheet->header = xstrdup(line);
    return true;
}

/* Returns 1 if the line held a row. */
static int read_line(struct sheet *sheet, char *line, struct text_reader *reader,
                     struct error *error)
{
    if (!sheet->width) {
        for (const char *at = DELIMITERS; *at && !try_header(sheet, line, *at); at++)
            continue;
        return 0;
    }
    if ((*line == '#' && (!line[1] || line[1] == ' ')) || strcmp(line, sheet->header) == 0)
        return 0;
    if (csv_record_split(&sheet->record, line, sheet->delimiter, reader, error) < 0)
        return -1;
    if (sheet->record.count > sheet->width)
        return error_set(error, ERROR_INVALID,
                         "the row has more fields than the header; put quotes around a value "
                         "that holds \"%c\"",
                         sheet->delimiter);
    return sheet->record.count > 0;
}

static int name_length(const struct sheet *sheet, size_t column)
{
    return (int)strcspn(sheet->columns[column].names, " ");
}

static int read_rows(struct sheet *sheet, struct text_reader *reader, sheet_visitor *visit,
                     void *context, struct error *error)
{
    bool any = false;
    char *line;
    int got;

    while ((got = text_reader_next(reader, &line, error)) > 0) {
        uint64_t number = text_reader_line(reader);
        int row = read_line(sheet, line, reader, error);

        if (row < 0 || (row && visit(context, sheet, error) < 0))
            return error_wrap(error, "line %" PRIu64, number);
        any |= row;
        if (!sheet->width && number > MAX_TITLE_LINES)
            break;
    }
    if (got < 0)
        return -1;
    if (!sheet->width)
        return error_set(error, ERROR_INVALID, "it needs a header with the column \"%.*s\"",
                         name_length(sheet, sheet->missing), sheet->columns[sheet->missing].names);
    return any ? 0 : error_set(error, ERROR_INVALID, "there are no rows under the header");
}

int sheet_read(const char *path, const struct sheet_column *columns, sheet_visitor *visit,
               void *context, struct error *error)
{
    struct text_reader *reader = text_reader_open(path, error);
    struct sheet sheet = {.columns = columns};
    int status = reader ? read_rows(&sheet, reader, visit, context, error) : -1;

    if (status < 0 && reader)
        error_prefix(error, "%s", path);
    if (status < 0)
        error->code = ERROR_INVALID;
    text_reader_close(reader);
    csv_record_free(&sheet.record);
    buffer_free(&sheet.scratch);
    free(sheet.header);
    return status;
}

const char *sheet_text(const struct sheet *row, size_t column)
{
    return row->places[column] < row->record.count ? row->record.fields[row->places[column]] : "";
}

int sheet_require(const struct sheet *row, size_t column, struct error *error)
{
    if (*sheet_text(row, column))
        return 0;
    return error_set(error, ERROR_INVALID, "the row has no %.*s", name_length(row, column),
                     row->columns[column].names);
}

static int blame(const struct sheet *row, size_t column, struct error *error)
{
    return error_wrap(error, "%.*s", name_length(row, column), row->columns[column].names);
}

typedef int real_parser(const char *text, double *value, struct error *error);

static int parse_real(struct sheet *row, size_t column, real_parser *parse, double *value,
                      struct error *error)
{
    if (!*sheet_text(row, column))
        return 0;

    char *text = row->record.fields[row->places[column]], *comma = strchr(text, ',');

    /* Spreadsheets write semicolons where the comma is the decimal mark. */
    if (comma && row->delimiter == ';')
        *comma = '.';
    return parse(text, value, error) < 0 ? blame(row, column, error) : 0;
}

static int parse_seconds(const char *text, double *seconds, struct error *error)
{
    bool clock = strchr(text, ':') && strchr(text, ':') != strrchr(text, ':');
    char *copy = xstrdup(text), *rest = copy;
    int status = 0;

    *seconds = 0;
    for (int i = 0; status == 0 && i < (clock ? 3 : 1); i++) {
        double part = 0;

        status = units_parse_duration(clock && i < 2 ? strsep(&rest, ":") : rest, &part, error);
        *seconds = *seconds * 60 + part;
    }
    free(copy);
    if (status == 0 && *seconds > MAX_SECONDS)
        return error_set(error, ERROR_INVALID, "\"%s\" is over %g seconds", text, MAX_SECONDS);
    return status;
}

int sheet_number(struct sheet *row, size_t column, double *number, struct error *error)
{
    return parse_real(row, column, units_parse_number, number, error);
}

int sheet_seconds(struct sheet *row, size_t column, double *seconds, struct error *error)
{
    return parse_real(row, column, parse_seconds, seconds, error);
}

int sheet_rate(struct sheet *row, size_t column, double *rate, struct error *error)
{
    return parse_real(row, column, units_parse_rate, rate, error);
}

int sheet_size(struct sheet *row, size_t column, uint64_t *bytes, struct error *error)
{
    const char *text = sheet_text(row, column);

    row->styles[column].unit = 1;
    if (*text && trace_parse_size(text, &row->styles[column], bytes, error) < 0)
        return blame(row, column, error);
    return 0;
}

int sheet_time(struct sheet *row, size_t column, int64_t *micros, struct error *error)
{
    const char *text = sheet_text(row, column);
    struct timestamp time = {.micros = *micros};

    if (*text && trace_parse_time(text, &row->styles[column], &time, error) < 0)
        return blame(row, column, error);
    *micros = time.micros;
    return 0;
}
