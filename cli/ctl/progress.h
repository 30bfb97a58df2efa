/* One line of progress on standard error, drawn only if that is a terminal. */
#pragma once

#include <stdbool.h>

struct progress {
    double done, total; /* bytes; a total of 0 is unknown */
    double started, drawn;
};

bool terminal_is_capable(int fd);
/* Whether the line would be seen, and so whether a total is worth counting. */
bool progress_is_visible(void);
/* Draws no more for the rest of the run. */
void progress_hide(void);

/* Cheap enough to call for every piece: it draws ten times a second, and not at once. */
void progress_show(struct progress *progress, const char *label);
/* The same, with more bytes done. Any thread may call it. */
void progress_add(struct progress *progress, double bytes, const char *label);
/* Erases the line, before other output and at the end. */
void progress_clear(void);
/* Erases it, and holds other threads off the terminal until progress_resume(). */
void progress_suspend(void);
void progress_resume(void);
