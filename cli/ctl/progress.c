/* Draws the line of progress, from whichever thread has some to report. */
#include "cli/ctl/progress.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/ctl/output.h"
#include "common/base/clock.h"
#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"

#define SECONDS_BETWEEN_FRAMES 0.1
#define BAR_WIDTH 16

/* There is one terminal, whoever draws on it. */
static struct mutex terminal = MUTEX_INITIALIZER(LOCK_LEAF);
static bool hidden, on_screen;

bool terminal_is_capable(int fd)
{
    return isatty(fd) && strcmp(getenv("TERM") ?: "", "dumb") != 0;
}

bool progress_is_visible(void)
{
    return !hidden && terminal_is_capable(STDERR_FILENO);
}

void progress_hide(void)
{
    hidden = true;
}

static void describe(const struct progress *progress, double seconds, struct buffer *line)
{
    double rate = progress->done / seconds;

    if (progress->total > 0) {
        double share = MIN_OF(progress->done / progress->total, 1);

        buffer_printf(line, "%s %3.0f%% of %s", text_bar(share, BAR_WIDTH).text, 100 * share,
                      units_size(progress->total).text);
    } else if (progress->done > 0) {
        buffer_add_text(line, units_size(progress->done).text);
    } else {
        buffer_printf(line, "%.0f s", seconds);
    }
    if (rate > 0)
        buffer_printf(line, ", %s/s", units_size(rate).text);
    if (rate > 0 && progress->total - progress->done > rate)
        buffer_printf(line, ", %s left",
                      units_duration((progress->total - progress->done) / rate).text);
}

static void draw(struct progress *progress, const char *label)
{
    double now = clock_steady();
    struct buffer line = {0};

    if (!progress->started)
        progress->started = progress->drawn = now;
    if (now < progress->drawn + SECONDS_BETWEEN_FRAMES)
        return;
    progress->drawn = now;
    if (!progress_is_visible())
        return;
    describe(progress, now - progress->started, &line);
    buffer_add_text(&line, "  ");
    escape_terminal(&line, label);

    /* No character is wider than it has bytes, so this cannot wrap. */
    size_t length = MIN_OF(line.length, terminal_width(STDERR_FILENO) - 1);

    while (length && (line.data[length] & 0xc0) == 0x80)
        length--;
    fprintf(stderr, "\r%.*s\033[K", (int)length, line.data);
    on_screen = true;
    buffer_free(&line);
}

void progress_add(struct progress *progress, double bytes, const char *label)
{
    mutex_lock(&terminal);
    progress->done += bytes;
    draw(progress, label);
    mutex_unlock(&terminal);
}

void progress_show(struct progress *progress, const char *label)
{
    progress_add(progress, 0, label);
}

void progress_suspend(void)
{
    mutex_lock(&terminal);
    if (on_screen)
        fputs("\r\033[K", stderr);
    on_screen = false;
}

void progress_resume(void)
{
    mutex_unlock(&terminal);
}

void progress_clear(void)
{
    progress_suspend();
    progress_resume();
}
