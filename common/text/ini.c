#include "common/text/ini.h"

#include <ini.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

#define LONGEST_LINE 8192
#define SPACES " \t\v\f"

struct parse {
    struct text_reader *reader;
    ini_visitor *visit;
    void *context;
    struct error *error;
    char *section;
    size_t bytes;
    bool awaiting_pair; /* inih has been given a line, and has not called back with it */
    bool failed, failed_reading;
};

static void raise_limits(void)
{
#if HAVE_DECL_INI_MAX_LINE
    ini_max_line = LONGEST_LINE;
    ini_allow_inline_comments = false; /* it would cut inside quotes */
#endif
}

static char *trim(char *text)
{
    char *end = text + strlen(text);

    while (end > text && strchr(SPACES, end[-1]))
        *--end = '\0';
    return text + strspn(text, SPACES);
}

/* Text pasted from a web page has no-break spaces. Within quotes they may be meant. */
static char *flatten_spaces(char *line)
{
    char *out = line, quote = 0;

    for (const char *at = line; *at; at++) {
        if (*at == quote)
            quote = 0;
        else if (!quote && (*at == '"' || *at == '\''))
            quote = *at;
        if (!quote && at[0] == '\xc2' && at[1] == '\xa0') {
            *out++ = ' ';
            at++;
        } else {
            *out++ = *at;
        }
    }
    *out = '\0';
    return line;
}

static bool is_comment_or_blank(const char *text)
{
    text += strspn(text, SPACES);
    return !*text || *text == '#' || *text == ';';
}

static char *strip_quotes_and_comment(char *value)
{
    char *close = *value == '"' || *value == '\'' ? strchr(value + 1, *value) : NULL;

    if (close && is_comment_or_blank(close + 1)) {
        *close = '\0';
        return value + 1;
    }
    for (char *at = value; *at; at++) {
        if (strchr(SPACES, *at) && is_comment_or_blank(at)) {
            *at = '\0';
            break;
        }
    }
    return value;
}

/* Headers are read here, since inih cuts long ones and does not report an empty section. */
static int open_section(struct parse *parse, char *line)
{
    char *close = strchr(line, ']');

    if (!close || !is_comment_or_blank(close + 1))
        return error_set(parse->error, ERROR_INVALID,
                         "a section header stands alone on its line, in [brackets]");
    *close = '\0';
    free(parse->section);
    parse->section = xstrdup(trim(line + 1));
    return parse->visit(parse->context, parse->section, NULL, NULL, parse->error);
}

/* Returns 1 with the next line that should hold a key, 0 at the end, or -1. */
static int next_pair_line(struct parse *parse, size_t room, char **line)
{
    if (parse->awaiting_pair)
        return error_set(parse->error, ERROR_INVALID,
                         "expected key = value, a [section], or a comment starting with #");
    for (;;) {
        int got = text_reader_next(parse->reader, line, parse->error);

        parse->failed_reading = got < 0;
        if (got <= 0)
            return got;
        parse->bytes += strlen(*line) + 1;
        if (parse->bytes > INI_MAX_BYTES)
            return error_set(parse->error, ERROR_INVALID, "the file is over 1 MiB, the limit");
        *line = trim(flatten_spaces(*line));
        if (is_comment_or_blank(*line))
            continue;
        if (strlen(*line) + 3 > room)
            return error_set(parse->error, ERROR_INVALID, "the line is over %zu bytes", room - 3);
        if (**line != '[')
            return 1;
        if (open_section(parse, *line) < 0)
            return -1;
    }
}

static char *feed_line(char *out, int room, void *stream)
{
    struct parse *parse = stream;
    char *line = NULL;
    int got = parse->failed ? -1 : next_pair_line(parse, (size_t)room, &line);

    parse->failed = got < 0;
    if (got <= 0)
        return NULL;
    parse->awaiting_pair = true;
    snprintf(out, (size_t)room, "%s\n", line);
    return out;
}

static int take_pair(void *user, const char *unused_section, const char *key, const char *value)
{
    struct parse *parse = user;
    char *copy = xstrdup(value);

    (void)unused_section;
    parse->awaiting_pair = false;
    parse->failed = parse->visit(parse->context, parse->section, key,
                                 strip_quotes_and_comment(copy), parse->error) < 0;
    free(copy);
    return !parse->failed;
}

int ini_read(struct text_reader *reader, const char *name, ini_visitor *visit, void *context,
             struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct parse parse = {reader, visit, context, error, .section = xstrdup("")};

    pthread_once(&once, raise_limits);
    int result = ini_parse_stream(feed_line, &parse, take_pair, &parse);
    free(parse.section);
    if (result == 0 && !parse.failed)
        return 0;
    if (!parse.failed)
        error_set(error, ERROR_INVALID, "expected key = value");
    error->code = ERROR_INVALID;
    if (parse.failed_reading)
        return error_wrap(error, "%s", name);
    return error_wrap(error, "%s:%" PRIu64, name, text_reader_line(reader));
}
