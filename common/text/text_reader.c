#include "common/text/text_reader.h"

#include <errno.h>
#include <iconv.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/text/byte_source.h"

#define RAW_BYTES ((size_t)64 * 1024)
#define SNIFF_BYTES 512
#define UTF8_MARK "\xef\xbb\xbf"
#define DOS_END_OF_FILE '\x1a'

struct text_reader {
    struct byte_source *source;
    bool started, source_ended;

    /* Bytes as the source gave them. They stay here only while half a character is missing. */
    char raw[RAW_BYTES];
    size_t raw_length;
    const char *encoding; /* NULL: the bytes pass as they are */
    iconv_t converter;

    /* Decoded text. Unread from `start` to `end`, where a NUL stands. */
    char *text;
    size_t start, end, capacity;
    bool ended;

    uint64_t line;
    const char *ending;
    bool met_nul; /* that is why the last call failed */
};

static struct text_reader *reader_new(struct byte_source *source)
{
    struct text_reader *reader = xcalloc(1, sizeof *reader);

    reader->source = source;
    reader->text = xgrow(NULL, &reader->capacity, 1, 1);
    reader->ending = "";
    return reader;
}

struct text_reader *text_reader_open(const char *path, struct error *error)
{
    struct byte_source *source = byte_source_open(path, error);

    return source ? reader_new(source) : NULL;
}

struct text_reader *text_reader_from_memory(const void *data, size_t length)
{
    return reader_new(byte_source_from_memory(data, length));
}

void text_reader_close(struct text_reader *reader)
{
    if (!reader)
        return;
    if (reader->encoding)
        iconv_close(reader->converter);
    byte_source_close(reader->source);
    free(reader->text);
    free(reader);
}

/* Without a mark, UTF-16 gives itself away by the zero beside each ASCII character. */
static const char *guess_encoding(const char *bytes, size_t length)
{
    size_t pairs = MIN_OF(length, SNIFF_BYTES) / 2, little = 0, big = 0;

    if (length >= 4 && memcmp(bytes, "\xff\xfe\0\0", 4) == 0)
        return "UTF-32LE";
    if (length >= 4 && memcmp(bytes, "\0\0\xfe\xff", 4) == 0)
        return "UTF-32BE";
    if (length >= 2 && memcmp(bytes, "\xff\xfe", 2) == 0)
        return "UTF-16LE";
    if (length >= 2 && memcmp(bytes, "\xfe\xff", 2) == 0)
        return "UTF-16BE";
    for (size_t i = 0; i < pairs; i++) {
        little += bytes[2 * i] && !bytes[2 * i + 1];
        big += !bytes[2 * i] && bytes[2 * i + 1];
    }
    if (MAX_OF(little, big) * 4 <= pairs)
        return NULL;
    return little > big ? "UTF-16LE" : "UTF-16BE";
}

static int read_raw(struct text_reader *reader, struct error *error)
{
    while (reader->raw_length < SNIFF_BYTES && !reader->source_ended) {
        ssize_t got = byte_source_read(reader->source, reader->raw + reader->raw_length,
                                       RAW_BYTES - reader->raw_length, error);

        if (got < 0)
            return -1;
        reader->source_ended = got == 0;
        reader->raw_length += (size_t)got;
    }
    return 0;
}

static int choose_encoding(struct text_reader *reader, struct error *error)
{
    const char *encoding = guess_encoding(reader->raw, reader->raw_length);

    reader->started = true;
    if (!encoding)
        return 0;
    reader->converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)reader->converter == -1)
        return error_errno(error, "cannot decode %s; save the file as UTF-8", encoding);
    reader->encoding = encoding;
    return 0;
}

static int convert(struct text_reader *reader, struct error *error)
{
    char *in = reader->raw, *out = reader->text + reader->end;
    size_t room = reader->capacity - reader->end - 1, before = reader->end;
    bool stopped = iconv(reader->converter, &in, &reader->raw_length, &out, &room) == (size_t)-1;
    bool hopeless = stopped && (errno == EILSEQ || reader->source_ended);

    reader->end = (size_t)(out - reader->text);
    memmove(reader->raw, in, reader->raw_length);
    /* The lines before the damage are handed out first, so that the error has the right number. */
    if (hopeless && reader->end == before)
        return error_set(error, ERROR_INVALID,
                         "line %" PRIu64 " is not valid %s; save the file as UTF-8",
                         reader->line + 1, reader->encoding);
    return 0;
}

/* Appends to the unread text, which moves to the front. */
static int refill(struct text_reader *reader, struct error *error)
{
    int status = 0;

    if (read_raw(reader, error) < 0 || (!reader->started && choose_encoding(reader, error) < 0))
        return -1;
    reader->end -= reader->start;
    memmove(reader->text, reader->text + reader->start, reader->end);
    reader->start = 0;
    reader->text =
        xgrow(reader->text, &reader->capacity, reader->end + 2 * reader->raw_length + 1, 1);
    reader->ended = reader->raw_length == 0;
    if (reader->encoding) {
        status = convert(reader, error);
    } else {
        memcpy(reader->text + reader->end, reader->raw, reader->raw_length);
        reader->end += reader->raw_length;
        reader->raw_length = 0;
    }
    reader->text[reader->end] = '\0';
    return status;
}

static char *take_line(struct text_reader *reader, size_t length)
{
    char *line = reader->text + reader->start, *stop = line + length;
    size_t ending_length = 1;

    if (*stop == '\n') {
        reader->ending = "\n";
    } else if (*stop == '\r') {
        reader->ending = stop[1] == '\n' ? "\r\n" : "\r";
        ending_length += stop[1] == '\n';
    } else {
        reader->ending = "";
        ending_length = 0;
        if (stop[-1] == DOS_END_OF_FILE)
            stop--;
    }
    *stop = '\0';
    reader->start += length + ending_length;
    reader->line++;
    /* On any line, because files are joined with cat. */
    while (*line == UTF8_MARK[0] && strncmp(line, UTF8_MARK, strlen(UTF8_MARK)) == 0)
        line += strlen(UTF8_MARK);
    return line;
}

int text_reader_next(struct text_reader *reader, char **line, struct error *error)
{
    reader->met_nul = false;
    for (;;) {
        /* A crash, or logrotate's copytruncate, leaves a run of NULs between lines. */
        while (reader->start < reader->end && reader->text[reader->start] == '\0')
            reader->start++;

        const char *from = reader->text + reader->start;
        size_t length = strcspn(from, "\r\n"), unread = reader->end - reader->start;

        if (length > TEXT_MAX_LINE)
            return error_set(error, ERROR_INVALID,
                             "line %" PRIu64 " is longer than %d bytes; is this a text file?",
                             reader->line + 1, TEXT_MAX_LINE);
        if (length < unread && from[length] == '\0') {
            reader->met_nul = true;
            reader->start += length;
            return error_set(error, ERROR_INVALID,
                             "line %" PRIu64 " holds a NUL byte; is this a text file?",
                             reader->line + 1);
        }
        if (reader->ended && unread == 0)
            return 0;
        /* A CR at the very end may be half of a CRLF. */
        if (reader->ended || from[length] == '\n' || length + 1 < unread) {
            *line = take_line(reader, length);
            return 1;
        }
        if (refill(reader, error) < 0)
            return -1;
    }
}

int text_reader_next_or_damaged(struct text_reader *reader, char **line, struct error *error)
{
    bool damaged = false;
    int got;

    while ((got = text_reader_next(reader, line, error)) < 0 && reader->met_nul)
        damaged = true;
    if (got < 0 || !damaged)
        return got;
    reader->line += got == 0;
    *line = NULL;
    return 1;
}

uint64_t text_reader_line(const struct text_reader *reader)
{
    return reader->line;
}

const char *text_reader_ending(const struct text_reader *reader)
{
    return reader->ending;
}

double text_reader_progress(const struct text_reader *reader)
{
    return byte_source_progress(reader->source);
}
