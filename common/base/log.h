/*
 * One line a message on standard error, from any thread, with file names escaped. Under systemd
 * a line starts with its syslog priority; elsewhere with the time.
 */
#pragma once

#include "common/base/error.h"

enum log_level {
    LEVEL_ERROR,
    LEVEL_WARNING,
    LEVEL_INFO,
    LEVEL_DEBUG,
};

void log_set_level(enum log_level level);
void log_write(enum log_level level, const char *format, ...) PRINTF_LIKE(2);

#define log_error(...) log_write(LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_write(LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_write(LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_write(LEVEL_DEBUG, __VA_ARGS__)

/* For commands: prints "program: message", escaped likewise. */
void complain(const char *format, ...) PRINTF_LIKE(1);
