#include "sim/workload/csv_record.h"

#include <string.h>

#define NO_BREAK_SPACE "\xc2\xa0"

static char *skip_spaces(char *at, char delimiter)
{
    for (;;) {
        if (*at == ' ' || (*at == '\t' && delimiter != '\t'))
            at++;
        else if (at[0] == NO_BREAK_SPACE[0] && at[1] == NO_BREAK_SPACE[1])
            at += 2;
        else
            return at;
    }
}

static char *trim_end(const char *start, char *end)
{
    for (;;) {
        if (end > start && (end[-1] == ' ' || end[-1] == '\t'))
            end--;
        else if (end - start >= 2 && end[-2] == NO_BREAK_SPACE[0] && end[-1] == NO_BREAK_SPACE[1])
            end -= 2;
        else
            return end;
    }
}

static int too_many_fields(struct error *error)
{
    return error_set(error, ERROR_INVALID, "the row has more than %d fields", CSV_MAX_FIELDS);
}

/* The usual case, done in place. */
static int split_bare(struct csv_record *record, char *at, char delimiter, struct error *error)
{
    for (bool more = true; more;) {
        char *start = skip_spaces(at, delimiter), *end = strchrnul(start, delimiter);

        if (record->count == CSV_MAX_FIELDS)
            return too_many_fields(error);
        more = *end != '\0';
        at = end + 1;
        *trim_end(start, end) = '\0';
        record->fields[record->count++] = start;
    }
    return 0;
}

/* Copies the field that opens at `at`, and returns what follows its closing quote. */
static char *copy_quoted(struct buffer *text, char *at, struct text_reader *reader,
                         struct error *error)
{
    for (size_t start = (at++, text->length);;) {
        char *quote = strchrnul(at, '"');

        buffer_add(text, at, (size_t)(quote - at));
        if (*quote && quote[1] != '"')
            return quote + 1;
        if (*quote) {
            buffer_add_char(text, '"');
            at = quote + 2;
            continue;
        }
        if (reader)
            buffer_add_text(text, text_reader_ending(reader));

        bool may_go_on = reader && text->length - start <= CSV_MAX_QUOTED;
        int got = may_go_on ? text_reader_next(reader, &at, error) : 0;

        if (got == 0)
            error_set(error, ERROR_INVALID, "a quote is opened and never closed");
        if (got <= 0)
            return NULL;
    }
}

static int split_quoted(struct csv_record *record, char *at, char delimiter,
                        struct text_reader *reader, struct error *error)
{
    struct buffer *text = &record->text;
    size_t count = 0;

    buffer_truncate(text, 0);
    do {
        if (count++ == CSV_MAX_FIELDS)
            return too_many_fields(error);
        at = skip_spaces(at, delimiter);
        if (*at == '"') {
            at = copy_quoted(text, at, reader, error);
            if (!at)
                return -1;
            at = skip_spaces(at, delimiter);
            if (*at && *at != delimiter)
                return error_set(error, ERROR_INVALID,
                                 "text follows a closing quote; write a quote inside a field as "
                                 "\"\"");
        } else {
            char *end = strchrnul(at, delimiter);

            buffer_add(text, at, (size_t)(trim_end(at, end) - at));
            at = end;
        }
        buffer_add(text, "", 1);
    } while (*at++);
    for (char *field = text->data; record->count < count; field += strlen(field) + 1)
        record->fields[record->count++] = field;
    return 0;
}

int csv_record_split(struct csv_record *record, char *line, char delimiter,
                     struct text_reader *reader, struct error *error)
{
    record->count = 0;

    int status = strchr(line, '"') ? split_quoted(record, line, delimiter, reader, error)
                                   : split_bare(record, line, delimiter, error);

    while (record->count && !*record->fields[record->count - 1])
        record->count--;
    return status;
}

void csv_record_free(struct csv_record *record)
{
    buffer_free(&record->text);
}
