#include "cli/ctl/output.h"

#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "cli/ctl/progress.h"
#include "common/base/escape.h"
#include "common/base/memory.h"

#define USUAL_WIDTH 80
#define WIDEST_PROSE 100

__attribute__((format(printf, 1, 0))) static char *format_safely(const char *format,
                                                                 va_list arguments)
{
    struct buffer raw = {0}, safe = {0};

    buffer_vprintf(&raw, format, arguments);
    escape_terminal(&safe, buffer_text(&raw));
    char *text = xstrdup(buffer_text(&safe));
    buffer_free(&raw);
    buffer_free(&safe);
    return text;
}

void say(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    char *line = format_safely(format, arguments);
    va_end(arguments);
    progress_clear();
    puts(line);
    free(line);
}

void say_nothing(void)
{
    putchar('\n');
}

void say_loudly(const char *text)
{
    if (terminal_is_capable(STDOUT_FILENO) && !getenv("NO_COLOR"))
        printf("\033[1;7m %s \033[0m\n", text);
    else
        printf("*** %s ***\n", text);
}

void say_wrapped(const char *indent, const char *text)
{
    /* Through a pipe a sentence stays on one line, for grep. */
    size_t width = isatty(STDOUT_FILENO)
                       ? MIN_OF(terminal_width(STDOUT_FILENO), WIDEST_PROSE) - strlen(indent) - 1
                       : SIZE_MAX;

    while (*text) {
        size_t length = strlen(text);

        if (length > width) {
            const char *space = memrchr(text, ' ', width + 1);

            length = space && space > text ? (size_t)(space - text) : 1 + strcspn(text + 1, " ");
        }
        say("%s%.*s", indent, (int)length, text);
        text += length + strspn(text + length, " ");
    }
}

void say_json_part(const json_t *value)
{
    progress_clear();
    /* main() reports a failure to write. */
    json_dumpf(value, stdout, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15));
}

void say_json(const json_t *value)
{
    say_json_part(value);
    putchar('\n');
}

struct units_text text_time(double seconds_since_1970)
{
    struct units_text out = {"-"};
    time_t time = seconds_since_1970 > -1e11 && seconds_since_1970 < 1e11 ? seconds_since_1970 : 0;
    struct tm local;

    if (localtime_r(&time, &local))
        strftime(out.text, sizeof(out.text), "%F %T", &local);
    return out;
}

struct units_text text_bar(double share, unsigned width)
{
    struct units_text out = {"["};

    width = MIN_OF(width, sizeof(out.text) - sizeof("[]"));
    for (unsigned i = 0; i < width; i++)
        out.text[1 + i] = i + 0.5 <= share * width ? '#' : '.';
    out.text[1 + width] = ']';
    return out;
}

unsigned terminal_width(int fd)
{
    struct winsize size;

    return ioctl(fd, TIOCGWINSZ, &size) == 0 && size.ws_col >= 20 ? size.ws_col : USUAL_WIDTH;
}

void table_heading(struct table *table, const char *words)
{
    while (*words) {
        size_t length = strcspn(words, " ");

        table_cell(table, "%.*s", (int)length, words);
        words += length + strspn(words + length, " ");
    }
}

void table_cell(struct table *table, const char *format, ...)
{
    va_list arguments;

    table->cells = xgrow(table->cells, &table->capacity, table->count + 1, sizeof(*table->cells));
    va_start(arguments, format);
    table->cells[table->count++] = format_safely(format, arguments);
    va_end(arguments);
}

void table_finish(struct table *table)
{
    size_t columns = strlen(table->layout);
    size_t *widths = xcalloc(columns, sizeof(*widths));

    for (size_t i = 0; i < table->count; i++)
        widths[i % columns] = MAX_OF(widths[i % columns], strlen(table->cells[i]));
    for (size_t i = 0; i < table->count; i++) {
        size_t column = i % columns;
        bool last = column == columns - 1;
        int width = (int)widths[column];

        if (table->layout[column] == 'l')
            width = last ? 0 : -width;
        printf("%*s%s", width, table->cells[i], last ? "\n" : "  ");
        free(table->cells[i]);
    }
    free(widths);
    free(table->cells);
    *table = (struct table){0};
}
