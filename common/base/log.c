#include "common/base/log.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "common/base/escape.h"

#define LONGEST_MESSAGE 8192

static _Atomic enum log_level threshold = LEVEL_INFO;

static const struct {
    const char *label;
    int priority;
} levels[] = {
    [LEVEL_ERROR] = {"error: ", 3},
    [LEVEL_WARNING] = {"warning: ", 4},
    [LEVEL_INFO] = {"", 6},
    [LEVEL_DEBUG] = {"", 7},
};

void log_set_level(enum log_level level)
{
    threshold = level;
}

/* The variable is inherited, so it counts only if it names our own standard error. */
static bool writing_to_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    char ours[48];

    if (!stream || fstat(STDERR_FILENO, &status) < 0)
        return false;
    snprintf(ours, sizeof(ours), "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(stream, ours) == 0;
}

__attribute__((format(printf, 2, 0))) static void finish(struct buffer *line, const char *format,
                                                         va_list arguments)
{
    char message[LONGEST_MESSAGE];

    vsnprintf(message, sizeof(message), format, arguments);
    escape_terminal(line, message);
    buffer_add_char(line, '\n');
    fwrite(line->data, 1, line->length, stderr); /* there is nowhere to report its failure */
    buffer_free(line);
}

void log_write(enum log_level level, const char *format, ...)
{
    struct buffer line = {0};
    time_t now = time(NULL);
    struct tm local;
    char stamp[32];
    va_list arguments;

    if (level > threshold)
        return;
    if (writing_to_journal())
        buffer_printf(&line, "<%d>", levels[level].priority);
    else if (localtime_r(&now, &local) && strftime(stamp, sizeof(stamp), "%F %T", &local))
        buffer_printf(&line, "%s %s", stamp, levels[level].label);
    va_start(arguments, format);
    finish(&line, format, arguments);
    va_end(arguments);
}

void complain(const char *format, ...)
{
    struct buffer line = {0};
    va_list arguments;

    buffer_printf(&line, "%s: ", program_invocation_short_name);
    va_start(arguments, format);
    finish(&line, format, arguments);
    va_end(arguments);
}
