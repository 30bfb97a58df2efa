/* Takes Docker's wrapper off a line, and finds the format that reads it. */
#include "sim/workload/log_reader.h"

#include <jansson.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/text/text_reader.h"

/* Docker cuts a longer line into pieces of this size, and only the last ends in a newline. */
#define DOCKER_PIECE 16384

/* JSON comes late, because it looks anywhere in the line. */
static log_format *const formats[] = {log_common,  log_s3,   log_squid,
                                      log_xferlog, log_json, log_w3c};

static enum row_status try_format(struct log_reader *reader, size_t format, const char *line,
                                  struct trace_row *row)
{
    struct log_entry entry = log_entry_blank();

    buffer_truncate(&reader->copy, 0);
    buffer_add_text(&reader->copy, line);

    enum row_status status = formats[format](&reader->state, reader->copy.data, &entry);

    if (status != ROW_TAKEN)
        return status;
    return log_entry_to_row(&entry, reader->state.config->trace_queries, &reader->path, row);
}

static enum row_status parse_bare(struct log_reader *reader, const char *line,
                                  struct trace_row *row)
{
    if (!line[strspn(line, " \t")])
        return ROW_BLANK;
    if (*line == '#') {
        struct log_entry ignored = log_entry_blank();

        buffer_truncate(&reader->copy, 0);
        buffer_add_text(&reader->copy, line);
        return log_w3c(&reader->state, reader->copy.data, &ignored);
    }

    enum row_status status = try_format(reader, reader->format, line, row);

    for (size_t format = 0; status == ROW_MALFORMED && format < COUNT_OF(formats); format++) {
        if (format != reader->format &&
            (status = try_format(reader, format, line, row)) != ROW_MALFORMED)
            reader->format = format;
    }
    return status;
}

static enum row_status parse_wrapped(struct log_reader *reader, const char *piece, bool is_stderr,
                                     struct trace_row *row)
{
    struct buffer *line = &reader->unwrapped[is_stderr];
    size_t length = strcspn(piece, "\r\n");

    buffer_add(line, piece, length);
    if (!piece[length] && length >= DOCKER_PIECE && line->length < TEXT_MAX_LINE)
        return ROW_BLANK;

    enum row_status status = parse_bare(reader, buffer_text(line), row);

    buffer_truncate(line, 0);
    /* A container prints much besides its access log. */
    return status == ROW_MALFORMED ? ROW_NO_REQUEST : status;
}

enum row_status log_reader_parse(struct log_reader *reader, const char *line, struct trace_row *row)
{
    json_t *wrapper = *line == '{' && strstr(line, "\"log\"") ? json_loads(line, 0, NULL) : NULL;
    const char *piece = json_string_value(json_object_get(wrapper, "log"));
    const char *stream = json_string_value(json_object_get(wrapper, "stream"));
    enum row_status status = piece && stream
                                 ? parse_wrapped(reader, piece, !strcmp(stream, "stderr"), row)
                                 : parse_bare(reader, line, row);

    json_decref(wrapper);
    return status;
}

void log_reader_free(struct log_reader *reader)
{
    log_fields_free(&reader->state.fields);
    buffer_free(&reader->state.text);
    buffer_free(&reader->copy);
    buffer_free(&reader->path);
    for (size_t i = 0; i < COUNT_OF(reader->unwrapped); i++)
        buffer_free(&reader->unwrapped[i]);
}
